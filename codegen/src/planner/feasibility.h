/* Moving a problem's boundary point and temporary end to where they have the clearance that it asks for. */
#ifndef FLAP_PLANNER_FEASIBILITY_H
#define FLAP_PLANNER_FEASIBILITY_H

#include "fields.h"

/* Moves a point to the nearest node of a field that has at least `least` metres, if one is near. */
static void move_to_clearance(const context *now, const flap_grid *grid, int field, real least, real *point)
{
    const int reach = (int)MOST_MOVE, side = 2 * reach + 1;
    const signed char *values = now->planner->fields[field];
    const real unit = now->planner->workspace.byte_fields.unit;
    real from[3], place[3], nearest = NEVER;
    int own[3];

    copy(point, from);
    EACH_AXIS(k) own[k] = rounded_down((from[k] - grid->origin[k]) / grid->voxel + (real)0.5);
    for (int n = 0; n < side * side * side; ++n) {
        const int steps[] = {n / (side * side), n / side % side, n % side};
        int node = 0, is_inside = 1;
        EACH_AXIS(k)
        {
            const int index = own[k] + steps[k] - reach;
            is_inside &= index >= 0 && index < grid->size[k];
            node = is_inside ? node * grid->size[k] + index : 0;
            place[k] = grid->origin[k] + (real)index * grid->voxel;
        }
        if (!is_inside || (real)values[node] * unit < least || distance(place, from) >= nearest) continue;
        nearest = distance(place, from);
        copy(place, point);
    }
}

/* Gives the boundary point and the end their clearance, if a place near by has it. A goal stays. */
static void clear_places(const context *now, int ends_at_goal, flap_problem *problem)
{
    const int has_transition = problem->safe_pieces < problem->pieces;
    const real least = problem->tuning.safe_distance + SLACK * now->voxel;
    real *end = problem->waypoints[problem->pieces - 1];

    if (problem->has_look && has_transition)
        move_to_clearance(now, &problem->grid, SAFE_FIELD, least, problem->look.boundary_point);
    if (!ends_at_goal) move_to_clearance(now, &problem->grid, has_transition ? OBSTACLE_FIELD : SAFE_FIELD, least, end);
}

#endif
