/* The safety gate: the only writer of what is flown. All else proposes, and a fault there can only slow a flight. */
#ifndef FLAP_PLANNER_GATE_H
#define FLAP_PLANNER_GATE_H

#include "movers.h"
#include "stops.h"

/* Pieces that a plan leaves free in a command, so that an emergency stop always fits after its lead. */
enum { KEPT_FREE = RAMP_PIECES, RING = 8 };

/* What is committed from the hand-over on. It lasts until the next use of planner->ahead. */
static curve committed(const context *now)
{
    flap_planner *planner = now->planner;
    cut(now, &planner->state.command.course, now->handover, NEVER, &planner->ahead);
    return CURVE(&planner->ahead);
}

/* The plan from the hand-over on, in planner->ahead. Returns 0 if the vehicle has left it by then. */
static int find_rest_of_plan(const context *now)
{
    const flap_planner_state *state = &now->planner->state;
    if (!state->has_plan || stops_before(now, 0)) return 0;
    if (since_handover(now, state->plan.start_time) + duration_of(CURVE(&state->plan)) <= 0) return 0;
    return cut(now, &state->plan, now->handover, NEVER, &now->planner->ahead);
}

/* Flies what is committed until the hand-over, and from there what passed of a plan. Returns 0, and changes nothing,
 * if that leaves fewer than `kept_free` pieces. */
static int write_command(const context *now, curve plan, const check_result *passed, flap_caveat caveat, int kept_free)
{
    flap_planner_state *state = &now->planner->state;
    flap_course *joined = &now->planner->spare;
    const real lead = (real)(now->handover - state->time);

    begin_course(now, state->time, joined);
    if (lead > 0 && !cut(now, &state->command.course, state->time, lead, joined)) return 0;
    if (!add_passed(joined, plan, passed) || joined->pieces > FLAP_COURSE_PIECES - kept_free) return 0;
    state->command.course = *joined;
    state->command.caveat = caveat;
    state->command.has_stop = passed->stop_time != NEVER;
    state->command.stop_time = state->command.has_stop ? now->handover + (double)passed->stop_time : 0;
    return 1;
}

/* Leaves the plan for a ramp from the hand-over, which is a stop or else a move. */
static int write_ramp(const context *now, const ramp *move, int is_stop, flap_caveat caveat)
{
    const check_result whole = {1, is_stop ? 0 : NEVER, *move, NEVER, 0};
    if (!write_command(now, CURVE(move), &whole, caveat, is_stop ? 0 : KEPT_FREE)) return 0;
    now->planner->state.has_plan = 0;
    return 1;
}

/* The least room from movers until `end`, if nothing changes. */
static real room_ahead(const context *now, real end)
{
    if (stops_before(now, now->next_handover) || !find_rest_of_plan(now)) committed(now);
    return room_as_planned(now, CURVE(&now->planner->ahead), end);
}

/* Whether a mover is soon in the way of what the vehicle is about to fly, or of where it will rest. */
static int is_threatened(const context *now)
{
    const flap_planner_settings *settings = now->settings;
    return has_movers(now) &&
           (room_ahead(now, WARNING_SHARE * settings->foresight) < THREAT_SHARE * settings->mover_room ||
            room_in_flight(now, committed(now), 0) < 0);
}

static void refuse_for_mover(check_result *result)
{
    result->passes = 0;
    result->flyable = NEVER;
    result->meets_mover = 1;
}

/* What passes of a plan, with a stop that is in no mover's way. */
static void check_among_movers(const context *now, curve plan, check_result *result)
{
    flap_course *flown = &now->planner->spare;

    for (int k = 0; k < COUNT(LATER_STOPS); ++k) {
        check_plan(now, plan, now->commit_until + LATER_STOPS[k], result);
        if (!result->passes || !has_movers(now)) return;
        flown->pieces = 0;
        if (add_passed(flown, plan, result) && room_in_flight(now, CURVE(flown), STANDING_TIME) >= 0) return;
    }
    refuse_for_mover(result);
}

/* What would be flown of a new plan. It must leave movers room to spare, or more than the vehicle has otherwise. */
static void examine(const context *now, curve plan, check_result *result)
{
    if (has_movers(now) && is_sane(plan)) {
        const real end = now->settings->foresight, spare = room_as_planned(now, plan, end);
        if (spare < WANTED_SHARE * now->settings->mover_room &&
            spare < greater(room_ahead(now, end) + BETTER_ROOM, 0)) {
            refuse_for_mover(result);
            return;
        }
    }
    check_among_movers(now, plan, result);
}

/* Flies what `examine` has passed of a plan. Returns whether there was any. */
static int accept_plan(const context *now, const flap_course *plan, const check_result *result)
{
    if (!result->passes || !write_command(now, CURVE(plan), result, FLAP_VERIFIED, KEPT_FREE)) return 0;
    now->planner->state.plan = *plan;
    now->planner->state.has_plan = 1;
    return 1;
}

/* The room from movers that a sidestep must beat. */
static real room_to_beat(const context *now)
{
    const real ahead = room_ahead(now, now->settings->foresight);
    return lesser(ahead, room_in_flight(now, committed(now), 0)) + BETTER_ROOM;
}

/* Flies a move to rest if it passes the check and leaves movers more room than `to_beat`. Returns whether it did. */
static int evade(const context *now, const ramp *move, real to_beat)
{
    const real spare = closest_approach(now, CURVE(move), now->settings->foresight).room;
    return spare > to_beat && is_flyable(now, CURVE(move)) && is_clear(now, CURVE(move)) &&
           write_ramp(now, move, 0, spare < 0 ? FLAP_NO_WAY_PAST : FLAP_VERIFIED);
}

/* Compared in this order; less is better. */
typedef struct {
    real depth;     /* into the margin from obstacles, in steps that matter */
    real impact;    /* m/s, where the body would surely touch */
    real blindness; /* the same depth, into the margin from unknown space */
} harm;

static harm harm_of(const context *now, curve way)
{
    const real step = TOLERANCE_CELLS * now->voxel, sure = SURE_CONTACT * now->settings->radius;
    real impact;
    const room worst = worst_along(now, way, &impact);
    const harm found = {-MATH(floor)(greater(worst.solid, -sure) / step), -worst.solid >= sure ? impact : 0,
                        -MATH(floor)(worst.unseen / step)};
    return found;
}

static int is_less_harm(harm a, harm b)
{
    return a.depth != b.depth     ? a.depth < b.depth
           : a.impact != b.impact ? a.impact < b.impact
                                  : a.blindness < b.blindness;
}

/* The stop with this number: first the straight one, and then those that swerve by less than it is long. */
static int emergency_candidate(const context *now, const ramp *straight, int number, ramp *stop)
{
    real end[16], aside[3];

    *stop = *straight;
    if (!number--) return 1;
    state_on(CURVE(straight), NEVER, end);
    const real shift = SWERVES[number / RING] * now->voxel, reach = distance(end, now->start);
    const real angle = TURN * (real)(number % RING) / RING;
    const frame axes = frame_along(now->start + VELOCITY);
    out_of_frame(&axes, 0, shift * MATH(cos)(angle), shift * MATH(sin)(angle), aside);
    return shift < reach && reach < now->settings->horizon && quickest_stop(now, aside, stop);
}

/* Flies the first stop that passes the check, straight on or swerving, or else the least harmful one. With `may_stay`
 * the command is a rival too: a plan must be less harmful than every stop, and a stop under way no more harmful. */
static void stop_in_emergency(const context *now, int may_stay)
{
    flap_planner_state *state = &now->planner->state;
    const int is_braking = stops_before(now, REAL_MIN), candidates = 1 + RING * COUNT(SWERVES);
    ramp straight, stop, best;

    if (quickest_stop(now, NULL, &straight)) {
        for (int number = 0; number < candidates; ++number)
            if (emergency_candidate(now, &straight, number, &stop) && is_clear(now, CURVE(&stop)) &&
                write_ramp(now, &stop, 1, FLAP_VERIFIED))
                return;
        best = straight;
        int stays = may_stay && is_braking;
        if (!is_too_fast(now)) {
            harm least = harm_of(now, CURVE(&straight));
            for (int number = 1; number < candidates; ++number) {
                if (!emergency_candidate(now, &straight, number, &stop)) continue;
                const harm found = harm_of(now, CURVE(&stop));
                if (is_less_harm(found, least)) least = found, best = stop;
            }
            if (may_stay) {
                const harm as_it_is = harm_of(now, committed(now));
                stays = is_braking ? !is_less_harm(least, as_it_is) : is_less_harm(as_it_is, least);
            }
        }
        if (!stays && write_ramp(now, &best, 1, FLAP_NO_CLEAR_STOP)) return;
    } else if (!may_stay) {
        fill_stop(now->start, NULL, stop_duration(&now->settings->sure_stop, now->start), &stop);
        write_ramp(now, &stop, 1, FLAP_BEYOND_LIMITS);
        return;
    }
    state->has_plan = 0;
    if (state->command.caveat == FLAP_VERIFIED) state->command.caveat = FLAP_NO_CLEAR_STOP;
}

/* Checks the command against the cells as they are now, and puts its stop off along the plan if that is near. */
static void recheck(const context *now)
{
    const flap_command *held = &now->planner->state.command;
    check_result renewed;

    if (now->is_resting) return;
    const int stays_clear = is_clear(now, committed(now));
    if (stays_clear && !stops_before(now, RENEWAL_SHARE * now->commit_until)) return;
    if (find_rest_of_plan(now)) {
        const curve rest = CURVE(&now->planner->ahead);
        check_among_movers(now, rest, &renewed);
        if (renewed.passes && (!stays_clear || renewed.stop_time > since_handover(now, held->stop_time)) &&
            write_command(now, rest, &renewed, FLAP_VERIFIED, KEPT_FREE))
            return;
    }
    if (!stays_clear) stop_in_emergency(now, 1);
}

/* Leaves the plan, and stops at once if that is sooner than what is committed and passes the check. */
static void brake(const context *now)
{
    ramp stop;
    now->planner->state.has_plan = 0;
    if (!now->is_resting && quickest_stop(now, NULL, &stop) &&
        duration_of(CURVE(&stop)) < duration_of(committed(now)) && is_clear(now, CURVE(&stop)))
        write_ramp(now, &stop, 1, FLAP_VERIFIED);
}

#endif
