/* FLAP trajectory optimisation for a quadrotor with a limited field of view.
 *
 * Units are SI and z is up; a name that ends in _deg holds degrees. A pose is x, y, z and yaw.
 * The library allocates nothing, prints nothing and keeps no state. Calls on different workspaces may run at once.
 *
 * Once:         flap_defaults, then your vehicle and sensors.
 * For a plan:   the grid; flap_set_start, flap_set_boundary and flap_follow_path, or flap_warm_start and then
 *               flap_set_start; flap_solve; flap_check. Fly the verdict's trajectory, never the solution's.
 * For new cells: flap_check on what is being flown, and flap_brake if that is unsafe.
 * For control:  flap_sample.
 */
#ifndef FLAP_H
#define FLAP_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef @REAL@ flap_real;

#define FLAP_MAX_PIECES @MAX_PIECES@
#define FLAP_MAX_SENSORS @MAX_SENSORS@
#define FLAP_MAX_MOVERS @MAX_MOVERS@
#define FLAP_MAX_INTERVALS @MAX_INTERVALS@

/* What was wrong with a call. After an error the outputs hold nothing of use. */
typedef enum {
    FLAP_OK = 0,
    FLAP_ERROR_NULL,        /* a pointer is null */
    FLAP_ERROR_SIZE,        /* a count, or the grid's size, is out of range */
    FLAP_ERROR_NOT_FINITE,  /* an input is NaN or infinite */
    FLAP_ERROR_RANGE,       /* a value has no meaning, such as a negative mass or a normal that is not a unit vector */
    FLAP_ERROR_OUTSIDE_GRID /* the start or the end lies outside the grid */
} flap_error;

/* Why a solve stopped. None of these says that the trajectory is safe. */
typedef enum {
    FLAP_CONVERGED = 0, /* the cost stopped falling */
    FLAP_BUDGET,        /* the evaluations ran out */
    FLAP_DEADLINE,      /* the caller's interrupt asked for it */
    FLAP_STALLED,       /* no step lowers the cost, as on a crease of the distance field */
    FLAP_NOT_FINITE     /* the first guess has no finite cost, as where the grid holds NaN */
} flap_outcome;

typedef enum { FLAP_GATE_BRAKING = 0, FLAP_GATE_ON, FLAP_GATE_OFF } flap_gate;

/* Start from flap_defaults, an initialiser or zeroed memory, so that the limits that you do not set are 0. */
typedef struct {
    flap_real radius;          /* m, of the sphere that holds the body */
    flap_real mass;            /* kg */
    flap_real horizontal_drag; /* kg/s */
    flap_real vertical_drag;   /* kg/s */
    flap_real parasitic_drag;  /* s/m */
    flap_real max_speed;       /* m/s */
    flap_real max_body_rate;   /* rad/s */
    flap_real max_tilt_deg;
    flap_real thrust_range[2]; /* N */
    /* For each of these, 0 means no limit. */
    flap_real max_acceleration;  /* m/s^2: the norm, gravity aside */
    flap_real max_jerk;          /* m/s^3: the norm */
    flap_real max_yaw_rate;      /* rad/s */
    flap_real max_climb_speed;   /* m/s */
    flap_real max_descent_speed; /* m/s */
    flap_real max_vertical_acceleration; /* m/s^2, up or down */
    flap_real max_vertical_jerk;         /* m/s^3, up or down */
} flap_vehicle;

/* A sensor's frame has x forward, y left and z up. */
typedef struct {
    flap_real vertical_fov_deg[2];
    flap_real horizontal_fov_deg[2]; /* -180 to 180 sees all round */
    flap_real range[2];              /* m */
    flap_real position[3];           /* m, in the body frame */
    flap_real rpy_deg[3];            /* R = Rz Ry Rx; positive pitch looks down */
    int pinhole;                     /* the view is a pyramid, not a box in angles */
} flap_sensor;

typedef struct {
    flap_real safe_distance;        /* m that the optimiser keeps from what is not safe */
    flap_real boundary_distance;    /* m, the greatest clearance of the boundary point */
    flap_real braking_acceleration; /* m/s^2 */
    flap_real braking_margin;       /* m */
    flap_real gate_width;           /* m */
    int gate;                       /* a flap_gate: visibility counts near the boundary only, always, or never */
    flap_real shortest_share;       /* of the mean duration in a piece's part */
    flap_real longest_share;
    flap_real view_share;  /* the middle share of each view that counts as seeing */
    flap_real limit_share; /* the share of the vehicle's limits that the penalties allow */
    int squared_view;      /* use the paper's squared form of the view's edges */
    int intervals;         /* quadrature intervals a piece */
    int look_intervals;    /* and in the perception segment */
    flap_real mover_distance; /* m that the optimiser keeps between the vehicle's centre and a mover's surface */
} flap_tuning;

/* A weight of 0 switches its term off. */
typedef struct {
@WEIGHTS@
} flap_weights;

/* The run-time data of added terms. */
typedef struct {
@PARAMETERS@
} flap_parameters;

/* Two signed distance fields on one lattice, in metres, read in place. Outside the grid nothing reads as safe. */
typedef struct {
    const float *safe;     /* the distance to anything not known to be free */
    const float *obstacle; /* the distance to known obstacles */
    int size[3];           /* at least 2 each */
    ptrdiff_t stride[3];   /* in floats; all 0 for a dense [x][y][z] array */
    flap_real origin[3];   /* m, where the first value was taken */
    flap_real voxel;       /* m */
} flap_grid;

/* What the perception segment must see. At its share s the point to see is
 * target + follow * (optimised boundary point - boundary_point) + (2 s - 1) * sweep. */
typedef struct {
    flap_real boundary_point[3]; /* m, where the path leaves known-safe space */
    flap_real normal[3];         /* unit, toward the safe side */
    flap_real target[3];         /* m */
    flap_real view_axis[3];      /* unit, from the target toward where it can be seen from */
    flap_real sweep[3];          /* m */
    flap_real view_sine;         /* the least cosine between that axis and the direction to the sensor */
    flap_real duration;          /* s */
    flap_real follow;
    flap_real start_share; /* 0 to 1: the first guess of how late the segment starts */
    int free_start;        /* if 0, start_share stays */
} flap_look;

/* A thing that moves at a steady velocity: every point within `radius` of an upright line of length `height`. */
typedef struct {
    flap_real position[3]; /* m, the middle of that line at the trajectory's start */
    flap_real velocity[3]; /* m/s */
    flap_real radius;      /* m */
    flap_real height;      /* m */
    flap_real spread;      /* m/s at which the radius grows */
} flap_mover;

/* A trajectory to optimise, with its first guess. The first safe_pieces keep to grid.safe, the rest to grid.obstacle.
 * With a look and both kinds of piece, the last safe waypoint moves in the boundary plane. */
typedef struct {
    flap_vehicle vehicle;
    flap_sensor sensors[FLAP_MAX_SENSORS];
    int sensor_count;
    flap_tuning tuning;
    flap_weights weights;
    flap_parameters parameters;
    flap_grid grid;
    flap_real start[4][4]; /* the pose, its velocity, its acceleration, and the jerk to match */
    int has_look;
    flap_look look;
    int pieces;
    int safe_pieces;
    flap_real waypoints[FLAP_MAX_PIECES][4]; /* the pose at each piece's end; the last position is fixed */
    flap_real durations[FLAP_MAX_PIECES];    /* s */
    flap_real end_velocity[3];               /* m/s; a first guess if free */
    int free_end_velocity;
    int free_end_yaw;
    int mover_count; /* the solver steers round movers, but flap_check knows nothing of them */
    flap_mover movers[FLAP_MAX_MOVERS];
} flap_problem;

typedef struct {
    int evaluations;                 /* the most evaluations of cost and gradient, at least 1 */
    int (*interrupt)(void *context); /* may be null; asked between evaluations, and non-zero stops the solve */
    void *context;
} flap_budget;

/* On piece i the pose is origin plus the sum of coefficients[i][k] * t^k, for t from 0 to durations[i]. */
typedef struct {
    int pieces;
    flap_real origin[3];
    flap_real durations[FLAP_MAX_PIECES + 1]; /* with room for a stop */
    flap_real coefficients[FLAP_MAX_PIECES + 1][6][4];
} flap_trajectory;

#define FLAP_MAX_VARIABLES (5 * FLAP_MAX_PIECES + 4)

typedef struct {
    flap_outcome outcome;
    int evaluations;
    flap_real cost;
    flap_trajectory trajectory;
    int safe_pieces;
    flap_real look_start;        /* s; with a look only */
    flap_real boundary_point[3]; /* m; with a look only */
    int variable_count;
    flap_real variables[FLAP_MAX_VARIABLES];
} flap_solution;

/* What a controller should track at one time. */
typedef struct {
    flap_real position[3], velocity[3], acceleration[3], jerk[3];
    flap_real yaw, yaw_rate; /* the attitude is a tilt after a turn by yaw, which does not wrap */
    flap_real attitude[4];   /* w, x, y, z: body to world */
    flap_real body_rate[3];  /* rad/s, in the body frame */
    flap_real thrust;        /* N */
} flap_setpoint;

typedef enum {
    FLAP_UNSAFE = 0,     /* no stop fits: keep to the last verdict if it still passes, or else flap_brake */
    FLAP_SAFE_WITH_STOP, /* safe until stop_time, and a checked stop follows */
    FLAP_SAFE            /* safe to its end, which is at rest */
} flap_safety;

/* Times are on the checked trajectory's clock. */
typedef struct {
    flap_safety safety;
    flap_real flyable_until; /* s: it is continuous and within the limits until then */
    flap_real clear_until;   /* s: the body keeps to known-free space until then */
    flap_real stop_time;     /* s: when the stop takes over */
    flap_trajectory trajectory; /* what to fly: it ends at rest. It has no pieces if unsafe. */
} flap_verdict;

#define FLAP_MEMORY @MEMORY@ /* steps that L-BFGS remembers */
#define FLAP_PADDED_VARIABLES ((FLAP_MAX_VARIABLES + 15) / 16 * 16)

/* Scratch memory. Its members are private, it needs no initialising, and nothing in it outlives a call. */
typedef struct {
    flap_real vectors[(FLAP_PADDED_VARIABLES + 2 * FLAP_MEMORY + 8) * FLAP_PADDED_VARIABLES];
    flap_real tables[FLAP_MAX_SENSORS][@TABLE_SIZE@];
    flap_real roles[FLAP_MAX_PIECES][5];
    flap_real efforts[FLAP_MAX_PIECES][@EFFORT_SIZE@];
    struct flap_spline {
        flap_real slots[FLAP_MAX_VARIABLES];
        flap_real poses[(FLAP_MAX_PIECES + 1) * 4];
        flap_real rates[(FLAP_MAX_PIECES + 1) * 8];
        flap_real sweeps[FLAP_MAX_PIECES][12];
        flap_real durations[FLAP_MAX_PIECES];
        flap_real coefficients[FLAP_MAX_PIECES][24];
        flap_real part_durations[2];
    } value, slope;
    int free_slots[FLAP_MAX_VARIABLES];
    int variable_count;
    struct flap_byte_fields { /* which the replanner has the solver read, with a grid that has no floats */
        const signed char *safe, *obstacle;
        flap_real unit; /* m */
    } byte_fields;
} flap_workspace;

/* Fill in a vehicle, one camera, margins and weights, and clear the rest. */
flap_error flap_defaults(flap_problem *problem);

/* Ask for the paper's look at the place where the path leaves known-safe space. `normal` points to the safe side. */
flap_error flap_set_boundary(flap_problem *problem, const flap_real point[3], const flap_real normal[3]);

/* Make a first guess along a guide path, which runs from the start through `count` points: x, y, z, x, y, z, ...
 * With a look and transition pieces, the path is split where it comes nearest the boundary point, and the end's
 * velocity is free. With no transition pieces the trajectory ends at rest. Set the start and any boundary first. */
flap_error flap_follow_path(flap_problem *problem, const flap_real *points, int count, int safe_pieces,
                            int transition_pieces);

/* Take the start and the first guess from what is left of a solution after `elapsed` seconds.
 * It is a FLAP_ERROR_RANGE if no piece is left, or with a look no safe piece.
 * This overwrites problem->start, and the vehicle may have left that solution for a stop: call flap_set_start next. */
flap_error flap_warm_start(flap_problem *problem, const flap_solution *previous, flap_real elapsed);

/* Start the problem from what is being flown, at the `time` when the new plan will take over.
 * flap_check does not know the vehicle's state, so only this keeps the set-point from jumping. */
flap_error flap_set_start(flap_problem *problem, const flap_trajectory *flown, flap_real time);

/* Minimise the penalty objective from the problem's first guess. The solution is the best point that it found. */
flap_error flap_solve(const flap_problem *problem, const flap_budget *budget, flap_workspace *workspace,
                      flap_solution *solution);

/* Check a trajectory from the time `from` on. No value in grid->safe may exceed the true clearance at its node.
 * A trajectory is safe while, at every instant, those values prove a clearance of the vehicle's radius and no load is
 * more than 0.1% beyond its limit; and it must end in a stop that is safe as well. A load that is further beyond at
 * `from` may reach the next of 0.5%, 1.5%, 2.5%, ... beyond until it has recovered, unless it is the body rate or
 * a jerk. Nothing passes that starts with less clearance than the radius, and movers are not tested.
 * A stop is three pieces that keep the body rate continuous or, where those do not fit, one that does not.
 * `trajectory` may be an earlier verdict's, but not this one's. */
flap_error flap_check(const flap_vehicle *vehicle, const flap_grid *grid, const flap_trajectory *trajectory,
                      flap_real from, flap_verdict *verdict);

/* The quickest straight stop within the limits, from the state that a trajectory has at the time `from`. The stop's
 * own time starts at 0, and its clearance is not checked. Fly it when the grid has changed and what is being flown
 * has become FLAP_UNSAFE. It is a FLAP_ERROR_RANGE if that state is too far beyond a limit. */
flap_error flap_brake(const flap_vehicle *vehicle, const flap_trajectory *trajectory, flap_real from,
                      flap_trajectory *stop);

/* The set-point at a time, which is clamped to the trajectory's two ends. */
flap_error flap_sample(const flap_vehicle *vehicle, const flap_trajectory *trajectory, flap_real time,
                       flap_setpoint *setpoint);

/* Seconds; 0 for a null or malformed trajectory. */
flap_real flap_duration(const flap_trajectory *trajectory);

/* The problem's variables at its first guess. `variables` has room for FLAP_MAX_VARIABLES. */
flap_error flap_first_guess(const flap_problem *problem, flap_workspace *workspace, flap_real *variables, int *count);

/* The cost and its gradient at `count` variables, to compare with another implementation. */
flap_error flap_evaluate(const flap_problem *problem, flap_workspace *workspace, const flap_real *variables, int count,
                         flap_real *cost, flap_real *gradient);

const char *flap_error_text(flap_error error);
const char *flap_outcome_text(flap_outcome outcome);

#ifdef __cplusplus
}
#endif
#endif
