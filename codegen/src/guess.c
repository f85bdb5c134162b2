/* First guesses: along a guide path, or from the last solution. */
#include <string.h>

#include "flight_kernels.h"
#include "trajectory.h"
#include "validate.h"

#define CRUISE ((real)0.6)       /* the share of the greatest speed that a guess flies at */
#define SHORTEST ((real)0.2)     /* s, of a guessed piece */
#define LEAST_REMAINDER ((real)0.4) /* a piece with less than this share left joins the next */
#define TURN ((real)6.283185307179586)

typedef struct {
    const real *start, *points;
    int count;
} polyline;

static const real *vertex(const polyline *path, int k) { return k ? path->points + 3 * (k - 1) : path->start; }

static real distance(const real *a, const real *b)
{
    const real x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2];
    return MATH(sqrt)(x * x + y * y + z * z);
}

static void blend(const real *a, const real *b, real share, real *point)
{
    for (int k = 0; k < 3; ++k) point[k] = a[k] + share * (b[k] - a[k]);
}

static void point_along(const polyline *path, real length, real *point)
{
    for (int k = 0; k < path->count; ++k) {
        const real step = distance(vertex(path, k), vertex(path, k + 1));
        if (length < step) {
            blend(vertex(path, k), vertex(path, k + 1), length / step, point);
            return;
        }
        length -= step;
    }
    memcpy(point, vertex(path, path->count), 3 * sizeof(real));
}

/* The path's length, and how far along it first comes nearest `point`. */
static real measure(const polyline *path, const real *point, real *nearest)
{
    real length = 0, least = distance(path->start, point);
    *nearest = 0;
    for (int k = 0; k < path->count; ++k) {
        const real *a = vertex(path, k), *b = vertex(path, k + 1), step = distance(a, b);
        real along = 0, foot[3];
        if (!(step > 0)) continue;
        for (int axis = 0; axis < 3; ++axis) along += (point[axis] - a[axis]) * (b[axis] - a[axis]) / step;
        along = along < 0 ? 0 : along > step ? step : along;
        blend(a, b, along / step, foot);
        if (distance(foot, point) < least) least = distance(foot, point), *nearest = length + along;
        length += step;
    }
    return length;
}

flap_error flap_set_boundary(flap_problem *problem, const flap_real point[3], const flap_real normal[3])
{
    const real zero[3] = {0, 0, 0};

    REQUIRE(problem && point && normal, FLAP_ERROR_NULL);
    const real length = distance(normal, zero);
    REQUIRE(flap_all_finite(point, 3) && isfinite(length), FLAP_ERROR_NOT_FINITE);
    REQUIRE(length > 0, FLAP_ERROR_RANGE);
    flap_look *look = &problem->look;
    for (int k = 0; k < 3; ++k) {
        look->boundary_point[k] = point[k];
        look->view_axis[k] = look->normal[k] = normal[k] / length;
        look->sweep[k] = 0;
    }
    visibility_point(NULL, look->boundary_point, look->normal, &problem->tuning.boundary_distance, look->target);
    look->follow = 1;
    problem->has_look = 1;
    return FLAP_OK;
}

/* The yaw nearest `yaw` at which the first sensor faces from one point to another. */
static real face(const flap_problem *problem, const real *from, const real *to, real yaw)
{
    const real x = to[0] - from[0], y = to[1] - from[1];
    if (x * x + y * y < (real)1e-4) return yaw;
    const real turn = MATH(atan2)(y, x) - problem->sensors[0].rpy_deg[2] * (TURN / 360) - yaw;
    return yaw + turn - TURN * MATH(floor)(turn / TURN + (real)0.5);
}

flap_error flap_follow_path(flap_problem *problem, const flap_real *points, int count, int safe_pieces,
                            int transition_pieces)
{
    REQUIRE(problem && points, FLAP_ERROR_NULL);
    REQUIRE(count >= 1 && count <= 1 << 24 && safe_pieces >= 1 && transition_pieces >= 0, FLAP_ERROR_SIZE);
    REQUIRE(transition_pieces <= FLAP_MAX_PIECES - safe_pieces, FLAP_ERROR_SIZE);
    REQUIRE(problem->has_look || !transition_pieces, FLAP_ERROR_RANGE);
    PASS_ON(flap_validate_vehicle(&problem->vehicle));
    const polyline path = {problem->start[0], points, count};
    real split;
    const real length = measure(&path, problem->look.boundary_point, &split);
    REQUIRE(flap_all_finite(points, 3 * count) && flap_all_finite(path.start, 4) && isfinite(length),
            FLAP_ERROR_NOT_FINITE);
    if (!transition_pieces) split = length;

    const flap_sensor *sensor = &problem->sensors[0];
    const int turns = problem->has_look && sensor->horizontal_fov_deg[1] - sensor->horizontal_fov_deg[0] < 360;
    const real speed = CRUISE * problem->vehicle.max_speed, rate = CRUISE / 2 * problem->vehicle.max_body_rate;
    const real *before = path.start;
    real reached = 0;
    problem->safe_pieces = safe_pieces;
    problem->pieces = safe_pieces + transition_pieces;
    problem->free_end_velocity = transition_pieces > 0;
    for (int i = 0; i < problem->pieces; ++i) {
        real *pose = problem->waypoints[i];
        const real step = i < safe_pieces ? split / (real)safe_pieces : (length - split) / (real)transition_pieces;
        point_along(&path, i == problem->pieces - 1 ? 2 * length : (reached += step), pose);
        pose[3] = turns && i < safe_pieces ? face(problem, before, problem->look.target, before[3]) : before[3];
        const real duration = step / speed + MATH(fabs)(pose[3] - before[3]) / rate;
        problem->durations[i] = duration > SHORTEST ? duration : SHORTEST;
        for (int k = 0; k < 3; ++k)
            problem->end_velocity[k] = transition_pieces ? (pose[k] - before[k]) / problem->durations[i] : 0;
        before = pose;
    }
    return FLAP_OK;
}

flap_error flap_set_start(flap_problem *problem, const flap_trajectory *flown, flap_real time)
{
    real state[16];

    REQUIRE(problem, FLAP_ERROR_NULL);
    PASS_ON(flap_validate_trajectory(flown));
    REQUIRE(isfinite(time), FLAP_ERROR_NOT_FINITE);
    flap_state(flown, time, state);
    for (int k = 0; k < 3; ++k) state[k] += flown->origin[k];
    memcpy(problem->start, state, sizeof state);
    return FLAP_OK;
}

flap_error flap_warm_start(flap_problem *problem, const flap_solution *previous, flap_real elapsed)
{
    real state[16], local = elapsed, safe_duration = 0;

    REQUIRE(problem && previous, FLAP_ERROR_NULL);
    const flap_trajectory *old = &previous->trajectory;
    const int safe = previous->safe_pieces;
    PASS_ON(flap_validate_trajectory(old));
    REQUIRE(old->pieces <= FLAP_MAX_PIECES && safe >= 0 && safe <= old->pieces, FLAP_ERROR_SIZE);
    REQUIRE(isfinite(elapsed) && isfinite(previous->look_start), FLAP_ERROR_NOT_FINITE);
    const int current = flap_find_piece(old, &local);
    const real left = old->durations[current] - local;
    REQUIRE(elapsed >= 0 && left > 0 && (current < safe || !problem->has_look), FLAP_ERROR_RANGE);
    const int ends_part = current + 1 == safe || current + 1 == old->pieces;
    const int first = current + (!ends_part && left < LEAST_REMAINDER * old->durations[current]);

    flap_piece_state(old, current, local, state);
    for (int k = 0; k < 3; ++k) state[k] += old->origin[k];
    memcpy(problem->start, state, sizeof state);
    problem->pieces = old->pieces - first;
    problem->safe_pieces = safe > first ? safe - first : 0;
    for (int i = 0; i < problem->pieces; ++i) {
        const real duration = old->durations[first + i];
        flap_piece_state(old, first + i, duration, state);
        for (int k = 0; k < 4; ++k) problem->waypoints[i][k] = state[k] + (k < 3 ? old->origin[k] : 0);
        problem->durations[i] = i ? duration : first == current ? left : left + duration;
        if (i < problem->safe_pieces) safe_duration += problem->durations[i];
    }
    if (problem->free_end_velocity) memcpy(problem->end_velocity, state + 4, sizeof problem->end_velocity);
    if (problem->has_look && problem->look.free_start) {
        const real start = previous->look_start - elapsed, latest = safe_duration - problem->look.duration;
        problem->look.start_share = start <= 0 ? 0 : start < latest ? start / latest : 1;
    }
    return FLAP_OK;
}
