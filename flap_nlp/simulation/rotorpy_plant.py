"""A vehicle that is not perfect: RotorPy's rigid body, motors and aerodynamics under its SE(3) controller.

It is the Hummingbird model, scaled to the scene's mass, radius, drag at hover and greatest thrust, and controlled at
100 Hz. Drag and attitude are fed forward, and yaw has the lowest priority among the rotors. There is no wind.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from flap_nlp.config.scene import Scene
from flap_nlp.config.vehicle import GRAVITY, Vehicle
from flap_nlp.errors import import_extra
from flap_nlp.formulation.flatness import attitude_states
from flap_nlp.trajectory import Array, Trajectory

CONTROL_PERIOD = 0.01  # s
_ARM_SHARE = 0.63  # of the body's radius: the Hummingbird's arm over its arm and rotor
_HERMITE = np.array([[10, -4, 0.5], [-15, 7, -1], [6, -3, 0.5]])  # powers 3 to 5 from what a parabola leaves at the end


class RotorPyPlant:
    """RotorPy's Hummingbird, scaled to the scene's vehicle. It starts at rest at the mission's start."""

    def __init__(self, scene: Scene) -> None:
        def module(name: str) -> Any:
            return import_extra(f"rotorpy.{name}", "rotorpy", "--plant rotorpy")

        self._vehicle = scene.vehicle
        airframe = _scaled(module("vehicles.hummingbird_params").quad_params, scene.vehicle)
        yaw = math.radians(scene.mission.start_yaw_deg)
        self._state = {
            "x": np.array(scene.mission.start),
            "v": np.zeros(3),
            "q": np.array([0, 0, math.sin(yaw / 2), math.cos(yaw / 2)]),  # x, y, z, w
            "w": np.zeros(3),
            "wind": np.zeros(3),
            "rotor_speeds": np.full(4, _hover_speed(airframe)),
        }
        self._body = module("vehicles.multirotor").Multirotor(airframe, self._state, "cmd_motor_thrusts")
        self._controller = module("controllers.quadrotor_control").SE3Control(airframe)
        self._lead = airframe["kd_att"] / airframe["kp_att"]  # s that the attitude lags its set-point by
        self._times = [0.0]
        self._motion = [np.array([[*scene.mission.start, yaw], [0] * 4, [0] * 4])]
        self._errors = [0.0]

    def follow(self, command: Trajectory, until: float) -> None:
        """Fly on to the time `until`. Past its end a command holds its last pose."""
        steps = math.ceil((until - self._times[-1]) / CONTROL_PERIOD - 1e-6)
        if steps < 1:
            return
        times = np.linspace(self._times[-1], until, steps + 1)
        wanted = command.sample(times)
        for i, reference in enumerate(self._references(command, times[:-1])):
            control = {"cmd_motor_thrusts": self._mix(self._controller.update(times[i], self._state, reference))}
            self._state = self._body.step(self._state, control, times[i + 1] - times[i])
            self._record(times[i + 1], self._body.statedot(self._state, control, 0)["vdot"])
            self._errors.append(float(np.linalg.norm(self._state["x"] - wanted[i + 1, 0, :3])))

    def state(self) -> tuple[Array, Array, Array]:
        """The true position, rotation (body to world) and velocity now."""
        return self._state["x"].copy(), Rotation.from_quat(self._state["q"]).as_matrix(), self._state["v"].copy()

    def flown(self) -> Trajectory:
        """Quintics through the true position, velocity, acceleration and yaw at each control step."""
        motion, times = np.array(self._motion), np.array(self._times)
        if len(times) == 1:
            return Trajectory.hover(motion[0, 0])
        for order in (1, 2):
            motion[:, order, 3] = np.gradient(motion[:, order - 1, 3], times)
        steps = np.diff(times)[:, None, None]
        scaled_start, scaled_end = (ends * steps ** np.arange(3)[:, None] for ends in (motion[:-1], motion[1:]))
        left = scaled_end - np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]) @ scaled_start
        unit = np.concatenate([scaled_start * [[1], [1], [0.5]], _HERMITE @ left], axis=1)
        return Trajectory(unit / steps ** np.arange(6)[:, None], np.diff(times))

    def tracking_error(self) -> dict[str, float]:
        """The distance in metres from the commanded position to the true one, over the flight so far."""
        errors = np.array(self._errors)
        return {"rms": float(np.sqrt(np.mean(errors**2))), "max": float(errors.max())}

    def _references(self, command: Trajectory, times: Array) -> list[dict[str, Any]]:
        """The controller knows no drag and feeds no rates forward, so it is given the attitude that is due next."""
        now = command.sample(times)
        thrust = attitude_states(self._vehicle, now).thrust
        ahead = attitude_states(self._vehicle, command.sample(times + self._lead)).rotation
        acceleration = ahead[:, :, 2] * thrust[:, None] / self._vehicle.mass - [0, 0, GRAVITY]
        heading = np.arctan2(-ahead[:, 0, 1], ahead[:, 1, 1])  # RotorPy's: the level direction across the body's y
        return [
            {"x": now[i, 0, :3], "x_dot": now[i, 1, :3], "x_ddot": acceleration[i], "yaw": heading[i], "yaw_dot": 0.0}
            for i in range(len(times))
        ]

    def _mix(self, control: dict[str, Any]) -> Array:
        """Rotor thrusts. As in an autopilot, yaw gets only what thrust, roll and pitch leave of each rotor's range."""
        turning = self._body.TM_to_f[:, 3] * control["cmd_moment"][2]
        rest = control["cmd_motor_thrusts"] - turning
        room = np.where(turning > 0, self._vehicle.thrust_range[1] / 4 - rest, rest)
        return rest + turning * np.clip((room / np.maximum(np.abs(turning), 1e-12)).min(), 0, 1)

    def _record(self, time: float, acceleration: Array) -> None:
        state, last_yaw = self._state, self._motion[-1][0, 3]
        yaw = last_yaw + math.remainder(2 * math.atan2(state["q"][2], state["q"][3]) - last_yaw, math.tau)  # psi
        self._times.append(float(time))
        self._motion.append(np.column_stack([[state["x"], state["v"], acceleration], [yaw, 0, 0]]))


def _hover_speed(airframe: dict[str, Any]) -> float:
    return math.sqrt(airframe["mass"] * GRAVITY / (4 * airframe["k_eta"]))


def _scaled(model: dict[str, Any], vehicle: Vehicle) -> dict[str, Any]:
    """The model with the vehicle's mass, size, greatest thrust, and drag at hover."""
    heavier = vehicle.mass / model["mass"]
    larger = _ARM_SHARE * vehicle.radius / float(np.linalg.norm(model["rotor_pos"]["r1"]))
    airframe = model | {key: model[key] * heavier for key in ("mass", "k_eta", "k_h", "c_Dx", "c_Dy", "c_Dz")}
    airframe |= {key: model[key] * heavier * larger**2 for key in ("Ixx", "Iyy", "Izz")}
    rotors = 4 * _hover_speed(airframe)  # RotorPy's rotor drag grows with each rotor's speed
    return airframe | {
        "rotor_pos": {name: place * larger for name, place in model["rotor_pos"].items()},
        "k_m": model["k_m"] * heavier * larger,
        "k_d": vehicle.horizontal_drag / rotors,
        "k_z": vehicle.vertical_drag / rotors,
        "rotor_speed_max": math.sqrt(vehicle.thrust_range[1] / (4 * airframe["k_eta"])),
    }
