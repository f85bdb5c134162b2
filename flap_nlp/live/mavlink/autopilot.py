"""A connected autopilot: what it is, what it allows, and what it is doing."""

import math
import time as clocks
from collections.abc import Callable

from pymavlink.dialects.v20 import common as mav
from typing_extensions import Self

from flap_nlp.errors import InputError
from flap_nlp.live.mavlink.firmware import PX4, Change, Mode, identify
from flap_nlp.live.mavlink.limits import fitted, longest_silence
from flap_nlp.live.mavlink.telemetry import POSE_RATE, Fix, Telemetry
from flap_nlp.live.mavlink.wire import Message, Wire
from flap_nlp.live.setup import Setup

CONNECT_TIME = 10.0  # s for the first heartbeat
STATE_RATE = 10.0  # Hz, of the mode and of whether it has landed
SILENCE = 1.0  # s without a pose, or three times that without a heartbeat, after which it counts as lost
LEAST_TIME_OUT = 0.1  # s; ArduCopter takes none shorter, and on PX4 the stream's own gaps would trip it
_SILENT_BEATS = 3.0
_TIME_OUT_STEP = 0.05  # s, to which a suggested time-out is rounded down
_FLOAT_ERROR = 1e-6


class Autopilot:
    """A connection to ArduCopter or PX4.

    Making one connects to `url`, reads parameters and asks for messages. It changes nothing else.
    """

    def __init__(self, url: str, patience: float = CONNECT_TIME) -> None:
        self.wire, self.telemetry = Wire(url), Telemetry()
        self.on_fix: Callable[[Fix], object] | None = None
        try:
            self._meet(patience)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the connection. What has been committed is still flown to its stop."""
        self.wire.close()

    def fit(self, setup: Setup, *, write_parameters: bool = False) -> Setup:
        """Return the setup within the autopilot's limits, with an allowance for its tracking unless one is set.

        It refuses parameters with which a loss of set-points would be unsafe or, with `write_parameters`, sets them.
        """
        fit = self._fitted(setup)
        changes = self.changes(setup)
        if changes and not write_parameters:
            now = self.parameters
            steps = (f"set {name} to {value:g} (it is {now[name]:g}: {why})" for name, value, why in changes)
            raise InputError(f"{self.firmware.name} is not safe to fly: {', and '.join(steps)}")
        for change in changes:
            self.write(change.name, change.value)
        return fit

    def changes(self, setup: Setup) -> list[Change]:
        """Return the parameters that `fit` would refuse or set."""
        firmware, fit, radio = self.firmware, self._fitted(setup), self.wire.latest.get("RC_CHANNELS")
        silence = longest_silence(fit.vehicle, firmware.limits(self.parameters), fit.settings.tracking_error)
        longest = _TIME_OUT_STEP * math.floor((silence - firmware.time_out_slack) / _TIME_OUT_STEP)
        if longest < LEAST_TIME_OUT - _FLOAT_ERROR:
            raise InputError(
                f"no {firmware.time_out} is short enough for {firmware.name} to stop within planner.tracking_error, "
                f"{fit.settings.tracking_error:g} m, of where the planner would: raise that setting"
            )
        changes = firmware.changes(self.parameters, radio is not None and radio.chancount > 0)
        if not self.parameters[firmware.time_out] <= longest + _FLOAT_ERROR:
            reason = "if set-points stopped, the vehicle would fly on past its stop"
            changes.insert(0, Change(firmware.time_out, round(longest, 2), reason))
        return changes

    def write(self, name: str, value: float) -> None:
        self.wire.write(name, value, self.firmware.packs_integers)
        self.parameters |= self.wire.values([name], self.firmware.packs_integers)

    def is_in(self, mode: Mode) -> bool:
        return bool(self.wire.latest["HEARTBEAT"].custom_mode == mode.number)

    @property
    def is_armed(self) -> bool:
        return bool(self.wire.latest["HEARTBEAT"].base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def is_airborne(self) -> bool:
        """Not while it takes off or lands by itself."""
        state = self.wire.latest.get("EXTENDED_SYS_STATE")
        return self.is_armed and state is not None and state.landed_state == mav.MAV_LANDED_STATE_IN_AIR

    @property
    def trouble(self) -> str:
        """Why it cannot be flown by, whatever its mode."""
        now, wire = clocks.monotonic(), self.wire
        if wire.fault:
            return f"the autopilot is lost: {wire.fault}"
        if "STRANGER" in wire.latest:
            return "more than one autopilot is heard on this connection"
        if self.telemetry.has_restarted:
            return "the autopilot has restarted; start again"
        told = wire.values(self.parameters, self.firmware.packs_integers)
        if altered := [name for name, value in told.items() if value != self.parameters[name]]:
            return f"the autopilot's {altered[0]} has been changed since it was read; start again"
        if now - wire.latest["HEARTBEAT"].arrival > _SILENT_BEATS * SILENCE:
            return "the autopilot is silent"
        return "the autopilot gives no position" if now - self.telemetry.heard_at > SILENCE else ""

    def ask_for_mode(self) -> None:
        """Ask the autopilot for its mode, if it needs asking.

        ArduCopter tells of a new mode at once. PX4 does so once a second, unless it is asked.
        """
        if self.firmware is PX4:
            self.wire.tell(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_HEARTBEAT)

    def _meet(self, patience: float) -> None:
        wire = self.wire
        if not wire.wait(lambda: "HEARTBEAT" in wire.latest, patience):
            raise InputError(f"{wire.url}: no autopilot was heard in {patience:g} s")
        self.firmware = firmware = identify(wire.latest["HEARTBEAT"].autopilot, wire.latest["HEARTBEAT"].type)
        wire.listeners.append(self._listen)
        if firmware is PX4:
            wire.ask_for("RC_CHANNELS", STATE_RATE)
        else:
            wire.ask_for("HEARTBEAT", STATE_RATE)
        for name, rate in {"EXTENDED_SYS_STATE": STATE_RATE, **dict.fromkeys(firmware.poses, POSE_RATE)}.items():
            if not wire.ask_for(name, rate):
                raise InputError(f"{wire.url}: {firmware.name} will not send {name}")
        self.parameters = wire.read(firmware.parameters, firmware.packs_integers)
        wire.wait(lambda: "EXTENDED_SYS_STATE" in wire.latest, SILENCE)
        if firmware is PX4:
            wire.wait(lambda: "RC_CHANNELS" in wire.latest, 2 / STATE_RATE)

    def _listen(self, message: Message) -> None:
        if message.name in self.firmware.poses and (fix := self.telemetry.take(message)) and (tell := self.on_fix):
            tell(fix)

    def _fitted(self, setup: Setup) -> Setup:
        settings = setup.settings
        if "tracking_error" not in settings.model_fields_set:
            settings = settings.model_copy(update={"tracking_error": self.firmware.tracking_error})
        vehicle = fitted(setup.vehicle, self.firmware.limits(self.parameters))
        return setup.model_copy(update={"vehicle": vehicle, "settings": settings})
