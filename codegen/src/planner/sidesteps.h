/* Moves to rest out of the way of movers, for when no plan keeps clear of them. */
#ifndef FLAP_PLANNER_SIDESTEPS_H
#define FLAP_PLANNER_SIDESTEPS_H

#include "gate.h"

static const real REACHES[] = {0, (real)0.6, (real)1.2, 2};              /* m from where a stop would end */
static const real SIDESTEP_STRETCHES[] = {(real)1.15, (real)1.6, (real)2.2}; /* on the least duration */
#define PEAK_ACCELERATION ((real)7) /* of a ramp of unit length and duration, from rest */
/* The metres of room that each is worth: a metre of a sidestep, all of its haste, and a metre that its end lacks after
 * the foresight. The last makes it step aside, and not back away along a mover's path. */
#define REACH_COST ((real)0.06)
#define HASTE_COST ((real)0.1)
#define LATER_COST ((real)0.25)
#define LANDED ((real)2.5) /* cells under the body, within which a floor means that a vehicle at rest has landed */
enum { WAYS = 12, SIDESTEPS = WAYS * COUNT(REACHES) * COUNT(SIDESTEP_STRETCHES), MOST_CHECKED = 40 };

/* Writes the sidestep with this number, and returns the cost of its length and haste; NEVER if it repeats another. */
static real fill_sidestep(const context *now, real stopping, int number, ramp *move)
{
    const real reach = REACHES[number / WAYS % COUNT(REACHES)], angle = TURN * (real)(number % WAYS) / WAYS;
    const real stretch = SIDESTEP_STRETCHES[number / WAYS / COUNT(REACHES)];
    const real aside[] = {reach * MATH(cos)(angle), reach * MATH(sin)(angle), 0};
    const real duration = MATH(sqrt)(square(stopping) + PEAK_ACCELERATION * reach / now->settings->sideways);
    fill_stop(now->start, aside, stretch * duration, move);
    return reach == 0 && number % WAYS ? NEVER : REACH_COST * reach + HASTE_COST / stretch;
}

/* The cost of the room from movers that a move lacks; NEVER if the cells leave no room at its end. */
static real cost_of_lacking_room(const context *now, curve move)
{
    const real wanted = now->settings->mover_room, foresight = now->settings->foresight;
    real least = wanted, least_later = wanted, state[16], end[16];

    state_on(move, NEVER, end);
    if (!has_clearance(now, end, now->settings->radius - now->voxel)) return NEVER;
    for (int index = 0; index < now->world->mover_count; ++index) {
        const flap_mover mover = mover_of(now, index);
        for (real time = 0; time <= foresight; time += 2 * SAMPLE_TIME) {
            state_on(move, time, state);
            least = lesser(least, room_from(now, &mover, state, time));
            least_later = lesser(least_later, room_from(now, &mover, end, foresight + time));
        }
    }
    return wanted - least + LATER_COST * (wanted - least_later);
}

/* Whether the body rests on a floor. Such a vehicle must not take off because somebody walks up to it. */
static int is_landed(const context *now)
{
    const real under[] = {now->start[0], now->start[1],
                          now->start[2] - now->settings->vehicle.radius - LANDED * now->voxel};
    return now->is_resting && (under[2] < now->fence[0][2] || sight(now, now->start, under) == NEVER);
}

/* Offers the gate sidesteps, the cheapest first, until it takes one. */
static void give_way(const context *now)
{
    const real stopping = stop_duration(&now->settings->hardest_stop, now->start), to_beat = room_to_beat(now);
    real costs[SIDESTEPS];
    ramp move;

    if (is_too_fast(now)) return;
    for (int number = 0; number < SIDESTEPS; ++number) {
        costs[number] = fill_sidestep(now, stopping, number, &move);
        if (costs[number] != NEVER) costs[number] += cost_of_lacking_room(now, CURVE(&move));
    }
    for (int tries = 0; tries < MOST_CHECKED; ++tries) {
        int cheapest = 0;
        for (int number = 1; number < SIDESTEPS; ++number)
            if (costs[number] < costs[cheapest]) cheapest = number;
        if (costs[cheapest] == NEVER) return;
        costs[cheapest] = NEVER;
        fill_sidestep(now, stopping, cheapest, &move);
        if (!evade(now, &move, to_beat)) continue;
        now->planner->state.has_given_way = 1;
        return;
    }
}

#endif
