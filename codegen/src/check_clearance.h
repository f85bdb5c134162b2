/* Proving that the body keeps to known-free space at every instant of a piece. */
#ifndef FLAP_CHECK_CLEARANCE_H
#define FLAP_CHECK_CLEARANCE_H

#include "check_pieces.h"
#include "flight_kernels.h"
#include "grid.h"

#define LEAST_ROOM ((real)0.05) /* voxels beyond the radius, so that the steps of a trace stay finite */

typedef struct {
    field_view field;
    real lattice[7]; /* origin, from the trajectory's; voxel; size */
    real needed;     /* m: the radius, and what the two origins add to the rounding of a position */
    real least_room; /* m */
} free_space;

static free_space free_space_of(const flap_grid *grid, const real *origin, real radius)
{
    free_space space = {view_field(grid, NULL, 1), {0}, 0, LEAST_ROOM * grid->voxel};
    for (int k = 0; k < 3; ++k) {
        space.lattice[k] = grid->origin[k] - origin[k];
        space.lattice[4 + k] = (real)grid->size[k];
    }
    space.lattice[3] = grid->voxel;
    space.needed = radius + ROUNDING * length(space.lattice) + REAL_EPSILON * length(origin);
    return space;
}

/* How long the body stays clear. No step can lower the clearance or the field by more than the room that it has. */
static real clear_until(const free_space *space, const span *piece)
{
    const real most_acceleration = greatest_acceleration(piece);
    real extent = 0, cleared = piece->from, time = piece->from;

    for (int k = 5; k >= 0; --k) extent = extent * piece->duration + length(piece->coefficients + 4 * k);
    for (int step = 0; step < MOST_STEPS; ++step) {
        real state[16], cell[3], corners[8], clearance;
        state_in(piece, time, state);
        locate(NULL, space->lattice, state, cell);
        read_corners(&space->field, cell, corners);
        least_clearance(NULL, space->lattice, state, cell, corners, &clearance);
        const real room = clearance - space->needed - ROUNDING * extent, speed = length(state + 4);
        if (!(room >= space->least_room && isfinite(room + speed + most_acceleration))) break;
        if (time >= piece->duration) return NEVER;
        cleared = time;
        time = lesser(time + time_to_cover(room / STEEPEST_FIELD, speed, most_acceleration), piece->duration);
    }
    return cleared;
}

#endif
