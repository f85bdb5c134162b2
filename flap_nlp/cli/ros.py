"""`flap-nlp ros`: run the planner as a ROS node."""

import argparse
import logging
import signal
import sys
import threading
import time as clocks
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from flap_nlp.cli.progress import printable
from flap_nlp.errors import InputError, import_extra
from flap_nlp.files import bundled

if TYPE_CHECKING:
    from flap_nlp.live.mavlink import Autopilot, Link
    from flap_nlp.live.ros.config import RosOptions
    from flap_nlp.live.ros.middleware import Middleware
    from flap_nlp.live.ros.node import Node
    from flap_nlp.live.runtime import Runtime, Setup

# Each brakes the vehicle before the node ends. The last comes when a remote terminal is cut off.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_DEEDS = ("fly_mission", "take_over", "take_off", "arm", "write_parameters", "mission", "record")
_AUTOPILOT_FLAGS = (*_DEEDS[:-2], "accept_drift", "ground_station", "system", "signing_key", "send_odometry", "origin")

_log = logging.getLogger("flap_nlp")


def configure(parser: argparse.ArgumentParser) -> None:
    folder = bundled("models") / "ros"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter  # so that the path is not wrapped
    parser.epilog = f"Configurations, rviz views, a launch file and a transport profile are in\n  {folder}"
    add = parser.add_argument
    add("config", metavar="CONFIG", help="a scene file that needs only world.bounds, or a bundled configuration's name")
    add("remaps", nargs="*", default=[], metavar="NAME:=VALUE", help="remappings, for ROS 1")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a planner setting, or TABLE.KEY; repeatable")
    add("--terms", type=Path, metavar="FILE", help="add the TERMS of this Python file, which is run, to the objective")
    add("--record", type=Path, metavar="FILE", help="write a flight record, a new .mcap, which `replay` repeats")
    add("--light", action="store_true", help="leave the frames out of that record: `replay` then only reports on it")
    add("--mission", type=Path, metavar="FILE", help="fly this TOML or .plan file, once odometry and frames come")
    add("--load-map", type=Path, metavar="FILE", help="go on in the map that `save_map` wrote earlier in this flight")
    add("--check", action="store_true", help="listen for a few seconds, move nothing, and say what must change")
    add("--ros-args", nargs=argparse.REMAINDER, default=[], help="all that follows is for ROS")
    add = parser.add_argument_group("an autopilot").add_argument
    add("--mavlink", metavar="URL", help="also send the set-points to ArduCopter or PX4 at this pymavlink address")
    add("--system", type=int, metavar="ID", help="the vehicle to fly, where several share the port")
    add("--signing-key", type=Path, metavar="FILE", help="holds the key of a signed link, or its passphrase")
    add("--send-odometry", action="store_true", help="GIVE IT OUR ODOMETRY as its position, for flight with no GPS")
    add(
        "--origin",
        type=float,
        nargs=3,
        metavar=("LAT", "LON", "ALT"),
        help="where that odometry's zero is to lie, unless it has an origin (default: 1 1 0, in the open sea)",
    )
    add("--take-over", action="store_true", help="CHANGE ITS MODE to Guided or Offboard, once")
    add("--take-off", type=float, metavar="M", help="CHANGE ITS MODE, ARM IT, and climb so far with no check, once")
    add("--arm", action="store_true", help="let a mission's take_off step CHANGE ITS MODE and ARM IT")
    add("--write-parameters", action="store_true", help="WRITE the parameters that it would otherwise be refused for")
    add("--ground-station", type=int, metavar="ID", help="CARRY OUT the go to, change speed and pause of this system")
    add("--fly-mission", action="store_true", help="FLY THE MISSION that is on the autopilot, once it has control")
    add("--accept-drift", action="store_true", help="FLY ON though its estimate drifts by more than tracking_error")


def run(options: argparse.Namespace) -> int:
    from flap_nlp.live.ros.config import load_config

    setup, ros_options = load_config(options.config, options.set)
    _check_flags(options, ros_options.outputs)
    setup = setup.model_copy(update={"saved_map": options.load_map})
    if options.mission is not None:
        from flap_nlp.live.ros.missions import check_mission_file

        check_mission_file(options.mission, setup, ros_options)
    if options.terms:
        from flap_nlp.plugins import load_terms

        load_terms(options.terms)  # a bad file is refused before anything is connected
        setup = setup.model_copy(update={"terms": options.terms.absolute()})

    from flap_nlp.live.ros.connecting import connect
    from flap_nlp.live.ros.node import Node, published_kinds
    from flap_nlp.live.runtime import Runtime

    with ExitStack() as stack:
        ros = stack.enter_context(closing(connect([*options.remaps, *options.ros_args])))
        published_kinds(ros_options)
        _log_to_terminal()
        if options.check:
            return _check(ros, setup, ros_options, options)
        autopilot, link, recorder, errand = None, None, None, None
        if options.mavlink is not None:
            from flap_nlp.live.mavlink import Link
            from flap_nlp.live.mavlink.ground_station import check_mission

            autopilot = stack.enter_context(_connect(options))
            if options.fly_mission:
                check_mission(autopilot)
            setup = autopilot.fit(setup, write_parameters=options.write_parameters)
        if options.record:
            from flap_nlp.live.record.recorder import Recorder

            recorder = stack.enter_context(Recorder(options.record, is_light=options.light))
        runtime = stack.enter_context(Runtime(setup, ros.now))
        if recorder is not None:
            recorder.follow(runtime)
        if autopilot is not None:
            link = stack.enter_context(
                Link(
                    autopilot,
                    runtime,
                    accept_drift=options.accept_drift,
                    ground_station=options.ground_station,
                    may_arm=options.arm,
                )
            )
            if options.take_off is not None or options.take_over:
                errand = _Errand(
                    link.take_over if options.take_off is None else lambda: link.take_off(options.take_off)
                )
        node = Node(ros, runtime, ros_options, knows_pilot=autopilot is not None, mission=options.mission)
        _serve(node, runtime, errand, link, options.fly_mission)
    _log.info("the longest gap between set-points was %.3f s", runtime.longest_gap)
    for what, count in runtime.losses.items():
        _log.info("%s: %d", what, count)
    if errand is not None and errand.error is not None:
        raise errand.error
    return 0


def _connect(options: argparse.Namespace) -> "Autopilot":
    from flap_nlp.live.mavlink import Autopilot

    keys = {name: getattr(options, name) for name in ("system", "signing_key", "send_odometry", "origin")}
    return Autopilot(options.mavlink, **keys)


def _check(ros: "Middleware", setup: "Setup", ros_options: "RosOptions", options: argparse.Namespace) -> int:
    """Print the bench check's findings, and return 1 if one is a failure."""
    from flap_nlp.live.findings import Finding
    from flap_nlp.live.ros.bench import BenchCheck
    from flap_nlp.live.runtime import Runtime

    findings = [Finding("unknown", "autopilot", "give --mavlink URL to have its parameters and its fence checked")]
    if options.mavlink is not None:
        import_extra("pymavlink", "mavlink", "--mavlink")
        from flap_nlp.live.mavlink.bench import check_autopilot

        try:
            with _connect(options) as autopilot:
                setup, findings = check_autopilot(autopilot, setup)
        except InputError as error:
            findings = [Finding("FAILED", "autopilot", str(error))]
    with Runtime(setup, ros.now) as runtime:
        findings = BenchCheck(ros, runtime, ros_options).run() + findings
    for finding in findings:
        print(printable(str(finding)))
    return int(any(finding.verdict == "FAILED" for finding in findings))


def _check_flags(options: argparse.Namespace, outputs: Sequence[str]) -> None:
    given = [name for name, value in vars(options).items() if value is not None and value is not False]
    flags = {name: "--" + name.replace("_", "-") for name in given}
    if options.mavlink is None and (needy := [flags[name] for name in _AUTOPILOT_FLAGS if name in flags]):
        raise InputError(f"flags for an autopilot need --mavlink URL: {', '.join(needy)}")
    if options.check and (deeds := [flags[name] for name in _DEEDS if name in flags]):
        raise InputError(f"--check changes nothing and writes nothing, so it takes no {' or '.join(deeds)}")
    if options.origin is not None and not options.send_odometry:
        raise InputError("--origin needs --send-odometry")
    if options.mavlink is not None and (rivals := sorted({"mavros_msgs", "px4_msgs"}.intersection(outputs))):
        raise InputError(f"--mavlink and ros.outputs' {rivals[0]} would both steer the autopilot; use one")
    if options.take_off is not None:
        import_extra("pymavlink", "mavlink", "--take-off")
        from flap_nlp.live.mavlink.link import HIGHEST_TAKE_OFF

        if not 0 < options.take_off <= HIGHEST_TAKE_OFF:
            raise InputError(f"--take-off must be above 0 and at most {HIGHEST_TAKE_OFF:g} m, not {options.take_off}")
    if options.mission and options.take_off is not None:
        raise InputError("--mission takes no --take-off: begin the mission with a take_off step, and give --arm")
    if options.mission and options.fly_mission:
        raise InputError("--mission and --fly-mission name two missions; give one")
    if options.light and not options.record:
        raise InputError("--light needs --record FILE")
    if strays := [word for word in options.remaps if ":=" not in word]:
        raise InputError(f"{strays[0]}: after CONFIG come only flags, and ROS 1's NAME:=VALUE")
    if options.record:
        from flap_nlp.live.record.format import check_new_record

        check_new_record(options.record)


class _Errand(threading.Thread):
    """A take-off or a change of mode. It takes a while, and the node must go on meanwhile."""

    def __init__(self, deed: Callable[[], None]) -> None:
        super().__init__(daemon=True)
        self._deed = deed
        self.error: InputError | None = None

    def run(self) -> None:
        try:
            self._deed()
        except InputError as error:
            self.error = error


def _serve(node: "Node", runtime: "Runtime", errand: _Errand | None, link: "Link | None", flies_mission: bool) -> None:
    """Until a signal, and then until the set-point is at rest. Messages must still come meanwhile: one is the time.

    An autopilot that flies by our odometry cannot hover without it, so that goes on until it has disarmed.
    """
    from flap_nlp.live.runtime import LONGEST_STOP

    signalled = threading.Event()
    heeded = [each for each in _SIGNALS if each == signal.SIGINT or signal.getsignal(each) != signal.SIG_IGN]  # nohup
    before = {number: signal.signal(number, lambda *_: signalled.set()) for number in heeded}
    try:
        while node.spin() and not signalled.is_set() and not (errand and errand.error):
            if errand is not None and errand.ident is None and runtime.has_senses:
                errand.start()
            if flies_mission and link is not None and link.has_control:
                flies_mission = False
                threading.Thread(target=_fly_mission, args=(link, runtime), daemon=True).start()
        if link is not None:
            link.refuse_orders()
        node.end()
        deadline = clocks.monotonic() + LONGEST_STOP
        while runtime.status.word == "flying" and clocks.monotonic() < deadline and node.spin():
            pass
        if link is not None and (autopilot := link.autopilot).sends_odometry and autopilot.is_armed:
            _log.warning("the vehicle flies by our odometry, so the node ends once it is disarmed; or interrupt again")
            signalled.clear()
            for number in set(heeded) - {signal.SIGINT, signal.SIGTERM}:  # a terminal that is cut off may signal twice
                signal.signal(number, signal.SIG_IGN)
            while autopilot.is_armed and not autopilot.wire.fault and not signalled.is_set() and node.spin():
                pass
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _fly_mission(link: "Link", runtime: "Runtime") -> None:
    """Start the autopilot's mission. If it is refused, the vehicle is in the air, so the node must go on."""
    try:
        link.fly_mission()
    except InputError as error:
        _log.warning("%s", error)
        runtime.remark(str(error))


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # the terminal has gone, and the vehicle has not
            print("flap-nlp:", "\n".join(map(printable, self.format(record).splitlines())), file=sys.stderr, flush=True)


def _log_to_terminal() -> None:
    """After ROS 1 has set up its own logging, which turns off all that was there."""
    _log.handlers, _log.propagate = [_Terminal()], False
    _log.setLevel(logging.INFO)
