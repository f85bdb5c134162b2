/* When to plan again, and what is remembered of a plan for that. */
#ifndef FLAP_PLANNER_TRIGGERS_H
#define FLAP_PLANNER_TRIGGERS_H

#include "solving.h"

#define LEAST_GAP ((real)0.14)   /* s between plans, so that a look has frames to work with */
#define FLOWN_SHARE ((real)0.28) /* of a plan with no look, after which its horizon is moved on */
#define SEEN_ADVANCE ((real)4)   /* cells by which the entry must move on after a look */
#define SWEPT_ADVANCE ((real)10) /* and after a sweep */
#define FRUITFUL ((real)0.12)    /* a look that resolves this share of its blockers has not failed */
#define OVER_SPEED ((real)1.1)   /* times the wished top speed, from which a plan is made again */
#define EARLY ((real)1e-4)       /* s by which a period may fall short, for the rounding of a clock */

/* Remembers the leg that the gate has just taken a plan for. `solved` is null for a hop. */
static void follow(const context *now, const leg *it, const attempt *solved)
{
    flap_planner_state *state = &now->planner->state;

    state->has_new_plan = 1;
    state->route = it->route;
    state->entry = it->entry;
    state->blockers = it->cells;
    state->is_judged = !has_look(it);
    state->ends_at_goal = it->ends_at_goal && solved;
    state->sweeps = length(it->sensing.look.sweep) > 0;
    state->has_look = has_look(it) && solved;
    if (!state->has_look) return;
    state->look_start = now->handover + (double)solved->solution.look_start;
    state->look_end = state->look_start + (double)it->sensing.look.duration;
    to_world(now, it->sensing.look.target, state->look_target);
}

static int has_looked(const context *now)
{
    const flap_planner_state *state = &now->planner->state;
    return state->has_look && now->handover >= state->look_end;
}

/* Counts the last look as a failure at its place, if it is over and has shown little. */
static void judge_look(const context *now)
{
    flap_planner_state *state = &now->planner->state;
    real offset[3], point[3];

    if (state->is_judged) return;
    offset_of(now, &state->plan, offset);
    state->is_judged = resolved_share(now, &state->blockers, offset) > FRUITFUL;
    if (state->is_judged || !(has_looked(now) || now->is_resting)) return;
    state->is_judged = 1;
    point_at(&state->route, state->entry, point);
    add_scaled(point, 1, offset, point);
    note_failure(now, point);
}

/* Whether the look has shown the route to be open, or to be closed. */
static int is_look_answered(const context *now)
{
    const flap_planner_state *state = &now->planner->state;
    const real end = state->entry + now->settings->transition_length + now->settings->tube;
    real offset[3];

    if (state->entry == NEVER) return 0;
    offset_of(now, &state->plan, offset);
    const blockage first = find_blockage(now, &state->route, offset, state->entry, end);
    return first.hit != NEVER ||
           first.entry > state->entry + (state->sweeps ? SWEPT_ADVANCE : SEEN_ADVANCE) * now->voxel;
}

static int wants_plan(const context *now)
{
    const flap_planner_state *state = &now->planner->state;
    const real since = (real)(state->time - state->planned_at) + EARLY;
    const int is_last = state->has_plan && state->ends_at_goal && !state->command.has_stop;
    real ahead[16];

    if (is_too_fast(now)) return 0;
    if (now->is_resting) return !is_last && since >= RETRY_PERIOD;
    if (!state->has_plan || stops_before(now, now->next_handover) || state->is_threatened)
        return since >= RETRY_PERIOD / 2; /* a vehicle in motion cannot wait as long */
    if (since < LEAST_GAP || !find_rest_of_plan(now)) return 0;
    const curve rest = CURVE(&now->planner->ahead);
    state_or_rest(rest, now->commit_until, ahead);
    if (now->world->top_speed > 0 && length(ahead + VELOCITY) > OVER_SPEED * now->world->top_speed) return 1;
    if (is_last) return 0;
    const int is_used_up = duration_of(rest) < (1 - FLOWN_SHARE) * duration_of(CURVE(&state->plan));
    if (has_looked(now) || (!state->has_look && !state->ends_at_goal && is_used_up)) return 1;
    return is_look_answered(now) || time_clear(now, rest, now->start, 0, NEVER) != NEVER;
}

#endif
