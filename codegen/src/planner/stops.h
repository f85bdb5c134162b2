/* The check of a plan: as much of it as keeps to free cells and to the limits, joined to a stop that does too. */
#ifndef FLAP_PLANNER_STOPS_H
#define FLAP_PLANNER_STOPS_H

#include "../check_loads.h"
#include "cells.h"

#define SHORTEST_STOP ((real)0.15) /* s, from which an estimate grows */
#define STOP_GROWTH ((real)1.07)
#define OVER_START ((real)1.1) /* times the acceleration and jerk that a stop starts with, which it may always ask */
enum { MOST_GROWTHS = 90, ESTIMATE_SAMPLES = 3 };

/* What would be flown of a plan. */
typedef struct {
    int passes;      /* whether any part of it leaves a stop */
    real stop_time;  /* s; NEVER if it is flown whole */
    ramp stop;
    real flyable;    /* s for which it is within the limits; NEVER if as far as was checked */
    int meets_mover; /* whether that is why none of it can be flown */
} check_result;

/* The limits for what starts in this state. */
static envelope limits_from(const context *now, const real *state)
{
    span first = {{0}, 0, 0};
    const real factorials[] = {1, 1, 2, 6};
    for (int k = 0; k < 16; ++k) first.coefficients[k] = state[k] / factorials[k / 4];
    return envelope_of(&now->settings->vehicle, &first);
}

/* Whether all of a curve runs on from the hand-over with no jump and within the limits. */
static int is_flyable(const context *now, curve path)
{
    return is_sane(path) && time_within(limits_from(now, now->start), path, 0, 0, now->start, NEVER) == NEVER;
}

static real at_least(real limit, real start) { return greater(if_set(limit), OVER_START * start); }

/* Estimates the least time in which the vehicle can stop. */
static real stop_duration(const flap_braking *braking, const real *state)
{
    const real acceleration = at_least(braking->deceleration, length(state + ACCELERATION));
    const real jerk = at_least(braking->jerk, length(state + JERK)), snap = if_set(braking->snap);
    const real vertical_acceleration = at_least(braking->vertical_deceleration, MATH(fabs)(state[ACCELERATION + 2]));
    const real vertical_jerk = at_least(braking->vertical_jerk, MATH(fabs)(state[JERK + 2]));
    real duration = greater(SHORTEST_STOP, length(state + VELOCITY) / acceleration);

    for (int growth = 0; growth < MOST_GROWTHS; ++growth, duration *= STOP_GROWTH) {
        ramp stop;
        int is_gentle = 1;
        fill_stop(state, NULL, duration, &stop);
        for (int k = 0; is_gentle && k < RAMP_PIECES * (ESTIMATE_SAMPLES + 1); ++k) {
            const int piece = k / (ESTIMATE_SAMPLES + 1);
            real c[24];
            coefficients_about(CURVE(&stop), piece,
                               stop.durations[piece] * (real)(k % (ESTIMATE_SAMPLES + 1)) / ESTIMATE_SAMPLES, c);
            is_gentle = 2 * length(c + 8) <= acceleration && 6 * length(c + 12) <= jerk &&
                        24 * length(c + 16) <= snap && 2 * MATH(fabs)(c[10]) <= vertical_acceleration &&
                        6 * MATH(fabs)(c[14]) <= vertical_jerk;
        }
        if (is_gentle) break;
    }
    return duration;
}

/* A stop from the hand-over within the limits, wherever it leads. Returns 0 if there is none. */
static int quickest_stop(const context *now, const real *aside, ramp *stop)
{
    const real shortest = stop_duration(&now->settings->hardest_stop, now->start);
    for (int k = 0; k < COUNT(STOP_STRETCHES); ++k) {
        fill_stop(now->start, aside, STOP_STRETCHES[k] * shortest, stop);
        if (is_flyable(now, CURVE(stop))) return 1;
    }
    return 0;
}

/* How long a plan can be followed, `latest` at most, before a stop that passes; negative if none does.
 * Each time has two stops: one runs straight on, and one comes to rest on the plan. */
static real latest_stop(const context *now, const envelope *limits, curve plan, real latest, ramp *stop)
{
    real state[16], ahead[16], end[4];
    int tries = 0;

    for (real time = latest;; time = greater(time - LEAVING_PERIOD * (real)(1 << tries / CLOSE_TRIES), 0)) {
        state_on(plan, time, state);
        const real shortest = stop_duration(&now->settings->hardest_stop, state);
        for (int rests_on_plan = 0; rests_on_plan < 2; ++rests_on_plan)
            for (int k = 0; k < COUNT(STOP_STRETCHES); ++k) {
                const real duration = STOP_STRETCHES[k] * shortest;
                coast(state, duration, end);
                if (rests_on_plan) {
                    state_on(plan, time + duration / 2, ahead);
                    copy(ahead, end);
                }
                if (room_to_move(now, end, now->start, 1) < 0) break;
                fill_ramp(state, end, duration, stop);
                tries += tries < 20 * CLOSE_TRIES; /* beyond which a step passes any plan's start */
                if (time_within(*limits, CURVE(stop), 0, 0, state, NEVER) != NEVER) continue;
                if (is_clear(now, CURVE(stop))) return time;
                break;
            }
        if (time == 0) return -1;
    }
}

/* Passes all of a plan that ends at rest; otherwise as much as leaves a stop, up to the time `until`. */
static void check_plan(const context *now, curve plan, real until, check_result *result)
{
    memset(result, 0, sizeof *result);
    if (!is_sane(plan)) return;
    const envelope limits = limits_from(now, now->start);
    const int rests = ends_at_rest(plan);
    const real wanted = lesser(until, duration_of(plan)), checked = rests ? NEVER : wanted;
    result->flyable = time_within(limits, plan, 0, 0, now->start, checked);
    if (result->flyable == 0) return;
    const real sound = lesser(result->flyable, time_clear(now, plan, now->start, 1, lesser(result->flyable, checked)));
    if (rests && sound == NEVER)
        result->stop_time = NEVER;
    else
        result->stop_time = latest_stop(now, &limits, plan, lesser(sound, wanted), &result->stop);
    result->passes = result->stop_time >= 0;
}

/* Adds what passed of a plan to a course. Returns 0 if it has no room. */
static int add_passed(flap_course *course, curve plan, const check_result *result)
{
    return add_part(course, plan, 0, result->stop_time, NULL) &&
           (result->stop_time == NEVER || add_part(course, CURVE(&result->stop), 0, NEVER, NULL));
}

#endif
