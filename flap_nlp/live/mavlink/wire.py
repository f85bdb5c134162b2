"""Messages to and from one autopilot, through the relay's process."""

import contextlib
import pickle
import re
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pymavlink.dialects.v20 import common as mav

from flap_nlp.errors import InputError

Message = SimpleNamespace  # its fields, its `name`, and its `arrival` by time.monotonic()

ANSWER_TIME = 5.0  # s in which a request must be answered
ASK_AGAIN = 0.5  # s
_EXIT_TIME = 1.0  # s for which closing waits for the relay; one that is still flying a stop is left to finish
_NETWORK = re.compile(r"(tcp|tcpin|udp|udpin|udpout):[\w.-]+:(?P<port>\d{1,5})")
_SERIAL = re.compile(r"(?P<device>[^:,]+)(,\d{1,8})?")
_PORTS = range(1, 65536)
_COMMAND_FIELDS = 7


def check_url(url: str) -> None:
    """Raise `InputError` unless a URL names one peer or a serial device.

    pymavlink would also broadcast, read a log or run a program, and takes an empty host as every interface.
    """
    network, serial = _NETWORK.fullmatch(url), _SERIAL.fullmatch(url)
    if network and int(network["port"]) in _PORTS:
        return
    if serial and (re.fullmatch(r"COM\d+", serial["device"]) or _is_device(serial["device"])):
        return
    raise InputError(
        f"{url!r:.200} is neither a serial device, as in /dev/ttyAMA0,921600, "
        "nor an address, as in tcp:HOST:PORT, udpin:HOST:PORT or udpout:HOST:PORT"
    )


def baud_rate(url: str) -> int | None:
    """Return the baud rate that a URL gives for a serial device."""
    return int(url.rpartition(",")[2]) if "," in url else None


def message_id(name: str) -> int:
    return int(getattr(mav, f"MAVLINK_MSG_ID_{name}"))


def _is_device(path: str) -> bool:
    with contextlib.suppress(OSError, ValueError):
        return Path(path).is_char_device()
    return False


class Wire:
    """This end of the relay's pipes.

    `latest` holds the newest message of each name. Listeners are called on the wire's own thread.
    """

    def __init__(self, url: str, system: int | None = None, key: bytes | None = None) -> None:
        check_url(url)
        self.url, self.fault = url, ""  # why the connection has ended
        self.latest: dict[str, Message] = {}
        self.listeners: list[Callable[[Message], None]] = []
        self._parameters: dict[str, Message] = {}
        self._results: dict[int, int] = {}
        self._news, self._writing = threading.Condition(), threading.Lock()
        self._relay = subprocess.Popen(
            [sys.executable, str(Path(__file__).with_name("relay.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # it may outlive us, and whoever reads our output would wait for it
            start_new_session=True,  # so that Ctrl-C, or a signal to our process group, spares it
        )
        self.order(url, system, key)  # not as arguments, which every user of the computer can read
        threading.Thread(target=self._listen, name="mavlink", daemon=True).start()

    def close(self) -> None:
        """Close the pipes. The relay flies what is left of its table, and then ends."""
        with self._writing, contextlib.suppress(OSError):
            assert self._relay.stdin
            self._relay.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._relay.wait(_EXIT_TIME)

    def wait(self, is_done: Callable[[], object], seconds: float, ask: Callable[[], object] | None = None) -> bool:
        """Whether it came true in time. `ask` is called now and again until then."""
        end = time.monotonic() + seconds
        while not is_done():
            if self.fault:
                raise InputError(f"{self.url}: {self.fault}")
            if (left := end - time.monotonic()) <= 0:
                return False
            if ask:
                ask()
            with self._news:
                self._news.wait_for(lambda: is_done() or self.fault, min(left, ASK_AGAIN))
        return True

    def send(self, name: str, **fields: Any) -> None:
        """Send a message. If it has a target and the fields name none, that is the autopilot."""
        self.order("send", name, fields)

    def tell(self, command: int, *values: float) -> None:
        """Send a command, and wait for no answer."""
        padded = [*values, *[0.0] * (_COMMAND_FIELDS - len(values))]
        fields = {f"param{number}": value for number, value in enumerate(padded, 1)}
        self.send("COMMAND_LONG", command=command, confirmation=0, **fields)

    def command(self, command: int, *values: float) -> bool | None:
        """Return whether the autopilot accepted a command; None if it did not answer."""
        self._results.pop(command, None)
        self.wait(lambda: command in self._results, ANSWER_TIME, lambda: self.tell(command, *values))
        return self._results[command] == mav.MAV_RESULT_ACCEPTED if command in self._results else None

    def ask_for(self, name: str, rate: float) -> bool | None:
        """Have a message streamed at a rate in Hz. It lasts until the autopilot restarts, and is no parameter."""
        return self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, message_id(name), 1e6 / rate)

    def ask_for_parameters(self, *names: str) -> None:
        for name in names:
            self.send("PARAM_REQUEST_READ", param_id=name.encode(), param_index=-1)

    def find(self, choices: Iterable[Collection[str]], packs_integers: bool, seconds: float) -> dict[str, float]:
        """Ask for parameters that each have a choice of names, and return those that are given in time.

        With `packs_integers`, a whole number's bytes stand in a float's place.
        """
        wanted = list(choices)

        def missing() -> list[str]:
            return [name for names in wanted if self._parameters.keys().isdisjoint(names) for name in names]

        self.wait(lambda: not missing(), seconds, lambda: self.ask_for_parameters(*missing()))
        return self.values((name for names in wanted for name in names if name in self._parameters), packs_integers)

    def values(self, names: Iterable[str], packs_integers: bool) -> dict[str, float]:
        """Return parameters that have been read, as they are now.

        Both autopilots tell of a change that anybody makes.
        """
        return {name: _value(self._parameters[name], packs_integers) for name in names}

    def write(self, name: str, value: float, packs_integers: bool) -> None:
        """Set a parameter that has been read."""
        kind = self._parameters[name].param_type
        is_packed = packs_integers and kind != mav.MAV_PARAM_TYPE_REAL32
        (sent,) = struct.unpack("<f", struct.pack("<i", round(value)) if is_packed else struct.pack("<f", value))
        if not self.wait(
            lambda: self._parameters[name].param_value == sent,
            ANSWER_TIME,
            lambda: self.send("PARAM_SET", param_id=name.encode(), param_value=sent, param_type=kind),
        ):
            raise InputError(f"{self.url}: the autopilot did not take {name} = {value:g}")

    def stream(
        self,
        start: float,
        spacing: float,
        rows: list[list[float]],
        mask: int,
        mode: int | None,
        halt: list[list[float]] | None = None,
        parting: float = 0.0,
    ) -> None:
        """Replace the relay's table of set-points. If we end before the time `parting`, it flies `halt` instead."""
        self.order("table", start, spacing, rows, mask, mode, halt, parting)

    def stop_streaming(self) -> None:
        self.order("table")

    def order(self, *order: Any) -> None:
        """Give the relay one of the orders that its module lists."""
        with self._writing, contextlib.suppress(OSError, ValueError):  # a relay that has gone shows in `fault`
            assert self._relay.stdin
            self._relay.stdin.write(pickle.dumps(order))
            self._relay.stdin.flush()

    def _listen(self) -> None:
        assert self._relay.stdout
        fault = "the connection has ended"
        try:
            with self._relay.stdout as pipe:
                while (item := pickle.load(pipe))[0] != "FAULT":
                    self._take(Message(**item[2], name=item[0], arrival=item[1]))
                fault = item[2]["text"]
        except (EOFError, pickle.UnpicklingError):
            pass
        finally:
            with self._news:
                self.fault = fault
                self._news.notify_all()

    def _take(self, message: Message) -> None:
        self.latest[message.name] = message
        if message.name == "PARAM_VALUE":
            self._parameters[message.param_id] = message
        elif message.name == "COMMAND_ACK" and message.result != mav.MAV_RESULT_IN_PROGRESS:
            self._results[message.command] = message.result
        for listener in list(self.listeners):
            listener(message)
        with self._news:
            self._news.notify_all()


def _value(parameter: Message, packs_integers: bool) -> float:
    if packs_integers and parameter.param_type != mav.MAV_PARAM_TYPE_REAL32:
        return float(struct.unpack("<i", struct.pack("<f", parameter.param_value))[0])
    return float(parameter.param_value)
