/* Reading, cutting and joining piecewise quintics, and the ramp that ends each of them at rest. */
#ifndef FLAP_PLANNER_COURSE_H
#define FLAP_PLANNER_COURSE_H

#include "context.h"

enum { RAMP_PIECES = 3 };

/* From any state to rest with no step in jerk, and so none in the body rate. */
typedef struct {
    int pieces;
    real durations[RAMP_PIECES], coefficients[RAMP_PIECES][6][4];
} ramp;

static real duration_of(curve path)
{
    real duration = 0;
    for (int i = 0; i < path.pieces; ++i) duration += path.durations[i];
    return duration;
}

/* The piece that holds `*time`, which is clamped to the curve and becomes the time within that piece. */
static int piece_at(curve path, real *time)
{
    int piece = 0;
    while (piece < path.pieces - 1 && *time >= path.durations[piece]) *time -= path.durations[piece++];
    *time = clamped(*time, 0, path.durations[piece]);
    return piece;
}

static void state_on(curve path, real time, real *state)
{
    const span piece = span_of(path, piece_at(path, &time), 0);
    state_in(&piece, time, state);
}

/* The state of a vehicle that flies a curve, and rests from its end on. Returns whether it rests. */
static int state_or_rest(curve path, real time, real *state)
{
    const int rests = time >= duration_of(path);
    state_on(path, time, state);
    if (rests) memset(state + VELOCITY, 0, 12 * sizeof(real));
    return rests;
}

/* A piece's coefficients with time counted from `time`. */
static void coefficients_about(curve path, int index, real time, real *coefficients)
{
    const span piece = span_of(path, index, 0);
    recentre(NULL, piece.coefficients, &time, coefficients);
}

static void begin_course(const context *now, double start_time, flap_course *course)
{
    course->start_time = start_time;
    course->voxel = now->voxel;
    course->pieces = 0;
    memcpy(course->origin, now->origin, sizeof course->origin);
}

/* These three add pieces to a course. They return 0 if it has no room for them. */
static int add_piece(flap_course *course, const real *coefficients, real duration)
{
    if (course->pieces == FLAP_COURSE_PIECES) return 0;
    memcpy(course->coefficients[course->pieces], coefficients, sizeof course->coefficients[0]);
    course->durations[course->pieces] = duration;
    return ++course->pieces;
}

/* The part of a curve between two times, moved by `offset` unless that is null. */
static int add_part(flap_course *course, curve path, real start, real end, const real *offset)
{
    real left = end - start, coefficients[24];

    for (int i = piece_at(path, &start); i < path.pieces && left > 0; ++i, start = 0) {
        const real duration = lesser(path.durations[i] - start, left);
        if (!(duration > 0)) continue;
        coefficients_about(path, i, start, coefficients);
        if (offset) add_scaled(coefficients, 1, offset, coefficients);
        if (!add_piece(course, coefficients, duration)) return 0;
        left -= duration;
    }
    return 1;
}

static int add_hover(flap_course *course, const real *pose, real duration)
{
    const real coefficients[24] = {pose[0], pose[1], pose[2], pose[YAW]};
    return add_piece(course, coefficients, duration);
}

/* What a course holds for `duration` from the user's `time` on, in the local frame. It rests after its end. */
static int cut(const context *now, const flap_course *course, double time, real duration, flap_course *out)
{
    const real start = (real)(time - course->start_time), left = duration_of(CURVE(course)) - start;
    real offset[3], end[16];

    begin_course(now, time, out);
    offset_of(now, course, offset);
    if (left > 0 && !add_part(out, CURVE(course), start, start + duration, offset)) return 0;
    if (out->pieces && (duration == NEVER || duration <= left)) return 1;
    state_on(CURVE(course), NEVER, end);
    add_scaled(end, 1, offset, end);
    return add_hover(out, end, duration == NEVER ? 0 : duration - greater(left, 0));
}

/* The pose at which a ramp of this duration ends most gently. */
static void coast(const real *state, real duration, real *end)
{
    for (int axis = 0; axis < 4; ++axis) {
        const real start[] = {state[axis], state[VELOCITY + axis], state[ACCELERATION + axis], state[JERK + axis]};
        smooth_stop_end(NULL, start, &duration, end + axis);
    }
}

static void fill_ramp(const real *state, const real *end, real duration, ramp *out)
{
    out->pieces = RAMP_PIECES;
    for (int axis = 0; axis < 4; ++axis) {
        const real start[] = {state[axis], state[VELOCITY + axis], state[ACCELERATION + axis], state[JERK + axis]};
        real coefficients[6 * RAMP_PIECES];
        smooth_stop(NULL, start, &duration, end + axis, coefficients, out->durations);
        for (int k = 0; k < 6 * RAMP_PIECES; ++k) out->coefficients[k / 6][k % 6][axis] = coefficients[k];
    }
}

/* A ramp that ends `aside` from where is gentlest, or there if that is null. */
static void fill_stop(const real *state, const real *aside, real duration, ramp *out)
{
    real end[4];
    coast(state, duration, end);
    if (aside) add_scaled(end, 1, aside, end);
    fill_ramp(state, end, duration, out);
}

/* Whether a plan's numbers are finite, and its durations positive and bounded. */
static int is_sane(curve plan)
{
    for (int i = 0; i < plan.pieces; ++i) {
        const span piece = span_of(plan, i, 0);
        for (int k = 0; k < 24; ++k)
            if (!isfinite(piece.coefficients[k])) return 0;
        if (!(piece.duration > 0)) return 0;
    }
    return plan.pieces > 0 && duration_of(plan) < LONGEST_PLAN;
}

#endif
