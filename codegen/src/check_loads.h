/* Proving that a piece keeps to the vehicle's limits at every instant. */
#ifndef FLAP_CHECK_LOADS_H
#define FLAP_CHECK_LOADS_H

#include "check_intervals.h"
#include "flight_kernels.h"

/* Shares of a limit's size. */
#define TOLERANCE ((real)0.001)
#define FIRST_RUNG ((real)0.005)
#define RUNG ((real)0.01)

#define FIRST_SPAN ((real)0.05)    /* s */
#define SHORTEST_SPAN ((real)1e-4) /* s: a limit that cannot be proved over this long counts as broken */
#define SPAN_CAUTION ((real)0.8)   /* the share of the room under a limit that the next span should use */
#define MOST_GROWTH ((real)2)      /* from one span to the next */
#define MOST_SHRINKAGE ((real)0.25)
#define HALF_A_DEGREE ((real)0.008726646259971648) /* rad */

typedef struct {
    real model[MODEL_SIZE], strict[LOADS];
    real allowed[LOADS]; /* the same, but for a load that starts beyond it, until it has recovered */
} envelope;

/* A range that holds each load from the time `start` to the time `end`. Returns 0 if there is none. */
static int bound_loads(const envelope *limits, const span *piece, real start, real end, interval *bounds)
{
    const real middle = (start + end) / 2, half = (end - start) / 2, rounding = ROUNDING;
    interval inputs[MODEL_SIZE + 16], *state = inputs + MODEL_SIZE;

    for (int k = 0; k < MODEL_SIZE; ++k) inputs[k] = between(limits->model[k], limits->model[k]);
    for (int axis = 0; axis < 4; ++axis) {
        real coefficients[6], centre[4], spread[4];
        for (int k = 0; k < 6; ++k) coefficients[k] = piece->coefficients[4 * k + axis];
        enclose(NULL, coefficients, &middle, &half, &rounding, centre, spread);
        for (int k = 0; k < 4; ++k) state[4 * k + axis] = between(centre[k] - spread[k], centre[k] + spread[k]);
    }
    return run_tape(inputs, bounds);
}

/* A load that starts beyond its limit may reach the next rung of a ladder. The rungs are fixed, so no run of
 * hand-overs can climb them. */
static real allowance(real limit, real start)
{
    const real size = MATH(fabs)(limit), tolerated = limit + size * TOLERANCE;
    if (!(start > tolerated && size > 0)) return tolerated;
    const real rung = -MATH(floor)((FIRST_RUNG - (start - limit) / size) / RUNG);
    return limit + size * (FIRST_RUNG + RUNG * rung);
}

static real if_set(real limit) { return limit > 0 ? limit : NEVER; }

/* What is allowed to a vehicle that is handed over at the start of `first`. */
static envelope envelope_of(const flap_vehicle *vehicle, const span *first)
{
    const real half_sine = MATH(sin)(vehicle->max_tilt_deg * HALF_A_DEGREE);
    envelope limits = {{vehicle->mass, vehicle->horizontal_drag, vehicle->vertical_drag, vehicle->parasitic_drag},
                       {[LOAD_SPEED] = vehicle->max_speed,
                        [LOAD_BODY_RATE] = vehicle->max_body_rate,
                        [LOAD_LEAN] = 2 * half_sine * half_sine,
                        [LOAD_THRUST] = vehicle->thrust_range[1],
                        [LOAD_NEGATED_THRUST] = -vehicle->thrust_range[0],
                        [LOAD_ACCELERATION] = if_set(vehicle->max_acceleration),
                        [LOAD_JERK] = if_set(vehicle->max_jerk),
                        [LOAD_YAW_RATE] = if_set(vehicle->max_yaw_rate),
                        [LOAD_CLIMB_SPEED] = if_set(vehicle->max_climb_speed),
                        [LOAD_DESCENT_SPEED] = if_set(vehicle->max_descent_speed),
                        [LOAD_VERTICAL_ACCELERATION] = if_set(vehicle->max_vertical_acceleration),
                        [LOAD_VERTICAL_JERK] = if_set(vehicle->max_vertical_jerk)},
                       {0}};
    interval start[LOADS];
    const int bounded = bound_loads(&limits, first, first->from, first->from, start);

    for (int k = 0; k < LOADS; ++k) {
        /* The trajectory chooses these itself, from its first instant. */
        const int is_chosen = k == LOAD_BODY_RATE || k == LOAD_JERK || k == LOAD_VERTICAL_JERK;
        /* The low end, so that rounding never lifts a load to the next rung. */
        limits.allowed[k] = allowance(limits.strict[k], bounded && !is_chosen ? start[k].low : -NEVER);
        limits.strict[k] = allowance(limits.strict[k], -NEVER);
    }
    return limits;
}

/* Holds each load that is back within its limit to that limit from now on. */
static void end_allowances(envelope *limits, const interval *bounds)
{
    for (int k = 0; k < LOADS; ++k)
        if (bounds[k].high <= limits->strict[k]) limits->allowed[k] = limits->strict[k];
}

/* By what factor a span could grow, or must shrink. A bound's width is nearly in proportion to its span. */
static real span_growth(const envelope *limits, const interval *bounds)
{
    real growth = MOST_GROWTH;
    for (int k = 0; k < LOADS; ++k) {
        const real half_width = (bounds[k].high - bounds[k].low) / 2;
        const real room = SPAN_CAUTION * (limits->allowed[k] - bounds[k].high + half_width);
        if (room < growth * half_width)
            growth = room > MOST_SHRINKAGE * half_width ? room / half_width : MOST_SHRINKAGE;
    }
    return growth;
}

/* How long the limits are proved to hold. */
static real within_limits_until(envelope *limits, const span *piece)
{
    real proved = piece->from, width = FIRST_SPAN;

    for (int step = 0; step < MOST_STEPS && width >= SHORTEST_SPAN; ++step) {
        const real end = lesser(proved + width, piece->duration);
        interval bounds[LOADS];
        int holds = bound_loads(limits, piece, proved, end, bounds);
        width = (end - proved) * (holds ? span_growth(limits, bounds) : MOST_SHRINKAGE);
        for (int k = 0; holds && k < LOADS; ++k) holds = bounds[k].high <= limits->allowed[k];
        if (holds) end_allowances(limits, bounds);
        if (holds && end == piece->duration) return NEVER;
        if (holds) proved = end;
    }
    return proved;
}

/* How long a curve runs on with no jump and within the limits; NEVER if to its end, or to `until`. It begins at the
 * time `from` in the piece `first`, in the state `start` unless that is null. Times count from that piece's start. */
static real time_within(envelope limits, curve path, int first, real from, const real *start, real until)
{
    real elapsed = 0, before[16] = {0}, after[16], jumps[CONTINUOUS] = {0};
    interval bounds[LOADS];

    for (int i = first; i < path.pieces && (i == first || elapsed < until); elapsed += path.durations[i++]) {
        span piece = span_of(path, i, i == first ? from : 0);
        state_in(&piece, piece.from, after);
        if (i == first) {
            memcpy(before, start ? start : after, sizeof before);
            if (bound_loads(&limits, &piece, from, from, bounds)) end_allowances(&limits, bounds);
        }
        for (int k = 0; k < CONTINUOUS; ++k) {
            jumps[k] += MATH(fabs)(after[k] - before[k]);
            if (!(jumps[k] <= JUMP)) return elapsed + piece.from;
        }
        state_in(&piece, piece.duration, before);
        piece.duration = lesser(piece.duration, until - elapsed);
        const real proved = within_limits_until(&limits, &piece);
        if (proved != NEVER) return elapsed + proved;
    }
    return NEVER;
}

#endif
