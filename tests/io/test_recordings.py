"""However a recording stores its frames and poses, the points come out at the same places in the world."""

import struct
from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from flap_nlp.errors import InputError
from flap_nlp.io.frames import Intrinsics, scan_from_depth, scan_from_points
from flap_nlp.io.recordings import Recording, RecordingOptions

START = 1_700_000_000.0
TIMES = START + np.array([0.13, 0.47, 0.81])  # between the stamps of the poses
CAMERA, SHAPE = (10.0, 12.0, 3.5, 2.25), (6, 8)
DEPTH = np.random.default_rng(0).integers(1000, 4000, SHAPE).astype(np.uint16)  # mm
DEPTH[0, :2] = 0
MOUNT = (0.1, 0.0, -0.05, 0.0, 20.0, 90.0)
MOUNT_TURN = Rotation.from_euler("xyz", MOUNT[3:], degrees=True).as_matrix()
OPTICAL_TURN = Rotation.from_euler("xyz", [-90, 0, -90], degrees=True).as_matrix()  # as camera drivers publish it


def body(time):
    """A straight line and a steady turn, through the angle where a quaternion changes sign."""
    elapsed = time - START
    return np.array([5 + 2 * elapsed, -elapsed, 1.0]), Rotation.from_euler("z", 2.5 + 1.5 * elapsed).as_matrix()


def camera(time):
    position, rotation = body(time)
    return position + rotation @ MOUNT[:3], rotation @ MOUNT_TURN @ OPTICAL_TURN


def optical_points():
    rows, columns = np.indices(SHAPE)
    rays = np.stack([(columns - CAMERA[2]) / CAMERA[0], (rows - CAMERA[3]) / CAMERA[1], np.ones(SHAPE)], axis=-1)
    return (rays * DEPTH[..., None] / 1000).reshape(-1, 3)


def world_points(time):
    position, rotation = camera(time)
    return optical_points()[2:] @ rotation.T + position


def ends(scan):
    valid = ~np.isnan(scan.ranges)
    return (scan.directions[valid] * scan.ranges[valid, None]) @ scan.rotation.T + scan.position


def check(path, tolerance=1e-4, **options):
    scans = list(Recording(path, RecordingOptions(**options)))
    for time, scan in zip(TIMES, scans, strict=True):
        np.testing.assert_allclose(ends(scan), world_points(time), atol=tolerance)
        np.testing.assert_allclose(scan.position, camera(time)[0], atol=1e-4)
        np.testing.assert_allclose(scan.rotation, body(time)[1] @ MOUNT_TURN, atol=1e-4)


def add_poses(bag, source, mounted=True):
    for time in START + np.arange(6) * 0.2:
        if source == "tf":
            bag.tf(time, "/odom", "base_link", *body(time))
        else:
            bag.odometry(time, *body(time))
    if mounted:
        bag.tf(START + 0.9, "base_link", "camera", MOUNT[:3], MOUNT_TURN, "/tf_static")
        bag.tf(START + 0.5, "camera", "camera_optical", (0, 0, 0), OPTICAL_TURN)  # ROS 1 sent fixed links on /tf


def add_clouds(bag, **options):
    for time in TIMES:
        bag.cloud(time, "camera_optical", optical_points(), **options)


def png(image):
    stream = BytesIO()
    Image.fromarray(image).save(stream, "png")
    return stream.getvalue()


def test_missing_returns_say_nothing():
    pose = (0, 0, 0), (0, 0, 0, 1)
    cloud = scan_from_points([[0, 0, 0], [np.nan, 1, 1], [np.inf, 0, 0], [0, 3, 4]], *pose)
    np.testing.assert_array_equal(cloud.ranges, [np.nan] * 3 + [5])
    np.testing.assert_allclose(np.linalg.norm(cloud.directions, axis=1), 1, atol=1e-6)
    narrow, floats = Intrinsics(1e6, 1e6, 0, 0), [[0, np.nan, -np.inf, np.inf, 2]]
    np.testing.assert_allclose(scan_from_depth(floats, narrow, *pose).ranges, [np.nan, np.nan, -np.inf, np.nan, 2])
    assert scan_from_depth(floats, narrow, *pose, infinite_is_free=True).ranges[3] == np.inf
    np.testing.assert_allclose(scan_from_depth(np.uint16([[0, 65535, 2000]]), narrow, *pose).ranges, [np.nan] * 2 + [2])


@pytest.mark.parametrize(
    ("points", "position", "orientation"),
    [
        (np.ones((4, 2)), (0, 0, 0), np.eye(3)),
        ([[1, 2, 3], [1]], (0, 0, 0), np.eye(3)),
        (np.ones((4, 3)), (0, np.nan, 0), np.eye(3)),
        (np.ones((4, 3)), (0, 0, 0), (0, 0, 0, 0)),
        (np.ones((4, 3)), (0, 0, 0), np.diag([1, 1, -1])),
        (np.ones((4, 3)), (0, 0, 0), np.full((3, 3), np.nan)),
    ],
)
def test_bad_frames_are_refused(points, position, orientation):
    with pytest.raises(InputError):
        scan_from_points(points, position, orientation)


@pytest.mark.parametrize(
    ("kind", "source", "numbers"), [("bag", "tf", "<f4"), ("mcap", "odom", ">f4"), ("db3", "tf", "<f8")]
)
def test_clouds_with_poses_between_stamps(new_bag, kind, source, numbers):
    bag = new_bag(kind)
    add_poses(bag, source)
    add_clouds(bag, kind=numbers)
    path = bag.write()
    check(path)
    file = path if kind == "bag" else next(path.glob(f"*.{kind}"))
    check(file.rename(file.with_suffix(file.suffix.upper())))


def test_odometry_with_no_tf_needs_a_mount(new_bag):
    bag = new_bag()
    add_poses(bag, "odom", mounted=False)
    add_clouds(bag)
    path = bag.write()
    with pytest.raises(InputError, match="--mount"):
        check(path)
    check(path, mount=MOUNT)


@pytest.mark.parametrize("source", ["tf", "odom"])
def test_clouds_already_in_the_world_are_seen_from_the_vehicle(new_bag, source):
    bag = new_bag()
    add_poses(bag, source)
    for time in TIMES:
        bag.cloud(time, "odom", np.vstack([world_points(time), [0, 0, 0]]))
    check(bag.write(), mount=MOUNT)


def test_the_world_frame_can_be_chosen(new_bag):
    bag = new_bag()
    add_poses(bag, "odom")
    add_clouds(bag)
    bag.tf(START, "map", "odom", (100, 0, 0), np.eye(3), "/tf_static")
    path = bag.write()
    check(path)
    scan = next(iter(Recording(path, RecordingOptions(world_frame="map"))))
    np.testing.assert_allclose(ends(scan) - [100, 0, 0], world_points(TIMES[0]), atol=1e-4)


@pytest.mark.parametrize("encoding", ["16UC1", "big", "32FC1", "scaled", "png", "inverse png"])
def test_depth_images(new_bag, encoding):
    bag = new_bag("bag" if encoding == "16UC1" else "mcap")
    add_poses(bag, "tf")
    bag.camera_info(START, SHAPE, *CAMERA)
    bag.camera_info(START, SHAPE, 99, 99, 1, 1, "/camera/color/camera_info")
    bag.image(START, "camera_optical", DEPTH, "mono16", "/camera/infrared/image_raw")
    for time in TIMES:
        if encoding == "png":
            bag.compressed(time, "camera_optical", bytes(12) + png(DEPTH), "16UC1; compressedDepth png")
        elif encoding == "inverse png":
            quantised = np.where(DEPTH, np.rint(6e7 / np.maximum(DEPTH, 1000) - 500), 0).astype(np.uint16)
            data = struct.pack("<iff", 0, 6e4, -500) + png(quantised)
            bag.compressed(time, "camera_optical", data, "32FC1; compressedDepth")
        else:
            images = {"big": DEPTH.astype(">u2"), "32FC1": np.float32(DEPTH / 1000), "scaled": DEPTH * 5}
            bag.image(time, "camera_optical", images.get(encoding, DEPTH), "32FC1" if encoding == "32FC1" else "16UC1")
    check(bag.write(), 3e-4, depth_scale=5000 if encoding == "scaled" else None)


def test_frames_without_a_pose_or_with_a_false_size_are_counted(new_bag):
    bag = new_bag()
    add_poses(bag, "tf")
    add_clouds(bag)
    bag.tf(START + 9, "odom", "base_link", *body(START + 9))
    for time in (START - 1, START + 5):
        bag.cloud(time, "camera_optical", optical_points())
    bag.cloud(START + 0.5, "camera_optical", optical_points(), claimed=2**31)
    recording = Recording(bag.write())
    assert [scan.time for scan in recording] == pytest.approx(TIMES, abs=1e-6)
    assert [cause.split()[0] for cause in recording.log.skipped.elements()] == ["outside", "a", "between"]


def test_refusals_list_what_the_bag_holds(new_bag):
    bag = new_bag()
    add_clouds(bag)
    add_clouds(bag, topic="/rear")
    path = bag.write()
    for options, message in (({}, "--topic"), ({"topic": "rear"}, "--static"), ({"topic": "/top"}, "no messages")):
        with pytest.raises(InputError, match=f"(?s){message}.*/rear: sensor_msgs/msg/PointCloud2 x3"):
            check(path, **options)
    scan = next(iter(Recording(path, RecordingOptions(topic="/rear", static=True))))
    np.testing.assert_allclose(ends(scan), optical_points()[2:] @ OPTICAL_TURN.T, atol=1e-5)


def test_clocks_that_disagree_are_shown(new_bag):
    bag = new_bag()
    add_poses(bag, "tf")
    bag.cloud(12.5, "camera_optical", optical_points())
    with pytest.raises(InputError, match=r"stamped 12\.500.*1700000000\.000"):
        check(bag.write())


@pytest.mark.parametrize("kind", ["bag", "mcap", "db3"])
def test_a_cut_bag_is_refused(new_bag, kind):
    bag = new_bag(kind)
    add_poses(bag, "tf")
    add_clouds(bag)
    path = bag.write()
    file = path if kind == "bag" else next(path.glob(f"*.{kind}"))
    content = file.read_bytes()
    for share in (0, 0.3, 0.8):
        file.write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match="cut short"):
            check(path)


def depth_folder(folder, layout):
    def write(name, content):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode("utf-16"))

    def matrix(time):
        position, rotation = camera(time)
        return "\r\n".join(" ".join(map(str, row)) for row in [*np.column_stack([rotation, position]), [0, 0, 0, 1]])

    def row(time):
        position, rotation = camera(time)
        return ", ".join(map(str, [*position, *Rotation.from_matrix(rotation).as_quat()]))

    fx, fy, cx, cy = CAMERA
    write("Camera-Intrinsics.txt", f"{fx} 0 {cx}\n0 {fy} {cy}\n0 0 1")
    write("colour.png", png(np.zeros((*SHAPE, 3), np.uint8)))
    for number, time in enumerate(TIMES, 9):
        names = {
            "3dmatch": f"frame-{number}.depth.png",
            "tum": f"depth/{time:.6f}.png",
            "scannet": f"depth/{number}.png",
        }
        write(names.get(layout, f"{number}.PNG"), png(DEPTH * (5 if layout == "tum" else 1)))
        if layout in ("3dmatch", "scannet"):
            write(f"frame-{number}.pose.txt" if layout == "3dmatch" else f"pose/{number}.txt", matrix(time))
    if layout == "tum":
        write("depth.txt", "")
        write(
            "groundtruth.txt", "\n".join(f"{time} {row(time).replace(',', '')}" for time in START + np.arange(51) / 50)
        )
    if layout == "list":
        write("poses.csv", "\n".join(["x,y,z,qx,qy,qz,qw", *map(row, TIMES)]))
    return folder


@pytest.mark.parametrize("layout", ["3dmatch", "scannet", "tum", "list"])
def test_depth_folders(tmp_path, layout):
    check(depth_folder(tmp_path, layout))


def test_up_turns_the_world(tmp_path):
    folder = depth_folder(tmp_path, "list")
    for up, column, sign in (("y", 1, 1), ("-y", 1, -1), ("-z", 2, -1)):
        scan = next(iter(Recording(folder, RecordingOptions(up=up))))
        np.testing.assert_allclose(ends(scan)[:, 2], sign * world_points(TIMES[0])[:, column], atol=1e-4)
        assert np.linalg.det(scan.rotation) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("poses.csv", None, r"--static.*'10\.PNG'"),
        ("Camera-Intrinsics.txt", None, "--intrinsics"),
        ("10.PNG", None, "3 poses for 2 images"),
        ("10.PNG", lambda data: data[:70], r"10\.PNG.*cut short"),
        ("10.PNG", lambda data: data[:16] + b"\x7f" + data[17:], "the limit is"),
        ("poses.csv", lambda data: data[:-80], "cut short"),
        ("poses.csv", lambda _: b"x,y,z,qx,qy,qz,qw\n1,n/a,1,0,0,0,1", "line 2 is not a row of numbers"),
        ("Camera-Intrinsics.txt", lambda _: b"10 0 0\n0 12 0\n3.5 2.25 1", "row by row"),
    ],
)
def test_broken_depth_folders(tmp_path, name, change, message):
    file = depth_folder(tmp_path, "list") / name
    file.write_bytes(change(file.read_bytes())) if change else file.unlink()
    with pytest.raises(InputError, match=message):
        check(tmp_path)
