/* What the parts of the check share. */
#ifndef FLAP_CHECK_PIECES_H
#define FLAP_CHECK_PIECES_H

#include <string.h>

#include "flight_kernels.h"

#define NEVER ((real)INFINITY)
/* Evaluating a quintic at a rounded time errs by less than this share of the sizes of its terms, added up. */
#define ROUNDING (16 * REAL_EPSILON)
/* What rounding may leave between pieces, in one number of the state and at all joints together. */
#define JUMP (REAL_BYTES == 8 ? (real)1e-4 : (real)5e-3)
#define LEAST_ACCELERATION ((real)1e-9) /* m/s^2, so that a step at rest is finite too */
enum { MOST_STEPS = 50000 }; /* along one piece; what lies beyond them does not pass */
enum { CONTINUOUS = 12 };    /* a state's first 12 numbers must not jump */

/* The pieces of any struct that has `pieces`, `durations` and `coefficients`. Its time starts at 0. */
typedef struct {
    int pieces;
    const real *durations;
    const void *coefficients;
} curve;
#define CURVE(owner) ((curve){(owner)->pieces, (owner)->durations, (owner)->coefficients})

/* One piece, from the time `from` in it. */
typedef struct {
    real coefficients[24], from, duration;
} span;

static inline span span_of(curve path, int index, real from)
{
    span piece;
    const size_t size = sizeof piece.coefficients;
    memcpy(piece.coefficients, (const char *)path.coefficients + (size_t)index * size, size);
    piece.from = from;
    piece.duration = path.durations[index];
    return piece;
}

static inline real lesser(real a, real b) { return a < b ? a : b; }

static inline real greater(real a, real b) { return a > b ? a : b; }

static inline real length(const real *v) { return MATH(sqrt)(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]); }

/* 16 reals: the pose and its derivatives 1 to 3. */
static void state_in(const span *piece, real time, real *state) { sample(NULL, piece->coefficients, &time, state); }

static int ends_at_rest(curve path)
{
    const span last = span_of(path, path.pieces - 1, 0);
    real end[16];
    state_in(&last, last.duration, end);
    for (int k = 4; k < CONTINUOUS; ++k)
        if (!(MATH(fabs)(end[k]) <= JUMP)) return 0;
    return 1;
}

/* No less than the acceleration anywhere in a piece. */
static real greatest_acceleration(const span *piece)
{
    real bound = 0;
    for (int k = 5; k >= 2; --k)
        bound = bound * piece->duration + (real)(k * (k - 1)) * length(piece->coefficients + 4 * k);
    return bound + LEAST_ACCELERATION;
}

/* The least time to cover a distance, from this speed and with no more than this acceleration. */
static real time_to_cover(real distance, real speed, real acceleration)
{
    return 2 * distance / (speed + MATH(sqrt)(speed * speed + 2 * acceleration * distance));
}

#endif
