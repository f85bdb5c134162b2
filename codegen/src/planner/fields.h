/* The two signed distance fields (ESDFs) that the optimiser reads, in a byte a node, over a window round one leg.
 * The check reads the cells and never these, so their rounding and the window's edge cannot make a flight unsafe. */
#ifndef FLAP_PLANNER_FIELDS_H
#define FLAP_PLANNER_FIELDS_H

#include "cells.h"

/* Cells round a guide that a plan may swing into: the least, and what is wanted without and with movers. */
static const int LEAST_SWING[] = {6, 6, 5}, WANTED_SWING[] = {9, 9, 7}, CROWDED_SWING[] = {20, 20, 7};
enum { SAFE_FIELD, OBSTACLE_FIELD, LONGEST_SIDE = 256, MOST_BYTE = 127 };

typedef struct {
    int first[3], size[3];
} window;

/* The cells round the start of a path and the ground that the vehicle needs to stop in. Returns whether they fit. */
static int find_window(const context *now, const flap_path *path, real end, const int *swing, window *out)
{
    real low[3], high[3], stop[3], nodes = 1;
    int fits = 1;

    point_at(path, end, low);
    copy(low, high);
    add_scaled(now->start, lesser(braking_distance(now), end) / greater(now->speed, NO_LENGTH), now->start + VELOCITY,
               stop);
    for (int i = -1; i < path->count && (i < 1 || path->along[i] < end); ++i) {
        const real *point = i < 0 ? stop : path->corners[i];
        EACH_AXIS(k) low[k] = lesser(low[k], point[k]), high[k] = greater(high[k], point[k]);
    }
    EACH_AXIS(k)
    {
        int first = rounded_down(low[k] / now->voxel) - swing[k], last = rounded_down(high[k] / now->voxel) + swing[k];
        if (first < now->inside[0][k] - 1) first = now->inside[0][k] - 1;
        if (last > now->inside[1][k] + 1) last = now->inside[1][k] + 1;
        out->first[k] = first;
        out->size[k] = last > first ? last - first + 1 : 2;
        nodes *= (real)out->size[k];
        fits &= out->size[k] <= LONGEST_SIDE;
    }
    return fits && nodes <= FLAP_FIELD_NODES;
}

/* The metres of a path, `most` at most, that one window can hold. */
static real window_reach(const context *now, const flap_path *path, real most)
{
    window unused;
    real reach = lesser(most, path_length(path));
    while (reach > 0 && !find_window(now, path, reach, LEAST_SWING, &unused)) reach -= now->voxel;
    return reach;
}

/* The widest window round a guide that fits. Returns 0 if none does. */
static int widest_window(const context *now, const flap_path *guide, window *out)
{
    const int *wanted = has_movers(now) ? CROWDED_SWING : WANTED_SWING;
    for (int most = wanted[0]; most > 0; --most) {
        int swing[3];
        EACH_AXIS(k)
        {
            const int limit = most - (LEAST_SWING[0] - LEAST_SWING[k]);
            swing[k] = wanted[k] < limit ? wanted[k] : limit;
        }
        if (find_window(now, guide, path_length(guide), swing, out)) return 1;
    }
    return 0;
}

/* The lesser of a square, and that by way of a node `steps` along the line. One of the other kind is negative. */
static int nearer(int least, int other, int steps)
{
    const int found = (other > 0 ? other : 0) + steps * steps;
    return found < least ? found : least;
}

/* One line of the separable distance transform. A node holds the square of the cells to the nearest node of the other
 * kind: positive outside what is avoided, and negative inside. */
static void transform_line(signed char *first, int stride, int count)
{
    signed char line[LONGEST_SIDE];
    int start = 0;

    for (int i = 0; i < count; ++i) line[i] = first[i * stride];
    for (int end = 1; start < count; start = end++) { /* within a run of one value, no node can lower another's */
        while (end < count && line[end] == line[start]) ++end;
        const int sign = line[start] > 0 ? 1 : -1, own = sign * line[start];
        for (int i = start; i < end && end - start < count; ++i) {
            const int back = start ? i - start + 1 : MOST_BYTE, on = end < count ? end - i : MOST_BYTE;
            int least = own;
            for (int k = back; k * k < least && k <= i; ++k) least = nearer(least, sign * line[i - k], k);
            for (int k = on; k * k < least && i + k < count; ++k) least = nearer(least, sign * line[i + k], k);
            first[i * stride] = (signed char)(sign * least);
        }
    }
}

static void transform(signed char *field, const int *size)
{
    const int plane = size[1] * size[2];
    for (int row = 0; row < size[0] * size[1]; ++row) transform_line(field + row * size[2], 1, size[2]);
    for (int x = 0; x < size[0]; ++x)
        for (int z = 0; z < size[2]; ++z) transform_line(field + x * plane + z, size[2], size[1]);
    for (int node = 0; node < plane; ++node) transform_line(field + node, plane, size[0]);
}

static int to_byte(real value) { return rounded_down(clamped(value, -MOST_BYTE, MOST_BYTE)); }

/* Marks each node as inside or outside what its field avoids. */
static void read_cells(const context *now, const window *box)
{
    const int far = now->settings->field_reach * now->settings->field_reach;
    signed char *unseen = now->planner->fields[SAFE_FIELD], *solid = now->planner->fields[OBSTACLE_FIELD];

    for (int x = box->first[0]; x < box->first[0] + box->size[0]; ++x)
        for (int y = box->first[1]; y < box->first[1] + box->size[1]; ++y) {
            const int is_over = x >= now->inside[0][0] && x <= now->inside[1][0] && y >= now->inside[0][1] &&
                                y <= now->inside[1][1];
            for (int z = box->first[2]; z < box->first[2] + box->size[2]; ++z) {
                const int is_inside = is_over && z >= now->inside[0][2] && z <= now->inside[1][2];
                const flap_cell cell = is_inside ? cell_inside(now, x, y, z) : FLAP_CELL_FREE;
                *unseen++ = (signed char)(is_unknown(cell) ? -far : far);
                *solid++ = (signed char)(cell == FLAP_CELL_OCCUPIED ? -far : far);
            }
        }
}

/* Turns squares of cells into multiples of `unit` metres, rounded down, and takes the fence in. */
static void scale_fields(const context *now, const window *box, real unit)
{
    signed char *safe = now->planner->fields[SAFE_FIELD], *obstacle = now->planner->fields[OBSTACLE_FIELD];
    signed char from_unknown[2 * MOST_BYTE + 1], from_occupied[2 * MOST_BYTE + 1], from_fence[3][LONGEST_SIDE];

    for (int value = -MOST_BYTE; value <= MOST_BYTE; ++value) {
        const real cells = value > 0 ? MATH(sqrt)((real)value) : 1 - MATH(sqrt)((real)-value);
        from_unknown[MOST_BYTE + value] = (signed char)to_byte((cells - UNKNOWN_PAD) * now->voxel / unit);
        from_occupied[MOST_BYTE + value] = (signed char)to_byte((cells - OCCUPIED_PAD) * now->voxel / unit);
    }
    EACH_AXIS(k) for (int i = 0; i < box->size[k]; ++i)
    {
        const real place = ((real)(box->first[k] + i) + (real)0.5) * now->voxel;
        from_fence[k][i] = (signed char)to_byte(lesser(place - now->fence[0][k], now->fence[1][k] - place) / unit);
    }
    for (int x = 0; x < box->size[0]; ++x)
        for (int y = 0; y < box->size[1]; ++y) {
            const int level = from_fence[0][x] < from_fence[1][y] ? from_fence[0][x] : from_fence[1][y];
            for (int z = 0; z < box->size[2]; ++z) {
                const int fence = level < from_fence[2][z] ? level : from_fence[2][z];
                const int solid = from_occupied[MOST_BYTE + *obstacle], unseen = from_unknown[MOST_BYTE + *safe];
                const int either = solid < fence ? solid : fence;
                *obstacle++ = (signed char)either;
                *safe++ = (signed char)(unseen < either ? unseen : either);
            }
        }
}

/* Builds both fields, and has the solver read them. Returns their lattice. */
static flap_grid build_fields(const context *now, const window *box)
{
    flap_planner *planner = now->planner;
    const real unit = (real)now->settings->field_reach * now->voxel / MOST_BYTE;
    flap_grid grid = {NULL, NULL, {box->size[0], box->size[1], box->size[2]}, {0, 0, 0}, {0, 0, 0}, now->voxel};

    read_cells(now, box);
    transform(planner->fields[SAFE_FIELD], box->size);
    transform(planner->fields[OBSTACLE_FIELD], box->size);
    scale_fields(now, box, unit);
    planner->workspace.byte_fields.safe = planner->fields[SAFE_FIELD];
    planner->workspace.byte_fields.obstacle = planner->fields[OBSTACLE_FIELD];
    planner->workspace.byte_fields.unit = unit;
    EACH_AXIS(k) grid.origin[k] = ((real)box->first[k] + (real)0.5) * now->voxel;
    return grid;
}

/* The normal of the boundary near a point, toward safe space: the mean of the faces between safe nodes and those that
 * unknown space alone makes unsafe. With too few of those it keeps the value that it has. */
static void fit_boundary_normal(const context *now, const window *box, const real *point, real *normal)
{
    enum { HALF_SIDE = 3, SIDE = 2 * HALF_SIDE + 1, LEAST_FACES = 6 };
    const signed char *safe = now->planner->fields[SAFE_FIELD], *obstacle = now->planner->fields[OBSTACLE_FIELD];
    const int least = to_byte(now->settings->problem.tuning.safe_distance / now->planner->workspace.byte_fields.unit);
    const int strides[] = {box->size[1] * box->size[2], box->size[2], 1};
    real inward[3] = {0, 0, 0};

    for (int n = 0; n < SIDE * SIDE * SIDE; ++n) {
        const int steps[] = {n / (SIDE * SIDE), n / SIDE % SIDE, n % SIDE};
        int node = 0, is_inner = 1;
        EACH_AXIS(k)
        {
            const int index = rounded_down(point[k] / now->voxel) - box->first[k] + steps[k] - HALF_SIDE;
            is_inner &= index > 0 && index < box->size[k] - 1;
            node += is_inner * index * strides[k];
        }
        for (int face = 0; is_inner && safe[node] >= least && face < 6; ++face) {
            const int step = face % 2 ? 1 : -1, next = node + step * strides[face / 2];
            if (safe[next] < least && obstacle[next] >= least) inward[face / 2] -= (real)step;
        }
    }
    if (length(inward) >= LEAST_FACES) copy(inward, normal);
    normalise(normal);
}

#endif
