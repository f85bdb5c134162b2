"""A connected autopilot: what it is, what it allows, and what it is doing."""

import itertools
import logging
import math
import threading
import time as clocks
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

from pymavlink.dialects.v20 import common as mav
from typing_extensions import Self

from flap_nlp.errors import InputError
from flap_nlp.io.geodesy import Place, checked_place
from flap_nlp.live.mavlink import estimator
from flap_nlp.live.mavlink.firmware import PX4, PX4_HOLD, Change, Limits, Mode, Version, identify
from flap_nlp.live.mavlink.limits import fitted, longest_silence
from flap_nlp.live.mavlink.names import SPEEDS
from flap_nlp.live.mavlink.rates import Rates
from flap_nlp.live.mavlink.signing import read_key
from flap_nlp.live.mavlink.telemetry import Fix, Telemetry
from flap_nlp.live.mavlink.wire import ANSWER_TIME, Message, Wire, message_id
from flap_nlp.live.setup import Setup

CONNECT_TIME = 10.0  # s for the first heartbeat
LISTEN_TIME = 1.2  # s after it, in which any other autopilot on the port has beaten too
SILENCE = 1.0  # s without a pose, or three times that without a heartbeat, after which it counts as lost
LEAST_TIME_OUT = 0.1  # s; ArduCopter takes none shorter, and on PX4 the stream's own gaps would trip it
UPKEEP_PERIOD = 0.2  # s between two of the requests that go round
SYSTEMS = range(1, 256)
_POLLED = ("SYS_STATUS", "GPS_GLOBAL_ORIGIN", "HOME_POSITION")
_SILENT_BEATS = 3.0
_TIME_OUT_STEP = 0.05  # s, to which a suggested time-out is rounded down
_FLOAT_ERROR = 1e-6

_log = logging.getLogger(__name__)


class Autopilot:
    """A connection to ArduCopter or PX4.

    Making one connects to `url`, reads parameters and asks for messages. It changes nothing else.

    `system` picks one of several vehicles on the port. `signing_key` names the file of a signed link's key. With
    `send_odometry`, a link gives it the runtime's odometry to fly by, and `origin` if it has none: a latitude and
    longitude in degrees, and an altitude in metres. Raises `InputError` if no autopilot answers within `patience`
    seconds, or the system's id is not from 1 to 255.
    """

    def __init__(
        self,
        url: str,
        patience: float = CONNECT_TIME,
        *,
        system: int | None = None,
        signing_key: str | Path | None = None,
        send_odometry: bool = False,
        origin: Sequence[float] | None = None,
    ) -> None:
        if system is not None and system not in SYSTEMS:
            raise InputError(f"a MAVLink system's id runs from 1 to 255, not {system}")
        self.sends_odometry = send_odometry
        self.offered_origin = estimator.NOWHERE if origin is None else checked_place(origin, "the origin")
        self.offers_origin = False  # until odometry is being sent
        self.on_fix: Callable[[Fix], object] | None = None
        self.version: Version = ()
        self._system, self._is_signed = system, signing_key is not None
        self._strangers: dict[int, Message] = {}  # the heartbeats of other systems' autopilots
        self._watched: list[str] = []  # the parameters that have been read
        self._closed = threading.Event()
        self.wire, self.telemetry = (
            Wire(url, system, None if signing_key is None else read_key(signing_key)),
            Telemetry(),
        )
        try:
            self._meet(patience)
        except BaseException:
            self.close()
            raise
        threading.Thread(target=self._keep_up, name="upkeep", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __str__(self) -> str:
        return f"{self.firmware.name} {_dotted(self.version)}".strip()

    def close(self) -> None:
        """End the connection. What has been committed is still flown to its stop."""
        self._closed.set()
        self.wire.close()

    def fit(self, setup: Setup, *, write_parameters: bool = False) -> Setup:
        """Return the `setup` within the autopilot's limits, with an allowance for its tracking unless one is set.

        It refuses parameters with which it would be unsafe to fly or, with `write_parameters`, sets them. Each change
        is logged, with the old value. A refusal raises `InputError`, which says what to set.
        """
        fit, changes, now = self.within_limits(setup), self.changes(setup), dict(self.parameters)
        if changes and not write_parameters:
            steps = (f"set {name} to {value:g} (it is {now[name]:g}: {why})" for name, value, why in changes)
            raise InputError(f"{self.firmware.name} is not safe to fly: {', and '.join(steps)}")
        needs = estimator.needs(self.firmware, self.version)
        if self.is_armed and (risky := [change.name for change in changes if change.name in needs]):
            raise InputError(f"{self.firmware.name} is armed: disarm it before its estimator's {risky[0]} is changed")
        for name, value, _ in changes:
            self.write(name, value)
            _log.warning("changed %s's %s from %g to %g", self.firmware.name, name, now[name], value)
        if late := [name for name, _, _ in changes if name in needs and needs[name].is_read_at_boot]:
            raise InputError(f"{self.firmware.name} reads {', '.join(late)} only as it starts: restart it, and then us")
        return fit

    def within_limits(self, setup: Setup) -> Setup:
        """Internal: return the setup that `fit` would, with no word on its parameters."""
        settings = setup.settings
        firmware, limits = self.firmware, self.firmware.limits(self.parameters)
        vehicle = fitted(setup.vehicle, limits)
        if "tracking_error" not in settings.model_fields_set:
            silence = self.parameters[firmware.time_out] + firmware.time_out_slack - _FLOAT_ERROR
            allowed = (each for each in firmware.tracking_errors if silence <= longest_silence(vehicle, limits, each))
            settings = settings.model_copy(update={"tracking_error": next(allowed, firmware.tracking_errors[0])})
        return setup.model_copy(update={"vehicle": vehicle, "settings": settings})

    def changes(self, setup: Setup) -> list[Change]:
        """Internal: return the parameters that `fit` would refuse or set."""
        firmware, fit = self.firmware, self.within_limits(setup)
        silence = longest_silence(fit.vehicle, firmware.limits(self.parameters), fit.settings.tracking_error)
        longest = _TIME_OUT_STEP * math.floor((silence - firmware.time_out_slack) / _TIME_OUT_STEP)
        if longest < LEAST_TIME_OUT - _FLOAT_ERROR:
            raise InputError(
                f"no {firmware.time_out} is short enough for {firmware.name} to stop within planner.tracking_error, "
                f"{fit.settings.tracking_error:g} m, of where the planner would: raise that setting"
            )
        changes = firmware.changes(self.parameters, self._has_radio)
        if not self.parameters[firmware.time_out] <= longest + _FLOAT_ERROR:
            reason = "if set-points stopped, the vehicle would fly on past its stop"
            changes.insert(0, Change(firmware.time_out, round(longest, 2), reason))
        return changes + (estimator.changes(firmware, self.version, self.parameters) if self.sends_odometry else [])

    def read(self, names: Iterable[str | Collection[str]], patience: float | None = None) -> dict[str, float]:
        """Internal: return parameters, each by its name or a choice of names, and follow them from now on.

        One that the firmware lacks raises `InputError`, unless `patience` gives the seconds to wait for them.
        """
        choices = [(each,) if isinstance(each, str) else each for each in names]
        found = self.wire.find(choices, self.firmware.packs_integers, patience or ANSWER_TIME)
        self._watched = list(dict.fromkeys([*self._watched, *found]))
        missing = dict.fromkeys(" or ".join(each) for each in choices if found.keys().isdisjoint(each))
        if missing and patience is None:
            raise InputError(f"{self.wire.url}: {self} did not give its parameters {', '.join(missing)}. {self._known}")
        return found

    def write(self, name: str, value: float) -> None:
        """Internal: set one parameter, and follow it."""
        self.wire.write(name, value, self.firmware.packs_integers)
        self.parameters |= self.wire.values([name], self.firmware.packs_integers)

    def is_in(self, mode: Mode) -> bool:
        """Internal: return whether its last heartbeat gave that mode."""
        return bool(self.wire.latest["HEARTBEAT"].custom_mode == mode.number)

    @property
    def is_armed(self) -> bool:
        """Whether its last heartbeat says that it is armed."""
        return bool(self.wire.latest["HEARTBEAT"].base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def is_airborne(self) -> bool:
        """Whether it is armed and in the air. That is not so while it takes off or lands by itself."""
        state = self.wire.latest.get("EXTENDED_SYS_STATE")
        return self.is_armed and state is not None and state.landed_state == mav.MAV_LANDED_STATE_IN_AIR

    @property
    def is_landed(self) -> bool:
        """Whether it is disarmed, or says that it is on the ground."""
        state = self.wire.latest.get("EXTENDED_SYS_STATE")
        return not self.is_armed or (state is not None and state.landed_state == mav.MAV_LANDED_STATE_ON_GROUND)

    @property
    def told(self) -> dict[str, float]:
        """Internal: every parameter that has been read, as it is now."""
        return self.wire.values(self._watched, self.firmware.packs_integers)

    @property
    def limits(self) -> Limits:
        """Its limits as they are now. Only the speeds can change without `trouble`."""
        return self.firmware.limits(self.parameters | self._speeds())

    @property
    def origin(self) -> Place | None:
        """Where its local frame begins on the globe; None until it has such a place."""
        m = self.wire.latest.get("GPS_GLOBAL_ORIGIN")
        return None if m is None else Place(m.latitude / 1e7, m.longitude / 1e7, m.altitude / 1e3)

    @property
    def home(self) -> Place | None:
        """Its home on the globe; None until it has told of one."""
        m = self.wire.latest.get("HOME_POSITION")
        return None if m is None else Place(m.latitude / 1e7, m.longitude / 1e7, m.altitude / 1e3)

    @property
    def trouble(self) -> str:
        """Why it cannot be flown by, whatever its mode."""
        now, wire = clocks.monotonic(), self.wire
        if wire.fault:
            return f"the autopilot is lost: {wire.fault}"
        if self.telemetry.has_restarted:
            return "the autopilot has restarted; start again"
        told, speeds = self.told, self._speeds()
        if altered := [name for name, value in self.parameters.items() if told[name] != value and name not in speeds]:
            return f"the autopilot's {altered[0]} has been changed since it was read; start again"
        if now - wire.latest["HEARTBEAT"].arrival > _SILENT_BEATS * SILENCE:
            return "the autopilot is silent"
        if now - self.telemetry.heard_at > SILENCE:
            return "the autopilot gives no position" + (
                "" if self.sends_odometry else "; with no GPS, send it odometry"
            )
        return ""

    @property
    def hazard(self) -> str:
        """Why it would not hover, just now, if the set-points stopped."""
        if self.firmware is not PX4:
            return ""
        if self.parameters["COM_OBL_RC_ACT"] != PX4_HOLD:
            return "" if self._has_radio else "the pilot's radio is not heard, and PX4's COM_OBL_RC_ACT 0 needs it"
        if self.origin is not None:
            return ""
        cure = "wait for GPS, send it odometry, or set COM_OBL_RC_ACT to 0 and have a pilot's radio on"
        words = "PX4 has no global position, so it would not hold if set-points stopped, but land through unseen space"
        return f"{words}: {'wait until it takes our origin' if self.sends_odometry else cure}"

    def ask_for_mode(self) -> None:
        """Internal: ask the autopilot for its mode, if it needs asking.

        ArduCopter tells of a new mode at once. PX4 does so once a second, unless it is asked.
        """
        if self.firmware is PX4:
            self._request("HEARTBEAT")

    @property
    def _has_radio(self) -> bool:
        """Whether it takes a pilot's sticks as valid. A receiver may go on giving channels with the transmitter off."""
        status = self.wire.latest.get("SYS_STATUS")
        return status is not None and bool(
            status.onboard_control_sensors_present & mav.MAV_SYS_STATUS_SENSOR_RC_RECEIVER
        )

    @property
    def _known(self) -> str:
        return f"The link knows {self.firmware.name} {' to '.join(map(_dotted, self.firmware.versions))}"

    def _speeds(self) -> dict[str, float]:
        """Return the parameters for its speeds as they are now, but for any that make no sense."""
        names = {name for quantity in SPEEDS for name in self.firmware.names[quantity]}
        return {name: value for name, value in self.told.items() if name in names and 0 < value < math.inf}

    def _request(self, *names: str) -> None:
        for name in names:
            self.wire.tell(mav.MAV_CMD_REQUEST_MESSAGE, message_id(name))

    def _meet(self, patience: float) -> None:
        wire = self.wire
        wire.listeners.append(self._note_stranger)
        if not wire.wait(lambda: "HEARTBEAT" in wire.latest, patience):
            raise InputError(f"{wire.url}: no autopilot was heard in {patience:g} s{self._why_unheard()}")
        beat = wire.latest["HEARTBEAT"]
        self.firmware = firmware = identify(beat.autopilot, beat.type)
        wire.listeners.append(self._listen)
        self.rates = Rates(wire, firmware, self.sends_odometry)
        self.rates.check_baud_rate()
        self._ask_for_messages()
        self._read_version()
        needs = estimator.needs(firmware, self.version) if self.sends_odometry else {}
        self.parameters = self.read([*firmware.names.values(), *firmware.others, *needs])
        if not firmware.versions[0] <= self.version[:2] <= firmware.versions[1]:
            _log.warning("%s has every parameter that is needed, but may behave otherwise. %s", self, self._known)
        wire.wait(lambda: "SYS_STATUS" in wire.latest, SILENCE, lambda: self._request(*_POLLED))
        wire.wait(lambda: "EXTENDED_SYS_STATE" in wire.latest, SILENCE)
        self.rates.check_arrivals()
        if self._system is None:
            wire.wait(lambda: False, beat.arrival + LISTEN_TIME - clocks.monotonic())
            if others := {system for system, each in dict(self._strangers).items() if each.is_flyable}:
                systems = " and ".join(map(str, sorted({beat.system, *others})))
                raise InputError(f"{wire.url}: the vehicles {systems} share this port: name the system to fly")

    def _why_unheard(self) -> str:
        if "UNSIGNED" in self.wire.latest:
            return ". Messages came, but not signed with this key. PX4 up to 1.16 does not sign"
        for system, beat in sorted(dict(self._strangers).items(), key=lambda each: not each[1].is_flyable):
            try:
                identify(beat.autopilot, beat.type)
            except InputError as error:
                return f". System {system} is there, but {error}"
            return f". System {system} is there, and {self._system} is not"
        return ""

    def _ask_for_messages(self) -> None:
        wire, name = self.wire, self.firmware.name
        for message, rate in self.rates.wanted.items():
            is_accepted = wire.ask_for(message, rate)
            if is_accepted is None and wire.latest["HEARTBEAT"].is_signed and not self._is_signed:
                raise InputError(f"{wire.url}: {name} signs its messages and ignores ours: give the signing key's file")
            if is_accepted is None:
                raise InputError(f"{wire.url}: {name} is heard, but does not answer: check the line toward it")
            if not is_accepted and message != "HEARTBEAT":
                raise InputError(f"{wire.url}: {name} will not send {message}")

    def _read_version(self) -> None:
        latest, name = self.wire.latest, "AUTOPILOT_VERSION"
        if self.wire.wait(lambda: name in latest, 2 * SILENCE, lambda: self._request(name)):
            self.version = tuple(latest[name].flight_sw_version.to_bytes(4, "big")[:3])

    def _keep_up(self) -> None:
        """Ask in turn for what is not streamed. That includes parameters, since word of a change may be lost."""
        for turn in itertools.count():
            if self._closed.wait(UPKEEP_PERIOD):
                return
            self.rates.keep_up()
            self._request(_POLLED[turn % len(_POLLED)])
            self.wire.ask_for_parameters(self._watched[turn % len(self._watched)])
            # ArduCopter loses an origin that comes before its estimator has started, and takes no second one.
            if self.offers_origin and self.origin is None and self.telemetry.fix is not None:
                estimator.offer_origin(self.wire, self.firmware, self.version, self.offered_origin)

    def _note_stranger(self, message: Message) -> None:
        if message.name == "STRANGER" and (message.is_flyable or message.system not in self._strangers):
            self._strangers[message.system] = message

    def _listen(self, message: Message) -> None:
        if message.name in self.firmware.poses and (fix := self.telemetry.take(message)) and (tell := self.on_fix):
            tell(fix)


def _dotted(version: Version) -> str:
    return ".".join(map(str, version))
