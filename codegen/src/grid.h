/* Fetching the corners of grid cells. */
#ifndef FLAP_GRID_H
#define FLAP_GRID_H

#include "lanes.h"

typedef struct {
    const float *values;
    const signed char *bytes; /* in their place if they are null, as multiples of `unit` */
    real unit;
    ptrdiff_t x, y, z; /* strides */
} field_view;

/* A grid with no floats, which no public call accepts, has its values in the workspace. */
INLINE field_view view_field(const flap_grid *grid, const flap_workspace *work, int is_safe)
{
    field_view field = {
        is_safe ? grid->safe : grid->obstacle, NULL, 0, grid->stride[0], grid->stride[1], grid->stride[2]};
    if (work && !field.values) {
        field.bytes = is_safe ? work->byte_fields.safe : work->byte_fields.obstacle;
        field.unit = work->byte_fields.unit;
    }
    if (!field.x && !field.y && !field.z) {
        field.z = 1;
        field.y = grid->size[2];
        field.x = field.y * grid->size[1];
    }
    return field;
}

/* `cell` comes from `locate`, which keeps it inside the grid whatever the position. */
INLINE void read_corners(const field_view *field, const lanes *cell, lanes *corners)
{
    ptrdiff_t first[FLAP_LANES];
    EACH_LANE(k) first[k] = (int)LANE(cell[0], k) * field->x + (int)LANE(cell[1], k) * field->y +
                            (int)LANE(cell[2], k) * field->z;
    UNROLLED for (int corner = 0; corner < 8; ++corner) {
        const ptrdiff_t step = (corner >> 2) * field->x + (corner >> 1 & 1) * field->y + (corner & 1) * field->z;
        lanes values = {0};
        if (field->bytes) {
            EACH_LANE(k) LANE(values, k) = (real)field->bytes[first[k] + step] * field->unit;
        } else {
            EACH_LANE(k) LANE(values, k) = (real)field->values[first[k] + step];
        }
        corners[corner] = values;
    }
}

#endif
