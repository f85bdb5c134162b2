"""Folders of clouds in each layout must give the same posts in the world."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flap_nlp.cli.main import main
from flap_nlp.errors import InputError
from flap_nlp.io.recordings import Recording, RecordingOptions

POSTS = np.array([[4.0, 1, 0], [5, -2, 1], [-3, 0, 0.5], [0, 3, -1]])
START = 1_700_000_000
TIMES = (0.25, 0.5, 1.75)  # s after the start
CAMERA_FROM_LIDAR = np.array([[0, -1, 0, 0.1], [0, 0, -1, -0.2], [1, 0, 0, -0.3], [0, 0, 0, 1]])


def pose(time):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("z", time).as_matrix(), (5 * time, -time, 0.5)
    return matrix


def save_clouds(folder, names, frame=pose):
    for name, time in zip(names, TIMES, strict=True):
        points, file = (POSTS - frame(time)[:3, 3]) @ frame(time)[:3, :3], folder / name
        file.parent.mkdir(parents=True, exist_ok=True)
        rows = "".join(f"{x} {y} {z}\n" for x, y, z in points)
        if file.suffix == ".bin":
            np.pad(points, ((0, 0), (0, len(file.suffixes)))).astype("<f4").tofile(file)
        elif file.suffix == ".ply":
            axes = "".join(f"property float {axis}\n" for axis in "xyz")
            file.write_text(f"ply\nformat ascii 1.0\nelement vertex 4\n{axes}end_header\n{rows}")
        else:
            file.write_text(f"FIELDS x y z\nPOINTS 4\nDATA ascii\n{rows}")


def line(values, separator=" "):
    return separator.join(map(str, values)) + "\n"


def tum(time):
    return [START + time, *pose(time)[:3, 3], *Rotation.from_matrix(pose(time)[:3, :3]).as_quat()]


def layout(root, kind):
    folder, dense = root / "sequences" / "07", "".join(line(tum(time)) for time in (0, 1, 1.5, 2))
    if kind == "kitti":
        save_clouds(folder, [f"velodyne/00000{k}.bin" for k in range(3)])
        (folder / "calib.txt").write_text(f"P0: {line([0] * 12)}Tr: {line(CAMERA_FROM_LIDAR[:3].ravel())}")
        cameras = (CAMERA_FROM_LIDAR @ pose(time) @ np.linalg.inv(CAMERA_FROM_LIDAR) for time in TIMES)
        (root / "poses").mkdir()
        (root / "poses/07.txt").write_text("".join(line(camera[:3].ravel()) for camera in cameras))
    elif kind == "balm":
        save_clouds(folder, ["full8.pcd", "full9.pcd", "full10.pcd"])
        (folder / "map2.pcd").write_text("not a frame")
        rows = (row for time in TIMES for row in pose(time) + np.diag([0, 0, 0, START + time]))
        (folder / "alidarPose.csv").write_text("".join(line([*row, ""], ",") for row in rows))
    elif kind == "csv":
        save_clouds(folder, [f"Scans/{k}.ply" for k in range(3)])
        rows = (line([f"scan {k}", *tum(time), "lost?" * (k == 1)], ",") for k, time in enumerate(TIMES))
        (folder / "poses.csv").write_text("file,time,x,y,z,qx,qy,qz,qw,remark\n" + "".join(rows))
    else:
        names = {
            "seconds": [f"{START + time:.6f}.pcd" for time in TIMES],
            "nanoseconds": [f"{START * 10**9 + round(time * 1e9)}.pcd.bin" for time in TIMES],
            "times.txt": ["0.pcd", "1.pcd", "2.pcd"],
        }
        save_clouds(folder, names[kind])
        (folder / "run.tum").write_text(dense)
        if kind == "times.txt":
            (folder / kind).write_text("".join(f"{START + time}\n" for time in TIMES))
    return folder


@pytest.mark.parametrize("kind", ["kitti", "balm", "csv", "seconds", "nanoseconds", "times.txt"])
def test_each_layout_puts_the_posts_in_their_places(tmp_path, kind):
    recording = Recording(layout(tmp_path, kind))
    for time, scan in zip(TIMES, recording, strict=True):
        ends = (scan.directions * scan.ranges[:, None]) @ scan.rotation.T + scan.position
        np.testing.assert_allclose(ends, POSTS, atol=1e-4)
        np.testing.assert_allclose(scan.position, pose(time)[:3, 3], atol=1e-4)
    notes = " ".join(recording.log.notes)
    assert ("Tr in calib.txt" in notes, "'map2.pcd' are not" in notes) == (kind == "kitti", kind == "balm")
    assert "world's frame" not in notes


def test_a_mount_replaces_kittis_calibration(tmp_path):
    scan = next(iter(Recording(layout(tmp_path, "kitti"), RecordingOptions(mount=(0,) * 6))))
    assert scan.position == pytest.approx(np.loadtxt(tmp_path / "poses/07.txt")[0, 3::4])


def test_clouds_that_are_in_the_world_already_get_a_note(tmp_path):
    def behind(time):
        return np.eye(4) - np.outer([5 * time, -time, 0, 0], [0, 0, 0, 1])

    save_clouds(layout(tmp_path, "times.txt"), ["0.pcd", "1.pcd", "2.pcd"], behind)
    list(recording := Recording(tmp_path / "sequences/07"))
    assert "world's frame already" in " ".join(recording.log.notes)


def test_inspect_takes_the_folder(tmp_path, capsys):
    assert main(["inspect", str(layout(tmp_path, "kitti"))]) == 0
    assert "max              5.000  3.000  1.000" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("velodyne/000001.bin", "x" * 20, "000001.bin.*4 float32 values each"),
        ("velodyne/000003.bin", "", "3 poses for 4 clouds"),
        ("calib.txt", "Tr: 1 2 3", "Tr must be the 12 numbers"),
        ("poses.csv", "t,x,y,z,qx,qy,qz\n0,1,2,3,0,0,0", "no column 'qw'"),
        ("poses.csv", "t,x,y,qx,qy,qz,qw\n0,1,2,0,0,0,1", "no column 'z'"),
        ("poses.csv", "frame,x,y,z,q_w,q_x,q_z\nmap,1,2,3,1,0,0", "no column 'q_y'"),
        ("poses.txt", f"{START} 1 2 0 0 0 1\n" * 3, "one of x y z qx qy qz qw is missing"),
        ("poses.txt", "0.1 1 2 3 0 0 0\n" * 3, "a column may be missing"),
        ("poses.txt", "0 1 2 3 0 0 0 1\n1 1 2x 3 0 0 0 1", "line 2 is not a row of numbers"),
        ("poses.csv", "frame,x,y,z,qx,qy,qz,qw\nmap,1,2,3,0,0,0,1\nmap,1,,3,0,0,0,1", "line 3 is not a row"),
    ],
)
def test_a_fault_is_named(tmp_path, name, content, message):
    folder = layout(tmp_path, "kitti")
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=message):
        list(Recording(folder))


def test_rival_files_of_poses_need_a_choice(tmp_path):
    folder = layout(tmp_path, "seconds")
    (folder / "odometry.csv").write_text("")
    with pytest.raises(InputError, match="name one with --poses"):
        list(Recording(folder))
    assert len(list(Recording(folder, RecordingOptions(poses="run.tum")))) == 3
