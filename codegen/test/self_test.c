/* Checks this build against CasADi's values, against a room whose true shape is known, and on malformed input. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "captured.h"
#include "flap.h"
#include "reference.h"

#define EXPECT(condition) expect(condition, #condition, __LINE__)
#define REAL(value) ((flap_real)(value))
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))
enum { NX = 40, NY = 21, NZ = 13 };

static flap_problem problem;
static flap_workspace workspace;
static flap_solution solution;
static flap_verdict verdict, again;
static float safe[NX][NY][NZ], obstacle[NX][NY][NZ];
static const flap_budget budget = {400, NULL, NULL};
static const int is_double = sizeof(flap_real) == sizeof(double);
static int failures;

static void expect(int holds, const char *text, int line)
{
    if (!holds) printf("line %d: %s\n", line, text), ++failures;
}

static flap_error solve(void) { return flap_solve(&problem, &budget, &workspace, &solution); }

static flap_safety check(void)
{
    EXPECT(flap_check(&problem.vehicle, &problem.grid, &solution.trajectory, 0, &verdict) == FLAP_OK);
    return verdict.safety;
}

static double length(const flap_real *v) { return sqrt((double)(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])); }

static void matches_casadi(void)
{
    flap_real variables[FLAP_MAX_VARIABLES], gradient[FLAP_MAX_VARIABLES], cost = 0;
    const double tolerance = is_double ? 1e-10 : 1e-3;
    const int count = COUNT(reference_variables);
    double error = 0, size = 0;

    flap_defaults(&problem);
    load_captured(&problem);
    for (int k = 0; k < count; ++k) variables[k] = REAL(reference_variables[k]);
    EXPECT(flap_evaluate(&problem, &workspace, variables, count - 1, &cost, gradient) == FLAP_ERROR_SIZE);
    EXPECT(flap_evaluate(&problem, &workspace, variables, count, &cost, gradient) == FLAP_OK);
    for (int k = 0; k < count; ++k) {
        error += pow((double)gradient[k] - reference_gradient[k], 2);
        size += pow(reference_gradient[k], 2);
    }
    EXPECT(fabs((double)cost - reference_cost) <= tolerance * fabs(reference_cost));
    EXPECT(sqrt(error) <= tolerance * sqrt(size));
    EXPECT(solve() == FLAP_OK && (double)solution.cost < reference_cost);
}

/* The room has a post at x = 2.5, y = 0.1, and is unknown beyond x = 5.5. */
static double from_post(double x, double y) { return hypot(x - 2.5, y - 0.1) - 0.3; }

static double clearance(double x, double y) { return fmin(from_post(x, y), 5.5 - x); }

static void enter_room(double shift, int looks)
{
    const flap_real east = REAL(shift), normal[] = {-2, 0, 0}, boundary[] = {east + 5, 0, 1};
    const flap_real path[] = {east + REAL(2.5), REAL(-0.7), 1, east + REAL(4.5), 0, 1, east + REAL(6.4), 0, 1};
    const flap_grid grid = {&safe[0][0][0], &obstacle[0][0][0], {NX, NY, NZ}, {0, 0, 0}, {east - 1, -2, 0}, REAL(0.2)};

    for (int i = 0; i < NX; ++i)
        for (int j = 0; j < NY; ++j)
            for (int k = 0; k < NZ; ++k) { /* 3 cm less than the truth covers the error of interpolation */
                safe[i][j][k] = (float)(clearance(0.2 * i - 1, 0.2 * j - 2) - 0.03);
                obstacle[i][j][k] = (float)(from_post(0.2 * i - 1, 0.2 * j - 2) - 0.03);
            }
    flap_defaults(&problem);
    load_paper_settings(&problem);
    problem.grid = grid;
    problem.start[0][0] = east, problem.start[0][2] = 1, problem.start[0][3] = 1;
    if (looks) EXPECT(flap_set_boundary(&problem, boundary, normal) == FLAP_OK);
    EXPECT(flap_follow_path(&problem, path, looks ? 3 : 2, 3, looks) == FLAP_OK);
}

/* Fly the verdict in steps of 2 ms, against the true room. */
static void audit(double shift)
{
    const flap_real duration = flap_duration(&verdict.trajectory);
    const flap_vehicle *vehicle = &problem.vehicle;
    flap_setpoint at, before;
    int holds = flap_sample(vehicle, &verdict.trajectory, 0, &at) == FLAP_OK;

    for (int step = 1; holds && step < (int)(duration * 500) + 2; ++step) {
        before = at;
        holds = flap_sample(vehicle, &verdict.trajectory, REAL(step) / 500, &at) == FLAP_OK;
        holds &= clearance((double)at.position[0] - shift, (double)at.position[1]) >= (double)vehicle->radius;
        holds &= length(at.velocity) <= 1.001 * (double)vehicle->max_speed;
        holds &= length(at.body_rate) <= 1.001 * (double)vehicle->max_body_rate;
        holds &= (double)at.thrust >= 0.999 * (double)vehicle->thrust_range[0];
        holds &= (double)at.thrust <= 1.001 * (double)vehicle->thrust_range[1];
        if (vehicle->max_acceleration > 0)
            holds &= length(at.acceleration) <= 1.001 * (double)vehicle->max_acceleration;
        for (int k = 0; k < 3; ++k) holds &= fabs((double)(at.position[k] - before.position[k])) < 0.01;
    }
    EXPECT(holds && length(at.velocity) < 0.01 && fabs((double)(at.thrust / vehicle->mass) - 9.81) < 0.02);
}

static void flies_the_room(void)
{
    enter_room(0, 0);
    EXPECT(solve() == FLAP_OK && solution.outcome == FLAP_CONVERGED && check() == FLAP_SAFE);
    audit(0);

    enter_room(0, 1);
    EXPECT(solve() == FLAP_OK && check() == FLAP_SAFE_WITH_STOP);
    EXPECT(verdict.stop_time > solution.look_start && verdict.stop_time < verdict.clear_until);
    audit(0);
    EXPECT(flap_check(&problem.vehicle, &problem.grid, &verdict.trajectory, 1, &again) == FLAP_OK);
    EXPECT(again.safety == FLAP_SAFE);

    const flap_real cost = solution.cost;
    const flap_budget once = {1, NULL, NULL};
    EXPECT(flap_warm_start(&problem, &solution, 100) == FLAP_ERROR_RANGE);
    EXPECT(flap_warm_start(&problem, &solution, 0) == FLAP_OK);
    problem.start[3][0] = problem.start[3][1] = problem.start[3][2] = problem.start[3][3] = 0;
    EXPECT(flap_solve(&problem, &once, &workspace, &solution) == FLAP_OK && solution.outcome == FLAP_BUDGET);
    EXPECT(fabs((double)(solution.cost / cost) - 1) < 0.002);
    EXPECT(flap_warm_start(&problem, &solution, solution.trajectory.durations[0] * REAL(0.9)) == FLAP_OK);
    EXPECT(problem.pieces == 3 && solve() == FLAP_OK && solution.cost < cost);

    enter_room(1e4, 1);
    EXPECT(solve() == FLAP_OK && fabs((double)(solution.cost / cost) - 1) < 0.02 && check() == FLAP_SAFE_WITH_STOP);
    audit(1e4);
}

static void catches_what_the_optimiser_lets_through(void)
{
    enter_room(0, 0);
    problem.weights.safe_clearance = 0;
    EXPECT(solve() == FLAP_OK && check() == FLAP_SAFE_WITH_STOP && verdict.clear_until < verdict.flyable_until);
    audit(0);
    EXPECT(flap_check(&problem.vehicle, &problem.grid, &solution.trajectory, verdict.clear_until, &again) == FLAP_OK);
    EXPECT(again.safety == FLAP_UNSAFE && again.trajectory.pieces == 0);

    enter_room(0, 0);
    problem.weights.speed = 0, problem.vehicle.max_speed = 1;
    EXPECT(solve() == FLAP_OK && check() != FLAP_SAFE && verdict.flyable_until < verdict.clear_until);
    audit(0);

    enter_room(0, 0);
    EXPECT(solve() == FLAP_OK);
    solution.trajectory.coefficients[2][0][2] += REAL(0.05);
    EXPECT(check() == FLAP_SAFE_WITH_STOP);
    audit(0);

    enter_room(0, 0);
    EXPECT(solve() == FLAP_OK);
    problem.vehicle.max_acceleration = REAL(0.5);
    EXPECT(check() == FLAP_SAFE_WITH_STOP && verdict.flyable_until < verdict.clear_until);
    audit(0);
}

static void hands_over_and_brakes(void)
{
    flap_setpoint flown, next;

    enter_room(0, 1);
    EXPECT(solve() == FLAP_OK && check() == FLAP_SAFE_WITH_STOP);
    const flap_real braking = verdict.stop_time + REAL(0.1), cruising = verdict.stop_time / 2;
    EXPECT(flap_set_start(&problem, &verdict.trajectory, braking) == FLAP_OK);
    EXPECT(flap_sample(&problem.vehicle, &verdict.trajectory, braking, &flown) == FLAP_OK);
    for (int k = 0; k < 3; ++k)
        EXPECT(problem.start[0][k] == flown.position[k] && problem.start[2][k] == flown.acceleration[k]);

    EXPECT(flap_brake(&problem.vehicle, &verdict.trajectory, cruising, &again.trajectory) == FLAP_OK);
    EXPECT(flap_sample(&problem.vehicle, &verdict.trajectory, cruising, &flown) == FLAP_OK);
    EXPECT(flap_sample(&problem.vehicle, &again.trajectory, 0, &next) == FLAP_OK);
    for (int k = 0; k < 3; ++k) EXPECT(fabs((double)(flown.body_rate[k] - next.body_rate[k])) < 1e-3);
    EXPECT(length(flown.velocity) > 1 && flap_duration(&again.trajectory) < REAL(1.5));
    verdict.trajectory = again.trajectory;
    audit(0);
}

static int after_five(void *count) { return ++*(int *)count > 5; }

#define REFUSES(change, error) (enter_room(0, 1), change, EXPECT(solve() == error))

static void refuses_malformed_input(void)
{
    int count = 0;
    const flap_budget interrupted = {400, after_five, &count};

    REFUSES(problem.grid.safe = NULL, FLAP_ERROR_NULL);
    REFUSES(problem.grid.obstacle = NULL, FLAP_ERROR_NULL);
    REFUSES(problem.grid.size[1] = 1, FLAP_ERROR_SIZE);
    REFUSES(problem.pieces = FLAP_MAX_PIECES + 1, FLAP_ERROR_SIZE);
    REFUSES(problem.safe_pieces = 0, FLAP_ERROR_SIZE);
    REFUSES(problem.sensor_count = FLAP_MAX_SENSORS + 1, FLAP_ERROR_SIZE);
    REFUSES(problem.mover_count = FLAP_MAX_MOVERS + 1, FLAP_ERROR_SIZE);
    REFUSES((problem.mover_count = 1, problem.movers[0].radius = -1), FLAP_ERROR_RANGE);
    REFUSES(problem.tuning.intervals = -1, FLAP_ERROR_SIZE);
    REFUSES(problem.start[1][2] = REAL(NAN), FLAP_ERROR_NOT_FINITE);
    REFUSES(problem.weights.jerk = REAL(INFINITY), FLAP_ERROR_NOT_FINITE);
    REFUSES(problem.weights.speed = -1, FLAP_ERROR_RANGE);
    REFUSES(problem.vehicle.mass = 100, FLAP_ERROR_RANGE);
    REFUSES(problem.durations[1] = 0, FLAP_ERROR_RANGE);
    REFUSES(problem.look.normal[1] = 1, FLAP_ERROR_RANGE);
    REFUSES(problem.start[0][2] = -1, FLAP_ERROR_OUTSIDE_GRID);
    REFUSES(problem.waypoints[3][0] = 50, FLAP_ERROR_OUTSIDE_GRID);
    EXPECT(flap_solve(NULL, &budget, &workspace, &solution) == FLAP_ERROR_NULL);
    EXPECT(flap_follow_path(&problem, problem.end_velocity, 1, FLAP_MAX_PIECES, 1) == FLAP_ERROR_SIZE);

    enter_room(0, 1);
    EXPECT(flap_solve(&problem, &interrupted, &workspace, &solution) == FLAP_OK && solution.outcome == FLAP_DEADLINE);
    memset(safe, 0xff, sizeof safe); /* NaN */
    EXPECT(solve() == FLAP_OK && solution.outcome == FLAP_NOT_FINITE && check() == FLAP_UNSAFE);
}

/* Whatever the numbers, every call returns, and a problem that is accepted reads nothing outside its grid. */
static void survives_wild_numbers(void)
{
    const flap_real wild[] = {0, -1, REAL(1e-30), REAL(1e9), REAL(-3e38), REAL(3e38), REAL(NAN)};
    flap_real *const targets[] = {&problem.start[1][0],  &problem.start[0][3],       &problem.start[2][2],
                                  &problem.durations[0], &problem.waypoints[1][1],   &problem.grid.voxel,
                                  &problem.weights.jerk, &problem.look.duration,     &problem.look.target[2],
                                  &problem.end_velocity[0], &problem.vehicle.max_speed, &problem.vehicle.radius};
    const flap_budget brief = {10, NULL, NULL};

    enter_room(0, 1);
    for (int i = 0; i < COUNT(targets); ++i) {
        const flap_real kept = *targets[i];
        for (int j = 0; j < COUNT(wild); ++j) {
            *targets[i] = wild[j];
            const flap_error error = flap_solve(&problem, &brief, &workspace, &solution);
            EXPECT(error || !isnan(wild[j]));
            if (error) continue;
            EXPECT(solution.evaluations <= 10 && (isfinite(solution.cost) || solution.outcome == FLAP_NOT_FINITE));
            if (flap_check(&problem.vehicle, &problem.grid, &solution.trajectory, 0, &verdict))
                EXPECT(verdict.safety == FLAP_UNSAFE);
        }
        *targets[i] = kept;
    }
}

int main(void)
{
    matches_casadi();
    flies_the_room();
    catches_what_the_optimiser_lets_through();
    hands_over_and_brakes();
    refuses_malformed_input();
    survives_wild_numbers();
    printf("%d failures\n", failures);
    return failures != 0;
}
