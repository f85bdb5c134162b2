"""A link from the runtime to ArduCopter's Guided mode or PX4's Offboard mode::

    with Autopilot(url) as autopilot:
        setup = autopilot.fit(setup)
        with Runtime(setup) as runtime, Link(autopilot, runtime):
            ...  # give the runtime odometry, frames and goals

Nothing here arms, takes off, changes mode or writes a parameter unless it is called for by name.
"""

from flap_nlp.errors import import_extra

import_extra("pymavlink", "mavlink", "a MAVLink link")

from flap_nlp.live.mavlink.autopilot import Autopilot  # noqa: E402
from flap_nlp.live.mavlink.link import Link  # noqa: E402

__all__ = ["Autopilot", "Link"]
