/* Flies through a hall that it has no map of, past somebody who walks across it. The vehicle tracks perfectly.
 * It fails unless it comes to rest at the goal without having touched anything or entered unknown space. */
#include <stdio.h>

#include "world.h"

#define SCAN_PERIOD 0.05 /* s */
enum { CONTROL_STEPS = 5, MOST_SCANS = 2400 };

/* Too large for a small stack. */
static flap_planner planner;
static flap_command flown; /* the controller's copy */
static map known;
static search wave;
static flap_mover walker;
static flap_world world = {read_cell, &known, {{0}}, &walker, 1, 0, 0};

static float least_clearance = 1e9f; /* cells, between the body and anything */

static void place_walker(double time)
{
    const flap_real voxel = planner.settings.voxel, speed = 4 * voxel;
    const flap_mover now = {
        {72 * voxel, 60 * voxel - speed * REAL(time), 9 * voxel}, {0, -speed, 0}, 2 * voxel, 14 * voxel, voxel / 2};
    walker = now;
    world.movers_time = time;
}

/* What a flight computer does at each scan. */
static flap_error plan(double time, int *plans)
{
    flap_error error = flap_planner_watch(&planner, &world, time);
    if (!error && planner.state.wants_plan) {
        const int corners = find_path(&wave, &known, planner.state.start, planner.settings.voxel);
        const flap_guide guide = {wave.corners[0], corners, {0, 0, 0}, 0, 0};
        error = corners ? flap_planner_replan(&planner, &world, &guide) : flap_planner_brake(&planner, &world);
        *plans += planner.state.has_new_plan;
    }
    flown = planner.state.command;
    return error;
}

/* Measures a set-point against the truth. Returns the cells that are left to the goal. */
static float judge(const flap_setpoint *at, double time)
{
    const float voxel = (float)planner.settings.voxel, body = (float)planner.settings.vehicle.radius / voxel;
    float place[3], left = 0;

    place_walker(time);
    EACH_AXIS(k) place[k] = (float)at->position[k] / voxel, left += (place[k] - GOAL[k]) * (place[k] - GOAL[k]);
    const float x = (float)(at->position[0] - walker.position[0]), y = (float)(at->position[1] - walker.position[1]);
    const float from_walker = (sqrtf(x * x + y * y) - (float)walker.radius) / voxel;
    least_clearance = fminf(least_clearance, fminf(true_clearance(place), from_walker) - body);
    const int cell[] = {(int)place[0], (int)place[1], (int)place[2]};
    if (!is_in_hall(cell[0], cell[1], cell[2]) || read_cell(&known, cell[0], cell[1], cell[2]) != FLAP_CELL_FREE)
        least_clearance = -1;
    return sqrtf(left);
}

int main(void)
{
    const int size[] = {NX, NY, NZ};
    const flap_real at_rest[] = {0, 0, 0};
    flap_real start[3];
    flap_setpoint at;
    int plans = 0, scans = 0, has_arrived = 0;

    flap_error error = flap_planner_defaults(&planner);
    const flap_real voxel = planner.settings.voxel;
    EACH_AXIS(k) start[k] = REAL(START[k]) * voxel, world.bounds[1][k] = REAL(size[k]) * voxel;
    see_ball(&known, START, 10); /* somebody has made sure of the place that it starts in */
    place_walker(0);
    if (!error) error = flap_planner_start(&planner, &world, 0, start, at_rest, 0);
    flown = planner.state.command;

    for (; !error && !has_arrived && scans < MOST_SCANS; ++scans) {
        const double time = scans * SCAN_PERIOD;
        error = flap_command_sample(&planner.settings.vehicle, &flown, time, &at);
        for (int k = 0; !error && k < planner.settings.problem.sensor_count; ++k)
            scan(&known, planner.settings.problem.sensors + k, &at, (float)voxel);
        if (!error && scans % 20 == 0)
            printf("%5.1f s at %5.2f %5.2f %5.2f\n", time, (double)at.position[0], (double)at.position[1],
                   (double)at.position[2]);
        if (!error) error = plan(time, &plans);
        for (int step = 1; !error && step <= CONTROL_STEPS; ++step) {
            const double later = time + SCAN_PERIOD * step / CONTROL_STEPS;
            error = flap_command_sample(&planner.settings.vehicle, &flown, later, &at);
            has_arrived = !error && judge(&at, later) < 1 && !at.velocity[0] && !at.velocity[1] && !at.velocity[2];
        }
    }
    printf("%s after %.2f s and %d plans, with %.2f m to spare\n",
           error ? flap_error_text(error) : has_arrived ? "arrived" : "not there", scans * SCAN_PERIOD, plans,
           (double)least_clearance * (double)voxel);
    return !(has_arrived && least_clearance > 0);
}
