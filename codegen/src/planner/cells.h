/* Reading the user's cells: the measure of room that the check trusts, and quick estimates of clearance and sight.
 *
 * The body must keep out of the fence, out of the ball that holds each occupied cell, and a whole cell from unknown
 * ones, since a ray clears a cell though it crosses only part. */
#ifndef FLAP_PLANNER_CELLS_H
#define FLAP_PLANNER_CELLS_H

#include "course.h"

#define FARTHEST ((real)1e8) /* cells; beyond it numbers mean nothing, and no int holds them */
/* m that are forgiven, so that rounding cannot trap a body at its anchor. Twice as much is added to the radius. */
#define ROOM_ROUNDING (REAL_BYTES == 8 ? (real)1e-6 : (real)1e-5)
#define COMPARING_STEP ((real)0.25) /* cells between the places at which two ways are compared */
#define SIGHT_STEPS ((real)1.5)     /* samples a cell, along a line of sight */

/* Metres from, or to spare from, each kind of thing. */
typedef struct {
    real solid;  /* obstacles and the fence */
    real unseen; /* unknown space, with its margin */
} room;

/* The cell must be one that the fence touches. */
static flap_cell cell_inside(const context *now, int x, int y, int z)
{
    return now->world->cell(now->world->map, x + now->origin[0], y + now->origin[1], z + now->origin[2]);
}

static int is_unknown(flap_cell cell) { return cell != FLAP_CELL_FREE && cell != FLAP_CELL_OCCUPIED; }

/* Outside the fence all reads as free: the fence itself keeps the body in. */
static flap_cell cell_at(const context *now, const real *point)
{
    int index[3];
    EACH_AXIS(k)
    {
        const real place = point[k] / now->voxel;
        if (!(place >= (real)now->inside[0][k] && place < (real)(now->inside[1][k] + 1))) return FLAP_CELL_FREE;
        index[k] = rounded_down(place);
    }
    return cell_inside(now, index[0], index[1], index[2]);
}

static real fence_room(const context *now, const real *point)
{
    real least = NEVER;
    EACH_AXIS(k) least = lesser(least, lesser(point[k] - now->fence[0][k], now->fence[1][k] - point[k]));
    return least;
}

/* A walk over the cells that are not free, inside the fence and with their centres in a ball. All is in cells. */
typedef struct {
    real middle[3], square_radius; /* the middle is moved by half a cell, so that centres lie at whole numbers */
    int at[3], last[3];
    flap_cell cell;
} ball_walk;

static void set_range(const context *now, ball_walk *walk, int axis, real square_reach)
{
    const real reach = MATH(sqrt)(greater(square_reach, 0));
    const int first = rounded_up(walk->middle[axis] - reach), last = rounded_down(walk->middle[axis] + reach);
    walk->at[axis] = (first > now->inside[0][axis] ? first : now->inside[0][axis]) - 1;
    walk->last[axis] = last < now->inside[1][axis] ? last : now->inside[1][axis];
}

static ball_walk walk_round(const context *now, const real *point, real radius)
{
    ball_walk walk = {{0, 0, 0}, square(radius), {0, 0, 0}, {0, 0, 0}, FLAP_CELL_FREE};
    EACH_AXIS(k) walk.middle[k] = clamped(point[k] / now->voxel, -FARTHEST, FARTHEST) - (real)0.5;
    set_range(now, &walk, 0, walk.square_radius);
    return walk;
}

static real square_along(const ball_walk *walk, int axis) { return square((real)walk->at[axis] - walk->middle[axis]); }

static real square_to_cell(const ball_walk *walk)
{
    return square_along(walk, 0) + square_along(walk, 1) + square_along(walk, 2);
}

/* Moves to the next cell. Returns 0 when there is none. */
static int walk_on(const context *now, ball_walk *walk)
{
    for (;;) {
        for (int z = walk->at[2] + 1; z <= walk->last[2]; ++z) {
            const flap_cell cell = cell_inside(now, walk->at[0], walk->at[1], z);
            if (cell == FLAP_CELL_FREE) continue;
            walk->at[2] = z;
            walk->cell = cell;
            return 1;
        }
        while (++walk->at[1] > walk->last[1]) {
            if (++walk->at[0] > walk->last[0]) return 0;
            set_range(now, walk, 1, walk->square_radius - square_along(walk, 0));
        }
        set_range(now, walk, 2, walk->square_radius - square_along(walk, 0) - square_along(walk, 1));
    }
}

/* The cells from a point to what is kept from: an occupied cell's ball, or an unknown cell's cube. */
static real cells_to(const context *now, const ball_walk *walk, const real *point)
{
    const int is_solid = walk->cell == FLAP_CELL_OCCUPIED;
    real offset[3];
    EACH_AXIS(k)
    {
        offset[k] = MATH(fabs)(point[k] / now->voxel - (real)0.5 - (real)walk->at[k]);
        if (!is_solid) offset[k] = greater(offset[k] - (real)0.5, 0);
    }
    return length(offset) - (is_solid ? OCCUPIED_PAD : 0);
}

/* The room of a ball; `most` at most. Whatever a ball at `anchor` is already too near counts only if `point` is nearer
 * still, so a vehicle that finds itself inside a margin can leave it. A null anchor excuses nothing. */
static room room_at(const context *now, const real *point, real radius, real most, const real *anchor,
                    int heeds_unknown)
{
    const real voxel = now->voxel, size = radius / voxel;
    room least = {most / voxel, most / voxel};

    for (int face = 0; face < 6; ++face) {
        const int axis = face / 2;
        const real sign = face % 2 ? -1 : 1, wall = now->fence[face % 2][axis];
        const real needed = anchor ? lesser(radius, sign * (anchor[axis] - wall)) : radius;
        least.solid = lesser(least.solid, (sign * (point[axis] - wall) - needed) / voxel);
    }
    ball_walk walk = walk_round(now, point, size + most / voxel + (heeds_unknown ? UNKNOWN_MARGIN : 0) + OCCUPIED_PAD);
    while (walk_on(now, &walk)) {
        const int is_solid = walk.cell == FLAP_CELL_OCCUPIED;
        real *spare = is_solid ? &least.solid : &least.unseen, needed = size + (is_solid ? 0 : UNKNOWN_MARGIN);
        if (!(is_solid || heeds_unknown) || MATH(sqrt)(square_to_cell(&walk)) - OCCUPIED_PAD - needed >= *spare)
            continue;
        if (anchor) needed = lesser(needed, cells_to(now, &walk, anchor));
        *spare = lesser(*spare, cells_to(now, &walk, point) - needed);
    }
    least.solid *= voxel;
    least.unseen *= voxel;
    return least;
}

/* The metres that the body can move from a point and stay clear; negative if it is not clear there. The radius is
 * grown by the least step, so the body cannot touch anything between two looks at the cells. */
static real room_to_move(const context *now, const real *point, const real *anchor, int heeds_unknown)
{
    const real least = LEAST_STEP * now->voxel, radius = now->settings->radius + least + 2 * ROOM_ROUNDING;
    if (!(length(point) < FARTHEST * now->voxel)) return -NEVER;
    const room spare = room_at(now, point, radius, LONGEST_STEP * now->voxel, anchor, heeds_unknown);
    const real less = lesser(spare.solid, spare.unseen);
    return less < -ROOM_ROUNDING ? less : greater(less, 0) + least;
}

/* How long the body stays clear along a curve; NEVER if to its end, or to `until`. */
static real time_clear(const context *now, curve path, const real *anchor, int heeds_unknown, real until)
{
    real elapsed = 0, cleared = 0, state[16];
    int steps = 0;

    for (int i = 0; i < path.pieces; elapsed += path.durations[i++]) {
        const span piece = span_of(path, i, 0);
        const real acceleration = greatest_acceleration(&piece), end = lesser(piece.duration, until - elapsed);
        for (real time = 0;;) {
            state_in(&piece, time, state);
            const real reach = room_to_move(now, state, anchor, heeds_unknown), speed = length(state + VELOCITY);
            if (reach < 0 || ++steps > MOST_STEPS || !isfinite(acceleration + speed)) return cleared;
            cleared = elapsed + time;
            if (time >= end) break;
            time = lesser(time + time_to_cover(reach, speed, acceleration), end);
        }
        if (end < piece.duration) break;
    }
    return NEVER;
}

/* Whether the body keeps its margins along all of a curve that starts at the hand-over. */
static int is_clear(const context *now, curve path) { return time_clear(now, path, now->start, 1, NEVER) == NEVER; }

/* Measures a curve that is not clear, so that it can be compared with another: the least room from each kind of
 * thing, and the speed at which an obstacle is first met. */
static room worst_along(const context *now, curve path, real *impact)
{
    room worst = {0, 0};
    real state[16];
    int steps = 0;

    *impact = 0;
    for (int i = 0; i < path.pieces; ++i) {
        const span piece = span_of(path, i, 0);
        const real acceleration = greatest_acceleration(&piece);
        for (real time = 0; time <= piece.duration && steps < MOST_STEPS; ++steps) {
            state_in(&piece, time, state);
            const room here = room_at(now, state, now->settings->radius, 0, NULL, 1);
            const real speed = length(state + VELOCITY);
            if (here.solid < 0 && worst.solid >= 0) *impact = speed;
            worst.solid = lesser(worst.solid, here.solid);
            worst.unseen = lesser(worst.unseen, here.unseen);
            time += time_to_cover(COMPARING_STEP * now->voxel, speed, acceleration);
        }
    }
    return worst;
}

/* An estimate from the centres of cells, as the distance fields have it; `most` metres at most. */
static room clearance_at(const context *now, const real *point, real most)
{
    ball_walk walk = walk_round(now, point, most / now->voxel + UNKNOWN_PAD);
    room least = {walk.square_radius, walk.square_radius};

    while (walk_on(now, &walk)) {
        real *nearest = walk.cell == FLAP_CELL_OCCUPIED ? &least.solid : &least.unseen;
        *nearest = lesser(*nearest, square_to_cell(&walk));
    }
    least.solid = lesser((MATH(sqrt)(least.solid) - OCCUPIED_PAD) * now->voxel, lesser(fence_room(now, point), most));
    least.unseen = (MATH(sqrt)(least.unseen) - UNKNOWN_PAD) * now->voxel;
    return least;
}

static int has_clearance(const context *now, const real *point, real wanted)
{
    const room found = clearance_at(now, point, wanted + TOLERANCE_CELLS * now->voxel);
    return lesser(found.solid, found.unseen) >= wanted;
}

/* The metres of unknown space between two points, or NEVER if an obstacle lies between them. */
static real sight(const context *now, const real *eye, const real *target)
{
    real line[3], point[3], longest = 0;
    int unknown = 0;

    subtract(target, eye, line);
    EACH_AXIS(k) longest = greater(longest, MATH(fabs)(line[k]));
    const int steps = (int)(SIGHT_STEPS * longest / now->voxel) + 1;
    for (int step = 1; step < steps; ++step) {
        add_scaled(eye, (real)step / (real)steps, line, point);
        const flap_cell cell = cell_at(now, point);
        if (cell == FLAP_CELL_OCCUPIED) return NEVER;
        unknown += is_unknown(cell);
    }
    return (real)unknown * length(line) / (real)steps;
}

#endif
