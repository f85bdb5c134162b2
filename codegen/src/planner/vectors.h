/* Three reals at a time, and paths of straight segments that are addressed by the distance along them. */
#ifndef FLAP_PLANNER_VECTORS_H
#define FLAP_PLANNER_VECTORS_H

#include "../check_pieces.h"
#include "flap_planner.h"

#define EACH_AXIS(k) for (int k = 0; k < 3; ++k)
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))
#define TURN ((real)6.283185307179586)
#define NO_LENGTH ((real)1e-6) /* m */
enum { YAW = 3, VELOCITY = 4, ACCELERATION = 8, JERK = 12 }; /* where they begin in a state */

static real square(real value) { return value * value; }

static real clamped(real value, real low, real high) { return lesser(greater(value, low), high); }

static int rounded_down(real value)
{
    const int whole = (int)value;
    return whole - ((real)whole > value);
}

static int rounded_up(real value) { return -rounded_down(-value); }

/* The same direction, between -pi and pi. */
static real wrapped(real angle) { return angle - TURN * MATH(floor)(angle / TURN + (real)0.5); }

static real dot(const real *a, const real *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

static void copy(const real *from, real *to) { EACH_AXIS(k) to[k] = from[k]; }

static void subtract(const real *a, const real *b, real *out) { EACH_AXIS(k) out[k] = a[k] - b[k]; }

static void add_scaled(const real *a, real factor, const real *b, real *out)
{
    EACH_AXIS(k) out[k] = a[k] + factor * b[k];
}

static real distance(const real *a, const real *b)
{
    real offset[3];
    subtract(a, b, offset);
    return length(offset);
}

/* Keeps only a vector's direction; x if it has none. */
static void normalise(real *v)
{
    const real size = length(v);
    EACH_AXIS(k) v[k] = size > NO_LENGTH ? v[k] / size : (real)(k == 0);
}

/* Three unit vectors. */
typedef struct {
    real forward[3], left[3], up[3];
} frame;

static frame frame_along(const real *direction)
{
    real f[3];
    copy(direction, f);
    normalise(f);
    const real level = MATH(sqrt)(f[0] * f[0] + f[1] * f[1]);
    const real c = level > NO_LENGTH ? f[0] / level : 1, s = level > NO_LENGTH ? f[1] / level : 0;
    const frame axes = {{f[0], f[1], f[2]}, {-s, c, 0}, {-f[2] * c, -f[2] * s, level}};
    return axes;
}

static void out_of_frame(const frame *axes, real forward, real left, real up, real *out)
{
    EACH_AXIS(k) out[k] = forward * axes->forward[k] + left * axes->left[k] + up * axes->up[k];
}

static real path_length(const flap_path *path) { return path->along[path->count - 1]; }

/* Adds a corner. Returns 0 if there is no room for it. */
static int extend(flap_path *path, const real *corner)
{
    const int n = path->count;
    if (n == FLAP_PATH_CORNERS) return 0;
    copy(corner, path->corners[n]);
    path->along[n] = n ? path->along[n - 1] + distance(path->corners[n - 1], corner) : 0;
    return ++path->count;
}

/* The distance is clamped to the two ends. A path has two corners at least. */
static void point_at(const flap_path *path, real along, real *point)
{
    int i = 1;
    while (i < path->count - 1 && path->along[i] < along) ++i;
    const real share = (along - path->along[i - 1]) / greater(path->along[i] - path->along[i - 1], NO_LENGTH);
    subtract(path->corners[i], path->corners[i - 1], point);
    add_scaled(path->corners[i - 1], clamped(share, 0, 1), point, point);
}

/* Adds the stretch of a path between two distances to another. Returns 0 if not all of it fits. */
static int extend_along(flap_path *out, const flap_path *path, real start, real end)
{
    real point[3];
    point_at(path, start, point);
    extend(out, point);
    for (int i = 0; i < path->count; ++i)
        if (start < path->along[i] && path->along[i] < end) extend(out, path->corners[i]);
    point_at(path, end, point);
    return extend(out, point);
}

/* Evenly spaced distances along a path: start + k * step, for k from 0 to `last`. */
typedef struct {
    real start, step;
    int last;
} spacing;

static spacing spaced(const flap_path *path, real most_apart, real start, real end)
{
    const real stretch = greater(lesser(end, path_length(path)) - start, 0);
    const int last = (int)(stretch / most_apart) + 1;
    const spacing samples = {start, stretch / (real)last, last};
    return samples;
}

static real distance_of(spacing samples, int k) { return samples.start + (real)k * samples.step; }

#endif
