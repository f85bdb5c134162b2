/* Where the dynamic obstacles (movers) will be, and the check of a curve against that. */
#ifndef FLAP_PLANNER_MOVERS_H
#define FLAP_PLANNER_MOVERS_H

#include "course.h"

/* The closest that a curve comes to any mover. */
typedef struct {
    real room; /* m between the two surfaces, at least. Under 0 they may touch, and that counts for less the later. */
    real time; /* s */
    int mover;
} encounter;

static int has_movers(const context *now) { return now->world->mover_count > 0; }

/* A mover as it is at the hand-over. */
static flap_mover mover_of(const context *now, int index)
{
    flap_mover mover = now->world->movers[index];
    const real age = -since_handover(now, now->world->movers_time);
    to_local(now, mover.position, mover.position);
    add_scaled(mover.position, age, mover.velocity, mover.position);
    mover.radius += mover.spread * MATH(fabs)(age);
    return mover;
}

/* The metres between a mover, grown by its spread, and the body at a place and a time. */
static real room_from(const context *now, const flap_mover *mover, const real *place, real time)
{
    const real sizes[] = {mover->radius + now->settings->radius, mover->height, mover->spread};
    real spare;
    mover_gap(NULL, mover->position, mover->velocity, sizes, place, &time, &spare);
    return isnan(spare) ? -REAL_MAX : spare;
}

/* The closest approach until `end`, between samples too. The vehicle rests after the curve. */
static encounter closest_approach(const context *now, curve path, real end)
{
    const int last = rounded_up(clamped(end, 0, LONGEST_PLAN) / SAMPLE_TIME);
    encounter closest = {NEVER, 0, 0};

    for (int index = 0; index < now->world->mover_count; ++index) {
        const flap_mover mover = mover_of(now, index);
        const real growing = length(mover.velocity) + mover.spread;
        for (int k = 0; k <= last; ++k) {
            const real time = k ? end * (real)k / (real)last : 0;
            real state[16];
            state_on(path, time, state);
            const real closing = SPEEDING_UP * length(state + VELOCITY) + 1 + growing;
            real spare = room_from(now, &mover, state, time) - closing * SAMPLE_TIME / 2;
            if (spare < 0) spare = lesser(spare * MATH(exp)(-time / URGENCY), -REAL_MIN);
            if (spare < closest.room) closest = (encounter){spare, time, index};
        }
    }
    return closest;
}

/* The least room until `end`, or to the end of a plan that is cut off in flight: it says nothing of what follows. */
static real room_as_planned(const context *now, curve way, real end)
{
    return closest_approach(now, way, ends_at_rest(way) ? end : lesser(end, duration_of(way))).room;
}

/* The least room to a curve's end, and for `standing` seconds more. */
static real room_in_flight(const context *now, curve way, real standing)
{
    const real end = lesser(duration_of(way) + standing, now->commit_until + now->settings->foresight);
    return closest_approach(now, way, end).room;
}

#endif
