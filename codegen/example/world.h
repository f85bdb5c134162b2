/* What a user of the replanner supplies, at its smallest: a true world, a depth camera, a map and a search.
 * The hall is 9.6 x 4.8 x 2.8 m, with two walls to go round and one mover. Its bounds begin at the origin. */
#ifndef FLAP_EXAMPLE_WORLD_H
#define FLAP_EXAMPLE_WORLD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "flap_planner.h"

#define REAL(value) ((flap_real)(value))
#define EACH_AXIS(k) for (int k = 0; k < 3; ++k)
#define RADIANS(degrees) ((float)(degrees) * 0.017453293f)
enum { NX = 96, NY = 48, NZ = 28 }; /* cells. All lengths here are in cells, so the hall scales with the vehicle. */
enum { STRIDE = 4, SX = NX / STRIDE, SY = NY / STRIDE }; /* of the search */
enum { MOST_CORNERS = 48 };

static const float WALLS[][2][3] = {{{30, 0, 0}, {33, 30, NZ}}, {{60, 18, 0}, {63, NY, NZ}}};
static const float START[] = {12, 14, 14}, GOAL[] = {84, 34, 14};

/* The true distance from a place to the nearest wall. The planner never sees it. */
static float true_clearance(const float *place)
{
    float least = (float)NX;
    for (size_t wall = 0; wall < sizeof WALLS / sizeof *WALLS; ++wall) {
        float square = 0;
        EACH_AXIS(k)
        {
            const float below = WALLS[wall][0][k] - place[k], above = place[k] - WALLS[wall][1][k];
            const float outside = below > 0 ? below : above > 0 ? above : 0;
            square += outside * outside;
        }
        if (sqrtf(square) < least) least = sqrtf(square);
    }
    return least;
}

/* Two bits a cell. */
typedef struct {
    uint8_t cells[NX * NY * NZ / 4];
} map;

static int is_in_hall(int x, int y, int z) { return x >= 0 && x < NX && y >= 0 && y < NY && z >= 0 && z < NZ; }

static flap_cell read_cell(const void *known, int x, int y, int z)
{
    const int index = (x * NY + y) * NZ + z;
    return (flap_cell)(((const map *)known)->cells[index / 4] >> index % 4 * 2 & 3);
}

/* Notes what a cell truly is, and returns whether a ray goes on through it. */
static int see_cell(map *known, int x, int y, int z)
{
    const float centre[] = {(float)x + 0.5f, (float)y + 0.5f, (float)z + 0.5f};
    const int index = (x * NY + y) * NZ + z;

    if (!is_in_hall(x, y, z)) return 0;
    if (read_cell(known, x, y, z) == FLAP_CELL_UNKNOWN) {
        const flap_cell truth = true_clearance(centre) > 0 ? FLAP_CELL_FREE : FLAP_CELL_OCCUPIED;
        known->cells[index / 4] |= (uint8_t)(truth << index % 4 * 2);
    }
    return read_cell(known, x, y, z) == FLAP_CELL_FREE;
}

static void see_ball(map *known, const float *centre, int radius)
{
    for (int x = -radius; x <= radius; ++x)
        for (int y = -radius; y <= radius; ++y)
            for (int z = -radius; z <= radius; ++z)
                if (x * x + y * y + z * z <= radius * radius)
                    see_cell(known, (int)centre[0] + x, (int)centre[1] + y, (int)centre[2] + z);
}

/* Turns a vector by a quaternion: w, x, y, z. */
static void rotate(const float *q, float *v)
{
    float t[3], turned[3];
    EACH_AXIS(k) t[k] = 2 * (q[1 + (k + 1) % 3] * v[(k + 2) % 3] - q[1 + (k + 2) % 3] * v[(k + 1) % 3]);
    EACH_AXIS(k)
        turned[k] = v[k] + q[0] * t[k] + q[1 + (k + 1) % 3] * t[(k + 2) % 3] - q[1 + (k + 2) % 3] * t[(k + 1) % 3];
    memcpy(v, turned, sizeof turned);
}

/* One frame of a sensor that is held at a set-point. Its rays are a cell apart at 30 cells, and end there. */
static void scan(map *known, const flap_sensor *sensor, const flap_setpoint *at, float voxel)
{
    const float range = (float)sensor->range[1] / voxel < 30 ? (float)sensor->range[1] / voxel : 30, apart = 1.0f / 30;
    float turns[4][4] = {{0}};

    EACH_AXIS(k)
    {
        turns[k][0] = cosf(RADIANS(sensor->rpy_deg[k]) / 2);
        turns[k][1 + k] = sinf(RADIANS(sensor->rpy_deg[k]) / 2);
    }
    for (int k = 0; k < 4; ++k) turns[3][k] = (float)at->attitude[k];
    for (float up = RADIANS(sensor->vertical_fov_deg[0]); up <= RADIANS(sensor->vertical_fov_deg[1]); up += apart)
        for (float left = RADIANS(sensor->horizontal_fov_deg[0]); left <= RADIANS(sensor->horizontal_fov_deg[1]);
             left += apart) {
            float ray[] = {cosf(up) * cosf(left), cosf(up) * sinf(left), sinf(up)};
            int cell[3];
            for (int k = 0; k < 4; ++k) rotate(turns[k], ray);
            for (float along = 0; along < range; along += 0.7f) {
                EACH_AXIS(k) cell[k] = (int)((float)at->position[k] / voxel + along * ray[k] + 1) - 1;
                if (!see_cell(known, cell[0], cell[1], cell[2])) break;
            }
        }
}

/* A wave from the goal over a coarse lattice. It takes unknown space to be free, and keeps to the goal's height. */
typedef struct {
    uint8_t steps[SX][SY]; /* to the goal */
    flap_real corners[MOST_CORNERS][3];
} search;
enum { UNREACHED = 254, BLOCKED = 255 };

static int is_blocked(const map *known, int x, int y)
{
    const int reach = 4, height = (int)GOAL[2]; /* cells round a node */
    for (int i = x * STRIDE + STRIDE / 2 - reach; i < x * STRIDE + STRIDE / 2 + reach; ++i)
        for (int j = y * STRIDE + STRIDE / 2 - reach; j < y * STRIDE + STRIDE / 2 + reach; ++j)
            if (!is_in_hall(i, j, height) || read_cell(known, i, j, height) == FLAP_CELL_OCCUPIED) return 1;
    return 0;
}

/* Moves a node to the neighbour that is nearest to the goal, and returns the steps that the way by it takes. */
static int step_down(const search *wave, int *x, int *y)
{
    const int from[] = {*x, *y};
    int least = BLOCKED;
    for (int n = 0; n < 9; ++n) {
        const int i = from[0] + n / 3 - 1, j = from[1] + n % 3 - 1, cost = n % 2 ? 2 : 3; /* a diagonal is longer */
        if (n == 4 || i < 0 || i >= SX || j < 0 || j >= SY || wave->steps[i][j] + cost >= least) continue;
        least = wave->steps[i][j] + cost;
        *x = i;
        *y = j;
    }
    return least;
}

/* Writes a path from a place in metres to the goal, and returns its corners; 0 if there is none. */
static int find_path(search *wave, const map *known, const flap_real *start, flap_real voxel)
{
    int count = 0, x, y;

    for (x = 0; x < SX; ++x)
        for (y = 0; y < SY; ++y) wave->steps[x][y] = is_blocked(known, x, y) ? BLOCKED : UNREACHED;
    wave->steps[(int)GOAL[0] / STRIDE][(int)GOAL[1] / STRIDE] = 0;
    for (int changes = 1; changes;) {
        changes = 0;
        for (int node = SX * SY - 1; node >= 0; --node) {
            uint8_t *steps = &wave->steps[x = node / SY][y = node % SY];
            const int found = step_down(wave, &x, &y);
            if (*steps != BLOCKED && found < *steps) *steps = (uint8_t)found, ++changes;
        }
    }
    memcpy(wave->corners[count++], start, sizeof wave->corners[0]);
    x = (int)(start[0] / voxel) / STRIDE;
    y = (int)(start[1] / voxel) / STRIDE;
    while (wave->steps[x][y] > 3) {
        if (step_down(wave, &x, &y) >= UNREACHED || count == MOST_CORNERS - 1) return 0;
        const float node[] = {((float)x + 0.5f) * STRIDE, ((float)y + 0.5f) * STRIDE, GOAL[2]};
        EACH_AXIS(k) wave->corners[count][k] = REAL(node[k]) * voxel;
        ++count;
    }
    EACH_AXIS(k) wave->corners[count][k] = REAL(GOAL[k]) * voxel;
    return count + 1;
}

#endif
