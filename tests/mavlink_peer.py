"""A scripted autopilot on loopback: a point that goes where it is told, and speaks as ArduCopter or PX4 does."""

import contextlib
import math
import select
import socket
import struct
import threading
import time
from collections import defaultdict

import numpy as np
from pymavlink.dialects.v20 import common as mav

STOCK = {
    "ArduCopter": {
        **dict(WPNAV_ACCEL=250.0, WPNAV_ACCEL_Z=100.0, PSC_JERK_XY=5.0, PSC_JERK_Z=5.0, WPNAV_SPEED=1000.0),
        **dict(WPNAV_SPEED_UP=250.0, WPNAV_SPEED_DN=150.0, ANGLE_MAX=3000, PSC_ANGLE_MAX=0.0),
        **dict(ATC_SLEW_YAW=6000.0, ATC_RATE_Y_MAX=0.0, GUID_TIMEOUT=3.0, GUID_OPTIONS=0),
    },
    "PX4": {
        **dict(MPC_ACC_HOR=3.0, MPC_ACC_UP_MAX=4.0, MPC_ACC_DOWN_MAX=3.0, MPC_JERK_AUTO=4.0, MPC_XY_VEL_MAX=12.0),
        **dict(MPC_Z_VEL_MAX_UP=3.0, MPC_Z_VEL_MAX_DN=1.5, MPC_TILTMAX_AIR=45.0, MC_YAWRATE_MAX=200.0),
        **dict(COM_OF_LOSS_T=1.0, COM_OBL_RC_ACT=0, MC_ROLL_P=6.5, MPC_XY_VEL_D_ACC=0.2, SYS_AUTOSTART=4001),
        **dict(MPC_YAWRAUTO_MAX=45.0),
    },
}
_STEADY = dict(PSC_ANGLE_MAX=0.0, ATC_RATE_Y_MAX=0.0, GUID_TIMEOUT=3.0, GUID_OPTIONS=0)
_IN_METRES = dict(WP_ACC=2.5, WP_ACC_Z=1.0, WP_SPD=10.0, WP_SPD_UP=2.5, WP_SPD_DN=1.5, ATC_ANGLE_MAX=30.0)
_COPTER_47 = _STEADY | _IN_METRES | dict(ATC_RATE_WPY_MAX=60.0, FENCE_ALT_MAX_TP=1, FENCE_ALT_MIN_TP=1)
_FENCE_46 = dict(FENCE_AUTOENABLE=0, FENCE_OPTIONS=0)
VERSIONS = {  # the parameters that differ
    "ArduCopter": {
        (4, 5, 7): STOCK["ArduCopter"],
        (4, 6, 2): STOCK["ArduCopter"] | _FENCE_46,
        (4, 7, 0): _COPTER_47 | _FENCE_46 | dict(PSC_JERK_NE=5.0, PSC_JERK_D=5.0),
        (4, 7, 1): _COPTER_47 | _FENCE_46 | dict(PSC_NE_JERK=5.0, PSC_D_JERK=5.0),
    },
    "PX4": {
        (1, 14, 3): STOCK["PX4"] | dict(EKF2_EV_CTRL=15),
        (1, 15, 2): STOCK["PX4"] | dict(EKF2_EV_CTRL=15),
        (1, 16, 0): STOCK["PX4"] | dict(EKF2_EV_CTRL=0),
    },
}
FLOWN = {"ArduCopter": (4, 6, 2), "PX4": (1, 14, 3)}
IN_EVERY_VERSION = {
    "ArduCopter": {
        **dict(FENCE_ENABLE=0, FENCE_TYPE=7, FENCE_RADIUS=300.0, FENCE_ALT_MAX=100.0, FENCE_ALT_MIN=-10.0),
        **dict(AHRS_EKF_TYPE=3, VISO_TYPE=0, VISO_SCALE=1.0, VISO_DELAY_MS=10),
        **dict(VISO_POS_X=0.0, VISO_POS_Y=0.0, VISO_POS_Z=0.0),
        **dict(EK3_SRC1_POSXY=3, EK3_SRC1_VELXY=3, EK3_SRC1_POSZ=1, EK3_SRC1_VELZ=3, EK3_SRC1_YAW=1),
    },
    "PX4": {
        **dict(GF_ACTION=2, GF_MAX_HOR_DIST=0.0, GF_MAX_VER_DIST=0.0, MAV_USEHILGPS=0, EKF2_HGT_REF=1),
        **dict(EKF2_GPS_CTRL=7, EKF2_MAG_TYPE=0, EKF2_EV_QMIN=0, EKF2_EV_DELAY=0.0),
        **dict(EKF2_EV_POS_X=0.0, EKF2_EV_POS_Y=0.0, EKF2_EV_POS_Z=0.0, EKF2_EVP_NOISE=0.1, EKF2_EVA_NOISE=0.1),
    },
}
BY_ODOMETRY = {
    "ArduCopter": {
        **dict(VISO_TYPE=1, EK3_SRC1_POSXY=6, EK3_SRC1_POSZ=6, EK3_SRC1_YAW=6, EK3_SRC1_VELXY=0, EK3_SRC1_VELZ=0)
    },
    "PX4": dict(EKF2_EV_CTRL=11, EKF2_HGT_REF=3, EKF2_GPS_CTRL=0, EKF2_MAG_TYPE=5, MAV_USEHILGPS=1),
}
SAFE = {"ArduCopter": dict(GUID_TIMEOUT=0.2), "PX4": dict(COM_OF_LOSS_T=0.2, COM_OBL_RC_ACT=5)}
OURS = {"ArduCopter": 4, "PX4": 0x60000}  # Guided and Offboard
LANDS = {"ArduCopter": 9, "PX4": 4 << 16 | 6 << 24}
PILOTS = {"ArduCopter": 5, "PX4": 0x30000}  # Loiter and Position
HARMLESS = {mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAV_CMD_REQUEST_MESSAGE}
LATITUDE, LONGITUDE = 48.0, 11.0
PERIOD = 0.02  # s


def wait_for(is_done, seconds=30):
    end = time.monotonic() + seconds
    while not is_done():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.005)


def on_globe(north, east, radius=6378100):
    """The latitude and longitude, in MAVLink's integers, of a place so many metres from the peer's origin."""
    up, across = np.degrees(np.array([north, east]) / radius / [1, math.cos(math.radians(LATITUDE))])
    return round((LATITUDE + up) * 1e7), round((LONGITUDE + across) * 1e7)


class Peer:
    """`position` and `heading` are true, in north, east, down. Its estimate is off by `error`.

    With no GPS it has a position only while poses come to it, and no origin until it is given one.
    """

    def __init__(
        self, firmware, *, is_flying=False, is_simulator=False, has_radio=False, has_gps=True, version=None, key=None,
        **parameters,
    ):  # fmt: skip
        self.firmware, self.is_px4, self.version = firmware, firmware == "PX4", version or FLOWN[firmware]
        known = VERSIONS[firmware].get(self.version, STOCK[firmware])
        self.parameters = {n: v for n, v in (IN_EVERY_VERSION[firmware] | known | parameters).items() if v is not None}
        self.has_gps, self.key, self.radius = has_gps, key, 6371000 if self.is_px4 else 6378100
        self.origin = (*on_globe(0, 0), 500_000) if has_gps else None
        self.home = (*on_globe(3, -2, self.radius), 500_000)
        self.items = {0: [], 1: []}  # of the mission and the fence: command, frame, four values, and the place
        self.heard = defaultdict(list)  # every message, by its name
        self.sensors = 0  # those of SYS_STATUS that are present and enabled, but for the radio
        self.every = 1  # report, in which the streams are sent. Asking for a rate ends that, unless it is stubborn
        self.is_stubborn, self._reports, self._posed_at, self._others = False, 0, -math.inf, []
        self.is_simulator, self.has_radio, self.airframe = is_simulator, has_radio, mav.MAV_TYPE_QUADROTOR
        self.position, self.velocity, self.heading = np.array([3.0, -2, -2.0 * is_flying]), np.zeros(3), 2.0
        self.error, self.resets = np.zeros(3), 0
        self.is_pinned = False  # it stays where it is, as a body with mass would for a moment
        self.is_armed, self.mode = is_flying, (OURS if is_flying else PILOTS)[firmware]
        self.setpoints, self.deeds = [], []  # every one that came; the commands and writes that change something
        self.lock, self._asked, self.began = threading.Lock(), set(), time.monotonic() - 1000
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"tcp:127.0.0.1:{self._server.getsockname()[1]}"
        self.is_connected, self._is_open = False, True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._is_open = False
        self._thread.join()
        self._server.close()

    def write(self, data):
        self._client.sendall(data)

    def relay(self, system, component, message):
        """Pass on a message of someone else's, as a router would."""
        with self.lock:
            self._others.append(message.pack(self._link(system, component)))

    def set(self, name, value):
        """Change a parameter as a ground station on another port would, with the word of it lost."""
        self.parameters[name] = value

    def _link(self, system, component):
        link = mav.MAVLink(self, system, component)
        link.robust_parsing = True
        if self.key is not None:
            link.signing.secret_key, link.signing.sign_outgoing = self.key, True
            link.signing.timestamp = round((time.time() - 1420070400) * 1e5)
        return link

    def _serve(self):
        while self._is_open:
            if select.select([self._server], [], [], PERIOD)[0]:
                self._client, self.is_connected = self._server.accept()[0], True
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with self._client, contextlib.suppress(OSError):
                    self._talk(self._link(7, 1))
                self.is_connected = False

    def _talk(self, link):
        last = time.monotonic() - PERIOD
        while self._is_open:
            if select.select([self._client], [], [], max(last + PERIOD - time.monotonic(), 0))[0]:
                if not (data := self._client.recv(65536)):
                    return
                with self.lock:
                    for message in link.parse_buffer(data) or ():
                        self.heard[message.get_type()].append(message)
                        if getattr(message, "target_system", 7) == 7 and getattr(message, "target_component", 1) == 1:
                            self._answer(link, message)
            if (now := time.monotonic()) >= last + PERIOD:
                with self.lock:
                    due = min(int((now - last) / PERIOD), 10)  # so that a busy computer is not taken for a slow line
                    self.position, last = self.position + self.velocity * (now - last), now
                    for _ in range(max(due, 1)):
                        self._report(link, now - self.began)

    def _answer(self, link, m):
        if m.get_type() == "SET_POSITION_TARGET_LOCAL_NED":
            self.setpoints.append(m)
            is_free = self.is_armed and not self.is_pinned and (self.is_px4 or self.position[2] < 0)
            if self.mode == OURS[self.firmware] and is_free:
                self.velocity = np.array([m.vx, m.vy, m.vz])
                if m.type_mask == 0:
                    self.position, self.heading = np.array([m.x, m.y, m.z]) - self.error, m.yaw
        elif m.get_type() == "COMMAND_LONG":
            link.command_ack_send(m.command, mav.MAV_RESULT_ACCEPTED)
            self._obey(m)
            if m.command == mav.MAV_CMD_REQUEST_MESSAGE:
                self._tell(link, mav.mavlink_map[int(m.param1)].msgname)
        elif m.get_type() == "VISION_POSITION_ESTIMATE":
            self._posed_at = time.monotonic()
        elif m.get_type() == "SET_GPS_GLOBAL_ORIGIN" and not (self.is_px4 and self.version < (1, 15)):
            self.origin = m.latitude, m.longitude, m.altitude
        elif m.get_type() == "HIL_GPS" and self.parameters.get("MAV_USEHILGPS") and m.get_srcSystem() == 7:
            self.origin = m.lat, m.lon, m.alt
        elif m.get_type() == "MISSION_REQUEST_LIST" and m.mission_type in self.items:
            link.mission_count_send(7, m.get_srcComponent(), len(self.items[m.mission_type]), m.mission_type)
        elif m.get_type() == "MISSION_REQUEST_INT" and m.seq >= len(self.items[m.mission_type]):
            link.mission_ack_send(7, m.get_srcComponent(), mav.MAV_MISSION_INVALID_SEQUENCE, m.mission_type)
        elif m.get_type() == "MISSION_REQUEST_INT":
            command, frame, *values = self.items[m.mission_type][m.seq]
            link.mission_item_int_send(7, m.get_srcComponent(), m.seq, frame, command, 0, 1, *values, m.mission_type)
        elif getattr(m, "param_id", None) in self.parameters:
            is_whole = isinstance(self.parameters[m.param_id], int)
            is_packed = is_whole and self.is_px4
            if m.get_type() == "PARAM_SET":
                value = struct.unpack("i", struct.pack("f", m.param_value))[0] if is_packed else m.param_value
                self.parameters[m.param_id] = int(value) if is_whole else value
                self.deeds.append(m.param_id)
            value = self.parameters[m.param_id]
            sent = struct.unpack("f", struct.pack("i", value))[0] if is_packed else value
            kind = mav.MAV_PARAM_TYPE_INT32 if is_whole else mav.MAV_PARAM_TYPE_REAL32
            link.param_value_send(m.param_id.encode(), sent, kind, len(self.parameters), 0)

    def _tell(self, link, name):
        if name == "AUTOPILOT_VERSION":
            number, none = int.from_bytes(bytes([*self.version, 255]), "big"), [0] * 8
            link.autopilot_version_send(0, number, 0, 0, 0, none, none, none, 0, 0, 0)
        elif name == "SYS_STATUS":
            sensors = self.sensors | mav.MAV_SYS_STATUS_SENSOR_RC_RECEIVER * self.has_radio
            link.sys_status_send(sensors, sensors, sensors, 0, 0, 0, 64, *[0] * 6)  # 64% of the battery
        elif name == "GPS_GLOBAL_ORIGIN" and self.origin:
            link.gps_global_origin_send(*self.origin)
        elif name == "HOME_POSITION" and self.origin:
            link.home_position_send(*self.home, 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)

    def _obey(self, m):
        if m.command not in HARMLESS:
            self.deeds.append(m.command)
        if m.command == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._asked.add(mav.mavlink_map[int(m.param1)].msgname)
            self.every = self.every if self.is_stubborn else 1
        elif m.command == mav.MAV_CMD_DO_SET_MODE:
            mode = int(m.param2) << 16 | int(m.param3) << 24 if self.is_px4 else int(m.param2)
            if mode != OURS["PX4"] or self.setpoints:
                self.mode = mode
            if mode == LANDS[self.firmware]:
                self.position[2], self.velocity, self.is_armed = 0.0, np.zeros(3), False
        elif m.command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
            self.is_armed = m.param1 == 1
        elif m.command == mav.MAV_CMD_NAV_TAKEOFF and self.is_armed and self.mode == OURS["ArduCopter"]:
            self.position[2] = -m.param7

    def _report(self, link, now):
        kind = mav.MAV_AUTOPILOT_PX4 if self.is_px4 else mav.MAV_AUTOPILOT_ARDUPILOTMEGA
        link.heartbeat_send(self.airframe, kind, 1 + 128 * self.is_armed, self.mode, mav.MAV_STATE_ACTIVE)
        q, still = [math.cos(self.heading / 2), 0, 0, math.sin(self.heading / 2)], [0, 0, 0]
        estimate, ms, us, unknown = self.position + self.error, int(now * 1e3), int(now * 1e6), [0] * 21
        where, height = on_globe(*self.position[:2], self.radius), 500 - self.position[2]
        centimetres = [round(100 * each) for each in self.velocity]
        messages = {
            "EXTENDED_SYS_STATE": (0, 2 if self.position[2] < 0 else 1),
            "ATTITUDE_QUATERNION": (ms, *q, *still),
            "LOCAL_POSITION_NED": (ms, *estimate, *self.velocity),
            "ODOMETRY": (us, 1, 1, *estimate, q, *self.velocity, *still, unknown, unknown, self.resets),
        }
        if self.is_px4:  # as with a CRSF receiver, whether or not the transmitter is on
            link.rc_channels_send(ms, 8, *[1500] * 18, 200)
        if not self.has_gps and time.monotonic() > self._posed_at + 2:
            del messages["LOCAL_POSITION_NED"], messages["ODOMETRY"]
        while self._others:
            self.write(self._others.pop(0))
        self._reports += 1
        if self.is_simulator:
            messages["SIM_STATE"] = (*q, *still * 3, 0, 0, height, 0, 0, *self.velocity, *where)
            messages["HIL_STATE_QUATERNION"] = (0, q, *still, *where, round(height * 1e3), *centimetres, 0, 0, *still)
        for name, fields in messages.items():
            if name in self._asked and self._reports % self.every == 0:
                getattr(link, f"{name.lower()}_send")(*fields)
