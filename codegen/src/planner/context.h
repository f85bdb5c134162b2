/* All that one call works from. Places are relative to the corner of the cell `origin`, and times to the hand-over,
 * so a float loses nothing far from the map's origin or late on the clock. */
#ifndef FLAP_PLANNER_CONTEXT_H
#define FLAP_PLANNER_CONTEXT_H

#include "numbers.h"
#include "vectors.h"

typedef struct {
    flap_planner *planner;
    const flap_planner_settings *settings;
    const flap_world *world;
    real voxel;
    int origin[3];
    real fence[2][3];
    int inside[2][3];   /* the lowest and highest cell that the fence touches */
    double handover;    /* s on the user's clock; nothing before it can be changed */
    real start[16];     /* the state at the hand-over, where each new plan starts */
    real speed;         /* m/s, of that state */
    int is_resting;     /* whether all that is committed has been flown by then */
    real next_handover; /* s, at the latest. A stop that begins before it cannot be put off. */
    real commit_until;  /* s, until which the vehicle is committed to a plan, before the stop that ends a command */
} context;

static void to_local(const context *now, const real *place, real *local)
{
    EACH_AXIS(k) local[k] = (real)((double)place[k] - now->origin[k] * (double)now->voxel);
}

static void to_world(const context *now, const real *local, real *place)
{
    EACH_AXIS(k) place[k] = (real)((double)local[k] + now->origin[k] * (double)now->voxel);
}

/* What to add to a place on a course to make it local. */
static void offset_of(const context *now, const flap_course *course, real *offset)
{
    EACH_AXIS(k) offset[k] = (real)(course->origin[k] - now->origin[k]) * now->voxel;
}

static real since_handover(const context *now, double time) { return (real)(time - now->handover); }

/* Whether the vehicle leaves its plan to brake by then. */
static int stops_before(const context *now, real time)
{
    const flap_command *command = &now->planner->state.command;
    return command->has_stop && since_handover(now, command->stop_time) < time;
}

/* The metres that a stop takes, by the braking criterion. */
static real braking_distance(const context *now)
{
    return square(now->speed) / (2 * now->settings->problem.tuning.braking_acceleration);
}

/* Whether a stop would run beyond the horizon. Nothing is then planned, until the vehicle has slowed. */
static int is_too_fast(const context *now) { return braking_distance(now) > now->settings->horizon; }

#endif
