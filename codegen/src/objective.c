/* The cost and its gradient: loops over pieces and samples, round the generated terms.
 * A `_terms` kernel adds to the cost and to the slopes of its inputs, and returns 0 if no term was active. */
#include "objective.h"

#include "grid.h"
#include "term_kernels.h"

enum { COEFFICIENTS = 24, STATE = 16, MOVER = 9 };

INLINE void clear(lanes *values, int count)
{
    UNROLLED for (int k = 0; k < count; ++k) values[k] = splat(0);
}

INLINE void spread(const real *values, int count, lanes *wide)
{
    for (int k = 0; k < count; ++k) wide[k] = splat(values[k]);
}

INLINE void collect(const lanes *wide, int count, real *sums)
{
    for (int k = 0; k < count; ++k) sums[k] += total(wide[k]);
}

static void spread_mover(const flap_mover *mover, lanes *wide)
{
    const real sizes[] = {mover->radius, mover->height, mover->spread};
    spread(mover->position, 3, wide);
    spread(mover->velocity, 3, wide + 3);
    spread(sizes, 3, wide + 6);
}

/* The piece starts at `start_time`, which is the sum of the durations before it. */
static real along_piece(const flap_problem *problem, flap_workspace *work, int piece, real start_time,
                        real *start_time_slope)
{
    const real *table = work->tables[0];
    const field_view field = view_field(&problem->grid, work, piece < problem->safe_pieces);
    const lanes duration = splat(work->value.durations[piece]), is_safe = splat(work->roles[piece][0]);
    lanes coefficients[COEFFICIENTS], coefficient_slopes[COEFFICIENTS], state_slope[STATE];
    const lanes start = splat(start_time);
    lanes duration_slope = splat(0), start_slope = splat(0), cost = splat(0);
    int touched = 0;

    spread(work->value.coefficients[piece], COEFFICIENTS, coefficients);
    clear(state_slope, STATE);
    for (int first = 0; first <= problem->tuning.intervals; first += FLAP_LANES) {
        const lanes index = ramp(first);
        lanes time, time_slope = splat(0), state[STATE], cell[3], corners[8], mover[MOVER];
        piece_time(table, &duration, &index, &time);
        sample(table, coefficients, &time, state);
        locate(table, state, cell);
        read_corners(&field, cell, corners);
        int active = along_terms(table, state, &duration, &start, &index, &is_safe, cell, corners, &cost, state_slope,
                                 &duration_slope, &start_slope);
        for (int k = 0; k < problem->mover_count; ++k) {
            spread_mover(&problem->movers[k], mover);
            active |= mover_terms(table, state, &duration, &start, &index, mover, &cost, state_slope, &duration_slope,
                                  &start_slope);
        }
        if (!active) continue;
        if (!touched) clear(coefficient_slopes, COEFFICIENTS);
        touched = 1;
        sample_reverse(table, coefficients, &time, state_slope, coefficient_slopes, &time_slope);
        piece_time_reverse(table, &duration, &index, &time_slope, &duration_slope);
        clear(state_slope, STATE);
    }
    if (!touched) return 0;
    collect(coefficient_slopes, COEFFICIENTS, work->slope.coefficients[piece]);
    collect(&duration_slope, 1, work->slope.durations + piece);
    collect(&start_slope, 1, start_time_slope);
    return total(cost);
}

static int boundary_moves(const flap_problem *problem) { return problem->safe_pieces < problem->pieces; }

static void boundary_offset(const flap_problem *problem, const flap_workspace *work, real *offset)
{
    if (boundary_moves(problem))
        memcpy(offset, work->value.poses + 4 * problem->safe_pieces, 3 * sizeof(real));
    else
        fixed_boundary(work->tables[0], offset);
}

/* The lanes all hold the one boundary point, and only the first counts. */
static lanes at_boundary(const flap_problem *problem, flap_workspace *work, const lanes *offset, lanes *offset_slope)
{
    const real *table = work->tables[0];
    const lanes time = splat(work->value.part_durations[0]);
    const field_view field = view_field(&problem->grid, work, 1);
    const lanes moves = KEEP((mask)(ramp(0) == 0), splat(1));
    lanes cell[3], corners[8], cost = splat(0), time_slope = splat(0);

    locate(table, offset, cell);
    read_corners(&field, cell, corners);
    boundary_terms(table, offset, &time, &moves, cell, corners, &cost, offset_slope, &time_slope);
    collect(&time_slope, 1, work->slope.part_durations);
    return cost;
}

/* For each lane, the first sensor whose view penalty is least. */
static lanes best_sensor(const flap_problem *problem, const flap_workspace *work, const lanes *state,
                         const lanes *boundary, const lanes *share, const lanes *time, const lanes *index)
{
    lanes best = splat(0), least = splat(0), penalty;
    if (problem->sensor_count == 1) return best;
    for (int sensor = 0; sensor < problem->sensor_count; ++sensor) {
        view_penalty(work->tables[sensor], state, boundary, share, time, index, &penalty);
        EACH_LANE(k) if (sensor == 0 || LANE(penalty, k) < LANE(least, k))
        {
            LANE(least, k) = LANE(penalty, k);
            LANE(best, k) = (real)sensor;
        }
    }
    return best;
}

/* The safe piece that holds each lane's time, that piece's coefficients, and the time since its start. */
static void find_pieces(const flap_problem *problem, const flap_workspace *work, int *pieces, lanes *coefficients,
                        lanes *time)
{
    const struct flap_spline *v = &work->value;
    EACH_LANE(k)
    {
        int i = 0;
        real local = LANE(*time, k);
        while (i < problem->safe_pieces - 1 && local > v->durations[i]) local -= v->durations[i++];
        pieces[k] = i;
        LANE(*time, k) = local;
    }
    for (int j = 0; j < COEFFICIENTS; ++j) {
        lanes values = {0};
        EACH_LANE(k) LANE(values, k) = v->coefficients[pieces[k]][j];
        coefficients[j] = values;
    }
}

static void find_pieces_reverse(flap_workspace *work, const int *pieces, const lanes *coefficient_slopes,
                                const lanes *time_slope)
{
    struct flap_spline *s = &work->slope;
    for (int k = 0; k < FLAP_LANES; ++k) {
        for (int j = 0; j < COEFFICIENTS; ++j) s->coefficients[pieces[k]][j] += LANE(coefficient_slopes[j], k);
        for (int i = 0; i < pieces[k]; ++i) s->durations[i] -= LANE(*time_slope, k);
    }
}

static real perception(const flap_problem *problem, flap_workspace *work)
{
    const real *table = work->tables[0], *tail = work->value.slots + 5 * problem->pieces;
    real offset[3], rho, start_time;
    lanes boundary[3], boundary_slope[3], share_slope = splat(0), start_slope = splat(0), cost = splat(0);

    look_start(table, tail, work->value.part_durations, &rho, &start_time);
    boundary_offset(problem, work, offset);
    spread(offset, 3, boundary);
    clear(boundary_slope, 3);
    const lanes share = splat(rho), start = splat(start_time);
    for (int first = 0; first <= problem->tuning.look_intervals; first += FLAP_LANES) {
        const lanes index = ramp(first);
        lanes time, time_slope = splat(0), coefficients[COEFFICIENTS], coefficient_slopes[COEFFICIENTS];
        lanes state[STATE], state_slope[STATE];
        int pieces[FLAP_LANES];

        look_time(table, &start, &index, &time);
        const lanes elapsed = time;
        lanes elapsed_slope = splat(0);
        find_pieces(problem, work, pieces, coefficients, &time);
        sample(table, coefficients, &time, state);
        clear(state_slope, STATE);
        int touched = look_terms(table, state, boundary, &share, &elapsed, &index, &cost, state_slope, boundary_slope,
                                 &share_slope, &elapsed_slope);
        const lanes best = best_sensor(problem, work, state, boundary, &share, &elapsed, &index);
        for (int sensor = 0; sensor < problem->sensor_count; ++sensor) {
            const mask is_best = (mask)(best == (real)sensor);
            const lanes chosen = KEEP(is_best, splat(1));
            if (any(is_best))
                touched |= view_terms(work->tables[sensor], state, boundary, &share, &elapsed, &index, &chosen, &cost,
                                      state_slope, boundary_slope, &share_slope, &elapsed_slope);
        }
        if (!touched) continue;
        clear(coefficient_slopes, COEFFICIENTS);
        sample_reverse(table, coefficients, &time, state_slope, coefficient_slopes, &time_slope);
        find_pieces_reverse(work, pieces, coefficient_slopes, &time_slope);
        time_slope += elapsed_slope;
        look_time_reverse(table, &start, &index, &time_slope, &start_slope);
    }
    if (boundary_moves(problem)) {
        cost += at_boundary(problem, work, boundary, boundary_slope);
        collect(boundary_slope, 3, work->slope.poses + 4 * problem->safe_pieces);
    }
    const real rho_slope = total(share_slope), start_time_slope = total(start_slope);
    look_start_reverse(table, tail, work->value.part_durations, &rho_slope, &start_time_slope,
                       work->slope.slots + 5 * problem->pieces, work->slope.part_durations);
    return total(cost);
}

real flap_objective(const flap_problem *problem, flap_workspace *work, const real *variables, real *gradient)
{
    const struct flap_spline *v = &work->value;
    struct flap_spline *s = &work->slope;
    real cost = 0, elapsed = 0;

    flap_spline_forward(problem, work, variables);
    flap_clear_slopes(problem, work);
    for (int i = 0; i < problem->pieces; ++i) {
        const int part = i >= problem->safe_pieces;
        real elapsed_slope = 0;
        piece_terms(work->tables[0], v->coefficients[i], v->durations + i, v->part_durations + part, &elapsed,
                    work->roles[i], &cost, s->coefficients[i], s->durations + i, s->part_durations + part,
                    &elapsed_slope);
        cost += along_piece(problem, work, i, elapsed, &elapsed_slope);
        for (int earlier = 0; earlier < i; ++earlier) s->durations[earlier] += elapsed_slope;
        elapsed += v->durations[i];
    }
    if (problem->has_look) cost += perception(problem, work);
    flap_spline_reverse(problem, work, gradient);
    return cost;
}

void flap_describe(const flap_problem *problem, flap_workspace *work, flap_solution *solution)
{
    const struct flap_spline *v = &work->value;
    flap_trajectory *trajectory = &solution->trajectory;
    real share, offset[3] = {0, 0, 0};

    flap_spline_forward(problem, work, solution->variables);
    solution->variable_count = work->variable_count;
    solution->safe_pieces = problem->safe_pieces;
    trajectory->pieces = problem->pieces;
    memcpy(trajectory->origin, problem->start[0], sizeof trajectory->origin);
    memcpy(trajectory->durations, v->durations, (size_t)problem->pieces * sizeof(real));
    memcpy(trajectory->coefficients, v->coefficients, (size_t)problem->pieces * sizeof v->coefficients[0]);
    solution->look_start = 0;
    if (problem->has_look) {
        look_start(work->tables[0], v->slots + 5 * problem->pieces, v->part_durations, &share, &solution->look_start);
        boundary_offset(problem, work, offset);
    }
    for (int k = 0; k < 3; ++k) solution->boundary_point[k] = problem->start[0][k] + offset[k];
}
