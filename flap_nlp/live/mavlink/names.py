"""The autopilots' parameters for their limits, by every name that each has had, with its unit.

A firmware renames a parameter when it changes the unit, so the name that it answers to gives the unit.
"""

Names = dict[str, dict[str, float]]  # by quantity: each name, and the factor to metres, seconds and degrees

_CENTI = 0.01

ARDUCOPTER_LIMITS: Names = {  # the names of 4.5 and 4.6, and then those of 4.7
    "acceleration": {"WPNAV_ACCEL": _CENTI, "WP_ACC": 1},
    "climbing acceleration": {"WPNAV_ACCEL_Z": _CENTI, "WP_ACC_Z": 1},
    "sinking acceleration": {"WPNAV_ACCEL_Z": _CENTI, "WP_ACC_Z": 1},
    "jerk": {"PSC_JERK_XY": 1, "PSC_JERK_NE": 1, "PSC_NE_JERK": 1},  # 4.7.0, and from 4.7.1 on
    "vertical jerk": {"PSC_JERK_Z": 1, "PSC_JERK_D": 1, "PSC_D_JERK": 1},
    "speed": {"WPNAV_SPEED": _CENTI, "WP_SPD": 1},
    "climb": {"WPNAV_SPEED_UP": _CENTI, "WP_SPD_UP": 1},
    "descent": {"WPNAV_SPEED_DN": _CENTI, "WP_SPD_DN": 1},
    "tilt": {"ANGLE_MAX": _CENTI, "ATC_ANGLE_MAX": 1},
    "tilt, if set": {"PSC_ANGLE_MAX": 1},
    "yaw rate": {"ATC_SLEW_YAW": _CENTI, "ATC_RATE_WPY_MAX": 1},
    "yaw rate, if set": {"ATC_RATE_Y_MAX": 1},
}

# Offboard mode limits neither acceleration nor jerk, but Hold mode, which brakes after a time-out, does. Nor does it
# apply MPC_YAWRAUTO_MAX, but faster turns upset its estimator and saturate the motors.
PX4_LIMITS: Names = {  # the same from 1.14 to 1.16
    "acceleration": {"MPC_ACC_HOR": 1},
    "climbing acceleration": {"MPC_ACC_UP_MAX": 1},
    "sinking acceleration": {"MPC_ACC_DOWN_MAX": 1},
    "jerk": {"MPC_JERK_AUTO": 1},
    "vertical jerk": {"MPC_JERK_AUTO": 1},
    "speed": {"MPC_XY_VEL_MAX": 1},
    "climb": {"MPC_Z_VEL_MAX_UP": 1},
    "descent": {"MPC_Z_VEL_MAX_DN": 1},
    "tilt": {"MPC_TILTMAX_AIR": 1},
    "yaw rate": {"MC_YAWRATE_MAX": 1},
    "yaw rate, if set": {"MPC_YAWRAUTO_MAX": 1},
}

SPEEDS = ("speed", "climb", "descent")  # the quantities that may change in flight
