/* Reading a valid trajectory. */
#ifndef FLAP_TRAJECTORY_H
#define FLAP_TRAJECTORY_H

#include "precision.h"

/* The piece that holds `*time`, which is clamped to the trajectory and becomes the time within that piece. */
int flap_find_piece(const flap_trajectory *trajectory, real *time);

/* 16 reals: the offset from the trajectory's origin with the yaw, and their derivatives 1 to 3. */
void flap_piece_state(const flap_trajectory *trajectory, int piece, real time, real *state);
void flap_state(const flap_trajectory *trajectory, real time, real *state);

/* The set-point of a state whose position counts from `origin`. */
void flap_fill_setpoint(const flap_vehicle *vehicle, const real *origin, const real *state, flap_setpoint *setpoint);

#endif
