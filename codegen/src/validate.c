#include "validate.h"

#include "problem_data.h"

enum { MOST_CELLS = 1 << 24 }; /* along an axis: a float counts no further */

int flap_all_finite(const real *values, int count)
{
    for (int k = 0; k < count; ++k)
        if (!isfinite(values[k])) return 0;
    return 1;
}

flap_error flap_validate_vehicle(const flap_vehicle *v)
{
    REQUIRE(v, FLAP_ERROR_NULL);
    const real all[] = {v->radius,    v->mass,          v->horizontal_drag, v->vertical_drag,   v->parasitic_drag,
                        v->max_speed, v->max_body_rate, v->max_tilt_deg,    v->thrust_range[0], v->thrust_range[1]};
    const real optional[] = {v->max_acceleration, v->max_jerk, v->max_yaw_rate, v->max_climb_speed,
                             v->max_descent_speed, v->max_vertical_acceleration, v->max_vertical_jerk};
    const real weight = v->mass * GRAVITY;
    REQUIRE(flap_all_finite(all, (int)(sizeof all / sizeof *all)), FLAP_ERROR_NOT_FINITE);
    for (size_t k = 0; k < sizeof optional / sizeof *optional; ++k) {
        REQUIRE(isfinite(optional[k]), FLAP_ERROR_NOT_FINITE);
        REQUIRE(optional[k] >= 0, FLAP_ERROR_RANGE);
    }
    REQUIRE(v->radius > 0 && v->mass > 0 && v->max_speed > 0 && v->max_body_rate > 0, FLAP_ERROR_RANGE);
    REQUIRE(v->horizontal_drag >= 0 && v->vertical_drag >= 0 && v->parasitic_drag >= 0, FLAP_ERROR_RANGE);
    REQUIRE(v->max_tilt_deg > 0 && v->max_tilt_deg < 90, FLAP_ERROR_RANGE);
    REQUIRE(0 <= v->thrust_range[0] && v->thrust_range[0] < weight && weight < v->thrust_range[1], FLAP_ERROR_RANGE);
    return FLAP_OK;
}

flap_error flap_validate_grid(const flap_grid *grid)
{
    REQUIRE(grid && grid->safe, FLAP_ERROR_NULL);
    for (int k = 0; k < 3; ++k) REQUIRE(grid->size[k] >= 2 && grid->size[k] <= MOST_CELLS, FLAP_ERROR_SIZE);
    REQUIRE(PTRDIFF_MAX / (ptrdiff_t)sizeof(float) / grid->size[0] / grid->size[1] >= grid->size[2], FLAP_ERROR_SIZE);
    REQUIRE(flap_all_finite(grid->origin, 3) && isfinite(grid->voxel), FLAP_ERROR_NOT_FINITE);
    REQUIRE(grid->voxel > 0, FLAP_ERROR_RANGE);
    return FLAP_OK;
}

flap_error flap_validate_trajectory(const flap_trajectory *trajectory)
{
    REQUIRE(trajectory, FLAP_ERROR_NULL);
    REQUIRE(trajectory->pieces >= 1 && trajectory->pieces <= FLAP_MAX_PIECES + 1, FLAP_ERROR_SIZE);
    REQUIRE(flap_all_finite(trajectory->origin, 3), FLAP_ERROR_NOT_FINITE);
    REQUIRE(flap_all_finite(trajectory->durations, trajectory->pieces), FLAP_ERROR_NOT_FINITE);
    for (int i = 0; i < trajectory->pieces; ++i) {
        REQUIRE(trajectory->durations[i] > 0, FLAP_ERROR_RANGE);
        for (int k = 0; k < 6; ++k) REQUIRE(flap_all_finite(trajectory->coefficients[i][k], 4), FLAP_ERROR_NOT_FINITE);
    }
    return FLAP_OK;
}

static int is_interval(const real *ends, real least, real most)
{
    return least <= ends[0] && ends[0] < ends[1] && ends[1] <= most;
}

static int is_unit(const real *v) { return MATH(fabs)(v[0] * v[0] + v[1] * v[1] + v[2] * v[2] - 1) < (real)1e-3; }

static int is_inside(const flap_grid *grid, const real *position)
{
    for (int k = 0; k < 3; ++k) {
        const real offset = position[k] - grid->origin[k];
        if (!(offset >= 0 && offset <= grid->voxel * (real)(grid->size[k] - 1))) return 0;
    }
    return 1;
}

static flap_error validate_sensor(const flap_sensor *sensor)
{
    REQUIRE(sensor_is_finite(sensor), FLAP_ERROR_NOT_FINITE);
    const real highest = sensor->pinhole ? 89 : 90, widest = sensor->pinhole ? 89 : 180;
    REQUIRE(is_interval(sensor->vertical_fov_deg, -highest, highest), FLAP_ERROR_RANGE);
    REQUIRE(is_interval(sensor->horizontal_fov_deg, -widest, widest), FLAP_ERROR_RANGE);
    REQUIRE(is_interval(sensor->range, 0, 1000), FLAP_ERROR_RANGE);
    return FLAP_OK;
}

flap_error flap_validate_mover(const flap_mover *mover)
{
    const real sizes[] = {mover->radius, mover->height, mover->spread};
    REQUIRE(flap_all_finite(mover->position, 3) && flap_all_finite(mover->velocity, 3), FLAP_ERROR_NOT_FINITE);
    REQUIRE(flap_all_finite(sizes, 3), FLAP_ERROR_NOT_FINITE);
    REQUIRE(mover->radius >= 0 && mover->height >= 0 && mover->spread >= 0, FLAP_ERROR_RANGE);
    return FLAP_OK;
}

static flap_error validate_tuning(const flap_tuning *t)
{
    REQUIRE(t->intervals >= 1 && t->intervals <= FLAP_MAX_INTERVALS, FLAP_ERROR_SIZE);
    REQUIRE(t->look_intervals >= 1 && t->look_intervals <= FLAP_MAX_INTERVALS, FLAP_ERROR_SIZE);
    REQUIRE(t->gate >= FLAP_GATE_BRAKING && t->gate <= FLAP_GATE_OFF, FLAP_ERROR_RANGE);
    REQUIRE(t->braking_acceleration > 0 && t->gate_width > 0 && t->longest_share > 0, FLAP_ERROR_RANGE);
    REQUIRE(t->limit_share > 0 && t->view_share >= 0 && t->view_share <= 1, FLAP_ERROR_RANGE);
    return FLAP_OK;
}

flap_error flap_validate_problem(const flap_problem *p)
{
    REQUIRE(p, FLAP_ERROR_NULL);
    REQUIRE(p->pieces >= 1 && p->pieces <= FLAP_MAX_PIECES, FLAP_ERROR_SIZE);
    REQUIRE(p->safe_pieces >= !!p->has_look && p->safe_pieces <= p->pieces, FLAP_ERROR_SIZE);
    REQUIRE(p->sensor_count >= 1 && p->sensor_count <= FLAP_MAX_SENSORS, FLAP_ERROR_SIZE);
    REQUIRE(p->mover_count >= 0 && p->mover_count <= FLAP_MAX_MOVERS, FLAP_ERROR_SIZE);
    REQUIRE(p->grid.obstacle || p->safe_pieces == p->pieces, FLAP_ERROR_NULL);
    PASS_ON(flap_validate_grid(&p->grid));
    PASS_ON(flap_validate_vehicle(&p->vehicle));
    REQUIRE(problem_is_finite(p) && flap_all_finite(p->end_velocity, 3), FLAP_ERROR_NOT_FINITE);
    REQUIRE(weights_are_valid(p), FLAP_ERROR_RANGE);
    PASS_ON(validate_tuning(&p->tuning));
    for (int k = 0; k < p->sensor_count; ++k) PASS_ON(validate_sensor(&p->sensors[k]));
    for (int k = 0; k < p->mover_count; ++k) PASS_ON(flap_validate_mover(&p->movers[k]));
    for (int i = 0; i < p->pieces; ++i) {
        REQUIRE(flap_all_finite(p->waypoints[i], 4) && isfinite(p->durations[i]), FLAP_ERROR_NOT_FINITE);
        REQUIRE(p->durations[i] > 0, FLAP_ERROR_RANGE);
    }
    if (p->has_look) {
        REQUIRE(is_unit(p->look.normal) && is_unit(p->look.view_axis) && p->look.duration > 0, FLAP_ERROR_RANGE);
        REQUIRE(p->look.start_share >= 0 && p->look.start_share <= 1, FLAP_ERROR_RANGE);
    }
    REQUIRE(is_inside(&p->grid, p->start[0]) && is_inside(&p->grid, p->waypoints[p->pieces - 1]),
            FLAP_ERROR_OUTSIDE_GRID);
    return FLAP_OK;
}
