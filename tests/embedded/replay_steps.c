/* Repeats, on another target, the steps in steps.bin: each is a watch and a replan from a flight of `--planner c`. */
#include <stdint.h>
#include <stdio.h>

#include "flap_planner.h"
#include "unpack_settings.h"

static flap_planner planner;
static flap_mover movers[64];
static flap_real points[3 * 1024];
static double numbers[1024];
static uint8_t cells[3 << 20]; /* two bits each */
static int32_t box[2][3];      /* the first cell, and the size */
static FILE *in;

/* A record is a count of bytes, and that many. */
static size_t get(void *bytes, size_t room)
{
    uint32_t count = 0;
    return fread(&count, sizeof count, 1, in) == 1 && count <= room ? fread(bytes, 1, count, in) : 0;
}

static flap_cell read_cell(const void *map, int x, int y, int z)
{
    const int index = ((x - box[0][0]) * box[1][1] + y - box[0][1]) * box[1][2] + z - box[0][2];
    return (flap_cell)(((const uint8_t *)map)[index / 4] >> index % 4 * 2 & 3);
}

int main(void)
{
    flap_world world = {read_cell, cells, {{0}}, movers, 0, 0, 0};
    flap_guide guide = {points, 0, {0, 0, 0}, 0, 0};

    if (!(in = fopen("steps.bin", "rb"))) return 1;
    while (get(numbers, sizeof numbers)) {
        flap_planner_defaults(&planner);
        unpack_settings(&planner.settings, numbers);
        if (get(&planner.state, sizeof planner.state) != sizeof planner.state) return 2;
        planner.is_started = 1;
        if (!(get(box, sizeof box) && get(cells, sizeof cells) && get(world.bounds, sizeof world.bounds))) return 3;
        if (!(get(&world.top_speed, sizeof world.top_speed) && get(&world.movers_time, sizeof(double)))) return 4;
        world.mover_count = (int)(get(movers, sizeof movers) / sizeof *movers);
        guide.count = (int)(get(points, sizeof points) / (3 * sizeof *points));
        if (flap_planner_watch(&planner, &world, planner.state.time)) return 5;
        if (flap_planner_replan(&planner, &world, &guide)) return 6;
        printf("new plan: %d\n", planner.state.has_new_plan);
    }
    return fclose(in);
}
