/* The unknown cells that stand in a route's way, and how well each place can see them. */
#ifndef FLAP_PLANNER_BLOCKERS_H
#define FLAP_PLANNER_BLOCKERS_H

#include "cells.h"

#define HAZE ((real)30)     /* cells of unknown space that hide what lies behind them by 1/e */
#define GLANCE ((real)0.3)  /* rad that a vehicle can turn aside while it looks */
#define OVERHEAD ((real)1)  /* rad; above this elevation, bearing hardly matters */
/* A cell outside a level view needs a lean, counted in the tilts that a look can hold. */
#define LEAN_FADING ((real)1.2) /* its visibility falls by e to this power for each */
#define FARTHEST_LEAN ((real)2)
enum { FADING = 10 };      /* cells of route in which the weight of the cells that block it falls by e */
enum { BLOCKED_DEPTH = 16 }; /* cells of route that count */

typedef struct flap_blockers blockers;

/* Moves a walk to the next unknown cell that the last walk, round the point before, has not met. */
static int next_blocker(const context *now, ball_walk *walk, ball_walk *last)
{
    while (walk_on(now, walk)) {
        memcpy(last->at, walk->at, sizeof last->at);
        if (is_unknown(walk->cell) && square_to_cell(last) > last->square_radius) return 1;
    }
    return 0;
}

/* Takes a systematic sample of the unknown cells round a route from `entry` on. A place's weight is spread over the
 * cells that it is the first to be near, so the few cells that block first are never left out. */
static void find_blockers(const context *now, const flap_path *route, real entry, blockers *out)
{
    const spacing samples = spaced(route, now->voxel, entry, entry + (BLOCKED_DEPTH - (real)0.5) * now->voxel);
    const real radius = now->settings->tube / now->voxel - SLACK; /* cells at the tube's edge need only a swerve */
    real point[3], total = 0, passed = 0;
    int counts[BLOCKED_DEPTH + 1] = {0}, taken = 0;

    memset(out, 0, sizeof *out);
    for (int is_taking = 0; is_taking < 2; ++is_taking) {
        ball_walk last = {{0, 0, 0}, -1, {0, 0, 0}, {0, 0, 0}, FLAP_CELL_FREE};
        for (int k = 0; k <= samples.last && k <= BLOCKED_DEPTH; ++k) {
            const real weight = MATH(exp)(-(real)k * samples.step / (FADING * now->voxel));
            point_at(route, distance_of(samples, k), point);
            ball_walk walk = walk_round(now, point, radius);
            while (next_blocker(now, &walk, &last)) {
                if (!is_taking) {
                    total += counts[k]++ ? 0 : weight;
                    continue;
                }
                passed += weight / greater((real)counts[k], 1);
                const int due = (int)lesser(passed / total * FLAP_BLOCKERS + (real)0.5, FLAP_BLOCKERS);
                if (due <= taken) continue;
                EACH_AXIS(axis) out->cells[out->count][axis] = ((real)walk.at[axis] + (real)0.5) * now->voxel;
                out->weights[out->count++] = (real)(due - taken) / FLAP_BLOCKERS;
                taken = due;
            }
            last = walk;
        }
    }
    if (!out->count) {
        copy(point, out->cells[0]);
        out->weights[out->count++] = 1;
    }
    for (int i = 0; i < out->count; ++i) add_scaled(out->centre, out->weights[i], out->cells[i], out->centre);
}

/* The share of the cells that is no longer unknown. `offset` makes their places local. */
static real resolved_share(const context *now, const blockers *cells, const real *offset)
{
    real share = 0, point[3];
    for (int i = 0; i < cells->count; ++i) {
        add_scaled(cells->cells[i], 1, offset, point);
        share += is_unknown(cell_at(now, point)) ? 0 : cells->weights[i];
    }
    return share;
}

/* 1 where a level vehicle at `eye` that turns to the blockers sees one of them with a sensor, down to 0. */
static real visibility(const context *now, const flap_view *view, const real *eye, const blockers *cells, int index)
{
    real line[3];
    subtract(cells->cells[index], eye, line);
    if (length(line) <= view->range[0] + now->voxel || length(line) >= view->range[1] - now->voxel) return 0;
    const real elevation = MATH(atan2)(line[2], MATH(sqrt)(square(line[0]) + square(line[1])));
    const real facing = MATH(atan2)(cells->centre[1] - eye[1], cells->centre[0] - eye[0]);
    const real aside = MATH(fabs)(wrapped(MATH(atan2)(line[1], line[0]) - facing));
    const real lean = greater(greater(view->low - elevation, elevation - view->high), 0) / now->settings->looking_tilt;
    if (lean >= FARTHEST_LEAN || (aside >= view->half_width + GLANCE && MATH(fabs)(elevation) <= OVERHEAD)) return 0;
    return MATH(exp)(-LEAN_FADING * lean - sight(now, eye, cells->cells[index]) / (HAZE * now->voxel));
}

/* The share of the blockers that the best sensor sees from a place, and that sensor's view. */
static real score_of(const context *now, const blockers *cells, const real *eye, const flap_view **best_view)
{
    real best = -1;
    for (int sensor = 0; sensor < now->settings->problem.sensor_count; ++sensor) {
        const flap_view *view = now->settings->views + sensor;
        real score = 0;
        for (int i = 0; i < cells->count; ++i) score += cells->weights[i] * visibility(now, view, eye, cells, i);
        if (score > best && best_view) *best_view = view;
        best = greater(best, score);
    }
    return best;
}

#endif
