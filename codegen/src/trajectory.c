/* From a trajectory to set-points. */
#include "trajectory.h"

#include <string.h>

#include "flight_kernels.h"
#include "validate.h"

int flap_find_piece(const flap_trajectory *trajectory, real *time)
{
    int piece = 0;
    if (*time < 0) *time = 0;
    while (piece < trajectory->pieces - 1 && *time >= trajectory->durations[piece])
        *time -= trajectory->durations[piece++];
    if (*time > trajectory->durations[piece]) *time = trajectory->durations[piece];
    return piece;
}

void flap_piece_state(const flap_trajectory *trajectory, int piece, real time, real *state)
{
    real coefficients[24];
    memcpy(coefficients, trajectory->coefficients[piece], sizeof coefficients);
    sample(NULL, coefficients, &time, state);
}

void flap_state(const flap_trajectory *trajectory, real time, real *state)
{
    const int piece = flap_find_piece(trajectory, &time);
    flap_piece_state(trajectory, piece, time, state);
}

void flap_fill_setpoint(const flap_vehicle *vehicle, const real *origin, const real *state, flap_setpoint *setpoint)
{
    const real model[] = {vehicle->mass, vehicle->horizontal_drag, vehicle->vertical_drag, vehicle->parasitic_drag};
    for (int k = 0; k < 3; ++k) {
        setpoint->position[k] = origin[k] + state[k];
        setpoint->velocity[k] = state[4 + k];
        setpoint->acceleration[k] = state[8 + k];
        setpoint->jerk[k] = state[12 + k];
    }
    setpoint->yaw = state[3];
    setpoint->yaw_rate = state[7];
    flatness(NULL, model, state, setpoint->attitude, setpoint->body_rate, &setpoint->thrust);
}

flap_real flap_duration(const flap_trajectory *trajectory)
{
    real duration = 0;
    if (flap_validate_trajectory(trajectory) == FLAP_OK)
        for (int i = 0; i < trajectory->pieces; ++i) duration += trajectory->durations[i];
    return duration;
}

flap_error flap_sample(const flap_vehicle *vehicle, const flap_trajectory *trajectory, flap_real time,
                       flap_setpoint *setpoint)
{
    real state[16];

    REQUIRE(setpoint, FLAP_ERROR_NULL);
    PASS_ON(flap_validate_vehicle(vehicle));
    PASS_ON(flap_validate_trajectory(trajectory));
    REQUIRE(isfinite(time), FLAP_ERROR_NOT_FINITE);
    flap_state(trajectory, time, state);
    flap_fill_setpoint(vehicle, trajectory->origin, state, setpoint);
    return FLAP_OK;
}
