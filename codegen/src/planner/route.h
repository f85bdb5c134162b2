/* The user's guide as a route from the hand-over, and what the cells say of it. */
#ifndef FLAP_PLANNER_ROUTE_H
#define FLAP_PLANNER_ROUTE_H

#include "cells.h"

#define MOST_SHIFT ((real)4.6) /* cells; a route that must move further is better served by a look */
enum { NEAR_END = 3 };         /* samples at each end of a route, which may lie inside a margin as that end may */
enum { SHIFT_WAYS = 8 };       /* round the route, in which a point is tried */
enum { KEPT_CORNERS = FLAP_PATH_CORNERS - 2 }; /* so that any stretch of a route fits in a path */

/* Metres along a route; NEVER where it does not happen. */
typedef struct {
    real entry; /* to where unknown cells first block it */
    real hit;   /* to where an obstacle first does */
} blockage;

static void guide_point(const context *now, const flap_guide *guide, int index, real *point)
{
    to_local(now, guide->points + 3 * index, point);
}

/* The corner of a guide after the place that is nearest to the start, and that place. */
static int nearest_on_guide(const context *now, const flap_guide *guide, real *nearest)
{
    real from[3], to[3], step[3], offset[3];
    int next = 0;

    guide_point(now, guide, 0, nearest);
    copy(nearest, from);
    for (int i = 1; i < guide->count && distance(nearest, now->start) > now->voxel; ++i, copy(to, from)) {
        guide_point(now, guide, i, to);
        subtract(to, from, step);
        subtract(now->start, from, offset);
        add_scaled(from, clamped(dot(offset, step) / greater(dot(step, step), NO_LENGTH), 0, 1), step, offset);
        if (distance(offset, now->start) >= distance(nearest, now->start)) continue;
        copy(offset, nearest);
        next = i;
    }
    return next;
}

/* Writes the first `most` metres of the way from the start along a guide. Returns whether that reaches its end. */
static int read_guide(const context *now, const flap_guide *guide, real most, flap_path *route)
{
    real point[3], step[3];
    const int next = nearest_on_guide(now, guide, point);

    route->count = 0;
    extend(route, now->start);
    for (int i = next - 1; i < guide->count; ++i) {
        const real *last = route->corners[route->count - 1], left = most - path_length(route);
        if (i >= next) guide_point(now, guide, i, point);
        subtract(point, last, step);
        if (length(step) < PATH_STEP * now->voxel && i < guide->count - 1) continue;
        if (length(step) > left) add_scaled(last, left / length(step), step, point);
        extend(route, point);
        if (length(step) > left || (route->count == KEPT_CORNERS && i < guide->count - 1)) return 0;
    }
    return 1;
}

/* Where a stretch of a route is first blocked. `offset` makes the route's places local, unless it is null. */
static blockage find_blockage(const context *now, const flap_path *route, const real *offset, real start, real end)
{
    const flap_planner_settings *settings = now->settings;
    const spacing samples = spaced(route, PATH_STEP * now->voxel, start, end);
    blockage first = {NEVER, NEVER};
    real point[3];

    for (int k = 0; k <= samples.last && first.hit == NEVER; ++k) {
        const real along = distance_of(samples, k);
        point_at(route, along, point);
        if (offset) add_scaled(point, 1, offset, point);
        const room found = clearance_at(now, point, settings->passable + TOLERANCE_CELLS * now->voxel);
        /* Unknown cells behind a surface are not in the way, and the optimiser swerves round a slight overlap. */
        if (found.unseen < lesser(found.solid, settings->passable)) first.entry = lesser(first.entry, along);
        if (found.solid < settings->radius - SLACK * now->voxel && k >= NEAR_END && k <= samples.last - NEAR_END)
            first.hit = along;
    }
    return first;
}

/* Moves `offset` by one step across the route, or not at all, to the least that gives a point its clearance. */
static int shift_point(const context *now, const real *point, const real *forward, real *offset)
{
    const frame axes = frame_along(forward);
    real least = MOST_SHIFT * now->voxel, before[3], trial[3], shifted[3];
    int is_found = 0;

    copy(offset, before);
    for (int way = 0; way <= SHIFT_WAYS; ++way) {
        const real step = way ? PATH_STEP * now->voxel : 0, angle = TURN * (real)way / SHIFT_WAYS;
        out_of_frame(&axes, 0, step * MATH(cos)(angle), step * MATH(sin)(angle), trial);
        add_scaled(before, 1, trial, trial);
        add_scaled(point, 1, trial, shifted);
        if (length(trial) >= least) continue;
        if (!has_clearance(now, shifted, now->settings->passable + TOLERANCE_CELLS * now->voxel)) continue;
        least = length(trial);
        copy(trial, offset);
        is_found = 1;
    }
    return is_found;
}

/* Writes the route bent round the unknown space that blocks it at `entry`. Returns 0 if that gains little. */
static int deform_route(const context *now, const flap_path *route, real entry, flap_path *bent)
{
    const real step = PATH_STEP * now->voxel, start = greater(entry - step, 0), tube = now->settings->tube;
    const spacing samples = spaced(route, step, start, start + now->settings->transition_length + tube);
    real offset[3] = {0, 0, 0}, point[3], forward[3];
    int k = 0;

    bent->count = 0;
    extend_along(bent, route, 0, greater(start - tube, 0));
    for (; k < samples.last; ++k) {
        point_at(route, distance_of(samples, k), point);
        point_at(route, distance_of(samples, k + 1), forward);
        subtract(forward, point, forward);
        if (!shift_point(now, point, forward, offset)) break;
        add_scaled(point, 1, offset, point);
        extend(bent, point);
    }
    const real reached = distance_of(samples, k);
    return reached - entry >= tube && extend_along(bent, route, reached + tube, path_length(route)) &&
           bent->count <= KEPT_CORNERS;
}

/* Bends a route round unknown space that it only grazes, and returns where unknown cells first block it. */
static real first_entry(const context *now, flap_path *route, flap_path *spare)
{
    const real horizon = now->settings->horizon, entry = find_blockage(now, route, NULL, 0, horizon).entry;
    if (entry == NEVER || !deform_route(now, route, entry, spare)) return entry;
    const blockage further = find_blockage(now, spare, NULL, 0, horizon);
    if (further.hit != NEVER || further.entry <= entry + now->settings->tube) return entry;
    *route = *spare;
    return further.entry;
}

#endif
