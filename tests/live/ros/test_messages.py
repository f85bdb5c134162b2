"""The node's configuration and messages, with no ROS."""

import math
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace as Part

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flap_nlp import Mover, Sensor, Vehicle
from flap_nlp.cli.main import main
from flap_nlp.config import bundled_files
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.layouts import markers
from flap_nlp.live.ros.config import RosOptions, load_config
from flap_nlp.live.ros.inputs import Inputs
from flap_nlp.live.ros.setpoints import CommandPause, setpoint_messages
from flap_nlp.live.runtime import Setpoint

BOUNDS = "[world]\nbounds = [[-5, -5, 0], [5, 5, 3]]\n"
LEFT, LEVEL = Rotation.from_euler("z", 90, degrees=True), Rotation.identity()


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("", [], "world: is missing"),
        (BOUNDS + "[ros]\ntwsit = 'body'", [], "did you mean twist?"),
        (BOUNDS + "[ros.topics]\nodom = 'my odometry'", [], "not a name that ROS allows"),
        (BOUNDS + "[ros.topics]\nodometry = 'a'", [], "did you mean odom?"),
        (BOUNDS + "[watchdog]\njump = 0", [], "watchdog.jump"),
        (BOUNDS, ["--take-off", "1"], "need --mavlink"),
        (BOUNDS, ["--mavlink", "tcp:127.0.0.1:1", "--take-off", "-1"], "above 0"),
        (BOUNDS + "[ros]\noutputs = ['px4_msgs']", ["--mavlink", "tcp:127.0.0.1:1"], "both steer"),
        (BOUNDS, ["--record", "flight.bag"], "must end in .mcap"),
        (BOUNDS, ["--send-odometry"], "need --mavlink URL: --send-odometry"),
        (BOUNDS, ["--check", "--mavlink", "tcp:127.0.0.1:1", "--take-off", "1"], "takes no --take-off"),
        (BOUNDS, ["--arm"], "need --mavlink URL: --arm"),
        (BOUNDS, ["--mission", "survey.plan"], "set ros.east_deg"),
        (BOUNDS, ["--mission", "inspection"], "step 2's place [6.0, -3.0, 1.8] puts the body outside the bounds"),
        (BOUNDS, [], "neither rclpy nor rospy"),
    ],
)
def test_what_cannot_run_is_refused(tmp_path, capsys, monkeypatch, text, flags, words):
    for name in ("rclpy", "rospy"):
        monkeypatch.setitem(sys.modules, name, None)
    (tmp_path / "a.toml").write_text(text)
    assert main(["ros", str(tmp_path / "a.toml"), *flags]) == 2
    assert words in capsys.readouterr().err


def test_bundled_configurations_and_whole_scenes_load():
    assert [load_config(name)[0].vehicle.max_speed for name in bundled_files("ros")] == [1, 1]
    setup, _ = load_config(bundled_files("scenes")["wall-camera"], ["latency=0.2"])
    assert setup.settings.latency == 0.2 and "boxes" not in setup.model_dump_json()


def test_the_help_names_the_folder_of_what_is_shipped(capsys):
    with pytest.raises(SystemExit):
        main(["ros", "--help"])
    shipped = {path.name for path in Path(capsys.readouterr().out.splitlines()[-1].strip()).iterdir()}
    assert {"flap.launch.py", "flap.rviz", "large-clouds.xml", "fast-lio-mid360.toml"} <= shipped


class Heard:
    """Stands where the runtime does."""

    def __init__(self, sensor, **options):
        self.setup, self.calls = Part(sensors=[sensor]), []
        self.inputs = Inputs(self, RosOptions(**options), lambda: 7.0)

    refusing = nullcontext

    def __getattr__(self, name):
        return lambda *values, **keys: self.calls.append((name, *values, *keys.values()))

    def given(self, kind, *message):
        getattr(self.inputs, kind)(*message)
        return self.calls.pop()


def parts(values):
    return Part(**dict(zip("xyzw", map(float, values), strict=False)))


def head(frame):
    return Part(frame_id=frame, stamp=Part(sec=5, nanosec=0))


def posed(frame, place, turn=LEVEL):
    return Part(header=head(frame), pose=Part(position=parts(place), orientation=parts(turn.as_quat())))


def odometry(place=(0, 0, 0), turn=LEVEL, twist=(0, 0, 0)):
    return Part(
        header=head("odom"),
        child_frame_id="body",
        pose=posed("", place, turn),
        twist=Part(twist=Part(linear=parts(twist))),
    )


def cloud(frame, point):
    fields = [Part(name=name, offset=4 * index, datatype=7) for index, name in enumerate("xyz")]
    shape = {"height": 1, "width": 1, "point_step": 12, "row_step": 12, "is_bigendian": False}
    return Part(header=head(frame), fields=fields, data=np.array(point, "<f4").tobytes(), **shape)


def link(parent, child, place, turn=LEVEL):
    transform = Part(translation=parts(place), rotation=parts(turn.as_quat()))
    return Part(transforms=[Part(header=head(parent), child_frame_id=child, transform=transform)])


@pytest.mark.parametrize(("frame", "velocity"), [("body", [0, 2, 0]), ("world", [2, 0, 0]), ("none", None)])
def test_a_twist_is_read_in_its_frame_and_an_empty_one_is_none(frame, velocity):
    heard = Heard(Sensor(), twist=frame)
    assert heard.given("odometry", odometry(turn=LEFT, twist=(2, 0, 0)))[-1] == pytest.approx(velocity)
    assert heard.given("odometry", odometry())[-1] is None


def test_odometry_of_a_tilted_sensor_gives_the_body():
    heard = Heard(Sensor(position=(0.1, 0, 0), rpy_deg=(0, 20, 0)), odom_is_sensor=True)
    _, time, position, quaternion, _ = heard.given(
        "odometry", odometry((1, 1.1, 1), LEFT * Rotation.from_euler("y", 20, degrees=True))
    )
    assert (time, *position, *quaternion) == pytest.approx((5, 1, 1, 1, *LEFT.as_quat()))
    assert heard.given("cloud", 0, cloud("body", (3, 0, 0)))[1].data.points.tolist() == [[3, 0, 0]]


def test_clouds_and_goals_are_placed_by_their_frames():
    heard = Heard(Sensor(position=(0.1, 0, 0), rpy_deg=(0, 0, 90)))
    heard.given("odometry", odometry())
    assert heard.given("cloud", 0, cloud("body", (0.1, 2, 0)))[1].data.points[0] == pytest.approx([2, 0, 0], abs=1e-6)
    assert "tf does not link" in heard.given("cloud", 0, cloud("map", (1, 0, 0)))[-1]
    assert "goal was refused" in heard.given("goal", posed("map", (1, 0, 1)))[-1]

    for each in (
        link("map", "odom", (1, 0, 0), LEFT),
        link("odom", "body", (0, 0, 0)),
        link("body", "lidar", (0.12, 0, 0), LEFT),
    ):
        heard.inputs.links.add(each)
    data = heard.given("cloud", 0, cloud("map", (1, 2, 0)))[1].data
    assert data.in_world and data.points[0] == pytest.approx([2, 0, 0])
    _, place, yaw, keeps_height = heard.given("goal", posed("map", (1, 2, 0)))
    assert (*place, yaw) == pytest.approx((2, 0, 0, -math.pi / 2)) and keeps_height
    assert not heard.given("goal", posed("odom", (1, 2, 1)))[-1]
    frame = heard.given("cloud", 0, cloud("lidar", (1, 2, 0)))[1]
    assert not frame.data.in_world and frame.mount[:3, 3] == pytest.approx([0.12, 0, 0])
    heard.inputs.links.add(link("body", "lidar", (0.1, 0, 0)))
    assert "90 degrees from the mount" in heard.given("cloud", 0, cloud("lidar", (1, 2, 0)))[-1]


def test_a_thinned_image_keeps_each_pixel_on_its_ray():
    heard, pixels = Heard(Sensor(), depth_stride=4), np.arange(96, dtype=">u2").reshape(8, 12)
    image = Part(
        header=head("eye"), encoding="16UC1", is_bigendian=True, height=8, width=12, step=24, data=pixels.tobytes()
    )
    heard.given("odometry", odometry())
    assert heard.given("depth", 0, image)[-1] == "no camera_info has come"
    whole = {"height": 8, "width": 12, "binning_x": 0, "binning_y": 0, "roi": Part(height=0, width=0)}
    heard.inputs.camera_info(0, Part(k=[10, 0, 5.5, 0, 20, 3.5, 0, 0, 1], p=[0] * 12, d=[], **whole))
    thinned, lens, _ = heard.given("depth", 0, image)[1].data
    assert thinned[1, 2] == pixels[4, 8]
    assert ((2 - lens.cx) / lens.fx, (1 - lens.cy) / lens.fy) == pytest.approx(((8 - 5.5) / 10, (4 - 3.5) / 20))


def test_movers_are_marked_in_the_odometrys_frame():
    mover = Mover(np.array([2.0, 0, 1]), np.array([1.0, 0, 0]), 0.25, 1.8)
    shown = markers([mover], Alignment(np.array([10.0, 0, 0]), math.pi / 2), 5.0, "odom")
    _, body, arrow = (each.fields for each in shown.fields["markers"])
    assert body["pose"]["position"] == arrow["pose"]["position"] == pytest.approx({"x": 10, "y": 2, "z": 1})
    assert body["scale"] == {"x": 0.5, "y": 0.5, "z": 1.8}
    assert arrow["points"][1].fields == pytest.approx({"x": 0, "y": 1, "z": 0})


def test_each_controller_gets_the_set_point_in_its_own_terms():
    """East at 2 m/s and facing east, with a drag of 0.5 m/s^2 for each m/s."""
    vehicle = Vehicle(mass=1, horizontal_drag=0.5, vertical_drag=0.5, parasitic_drag=0)
    point = Setpoint(1.5, np.array([1.0, 2, 3]), np.array([2.0, 0, 0]), np.array([0.5, 0, 0]), np.zeros(3), 0.0, 0.25)

    def sent(**options):
        return {
            key: message.fields for key, message in setpoint_messages(point, "odom", vehicle, RosOptions(**options))
        }

    messages = sent(outputs=("px4_msgs", "mavros_msgs", "quadrotor_msgs"))
    px4, mavros, command = (messages[key] for key in ("trajectory_setpoint", "position_target", "position_command"))
    assert messages["offboard_control_mode"] == {"timestamp": 1_500_000, "position": True}
    assert [*px4["position"], *px4["velocity"], px4["x"], px4["vy"]] == [2, 1, -3, 0, 2, 0, 2, 2]
    assert [*px4["acceleration"], px4["yaw"], px4["yawspeed"]] == pytest.approx([0, 1.5, 0, math.pi / 2, -0.25])
    assert mavros["position"] == command["position"] == {"x": 1, "y": 2, "z": 3}
    assert mavros["acceleration_or_force"]["x"] == command["acceleration"]["x"] == 0.5
    with_drag = sent(outputs=("mavros_msgs",), mavros_firmware="px4")["position_target"]["acceleration_or_force"]
    assert with_drag["x"] == pytest.approx(1.5)
    assert (command["attitude"]["y"], command["thrust"]["z"]) == pytest.approx(
        (math.atan2(1.5, 9.81), math.hypot(1.5, 9.81))
    )


@pytest.mark.parametrize("level", ["mount", "gravity"])
def test_a_tilted_lidars_world_is_levelled(level):
    """The LiDAR looks 30 degrees down, and FAST-LIO's world is its first pose. The body rises 1 m and turns left."""
    down = Rotation.from_euler("y", 30, degrees=True)
    heard = Heard(Sensor(rpy_deg=(0, 30, 0)), odom_is_sensor=True, level=level, twist="world")
    if level == "gravity":
        assert "waits for a second of 'imu'" in heard.given("odometry", odometry())[-1]
        for tenth in range(12):
            when = Part(frame_id="body", stamp=Part(sec=5, nanosec=tenth * 10**8))
            heard.inputs.imu(Part(header=when, linear_acceleration=parts(down.inv().apply([0, 0, 1]))))  # in g
    up = down.inv().apply([0, 0, 1])
    _, _, position, quaternion, velocity = heard.given("odometry", odometry(up, down.inv() * LEFT * down, twist=up))
    assert [*position, *velocity] == pytest.approx([0, 0, 1, 0, 0, 1], abs=1e-9)
    assert (Rotation.from_quat(quaternion) * LEFT.inv()).magnitude() < 1e-9
    data = heard.given("cloud", 0, cloud("odom", down.inv().apply([4, 0, -1])))[1].data
    assert data.in_world and data.points[0] == pytest.approx([4, 0, -1], abs=1e-5)
    assert heard.inputs.links.world == "odom_level"
    assert heard.given("goal", posed("odom_level", (1, 2, 3)))[1] == pytest.approx([1, 2, 3])
    assert heard.given("goal", posed("odom", 2 * up))[1] == pytest.approx([0, 0, 2], abs=1e-9)


def test_odometry_that_names_its_world_as_the_child_gives_no_mount():
    """As VINS-Fusion's does."""
    heard, message = Heard(Sensor()), odometry((5, 0, 1), LEFT)
    message.header.frame_id = message.child_frame_id = "world"
    heard.given("odometry", message)
    for each in (link("world", "body", (5, 0, 1), LEFT), link("body", "camera", (0, 0, 0))):
        heard.inputs.links.add(each)
    assert heard.given("cloud", 0, cloud("camera", (1, 0, 0)))[1].mount is None
    assert heard.given("cloud", 0, cloud("world", (1, 0, 0)))[1].data.in_world


def test_a_position_command_has_its_gains_and_pauses_at_rest():
    options = RosOptions(outputs=("quadrotor_msgs",), position_gains=(5.7, 5.7, 6.2), velocity_gains=(3.4, 3.4, 4))
    rest = Setpoint(0.0, np.ones(3), np.zeros(3), np.zeros(3), np.zeros(3), 0.0, 0.0)
    command = dict(setpoint_messages(rest, "odom", Vehicle(), options))["position_command"].fields
    assert (command["kx"], command["kv"]) == ([5.7, 5.7, 6.2], [3.4, 3.4, 4])
    pause, flight = CommandPause(options), [rest] * 50 + [rest._replace(yaw_rate=0.1)] * 50 + [rest] * 200
    assert [not pause.holds("position_command", point) for point in flight] == [False] * 50 + [True] * 150 + [
        False
    ] * 100
    assert not pause.holds("setpoint", rest)
    assert not CommandPause(RosOptions(pause_at_rest=False)).holds("position_command", rest)


def test_a_configuration_keeps_its_zones_and_warns_of_solids_that_it_does_not_read(tmp_path, caplog):
    text = "keep_out = [{ centre = [2, 2], radius = 1 }]\nboxes = [{ min = [0, 0, 0], max = [1, 1, 1] }]\n"
    (tmp_path / "a.toml").write_text(BOUNDS + text)
    setup, _ = load_config(tmp_path / "a.toml")
    assert setup.keep_out[0].radius == 1 and "world.boxes" in caplog.text and "keep_out" in caplog.text
