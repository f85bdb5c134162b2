import codecs

import pytest

from flap_nlp.config import Sensor, Vehicle, bundled_files, load_scene, load_sensor, load_vehicle
from flap_nlp.config.writing import scene_toml
from flap_nlp.errors import InputError
from flap_nlp.simulation.world import World, check_mission

SCENE = """# Größe: 12 m
format = 1
[world]
bounds = [[0, 0, 0], [12, 6, 3]]
boxes = [{ min = [5, 0, 0], max = [6, 4, 3] }]
[mission]
start = [1, 1, 1]
goal = [10, 1, 1]
"""


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "room.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def test_every_bundled_scene_loads_and_starts_in_free_space():
    names = bundled_files("scenes")
    assert len(names) == 22
    for name in names:
        scene = load_scene(name)
        check_mission(scene, World(scene.world))
        assert scene.name == name


def test_presets_are_what_the_bundled_scenes_spell_out():
    assert load_sensor("gemini-335") == load_scene("overhead-camera").sensors[0]
    assert load_sensor("mid-360") == load_scene("wall-mid360").sensors[0]
    assert load_sensor("mid-360-tilted") == load_scene("wall-mid360-tilted").sensors[0]
    assert load_vehicle("standard") == load_scene("overhead-camera").vehicle == Vehicle()
    assert [load_vehicle(name).mass for name in ("nano", "heavy")] == [0.03, 5]


def test_a_scene_may_hold_the_tables_of_the_ros_node(write):
    plain = load_scene(write(SCENE))
    assert load_scene(write(SCENE + "[ros.topics]\nodom = '/Odometry'\n[watchdog]\njump = 1\n")) == plain


def test_keys_beside_a_preset_win(write):
    scene = load_scene(
        write(SCENE + '[vehicle]\npreset = "nano"\nmax_speed = 1\n[[sensors]]\npreset = "mid-360"\nrate_hz = 5')
    )
    assert (scene.vehicle.mass, scene.vehicle.max_speed) == (0.03, 1)
    assert (scene.sensors[0].vertical_fov_deg, scene.sensors[0].rate_hz) == ((-7, 52), 5)


def test_a_preset_may_be_a_file_beside_the_scene(write, tmp_path):
    (tmp_path / "mine.toml").write_text("range = [0.5, 7]")
    assert load_scene(write(SCENE + '[[sensors]]\npreset = "mine.toml"')).sensors == (Sensor(range=(0.5, 7)),)


def test_a_file_named_like_a_preset_does_not_shadow_it(write, tmp_path):
    (tmp_path / "px4").write_text("radius = 0.11")
    assert load_scene(write(SCENE + '[vehicle]\npreset = "px4"')).vehicle.radius == 0.3
    assert load_scene(write(SCENE + '[vehicle]\npreset = "./px4"')).vehicle.radius == 0.11


def test_overrides_reach_their_tables():
    overrides = ["latency=.1", "gate=off", "weights.jerk=2", "vehicle.max_speed=1", "mission.goal=10,4,1"]
    scene = load_scene(
        "wall-fused", [*overrides, "sensors.range_noise=0.02", "sensors.1.rate_hz=10", "relax_end=False"]
    )
    planner = scene.planner
    assert (planner.latency, planner.gate, planner.weights, planner.relax_end) == (0.1, "off", {"jerk": 2}, False)
    assert (scene.vehicle.max_speed, scene.mission.goal) == (1, (10, 4, 1))
    assert [(sensor.range_noise, sensor.rate_hz) for sensor in scene.sensors] == [(0.02, 20), (0.02, 10)]


def test_a_preset_override_replaces_a_table_that_is_spelled_out():
    assert load_scene("overhead-camera", ["vehicle.preset=nano"]).vehicle == load_vehicle("nano")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("goal =", "gaol =", "mission.gaol: unknown key; did you mean goal?"),
        ("max =", "mx =", "world.boxes[0].mx: unknown key; did you mean max?"),
        ("[mission]", "[mision]", "mision: unknown key; did you mean mission?"),
        ("[1, 1, 1]", '[1, "1", 1]', "mission.start[1]: must be a number, not '1'"),
        ("[1, 1, 1]", "[1, true, 1]", "mission.start[1]: must be a number"),
        ("[1, 1, 1]", "[1, nan, 1]", "mission.start[1]: must be finite"),
        ("[1, 1, 1]", "[1, 1]", "mission.start: has too few values"),
        ("[1, 1, 1]", "[1, 1, 1, 1]", "mission.start: takes at most 3 values"),
        ("[10, 1, 1]", "[11.9, 1, 1]", "mission.goal: at x = 11.9"),
        ("[12, 6, 3]", "[12, -6, 3]", "world.bounds: the lowest corner comes first, but y"),
        ("[6, 4, 3]", "[4, 4, 3]", "world.boxes[0]: the lowest corner comes first, but x"),
        ("[world]", '[world]\nfile = "gone.ply"', "world.file: there is no file"),
        ("[world]", '[world]\nfile = "C:\\Users\\a.ply"', "write a Windows path in single quotes"),
        ("[world]", "[vehicle]\nmass = 2\n[world]", "vehicle: thrust_range must"),
        ("[world]", '[vehicle]\npreset = "nona"\n[world]', "vehicle.preset: nona: is neither a file"),
        ("[world]", "[[sensors]]\nrate = 3\n[world]", "sensors[0].rate: unknown key; did you mean rate_hz?"),
        ("[world]", "[[sensors]]\n" * 5 + "[world]", "sensors: takes at most 4"),
        ("[world]", "sensors = []\n[world]", "sensors: needs at least 1"),
        ("[world]", "[planner]\nlatancy = 1\n[world]", "planner.latancy: unknown key; did you mean latency?"),
        ("[mission]", "[mission]\nwaypoints = [[3, 3, 9]]", "mission.waypoints[0]: at z = 9"),
        ("[mission]", "[mission]\nknown_radius = 0.1", "mission.known_radius: must hold the body"),
        ("goal = ", "goal =\u00a0", "line 8, column 7); that line has a no-break"),
        ("[world]", "[[sensors]]\nposition = [50, 0, 0]\n[world]", "sensors[0].position: is over ten body radii"),
        ("format = 1", "format = 2", "format: this version reads format 1"),
        ("format = 1", "format", "is not valid TOML"),
    ],
)
def test_a_bad_scene_is_refused_by_file_and_key(write, old, new, message):
    path = write(SCENE.replace(old, new))
    with pytest.raises(InputError) as refusal:
        load_scene(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("latency", "KEY=VALUE"),
        ("vehicel.mass=1", "did you mean vehicle"),
        ("sensors.1.rate_hz=5", "no item 1"),
        ("vehicle.mass.x=1", "not the key of a table"),
        ("vehicle.max_speed=fast", "must be a number"),
        ("max_speed=2", "did you mean vehicle.max_speed"),
    ],
)
def test_a_bad_override_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        load_scene("overhead-camera", [override])


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean overhead-camera"):
        load_scene("overhead-camra")


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SCENE.encode(),
        SCENE.encode("utf-16"),
        SCENE.encode("cp1252"),
        SCENE.replace("\n", "\r\n").encode(),
        SCENE.replace("\n", "\r").encode(),
    ],
    ids=["bom", "utf-16", "cp1252", "crlf", "cr"],
)
def test_a_scene_reads_alike_however_it_was_saved(write, saved):
    assert load_scene(write(saved)) == load_scene(write(SCENE))


def test_a_windows_path_finds_the_world_file(write, tmp_path):
    cloud = tmp_path / "Worlds" / "site.XYZ"
    cloud.parent.mkdir()
    cloud.write_text("1 2 3\n")
    scene = load_scene(write(SCENE.replace("[world]", "[world]\nfile = '.\\worlds\\Site.xyz'")))
    assert scene.world.file.samefile(cloud)


def test_a_written_scene_loads_back(write):
    scene = load_scene("lattice-camera", ["weights.jerk=2", "mission.waypoints=[[4,4,1]]", "sensors.rays=500"])
    loaded = load_scene(write(scene_toml(scene, ["two\nlines"])))
    assert loaded.model_dump(exclude={"name", "source"}) == scene.model_dump(exclude={"name", "source"})
