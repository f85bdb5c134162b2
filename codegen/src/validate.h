/* What the public functions refuse. */
#ifndef FLAP_VALIDATE_H
#define FLAP_VALIDATE_H

#include "precision.h"

#define REQUIRE(condition, error) \
    do { \
        if (!(condition)) return (error); \
    } while (0)

#define PASS_ON(call) \
    do { \
        const flap_error passed_on = (call); \
        if (passed_on != FLAP_OK) return passed_on; \
    } while (0)

int flap_all_finite(const real *values, int count);
flap_error flap_validate_vehicle(const flap_vehicle *vehicle);
flap_error flap_validate_mover(const flap_mover *mover);
flap_error flap_validate_grid(const flap_grid *grid);
flap_error flap_validate_trajectory(const flap_trajectory *trajectory);
flap_error flap_validate_problem(const flap_problem *problem);

#endif
