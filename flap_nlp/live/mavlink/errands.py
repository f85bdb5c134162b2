"""Has the autopilot fly the two ends of a mission: leaving the ground, and the last stretch of a landing."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

from flap_nlp.errors import InputError
from flap_nlp.live.errands import Errand
from flap_nlp.live.mavlink import manoeuvres
from flap_nlp.live.mavlink.autopilot import Autopilot
from flap_nlp.live.runtime import Runtime

NOT_ALLOWED = "the mission may not arm the vehicle: take off by hand, or allow it with --arm"


class ErrandRunner:
    """Carries out a runtime's errands, each in a thread and within `manoeuvre`. It arms only if it `may_arm`."""

    def __init__(
        self,
        autopilot: Autopilot,
        runtime: Runtime,
        manoeuvre: Callable[[], AbstractContextManager[None]],
        may_arm: bool,
    ) -> None:
        self._autopilot = autopilot
        self._runtime = runtime
        self._manoeuvre = manoeuvre
        self._may_arm = may_arm
        self._wanted: Errand | None = None
        self._thread: threading.Thread | None = None

    def turn(self) -> str:
        """Tell the runtime whether the vehicle stands, and begin any new errand. Return why one must wait, if so."""
        is_busy = self._thread is not None and self._thread.is_alive()
        self._wanted = errand = self._runtime.errand(self._autopilot.is_landed)
        if errand is None or is_busy:
            return ""
        if errand.do == "take_off" and not self._autopilot.is_landed:  # the pilot has done it
            self._runtime.end_errand(errand)
        elif errand.do == "take_off" and not self._may_arm:
            return NOT_ALLOWED
        else:
            self._thread = threading.Thread(target=self._carry_out, args=(errand,), name="errand", daemon=True)
            self._thread.start()
        return ""

    def close(self) -> None:
        """Let no take-off arm the vehicle from now on."""
        self._wanted = None

    def _carry_out(self, errand: Errand) -> None:
        failure = ""
        try:
            with self._manoeuvre():
                if errand.do == "take_off":
                    manoeuvres.rise(self._autopilot, errand.height, lambda: self._wanted == errand)
                else:
                    manoeuvres.land(self._autopilot)
        except InputError as error:
            failure = str(error)
        self._runtime.end_errand(errand, failure)
