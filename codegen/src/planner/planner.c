/* The replanner's public calls. Read the parts in this order:
 *   what proposes:  route.h, blockers.h, aim.h, fields.h, leg.h, posing.h, feasibility.h, easing.h, solving.h,
 *                   sidesteps.h, triggers.h
 *   what is trusted: context.h, course.h, cells.h, stops.h, movers.h, gate.h */
#include "../trajectory.h"
#include "../validate.h"
#include "sidesteps.h"
#include "triggers.h"

#define SHORTEST_INTERVAL ((real)0.02) /* s that the time between watches is taken to be */
#define LONGEST_INTERVAL ((real)1)
#define LATEST_TIME 1e11               /* s; beyond it a double has too few digits left */
#define FASTEST ((real)1000)           /* m/s, of a measured state */
#define MOST_CELLS ((real)(1 << 24))   /* from the origin */
#define FENCE_ROUNDING ((real)0.01)    /* cells */
enum { MOST_REACH = 11 };              /* cells, whose square fits in a byte */
enum { LONGEST_HORIZON = 100000 };     /* cells */

static int is_within(real value, real least, real most) { return value >= least && value <= most; }

static flap_error validate_settings(const flap_planner_settings *s)
{
    const real lengths[] = {s->radius, s->passable, s->tube, s->problem.tuning.safe_distance};
    const real stretches[] = {s->piece_length, s->transition_length, s->horizon};
    const real positive[] = {s->voxel,    s->speed, s->yaw_rate,     s->turning_rate, s->gentle_acceleration,
                             s->sideways, s->tilt,  s->looking_tilt, s->foresight,    s->problem.look.duration,
                             s->hardest_stop.deceleration, s->sure_stop.deceleration, s->sure_stop.jerk};
    static const float nothing[8];
    const flap_grid any_grid = {nothing, nothing, {2, 2, 2}, {0, 0, 0}, {0, 0, 0}, 1};
    flap_problem problem = s->problem;

    PASS_ON(flap_validate_vehicle(&s->vehicle));
    problem.grid = any_grid;
    problem.pieces = problem.safe_pieces = 1;
    problem.durations[0] = 1;
    PASS_ON(flap_validate_problem(&problem));
    REQUIRE(s->budget.evaluations >= 1 && s->field_reach >= 2 && s->field_reach <= MOST_REACH, FLAP_ERROR_SIZE);
    for (int k = 0; k < COUNT(positive); ++k) REQUIRE(is_within(positive[k], NO_LENGTH, FASTEST), FLAP_ERROR_RANGE);
    for (int k = 0; k < COUNT(lengths); ++k)
        REQUIRE(is_within(lengths[k], NO_LENGTH, 2 * MOST_REACH * s->voxel), FLAP_ERROR_RANGE);
    for (int k = 0; k < COUNT(stretches); ++k)
        REQUIRE(is_within(stretches[k], s->voxel / 100, LONGEST_HORIZON * s->voxel), FLAP_ERROR_RANGE);
    for (int k = 0; k < s->problem.sensor_count; ++k) {
        const flap_view *view = s->views + k;
        const real angles[] = {view->low, view->high, view->bearing};
        REQUIRE(flap_all_finite(angles, COUNT(angles)), FLAP_ERROR_NOT_FINITE);
        REQUIRE(is_within(view->height, NO_LENGTH, TURN) && is_within(view->half_width, NO_LENGTH, TURN),
                FLAP_ERROR_RANGE);
        REQUIRE(is_within(view->period, 0, LONGEST_PLAN), FLAP_ERROR_RANGE);
    }
    REQUIRE(is_within(s->latency, 0, LONGEST_PLAN) && is_within(s->mover_room, 0, FASTEST), FLAP_ERROR_RANGE);
    REQUIRE(s->radius >= s->vehicle.radius, FLAP_ERROR_RANGE);
    return FLAP_OK;
}

static flap_error validate_places(const flap_planner *planner, const real *places, int count)
{
    REQUIRE(flap_all_finite(places, 3 * count), FLAP_ERROR_NOT_FINITE);
    for (int k = 0; k < 3 * count; ++k)
        REQUIRE(MATH(fabs)(places[k]) <= MOST_CELLS * planner->settings.voxel, FLAP_ERROR_RANGE);
    return FLAP_OK;
}

static flap_error validate_time(double time)
{
    REQUIRE(isfinite(time), FLAP_ERROR_NOT_FINITE);
    REQUIRE(-LATEST_TIME < time && time < LATEST_TIME, FLAP_ERROR_RANGE);
    return FLAP_OK;
}

static flap_error validate_world(const flap_planner *planner, const flap_world *world)
{
    REQUIRE(world && world->cell && (world->movers || !world->mover_count), FLAP_ERROR_NULL);
    REQUIRE(world->mover_count >= 0 && world->mover_count <= FLAP_MAX_WORLD_MOVERS, FLAP_ERROR_SIZE);
    PASS_ON(validate_places(planner, world->bounds[0], 1));
    PASS_ON(validate_places(planner, world->bounds[1], 1));
    EACH_AXIS(k) REQUIRE(world->bounds[0][k] < world->bounds[1][k], FLAP_ERROR_RANGE);
    REQUIRE(!isnan(world->top_speed), FLAP_ERROR_NOT_FINITE);
    REQUIRE(world->top_speed >= 0, FLAP_ERROR_RANGE);
    if (world->mover_count) PASS_ON(validate_time(world->movers_time));
    for (int k = 0; k < world->mover_count; ++k) PASS_ON(flap_validate_mover(world->movers + k));
    return FLAP_OK;
}

static flap_error validate_call(const flap_planner *planner, const flap_world *world)
{
    REQUIRE(planner, FLAP_ERROR_NULL);
    REQUIRE(planner->is_started, FLAP_ERROR_RANGE);
    return validate_world(planner, world);
}

/* Fills in a context that has its state, which is relative to the corner of the cell `origin`. */
static void complete_context(flap_planner *planner, const flap_world *world, const int *origin, context *now)
{
    const real interval = planner->state.interval;

    now->planner = planner;
    now->settings = &planner->settings;
    now->world = world;
    now->voxel = planner->settings.voxel;
    now->speed = length(now->start + VELOCITY);
    now->next_handover = lesser(NEXT_STEP_ALLOWANCE * interval, LONGEST_ALLOWANCE);
    now->commit_until = COMMITTED_TIME + COMMITTED_STEPS * interval;
    EACH_AXIS(k)
    {
        const int cells = rounded_down(clamped(now->start[k] / now->voxel, -MOST_CELLS, MOST_CELLS));
        now->origin[k] = origin[k] + cells;
        now->start[k] -= (real)cells * now->voxel;
    }
    for (int side = 0; side < 2; ++side) to_local(now, world->bounds[side], now->fence[side]);
    EACH_AXIS(k) /* a face of the fence that is within rounding of a face of the cells moves in to it */
    {
        now->inside[0][k] = rounded_down(now->fence[0][k] / now->voxel + FENCE_ROUNDING);
        now->inside[1][k] = rounded_up(now->fence[1][k] / now->voxel - FENCE_ROUNDING) - 1;
        now->fence[0][k] = greater(now->fence[0][k], (real)now->inside[0][k] * now->voxel);
        now->fence[1][k] = lesser(now->fence[1][k], (real)(now->inside[1][k] + 1) * now->voxel);
    }
}

/* The context of the last watch. */
static context context_of(flap_planner *planner, const flap_world *world)
{
    const flap_course *flown = &planner->state.command.course;
    context now;

    now.handover = planner->state.time + (double)planner->settings.latency;
    now.is_resting = state_or_rest(CURVE(flown), (real)(now.handover - flown->start_time), now.start);
    complete_context(planner, world, flown->origin, &now);
    return now;
}

/* Of the commanded acceleration, keeps only what brakes a measured velocity. To inherit it all would let one restart
 * after another build it up, and to drop it all would let each put the braking off. */
static void keep_braking(const flap_braking *sure, const real *commanded, real *state)
{
    const real speed = length(state + VELOCITY);
    real forward[3];

    copy(state + VELOCITY, forward);
    normalise(forward);
    const real steepness = greater(MATH(fabs)(forward[2]), NO_LENGTH);
    const real deceleration = lesser(sure->deceleration, if_set(sure->vertical_deceleration) / steepness);
    const real jerk = lesser(sure->jerk, if_set(sure->vertical_jerk) / steepness);
    const real kept = clamped(dot(commanded, forward), -lesser(deceleration, MATH(sqrt)(jerk * speed)), 0);
    EACH_AXIS(k) state[ACCELERATION + k] = kept * forward[k];
}

flap_error flap_planner_defaults(flap_planner *planner)
{
    REQUIRE(planner, FLAP_ERROR_NULL);
    memset(planner, 0, sizeof *planner);
    set_planner_defaults(&planner->settings);
    return FLAP_OK;
}

flap_error flap_planner_start(flap_planner *planner, const flap_world *world, double time, const flap_real position[3],
                              const flap_real velocity[3], flap_real yaw)
{
    real commanded[16] = {0};
    int origin[3];
    context now = {0};

    REQUIRE(planner && position && velocity, FLAP_ERROR_NULL);
    PASS_ON(validate_settings(&planner->settings));
    PASS_ON(validate_world(planner, world));
    PASS_ON(validate_time(time));
    PASS_ON(validate_places(planner, position, 1));
    REQUIRE(flap_all_finite(velocity, 3) && isfinite(yaw), FLAP_ERROR_NOT_FINITE);
    REQUIRE(length(velocity) <= FASTEST && MATH(fabs)(yaw) <= MOST_CELLS, FLAP_ERROR_RANGE);
    flap_planner_state *state = &planner->state;
    flap_course *flown = &state->command.course;
    if (planner->is_started) state_or_rest(CURVE(flown), (real)(time - flown->start_time), commanded);
    EACH_AXIS(k)
    {
        origin[k] = rounded_down(position[k] / planner->settings.voxel);
        now.start[k] = (real)((double)position[k] - origin[k] * (double)planner->settings.voxel);
    }
    now.start[YAW] = yaw;
    copy(velocity, now.start + VELOCITY);
    keep_braking(&planner->settings.sure_stop, commanded + ACCELERATION, now.start);
    now.handover = state->time = time;
    state->planned_at = -LATEST_TIME;
    state->interval = planner->is_started ? state->interval : SHORTEST_INTERVAL;
    state->has_plan = state->is_threatened = state->command.has_stop = 0;
    state->is_judged = 1;
    state->command.caveat = FLAP_VERIFIED;
    complete_context(planner, world, origin, &now);
    begin_course(&now, time, flown);
    add_hover(flown, now.start, 0);
    if (now.speed > 0) stop_in_emergency(&now, 0);
    planner->is_started = 1;
    planner->before = *state;
    return FLAP_OK;
}

flap_error flap_planner_watch(flap_planner *planner, const flap_world *world, double time)
{
    PASS_ON(validate_call(planner, world));
    PASS_ON(validate_time(time));
    flap_planner_state *state = &planner->state;
    REQUIRE(time >= state->time, FLAP_ERROR_RANGE);
    if (time > state->time) state->interval = clamped((real)(time - state->time), SHORTEST_INTERVAL, LONGEST_INTERVAL);
    state->time = time;
    state->has_new_plan = state->is_held_up = state->has_given_way = 0;
    planner->before = *state;

    const context now = context_of(planner, world);
    const int was_threatened = state->is_threatened;
    recheck(&now);
    state->is_threatened = is_threatened(&now);
    const int is_left_alone = state->planned_at < time - (double)RETRY_PERIOD; /* or else a replan sees to it */
    if (state->is_threatened && was_threatened && is_left_alone && !is_landed(&now)) give_way(&now);
    state->wants_plan = wants_plan(&now);
    to_world(&now, now.start, state->start);
    return FLAP_OK;
}

flap_error flap_planner_replan(flap_planner *planner, const flap_world *world, const flap_guide *guide)
{
    real entrance[3];
    leg it;

    PASS_ON(validate_call(planner, world));
    REQUIRE(guide && guide->points, FLAP_ERROR_NULL);
    REQUIRE(guide->count >= 1 && guide->count <= 1 << 24, FLAP_ERROR_SIZE);
    PASS_ON(validate_places(planner, guide->points, guide->count));
    REQUIRE(flap_all_finite(guide->end_velocity, 3) && (!guide->has_yaw || isfinite(guide->yaw)),
            FLAP_ERROR_NOT_FINITE);
    flap_planner_state *state = &planner->state;
    const context now = context_of(planner, world);
    const real *goal = guide->points + 3 * (guide->count - 1);

    planner->before = *state;
    state->planned_at = state->time;
    state->wants_plan = state->has_new_plan = state->is_held_up = state->is_blocked = 0;
    if (is_too_fast(&now)) return FLAP_OK;
    judge_look(&now);
    if (distance(goal, state->goal) > planner->settings.transition_length)
        memset(state->failures, 0, sizeof state->failures);
    copy(goal, state->goal);
    if (lay_out(&now, guide, &it)) {
        const attempt *solved = fly_leg(&now, &it, guide);
        const int may_creep = now.is_resting && !state->is_held_up;
        if (solved || (may_creep && creep(&now, &it, guide))) {
            follow(&now, &it, solved);
        } else if (may_creep && has_look(&it)) {
            point_at(&it.route, it.entry, entrance);
            note_failure(&now, entrance);
        }
    }
    state->is_threatened = is_threatened(&now);
    if (state->is_threatened) give_way(&now);
    return FLAP_OK;
}

flap_error flap_planner_brake(flap_planner *planner, const flap_world *world)
{
    PASS_ON(validate_call(planner, world));
    const context now = context_of(planner, world);
    planner->before = planner->state;
    brake(&now);
    return FLAP_OK;
}

flap_error flap_planner_withdraw(flap_planner *planner)
{
    REQUIRE(planner, FLAP_ERROR_NULL);
    REQUIRE(planner->is_started, FLAP_ERROR_RANGE);
    planner->state = planner->before;
    return FLAP_OK;
}

flap_error flap_command_sample(const flap_vehicle *vehicle, const flap_command *command, double time,
                               flap_setpoint *setpoint)
{
    real state[16], origin[3];

    REQUIRE(command && setpoint, FLAP_ERROR_NULL);
    const flap_course *course = &command->course;
    REQUIRE(course->pieces >= 1 && course->pieces <= FLAP_COURSE_PIECES, FLAP_ERROR_SIZE);
    PASS_ON(flap_validate_vehicle(vehicle));
    PASS_ON(validate_time(time));
    state_or_rest(CURVE(course), (real)(time - course->start_time), state);
    EACH_AXIS(k) origin[k] = (real)(course->origin[k] * (double)course->voxel);
    REQUIRE(flap_all_finite(state, 16) && flap_all_finite(origin, 3), FLAP_ERROR_NOT_FINITE);
    flap_fill_setpoint(vehicle, origin, state, setpoint);
    return FLAP_OK;
}
