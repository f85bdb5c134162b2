/* A replanner round the FLAP solver: cells and a guide path in, checked set-points out. The map and the search are
 * yours. Like flap.h it allocates nothing, prints nothing and keeps no state outside the structs that you give it.
 *
 * Once:                flap_planner_defaults, then flap_planner_start.
 * At each new scan:    flap_planner_watch. If state.wants_plan, or the goal is new, search from state.start and call
 *                      flap_planner_replan. After each of the two, hand a copy of state.command to the controller.
 * In the control loop: flap_command_sample.
 *
 * A command always ends at rest, so it is safe to fly if no other ever comes. A new one differs from the last only
 * from settings.latency after the time of the watch. If a call ends later, use flap_planner_withdraw instead.
 * A call that returns an error leaves the command as it was.
 * Times are doubles on any clock that never goes back, in both precisions.
 */
#ifndef FLAP_PLANNER_H
#define FLAP_PLANNER_H

#include "flap.h"

#ifdef __cplusplus
extern "C" {
#endif

#define FLAP_FIELD_NODES @FIELD_NODES@ /* in the window of the distance fields, at two bytes each */
#define FLAP_COURSE_PIECES (FLAP_MAX_PIECES + 16)
#define FLAP_PATH_CORNERS 64
#define FLAP_BLOCKERS 24
#define FLAP_FAILED_PLACES 8
#define FLAP_MAX_WORLD_MOVERS 1024

typedef enum { FLAP_CELL_UNKNOWN = 0, FLAP_CELL_FREE, FLAP_CELL_OCCUPIED } flap_cell;

/* What is known now. It is read during a call, must not change during one, and is not kept. */
typedef struct {
    /* The cell from (x, y, z) * settings.voxel to (x + 1, y + 1, z + 1) * settings.voxel. It is asked only for cells
     * that `bounds` touches. Any value but free and occupied counts as unknown. */
    flap_cell (*cell)(const void *map, int x, int y, int z);
    const void *map;
    flap_real bounds[2][3];   /* m, the geofence's lowest and highest corner, within 2^24 cells of the origin */
    const flap_mover *movers; /* may be null if there are none. They must not be in the cells as well. */
    int mover_count;          /* all are checked, and the solver steers round the nearest FLAP_MAX_MOVERS */
    double movers_time;       /* s, when they were at their positions */
    flap_real top_speed;      /* m/s to slow to, as a wish and not a checked limit; 0 for none */
} flap_world;

/* A path to the goal. It keeps clear of occupied cells, and may run through unknown ones.
 * It should begin at state.start. One that begins elsewhere, as an old one does, is joined where it comes nearest. */
typedef struct {
    const flap_real *points; /* x, y, z, x, y, z, ... */
    int count;
    flap_real end_velocity[3]; /* m/s, to pass the goal with; all 0 to rest there */
    int has_yaw;
    flap_real yaw; /* rad, at the goal */
} flap_guide;

/* About the most that a stop can ask. 0 means no limit. */
typedef struct {
    flap_real deceleration, jerk, snap, vertical_deceleration, vertical_jerk;
} flap_braking;

/* What a sensor on a level vehicle that is free to yaw can see. Angles are in radians. */
typedef struct {
    flap_real low, high, height; /* elevations, and how much of them it covers at once */
    flap_real half_width;
    flap_real range[2]; /* m */
    flap_real period;   /* s between frames */
    int is_directed;    /* whether yaw changes what it sees */
    flap_real bearing;  /* where it looks in the body frame */
} flap_view;

/* `flap-nlp export` derives all of these from one vehicle and its sensors. For another, export again. */
typedef struct {
    flap_vehicle vehicle; /* the limits that are checked */
    flap_problem problem; /* the sensors, margins and weights, with the tighter limits that the penalties aim at */
    flap_budget budget;   /* of each solve. A replan makes at most 7, and none after an interrupt. */
    flap_view views[FLAP_MAX_SENSORS];
    flap_real voxel;   /* m, the side of a cell */
    flap_real radius;  /* m that are kept clear: the body and its tracking error */
    flap_real latency; /* s from a watch until a new plan takes over */
    flap_braking hardest_stop, sure_stop;
    flap_real passable, tube;                        /* m: the clearance that a path needs, and that a look clears */
    flap_real piece_length, transition_length, horizon; /* m */
    flap_real speed, yaw_rate, turning_rate;         /* m/s and rad/s that first guesses count on */
    flap_real gentle_acceleration, sideways;         /* m/s^2: in first guesses, and in sidesteps */
    flap_real tilt, looking_tilt;                    /* rad: the greatest, and what a look can hold */
    flap_real mover_room, foresight;                 /* m that it tries to keep from movers, and for how many s */
    int further_solves;                              /* for a plan that ran out of evaluations */
    int field_reach;                                 /* cells at which the distance fields level off */
} flap_planner_settings;

/* On piece i the pose is the corner of the cell `origin` plus the sum of coefficients[i][k] * t^k. */
typedef struct {
    double start_time; /* s */
    int origin[3];
    flap_real voxel;
    int pieces;
    flap_real durations[FLAP_COURSE_PIECES];
    flap_real coefficients[FLAP_COURSE_PIECES][6][4];
} flap_course;

typedef enum {
    FLAP_VERIFIED = 0,  /* it keeps to free cells and to the limits, and no mover was in its way when it was made */
    FLAP_NO_CLEAR_STOP, /* no stop is sure to keep to free cells, so this is the least harmful */
    FLAP_BEYOND_LIMITS, /* the vehicle is beyond its limits, so it brakes straight on */
    FLAP_NO_WAY_PAST    /* no move is sure to clear a mover, so this is the one with most room */
} flap_caveat;

/* What to fly. It holds no pointer, so it can be copied to another thread or processor. */
typedef struct {
    flap_course course; /* it ends at rest */
    flap_caveat caveat;
    int has_stop;     /* whether it leaves its plan to brake */
    double stop_time; /* s, when it does */
} flap_command;

typedef struct {
    int count;
    flap_real corners[FLAP_PATH_CORNERS][3], along[FLAP_PATH_CORNERS];
} flap_path;

typedef struct {
    flap_command command;
    /* After a watch: */
    int wants_plan;
    int is_threatened;  /* a mover is soon in the way */
    int has_given_way;  /* the command has become a sidestep, in this watch or in a replan since */
    flap_real start[3]; /* m, where a new plan will start */
    /* After a replan: */
    int has_new_plan;
    int is_held_up;             /* a plan was refused because of a mover */
    int is_blocked;             /* unknown cells block the path within the horizon */
    flap_real blocked_at[3];    /* m */
    int failed_looks;           /* at that place. Have your search avoid it when they reach about 5. */
    int has_plan, has_look;     /* whether the command is cut from `plan`, and that has a perception segment */
    flap_course plan;           /* for display: it may run on into unknown space */
    double look_start, look_end; /* s */
    flap_real look_target[3];   /* m */

    /* The rest is private. Places are relative to the plan's origin, but those of failures. */
    double time, planned_at;
    flap_real interval, entry, goal[3];
    int ends_at_goal, sweeps, is_judged;
    flap_path route;
    struct flap_blockers {
        int count;
        flap_real cells[FLAP_BLOCKERS][3], weights[FLAP_BLOCKERS], centre[3];
    } blockers;
    struct flap_failure {
        flap_real place[3];
        int count;
    } failures[FLAP_FAILED_PLACES];
} flap_planner_state;

/* All the memory that the replanner uses, but for its stack. It is too large for a stack itself. */
typedef struct {
    flap_planner_settings settings; /* change these only before flap_planner_start */
    flap_planner_state state;       /* read only */

    /* The rest is private. */
    int is_started;
    flap_planner_state before;
    flap_course ahead, spare;
    struct flap_attempt {
        flap_problem problem;
        flap_solution solution;
        flap_course plan;
    } attempts[2];
    flap_workspace workspace;
    signed char fields[2][FLAP_FIELD_NODES];
} flap_planner;

/* Fill in the exported settings, and clear the rest. */
flap_error flap_planner_defaults(flap_planner *planner);

/* Start from a measured state: at first, and again whenever the vehicle has left its set-point by more than its
 * tracking error. The command becomes a stop from that state, from `time` on, and cannot be withdrawn. */
flap_error flap_planner_start(flap_planner *planner, const flap_world *world, double time, const flap_real position[3],
                              const flap_real velocity[3], flap_real yaw);

/* Check the command against the world as it is now. If it is no longer clear, stop sooner or take the least harmful
 * stop. Put a stop off along the plan where the cells allow, and step aside for a mover that no replan has cleared. */
flap_error flap_planner_watch(flap_planner *planner, const flap_world *world, double time);

/* Plan along a guide, as of the last watch, and commit as much of the plan as passes the check. */
flap_error flap_planner_replan(flap_planner *planner, const flap_world *world, const flap_guide *guide);

/* Leave the plan, as of the last watch, and stop at once if that is sooner and passes the check. */
flap_error flap_planner_brake(flap_planner *planner, const flap_world *world);

/* Take back the last watch, replan or brake, because it came too late to be flown. */
flap_error flap_planner_withdraw(flap_planner *planner);

/* The set-point at a time. From the command's end on, it is at rest. */
flap_error flap_command_sample(const flap_vehicle *vehicle, const flap_command *command, double time,
                               flap_setpoint *setpoint);

#ifdef __cplusplus
}
#endif
#endif
