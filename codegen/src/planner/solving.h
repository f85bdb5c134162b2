/* Solving one leg's problem: a first solve, and then a list of repairs that share one budget. */
#ifndef FLAP_PLANNER_SOLVING_H
#define FLAP_PLANNER_SOLVING_H

#include "../objective.h"
#include "easing.h"
#include "feasibility.h"
#include "gate.h"
#include "posing.h"

#define LEAST_FROM_REST ((real)0.3)  /* s of a new plan that must be flyable for it to be worth taking */
#define LEAST_IN_FLIGHT ((real)0.04) /* s */
#define SWERVE_TIME ((real)0.9)      /* s over which a guess bends round a mover */
#define WAITING_STRETCH ((real)1.7)  /* on the durations of a guess that waits for one */
#define SHORTEST_HOP ((real)0.4)     /* s */
#define HOP_SPEED ((real)2.1)        /* the peaks of a ramp of unit length and duration, from rest */
#define HOP_ACCELERATION ((real)7)
#define HOP_STRETCH ((real)1.2)      /* from one trial of a hop to the next */
enum { MOST_SOLVES = 7, HOP_TRIALS = 20, CREEP_TRIES = 5 };

typedef struct flap_attempt attempt;

/* The solves of one replan. Each repair writes a problem into `trial`, and keeps the outcome if it is better. */
typedef struct {
    const context *now;
    attempt *best, *trial;
    check_result best_result, trial_result;
    int solves_left;
} solving;

/* Solves the trial's problem, eases the plan and asks the gate. Returns 0 if the budget is spent. */
static int solve_trial(solving *s)
{
    attempt *trial = s->trial;

    if (s->solves_left-- <= 0) return 0;
    flap_minimise(&trial->problem, &s->now->settings->budget, &s->now->planner->workspace, &trial->solution);
    if (trial->solution.outcome == FLAP_DEADLINE || trial->solution.outcome == FLAP_NOT_FINITE) s->solves_left = 0;
    flap_trajectory *raw = &trial->solution.trajectory;
    for (int i = 0; i < raw->pieces; ++i) add_scaled(raw->coefficients[i][0], 1, raw->origin, raw->coefficients[i][0]);
    ease(s->now, CURVE(raw), &trial->plan);
    examine(s->now, CURVE(&trial->plan), &s->trial_result);
    s->now->planner->state.is_held_up |= s->trial_result.meets_mover;
    return 1;
}

static void keep_trial(solving *s)
{
    attempt *spare = s->best;
    s->best = s->trial;
    s->trial = spare;
    s->best_result = s->trial_result;
}

/* Whether a plan can be followed for a while, or at least for as long as what is committed. */
static int is_worth_taking(const context *now, const check_result *result)
{
    const flap_command *held = &now->planner->state.command;
    const real as_it_is = held->has_stop ? since_handover(now, held->stop_time) : NEVER;
    const real least =
        now->is_resting ? LEAST_FROM_REST : lesser(now->next_handover, greater(as_it_is, LEAST_IN_FLIGHT));
    return result->passes && result->stop_time >= least;
}

/* Makes the trial the best problem again, with its solution for the first guess and the durations stretched. */
static flap_problem *resume(solving *s, real stretch)
{
    const flap_solution *solution = &s->best->solution;
    flap_problem *problem = &s->trial->problem;
    real end[16], safe_duration = 0;

    *problem = s->best->problem;
    for (int i = 0; i < problem->pieces; ++i) {
        const span piece = span_of(CURVE(&solution->trajectory), i, 0);
        state_in(&piece, piece.duration, end);
        if (i < problem->pieces - 1) copy(end, problem->waypoints[i]);
        if (i < problem->pieces - 1 || problem->free_end_yaw) problem->waypoints[i][YAW] = end[YAW];
        if (problem->free_end_velocity) copy(end + VELOCITY, problem->end_velocity);
        if (i < problem->safe_pieces) safe_duration += piece.duration;
        problem->durations[i] = stretch * piece.duration;
    }
    if (problem->has_look)
        problem->look.start_share =
            clamped(solution->look_start / greater(safe_duration - problem->look.duration, NO_LENGTH), 0, 1);
    return problem;
}

/* Solves on for a plan to the goal, or a sluggish vehicle's. Others are replaced too soon for more to pay. */
static void converge(solving *s, int further_solves)
{
    while (further_solves-- > 0 && s->best->solution.outcome == FLAP_BUDGET) {
        resume(s, 1);
        if (!solve_trial(s) || !(s->trial->solution.cost < s->best->solution.cost)) return;
        keep_trial(s);
    }
}

/* Tries to pass after a mover, to its left and to its right, since no solve gets from one of those to another. */
static void pass_movers(solving *s)
{
    const context *now = s->now;
    const flap_problem first = s->best->problem;
    const encounter closest = closest_approach(now, CURVE(&s->best->plan), now->settings->foresight);
    const flap_mover mover = mover_of(now, closest.mover);
    const real wide = first.tuning.mover_distance + mover.radius + now->voxel;
    real state[16], place[3], offset[3];

    state_on(CURVE(&s->best->plan), closest.time, state);
    subtract(state + VELOCITY, mover.velocity, offset);
    add_scaled(mover.position, closest.time, mover.velocity, place);
    const frame axes = frame_along(offset);
    for (int guess = 0; guess < 3; ++guess) {
        flap_problem *problem = &s->trial->problem;
        real time = 0;
        *problem = first;
        for (int i = 0; i < problem->pieces; ++i) {
            time += problem->durations[i];
            if (guess == 0) problem->durations[i] *= WAITING_STRETCH;
            if (guess == 0 || i == problem->pieces - 1) continue;
            subtract(problem->waypoints[i], place, offset);
            const real shift = (guess == 1 ? wide : -wide) - dot(offset, axes.left);
            const real share = MATH(exp)(-square((time - closest.time) / SWERVE_TIME));
            add_scaled(problem->waypoints[i], share * shift, axes.left, problem->waypoints[i]);
        }
        if (solve_trial(s) && s->trial_result.passes &&
            (!s->best_result.passes || s->trial->solution.cost < s->best->solution.cost))
            keep_trial(s);
    }
}

/* Solves again with more weight on the limits. */
static void keep_limits(solving *s)
{
    stiffen_limits(&resume(s, 1 / LIMIT_SHARE)->weights, STIFFENING);
    if (solve_trial(s) && s->trial_result.flyable > s->best_result.flyable) keep_trial(s);
}

/* Solves again with more weight on snap while the angular acceleration is over its limit. */
static void smooth(solving *s)
{
    for (real worst; (worst = peak_angular_acceleration(CURVE(&s->best->plan))) > GREATEST_ANGULAR_ACCELERATION;) {
        flap_weights *weights = &resume(s, 1 / LIMIT_SHARE)->weights;
        weights->snap *= STIFFENING;
        weights->jerk_matching *= STIFFENING;
        if (!solve_trial(s) || !is_worth_taking(s->now, &s->trial_result)) return;
        if (peak_angular_acceleration(CURVE(&s->trial->plan)) > worst) return;
        keep_trial(s);
    }
}

/* Solves a leg, and offers the plan to the gate. Returns the attempt that is flown, or null. */
static const attempt *fly_leg(const context *now, const leg *it, const flap_guide *guide)
{
    solving s = {now, now->planner->attempts, now->planner->attempts + 1, {0}, {0}, MOST_SOLVES};

    pose_problem(now, it, guide, &s.trial->problem);
    clear_places(now, it->ends_at_goal, &s.trial->problem);
    solve_trial(&s);
    keep_trial(&s);
    if (!is_sane(CURVE(&s.best->plan))) return NULL;
    converge(&s, it->ends_at_goal && !has_look(it) ? MOST_SOLVES / 2 : now->settings->further_solves);
    if (s.best_result.meets_mover) pass_movers(&s);
    if (s.best_result.flyable < now->commit_until) keep_limits(&s);
    if (s.best_result.passes) smooth(&s);
    return is_worth_taking(now, &s.best_result) && accept_plan(now, &s.best->plan, &s.best_result) ? s.best : NULL;
}

/* A straight move from rest to rest at a pose, within the limits. */
static void fill_hop(const context *now, const real *pose, ramp *hop)
{
    const flap_planner_settings *settings = now->settings;
    const real reach = distance(pose, now->start), turn = MATH(fabs)(pose[YAW] - now->start[YAW]);
    real duration = HOP_SPEED * greater(reach / settings->speed, turn / settings->yaw_rate);

    duration =
        greater(greater(duration, MATH(sqrt)(HOP_ACCELERATION * reach / settings->gentle_acceleration)), SHORTEST_HOP);
    for (int trial = 0; trial < HOP_TRIALS; ++trial, duration *= HOP_STRETCH) {
        fill_ramp(now->start, pose, duration, hop);
        if (is_flyable(now, CURVE(hop))) return;
    }
}

/* From rest, hops straight along the guide as far as is clear, turning to what there is to see. It needs no solver.
 * Returns whether the gate took a hop that is worth making. */
static int creep(const context *now, const leg *it, const flap_guide *guide)
{
    const real farthest = has_look(it) ? it->vantage : it->safe_length, nearest = lesser(farthest, it->guide.along[1]);
    flap_course *move = &now->planner->attempts[0].plan;
    check_result result, best = {0};
    real pose[4], line[3], gain = 0;
    ramp hop;

    for (int k = 0; k < CREEP_TRIES && best.stop_time != NEVER; ++k) {
        point_at(&it->guide, farthest + (nearest - farthest) * (real)k / (CREEP_TRIES - 1), pose);
        subtract(it->sensing.look.target, pose, line);
        pose[YAW] = now->start[YAW];
        if (has_look(it))
            pose[YAW] += turn_toward(now, it->sensing.view, line, pose[YAW]);
        else if (it->ends_at_goal && guide->has_yaw)
            pose[YAW] += wrapped(guide->yaw - pose[YAW]);
        fill_hop(now, pose, &hop);
        examine(now, CURVE(&hop), &result);
        if (!result.passes) continue;
        best = result;
        gain = distance(pose, now->start) + MATH(fabs)(pose[YAW] - now->start[YAW]);
        begin_course(now, now->handover, move);
        add_part(move, CURVE(&hop), 0, NEVER, NULL);
    }
    return (gain >= now->voxel || !has_look(it)) && accept_plan(now, move, &best);
}

#endif
