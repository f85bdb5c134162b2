/* Checks the replanner's promises in a corridor whose true shape is known, and on malformed input.
 * Lengths are in cells and speeds in shares of the vehicle's, so that it holds for any export. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "flap_planner.h"

#define EXPECT(condition) expect(condition, #condition, __LINE__)
#define REAL(value) ((flap_real)(value))
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))
#define STEP 0.05 /* s */
enum { OPEN = 1 << 20, HALF_WIDTH = 30, LENGTH = 400 };

/* The corridor runs along x from the cell `east`. */
static struct corridor {
    int east, wall, unknown_from;
    int strays; /* cells that were asked for outside the bounds */
} truth;
static flap_planner planner;
static flap_command before;
static flap_world world;
static flap_mover mover;
static flap_real voxel, goal[3];
static flap_guide guide = {goal, 1, {0, 0, 0}, 0, 0};
static double now;
static int failures;

static void expect(int holds, const char *text, int line)
{
    if (!holds) printf("line %d: %s\n", line, text), ++failures;
}

static flap_cell read_cell(const void *map, int x, int y, int z)
{
    (void)map;
    x -= truth.east;
    truth.strays +=
        x < -HALF_WIDTH - 1 || x > LENGTH || y < -HALF_WIDTH || y >= HALF_WIDTH || z < -HALF_WIDTH || z >= HALF_WIDTH;
    return x >= truth.wall ? FLAP_CELL_OCCUPIED : x >= truth.unknown_from ? FLAP_CELL_UNKNOWN : FLAP_CELL_FREE;
}

static double length(const flap_real *v) { return sqrt((double)(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])); }

static double apart(const flap_real *a, const flap_real *b)
{
    const flap_real offset[] = {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
    return length(offset);
}

static flap_setpoint setpoint(const flap_command *command, double time)
{
    flap_setpoint at;
    memset(&at, 0, sizeof at);
    EXPECT(flap_command_sample(&planner.settings.vehicle, command, time, &at) == FLAP_OK);
    return at;
}

static double cells_east(const flap_setpoint *at) { return (double)at->position[0] / (double)voxel - truth.east; }

static double radius(void) { return (double)(planner.settings.radius / voxel); }

/* Starts at the cell `east`, at a share of the greatest speed, with a goal so many cells further on. */
static void enter(int east, double time, double share, int goal_cells)
{
    const struct corridor open = {east, OPEN, OPEN, truth.strays};
    const flap_world empty = {read_cell, NULL, {{0}}, &mover, 0, time, 0};

    flap_planner_defaults(&planner);
    truth = open, world = empty, now = time, voxel = planner.settings.voxel;
    const flap_real start[] = {REAL(east) * voxel, 0, 0}, velocity[] = {REAL(share) * planner.settings.speed, 0, 0};
    for (int k = 0; k < 3; ++k) {
        world.bounds[0][k] = start[k] - HALF_WIDTH * voxel;
        world.bounds[1][k] = start[k] + (k ? HALF_WIDTH : LENGTH) * voxel;
        goal[k] = k ? 0 : REAL(east + goal_cells) * voxel;
    }
    EXPECT(flap_planner_start(&planner, &world, now, start, velocity, 0) == FLAP_OK);
}

/* One scan's work. What is flown until the hand-over must not change, and must not jump there. */
static void step(int may_plan)
{
    const double handover = now + (double)planner.settings.latency;

    before = planner.state.command;
    EXPECT(flap_planner_watch(&planner, &world, now) == FLAP_OK);
    if (may_plan && planner.state.wants_plan) EXPECT(flap_planner_replan(&planner, &world, &guide) == FLAP_OK);
    for (int k = 0; k < 2; ++k) {
        const double time = k ? handover + 1e-5 : now;
        const flap_setpoint old = setpoint(&before, time), next = setpoint(&planner.state.command, time);
        EXPECT(apart(old.position, next.position) < 2e-3 && apart(old.velocity, next.velocity) < 1e-3);
        EXPECT(apart(old.acceleration, next.acceleration) < 1e-2 && apart(old.body_rate, next.body_rate) < 2e-2);
    }
    const flap_setpoint at = setpoint(&planner.state.command, now);
    EXPECT(length(at.velocity) <= 1.001 * (double)planner.settings.vehicle.max_speed);
    EXPECT(length(at.body_rate) <= 1.001 * (double)planner.settings.vehicle.max_body_rate);
    now += STEP;
}

static flap_setpoint end_of_command(void) { return setpoint(&planner.state.command, now + 1000); }

static int flies_to_goal(void)
{
    for (int steps = 0; steps < 2000; ++steps) {
        step(1);
        const flap_setpoint at = setpoint(&planner.state.command, now);
        if (length(at.velocity) == 0 && apart(at.position, goal) < 0.01)
            return planner.state.command.caveat == FLAP_VERIFIED;
    }
    return 0;
}

static void arrives_near_and_far_from_the_origin(void)
{
    enter(0, 0, 0, 100);
    EXPECT(flies_to_goal());
    const double taken = now;
    step(1);
    EXPECT(!planner.state.wants_plan && !planner.state.has_new_plan);
    enter(50000, 1.8e9, 0, 100);
    EXPECT(flies_to_goal() && fabs(now - 1.8e9 - taken) < 0.2 * taken);
}

static void never_commits_to_unknown_cells(void)
{
    enter(0, 0, 0, 100);
    truth.unknown_from = 30;
    double farthest = 0;
    for (int steps = 0; steps < 80; ++steps) {
        step(1);
        const flap_setpoint end = end_of_command(), at = setpoint(&planner.state.command, now);
        farthest = fmax(farthest, fmax(cells_east(&end), cells_east(&at)));
    }
    EXPECT(farthest > 5 && farthest <= 29 - radius() && planner.state.is_blocked);
    truth.unknown_from = OPEN;
    EXPECT(flies_to_goal());
}

/* The speed at which a command first touches the wall; 0 if it does not. */
static double impact(const flap_command *command)
{
    for (double time = now; time < now + 20; time += 0.002) {
        const flap_setpoint at = setpoint(command, time);
        if (cells_east(&at) + radius() >= truth.wall) return length(at.velocity);
        if (length(at.velocity) == 0) break;
    }
    return 0;
}

/* A wall appears ahead of a cruising vehicle, at a share of the way to where its quickest stop would touch it. */
static void meet_wall(double share)
{
    enter(0, 0, 0, LENGTH - HALF_WIDTH);
    for (int is_cruising = 0; !is_cruising && now < 60;) {
        step(1);
        const flap_setpoint at = setpoint(&planner.state.command, now);
        is_cruising = cells_east(&at) > LENGTH / 5 && (double)at.acceleration[0] < 0.1;
    }
    EXPECT(flap_planner_watch(&planner, &world, now) == FLAP_OK && flap_planner_brake(&planner, &world) == FLAP_OK);
    const flap_setpoint here = setpoint(&planner.state.command, now), end = end_of_command();
    EXPECT(planner.state.command.has_stop && !planner.state.has_plan);
    EXPECT(flap_planner_withdraw(&planner) == FLAP_OK && planner.state.has_plan);
    truth.wall =
        (int)(cells_east(&here) + share * (cells_east(&end) - cells_east(&here)) + radius() + (share < 1 ? 0 : 2));
    step(0);
}

static void stops_for_a_wall_or_hits_it_slowly(void)
{
    meet_wall(1.1);
    EXPECT(planner.state.command.caveat == FLAP_VERIFIED && impact(&planner.state.command) == 0 && impact(&before) > 0);
    meet_wall(0.9);
    EXPECT(planner.state.command.caveat == FLAP_NO_CLEAR_STOP &&
           impact(&planner.state.command) < 0.75 * impact(&before));
}

static void leaves_a_margin_but_goes_no_deeper(void)
{
    enter(0, 0, 0, 20);
    truth.wall = (int)radius(); /* the body is inside its margin */
    for (int steps = 0; steps < 10; ++steps) step(1);
    const flap_setpoint end = end_of_command();
    EXPECT(cells_east(&end) < 0.01);
    goal[0] = -20 * voxel;
    EXPECT(flap_planner_watch(&planner, &world, now) == FLAP_OK &&
           flap_planner_replan(&planner, &world, &guide) == FLAP_OK);
    EXPECT(flies_to_goal());
}

static void keeps_clear_of_a_mover(void)
{
    for (int has_goal = 0; has_goal < 2; ++has_goal) {
        double least = 1e9;
        enter(0, 0, 0, 100);
        const flap_real speed = REAL(0.3) * planner.settings.speed;
        const flap_mover head_on = {{5 * speed, 0, 0}, {-speed, 0, 0}, 3 * voxel, 100 * voxel, 0};
        mover = head_on;
        world.mover_count = 1;
        while (now < 8) {
            step(has_goal);
            const flap_setpoint at = setpoint(&planner.state.command, now);
            least = fmin(least, hypot((double)at.position[0] - (5 - now) * (double)speed, (double)at.position[1]));
        }
        EXPECT(least > (double)(mover.radius + planner.settings.radius));
        EXPECT(!has_goal || flies_to_goal());
    }
}

static void stays_on_the_floor_for_a_mover(void)
{
    enter(0, 0, 0, 100);
    const flap_mover head_on = {{20 * voxel, 0, 0}, {-10 * voxel, 0, 0}, 3 * voxel, 100 * voxel, 0};
    mover = head_on;
    world.mover_count = 1;
    world.bounds[0][2] = -planner.settings.vehicle.radius - voxel;
    while (now < 1) step(0);
    const flap_setpoint end = end_of_command();
    EXPECT(planner.state.is_threatened && length(end.position) == 0);
}

static void keeps_a_stop_when_the_replan_after_it_is_late(void)
{
    meet_wall(1.1);
    before = planner.state.command;
    goal[0] = 0;
    EXPECT(flap_planner_replan(&planner, &world, &guide) == FLAP_OK && flap_planner_withdraw(&planner) == FLAP_OK);
    EXPECT(planner.state.command.stop_time == before.stop_time && impact(&planner.state.command) == 0);
}

static int always(void *count) { return ++*(int *)count; }

static void stops_solving_at_an_interrupt(void)
{
    int count = 0;
    enter(0, 0, 0, 20);
    planner.settings.budget.interrupt = always;
    planner.settings.budget.context = &count;
    step(1);
    EXPECT(count == 1);
}

#define REFUSES(change, call, error) \
    (enter(0, 0, 0.5, 50), before = planner.state.command, change, EXPECT((call) == (error)), \
     EXPECT(!memcmp(before.course.coefficients, planner.state.command.course.coefficients, \
                    sizeof before.course.coefficients)))
#define WATCH flap_planner_watch(&planner, &world, now)
#define REPLAN flap_planner_replan(&planner, &world, &guide)
#define START flap_planner_start(&planner, &world, now, goal, guide.end_velocity, 0)

static void refuses_malformed_input(void)
{
    REFUSES(world.cell = NULL, WATCH, FLAP_ERROR_NULL);
    REFUSES((world.movers = NULL, world.mover_count = 1), WATCH, FLAP_ERROR_NULL);
    REFUSES(world.mover_count = -1, WATCH, FLAP_ERROR_SIZE);
    REFUSES((world.mover_count = 1, mover.velocity[0] = REAL(NAN)), WATCH, FLAP_ERROR_NOT_FINITE);
    REFUSES(world.bounds[1][2] = world.bounds[0][2], WATCH, FLAP_ERROR_RANGE);
    REFUSES(world.bounds[1][0] = REAL(1e30), WATCH, FLAP_ERROR_RANGE);
    REFUSES(now = -1, WATCH, FLAP_ERROR_RANGE);
    REFUSES(now = (double)NAN, WATCH, FLAP_ERROR_NOT_FINITE);
    REFUSES(goal[1] = REAL(INFINITY), REPLAN, FLAP_ERROR_NOT_FINITE);
    REFUSES(guide.count = 0, REPLAN, FLAP_ERROR_SIZE);
    guide.count = 1;
    REFUSES(planner.settings.voxel = 0, START, FLAP_ERROR_RANGE);
    REFUSES(planner.settings.radius = planner.settings.vehicle.radius / 2, START, FLAP_ERROR_RANGE);
    REFUSES(planner.settings.problem.sensor_count = 0, START, FLAP_ERROR_SIZE);
    flap_planner_defaults(&planner);
    EXPECT(WATCH == FLAP_ERROR_RANGE && flap_planner_withdraw(&planner) == FLAP_ERROR_RANGE);
    EXPECT(flap_planner_watch(NULL, &world, 0) == FLAP_ERROR_NULL);
}

/* Whatever the numbers, every call returns, and the command stays finite. */
static void survives_wild_numbers(void)
{
    const flap_real wild[] = {0, -1, REAL(1e-30), 900, REAL(-1e6), REAL(3e38)};
    flap_real velocity[3] = {0, 0, 0}, start[3] = {0, 0, 0};
    flap_real *const targets[] = {goal,     goal + 2,        guide.end_velocity, velocity,      start + 1,
                                  &guide.yaw, &world.top_speed, mover.position,     mover.velocity, &mover.spread};

    for (int i = 0; i < COUNT(targets) * COUNT(wild); ++i) {
        const flap_mover near = {{1, 1, 0}, {0, 0, 0}, REAL(0.1), 0, 0};
        enter(0, 0, 0, 20);
        planner.settings.budget.evaluations = 3;
        truth.unknown_from = 15, mover = near, world.mover_count = guide.has_yaw = 1;
        *targets[i / COUNT(wild)] = wild[i % COUNT(wild)];
        if (flap_planner_start(&planner, &world, now, start, velocity, 0) == FLAP_OK && WATCH == FLAP_OK) (void)REPLAN;
        end_of_command();
        *targets[i / COUNT(wild)] = 0;
    }
}

int main(void)
{
    arrives_near_and_far_from_the_origin();
    never_commits_to_unknown_cells();
    stops_for_a_wall_or_hits_it_slowly();
    leaves_a_margin_but_goes_no_deeper();
    keeps_clear_of_a_mover();
    stays_on_the_floor_for_a_mover();
    keeps_a_stop_when_the_replan_after_it_is_late();
    stops_solving_at_an_interrupt();
    refuses_malformed_input();
    survives_wild_numbers();
    EXPECT(truth.strays == 0);
    printf("%d failures\n", failures);
    return failures != 0;
}
