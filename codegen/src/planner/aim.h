/* Turning the blocking cells into a look at them from a vantage. */
#ifndef FLAP_PLANNER_AIM_H
#define FLAP_PLANNER_AIM_H

#include "blockers.h"

#define DEGREE (TURN / 360)
#define BARELY_VISIBLE ((real)0.1)   /* a blocking cell with less visibility is not aimed at */
#define WIDEST_AIM ((real)1)         /* rad from the cells' mean; also the half angle of a cone that nothing cuts */
#define FITTED_SHARE ((real)1.1)     /* times their spread that is kept in view */
#define LEAST_VIEW_SHARE ((real)0.3) /* that is left to aim with */
#define NARROW_VIEW (40 * DEGREE)    /* a view under this is swept */
#define SWEEP_OVERLAP ((real)0.8)    /* of a cell and the view, from frame to frame, so that no cell falls between */
#define SWEEP_RATE ((real)0.28)      /* of the body rate */
#define CONE_MARGIN (7 * DEGREE)     /* that a cone keeps from a line that is cut; also its least half angle */
#define CONE_TURN_COST ((real)0.3)   /* the width that each rad of turning a cone off the vantage must earn */
static const real PROBE_RINGS[] = {10 * DEGREE, 22 * DEGREE, 38 * DEGREE}; /* round a line of sight */
enum { RING_PROBES = 8, PROBES = 1 + RING_PROBES * COUNT(PROBE_RINGS) };

/* A perception segment, and how a sensor is to be held in it. */
typedef struct {
    flap_look look;
    const flap_view *view; /* of the sensor that sees best */
    real view_share;       /* the middle share of the view to aim with, so that the blockers fit round the target */
} aim;

/* How the blockers fit the view along one of its axes. */
typedef struct {
    real middle, half_sweep; /* tangents of angles */
    real view_share;
    real duration; /* s that the sweep needs */
} fit;

static real tangent(real angle) { return MATH(sin)(angle) / MATH(cos)(angle); }

/* The blockers lie between the two `angles`, about `range` metres away, and the view is `width` rad wide. */
static fit fit_view(const context *now, const flap_view *view, const real *angles, real width, real range)
{
    const real spread = angles[1] - angles[0], cell = now->voxel / range;
    const real excess = width < NARROW_VIEW ? clamped(spread + cell - width, 0, now->settings->tilt) : 0;
    const real by_frames = excess / (SWEEP_OVERLAP * (cell + width)) * view->period;
    const fit found = {tangent(clamped((angles[0] + angles[1]) / 2, -WIDEST_AIM, WIDEST_AIM)), tangent(excess / 2),
                       greater(1 - FITTED_SHARE * spread / width, LEAST_VIEW_SHARE),
                       greater(by_frames, excess / (SWEEP_RATE * now->settings->vehicle.max_body_rate))};
    return found;
}

static real probe_angle(int probe) { return probe ? PROBE_RINGS[(probe - 1) / RING_PROBES] : 0; }

/* Sets a look's cone of sight: from its target, round the vantage, and cut by no known obstacle. */
static void find_clear_cone(const context *now, const real *vantage, flap_look *look)
{
    real line[3], probes[PROBES][3], end[3], best = -NEVER, half_angle = WIDEST_AIM;
    int is_cut[PROBES], cuts = 0;

    subtract(vantage, look->target, line);
    const frame axes = frame_along(line);
    for (int i = 0; i < PROBES; ++i) {
        const real out = MATH(sin)(probe_angle(i)), turn = TURN * (real)i / RING_PROBES;
        out_of_frame(&axes, MATH(cos)(probe_angle(i)), out * MATH(cos)(turn), out * MATH(sin)(turn), probes[i]);
        add_scaled(look->target, length(line), probes[i], end);
        cuts += is_cut[i] = sight(now, end, look->target) == NEVER;
    }
    copy(probes[0], look->view_axis);
    for (int i = 0; cuts && cuts < PROBES && i < PROBES - RING_PROBES; ++i) { /* nothing is known past the last ring */
        real cosine = -1;
        for (int j = 0; j < PROBES; ++j)
            if (is_cut[j]) cosine = greater(cosine, dot(probes[i], probes[j]));
        const real width = MATH(atan2)(MATH(sqrt)(greater(1 - square(cosine), 0)), cosine) - CONE_MARGIN;
        if (width - CONE_TURN_COST * probe_angle(i) <= best) continue;
        best = width - CONE_TURN_COST * probe_angle(i);
        half_angle = greater(width, CONE_MARGIN);
        copy(probes[i], look->view_axis);
    }
    look->view_sine = MATH(cos)(half_angle);
}

/* Aims at the middle of what a vantage can see of the blockers, and sweeps if they overfill the view. */
static void aim_at_blockers(const context *now, const blockers *cells, const real *vantage, aim *out)
{
    real lines[FLAP_BLOCKERS][3], middle[3] = {0, 0, 0}, angles[2][2] = {{NEVER, -NEVER}, {NEVER, -NEVER}}, range = 0;
    int count = 0;

    out->view = now->settings->views;
    score_of(now, cells, vantage, &out->view);
    for (int takes_all = 0; !count; takes_all = 1)
        for (int i = 0; i < cells->count; ++i)
            if (takes_all || visibility(now, out->view, vantage, cells, i) > BARELY_VISIBLE)
                subtract(cells->cells[i], vantage, lines[count++]);
    for (int i = 0; i < count; ++i) {
        add_scaled(middle, 1, lines[i], middle);
        range += length(lines[i]) / (real)count;
    }
    range = greater(range, now->settings->radius);
    const frame axes = frame_along(middle);
    for (int i = 0; i < 2 * count; ++i) {
        real *ends = angles[i % 2];
        const real angle = MATH(atan2)(dot(lines[i / 2], i % 2 ? axes.up : axes.left), dot(lines[i / 2], axes.forward));
        ends[0] = lesser(ends[0], angle);
        ends[1] = greater(ends[1], angle);
    }
    const fit across = fit_view(now, out->view, angles[0], 2 * out->view->half_width, range);
    const fit up = fit_view(now, out->view, angles[1], out->view->height, range);

    flap_look *look = &out->look;
    *look = now->settings->problem.look;
    out_of_frame(&axes, 1, across.middle, up.middle, middle);
    add_scaled(vantage, range / length(middle), middle, look->target);
    out_of_frame(&axes, 0, range * across.half_sweep, range * up.half_sweep, look->sweep);
    look->duration = greater(look->duration, greater(across.duration, up.duration));
    look->follow = 0;
    look->free_start = 1;
    find_clear_cone(now, vantage, look);
    out->view_share = lesser(across.view_share, up.view_share);
}

#endif
