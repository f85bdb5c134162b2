/* Taking the steps in jerk, and so in the body rate, out of a plan's two ends.
 *
 * An offset is added that carries the difference, and moves the plan by millimetres. Its jerk fades quickly. The
 * acceleration that this has gained is then given back as slowly as the offset's size allows. */
#ifndef FLAP_PLANNER_EASING_H
#define FLAP_PLANNER_EASING_H

#include "course.h"

#define SAME_TIME ((real)1e-4) /* s; knots that are nearer become one, which steps no derivative up to the jerk's */
#define NO_STEP ((real)1e-3)   /* m/s^3 */
#define LEAST_THRUST ((real)1) /* m/s^2 */
enum { OFFSET_PIECES = 1 + RAMP_PIECES };

typedef struct {
    int pieces;
    real durations[OFFSET_PIECES], coefficients[OFFSET_PIECES][6][4];
} fading;

/* An offset that starts with this jerk and nothing else, and ends at zero within `longest` seconds. */
static void fill_fading(const real *jerk, real longest, fading *out)
{
    const real fade = lesser(greater(length(jerk) / EASING_SNAP, SHORTEST_FADE), longest / 4), zero[4] = {0};
    real gained[16];
    ramp back;

    memset(out, 0, sizeof *out);
    out->pieces = 1;
    out->durations[0] = fade;
    EACH_AXIS(k)
    {
        out->coefficients[0][3][k] = jerk[k] / 6;
        out->coefficients[0][4][k] = -jerk[k] / (24 * fade);
    }
    state_on(CURVE(out), fade, gained);
    const real returning = MATH(sqrt)(GREATEST_OFFSET / (OFFSET_OF_RAMP * length(gained + ACCELERATION)));
    fill_ramp(gained, zero, lesser(returning, longest - fade), &back);
    out->pieces = OFFSET_PIECES;
    memcpy(out->durations + 1, back.durations, sizeof back.durations);
    memcpy(out->coefficients + 1, back.coefficients, sizeof back.coefficients);
}

/* The same motion played backward, which turns its jerk round. */
static fading reversed(const fading *forward)
{
    fading backward = *forward;
    for (int i = 0; i < OFFSET_PIECES; ++i) {
        const int source = OFFSET_PIECES - 1 - i;
        real about_end[24];
        backward.durations[i] = forward->durations[source];
        coefficients_about(CURVE(forward), source, forward->durations[source], about_end);
        for (int k = 0; k < 24; ++k) backward.coefficients[i][k / 4][k % 4] = k / 4 % 2 ? -about_end[k] : about_end[k];
    }
    return backward;
}

/* Adds an offset that begins at the time `begins` to a plan, with a piece between each two knots of either. */
static int sum(curve plan, curve added, real begins, flap_course *out)
{
    real knots[OFFSET_PIECES + 1] = {begins}, coefficients[24], term[24];
    int passed = 0;

    for (int k = 0; k < OFFSET_PIECES; ++k) knots[k + 1] = knots[k] + added.durations[k];
    out->pieces = 0;
    for (int i = 0; i < plan.pieces; ++i) {
        for (real time = 0, end; time < plan.durations[i]; time = end) {
            while (passed <= OFFSET_PIECES && knots[passed] <= time + SAME_TIME) ++passed;
            end = plan.durations[i];
            if (passed <= OFFSET_PIECES && knots[passed] < end - SAME_TIME) end = knots[passed];
            coefficients_about(plan, i, time, coefficients);
            if (0 < passed && passed <= OFFSET_PIECES) {
                coefficients_about(added, passed - 1, time - knots[passed - 1], term);
                for (int k = 0; k < 24; ++k) coefficients[k] += term[k];
            }
            if (!add_piece(out, coefficients, end - time)) return 0;
        }
        for (int k = 0; k <= OFFSET_PIECES; ++k) knots[k] -= plan.durations[i];
    }
    return 1;
}

/* Writes a plan that starts with the jerk of the hand-over and, if it ends at rest, ends with none. */
static void ease(const context *now, curve plan, flap_course *out)
{
    flap_course *spare = &now->planner->spare;
    const real duration = duration_of(plan);
    real first[16], last[16], step[3];
    fading offset;

    begin_course(now, now->handover, out);
    if (!is_sane(plan)) return;
    state_on(plan, 0, first);
    state_on(plan, NEVER, last);
    const int eases_end = ends_at_rest(plan) && length(last + JERK) > NO_STEP;
    flap_course *begun = eases_end ? spare : out;
    subtract(now->start + JERK, first + JERK, step);
    begun->pieces = 0;
    if (length(step) > NO_STEP) {
        fill_fading(step, duration, &offset);
        sum(plan, CURVE(&offset), 0, begun);
    } else {
        add_part(begun, plan, 0, NEVER, NULL);
    }
    if (!eases_end) return;
    fill_fading(last + JERK, duration, &offset);
    offset = reversed(&offset);
    sum(CURVE(spare), CURVE(&offset), duration - duration_of(CURVE(&offset)), out);
}

/* Estimates the greatest angular acceleration of the tilt, in rad/s^2. A quintic's snap peaks at an end. */
static real peak_angular_acceleration(curve plan)
{
    real peak = 0, c[24];
    for (int k = 0; k < 2 * plan.pieces; ++k) {
        coefficients_about(plan, k / 2, k % 2 ? plan.durations[k / 2] : 0, c);
        const real thrust[] = {2 * c[8], 2 * c[9], 2 * c[10] + GRAVITY};
        peak = greater(peak, 24 * length(c + 16) / greater(length(thrust), LEAST_THRUST));
    }
    return peak;
}

#endif
