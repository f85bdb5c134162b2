"""Gazebo worlds: shapes and poses worked out by hand."""

import numpy as np
import pytest
import trimesh
from PIL import Image

from flap_nlp.errors import InputError
from flap_nlp.io.geometry import read_geometry

QUARTER = "1.5707963267948966"
BRICK = "<box><size>2 4 6</size></box>"


@pytest.fixture(autouse=True)
def no_models_of_the_user(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name in ("GZ_SIM_RESOURCE_PATH", "IGN_GAZEBO_RESOURCE_PATH", "GAZEBO_MODEL_PATH", "SDF_PATH"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def read(tmp_path):
    return lambda body: read_geometry(save(tmp_path / "site/worlds/a.world", f"<world name='w'>{body}</world>"))


def save(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"<!-- by -- hand -->\n<?xml version='1.0'?><sdf version='1.9' gz:note='a'>{body}</sdf>")
    return path


def link(shape=BRICK, pose="", collision_pose=""):
    return f"<link name='l'>{pose}<collision>{collision_pose}<geometry>{shape}</geometry></collision></link>"


def model(*parts, name="m"):
    return f"<model name='{name}'>{''.join(parts)}</model>"


def assert_box(geometry, centre, size, tolerance=1e-6):
    corners = geometry.triangles.reshape(-1, 3)
    np.testing.assert_allclose((corners.min(axis=0) + corners.max(axis=0)) / 2, centre, atol=tolerance)
    np.testing.assert_allclose(np.ptp(corners, axis=0), size, atol=tolerance)


@pytest.mark.parametrize(
    ("shape", "size", "area"),
    [
        (BRICK, (2, 4, 6), 88),
        ("<sphere><radius>2</radius></sphere>", (4, 4, 4), 16 * np.pi),
        ("<cylinder><radius>1</radius><length>5</length></cylinder>", (2, 2, 5), 12 * np.pi),
        ("<cone><radius>3</radius><length>4</length></cone>", (6, 6, 4), 24 * np.pi),
        ("<capsule><radius>1</radius><length>3</length></capsule>", (2, 2, 5), 10 * np.pi),
        ("<ellipsoid><radii>1 1 2</radii></ellipsoid>", (2, 2, 4), 2 * np.pi * (1 + 4 * np.pi / 27**0.5)),
        ("<plane><normal>1 0 0</normal><size>3 3</size></plane>", (0, 3, 3), 9),
    ],
)
def test_each_shape_is_never_smaller_than_the_true_one(read, shape, size, area):
    geometry = read(model(link(shape)))
    assert_box(geometry, (0, 0, 0), size, 0.03)
    assert area - 1e-9 <= trimesh.triangles.area(geometry.triangles).sum() < 1.012 * area


def test_a_polyline_is_extruded_upward(read):
    points = "".join(f"<point>{x} {y}</point>" for x, y in [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0), (2, 1)])
    geometry = read(model(link(f"<polyline>{points}<height>3</height></polyline>")))
    assert_box(geometry, (1, 1, 1.5), (2, 2, 3))
    assert trimesh.triangles.area(geometry.triangles).sum() == pytest.approx(2 * 3 + 8 * 3)


def test_a_plane_reaches_under_everything(read):
    assert_box(read(model(link("<plane/>")) + model("<pose>9 0 3 0 0 0</pose>", link())), (0, 0, 3), (20, 4, 6))


TURNED = f"<pose>10 0 0 0 0 {QUARTER}</pose>"
AHEAD = "<pose>1 0 0 0 0 0</pose>"


@pytest.mark.parametrize(
    ("body", "centre", "size"),
    [
        (model(TURNED, model(AHEAD, link(BRICK, AHEAD, AHEAD))), (10, 3, 0), (4, 2, 6)),
        (model("<pose degrees='true'>0 0 0 90 0 90</pose>", link()), (0, 0, 0), (6, 2, 4)),
        (model("<pose rotation_format='quat_xyzw'>1 2 3 1 0 0 1</pose>", link()), (1, 2, 3), (2, 6, 4)),
        (
            f"<frame name='f'>{TURNED}</frame><frame name='g' attached_to='f'>{AHEAD}</frame>"
            + model("<pose relative_to='g'>1 0 0 0 0 0</pose>", link()),
            (10, 2, 0),
            (4, 2, 6),
        ),
        (model(AHEAD, link(BRICK, TURNED, "<pose relative_to='__model__'>1 0 0 0 0 0</pose>")), (2, 0, 0), (2, 4, 6)),
        (
            model(model(TURNED, f"<link name='a'>{AHEAD}</link>", name="n"), link(pose="<pose relative_to='n::a'/>")),
            (10, 1, 0),
            (4, 2, 6),
        ),
        (
            model(
                f"<link name='a'>{TURNED}</link><joint name='j'><child>a</child>{AHEAD}</joint>",
                link(pose="<pose relative_to='j'/>"),
            ),
            (10, 1, 0),
            (4, 2, 6),
        ),
    ],
)
def test_poses_nest_and_name_frames(read, body, centre, size):
    assert_box(read(body), centre, size)


@pytest.mark.parametrize(
    ("state", "centre", "size"),
    [
        (model(TURNED), (10, 1, 0), (4, 2, 6)),
        (model(TURNED, "<scale>1 2 0.5</scale><link name='l'><pose>5 6 7 0 0 0</pose></link>"), (5, 6, 7), (2, 8, 3)),
        (f"<deletions><name>m</name></deletions><insertions>{model(link(), name='n')}</insertions>", 0, (2, 4, 6)),
    ],
)
def test_a_saved_state_counts_before_the_models_own_pose(read, state, centre, size):
    assert_box(read(model(AHEAD, link(pose=AHEAD)) + f"<state>{state}</state>"), centre, size)


@pytest.mark.parametrize(
    ("folder", "uri"),
    [
        ("listed/hut", "model://hut"),
        ("site/models/hut", "model://hut"),
        ("home/.gazebo/models/hut", "model://hut/"),
        ("site/worlds/parts/hut", "parts/hut"),
        ("home/.gz/fuel/fuel.invalid/acme/models/old hut/12", "https://fuel.invalid/1.0/Acme/models/Old%20Hut"),
    ],
)
def test_includes_are_found_on_the_model_path(read, tmp_path, monkeypatch, folder, uri):
    monkeypatch.setenv("GAZEBO_MODEL_PATH", f"{tmp_path / 'none'}:{tmp_path / 'listed'}")
    save(tmp_path / folder / "new.sdf", model("<pose>0 0 7 0 0 0</pose>", link(pose=AHEAD)))
    versions = "<sdf version='1.10'>new.sdf</sdf><sdf version='1.4'>old.sdf</sdf>"
    (tmp_path / folder / "model.config").write_text(f"<model>{versions}</model>")
    assert_box(read(f"<include><uri>{uri}</uri></include>"), (1, 0, 7), (2, 4, 6))
    assert_box(read(f"<include><uri>{uri}</uri>{TURNED}</include>"), (10, 1, 0), (4, 2, 6))
    placed = f"<include><uri>{uri}</uri><placement_frame>l</placement_frame>{TURNED}</include>"
    assert_box(read(placed), (10, 0, 0), (4, 2, 6))


def test_a_mesh_takes_its_unit_and_its_scale_but_keeps_its_axes(read, tmp_path, every_kind):
    hut = save(
        tmp_path / "site/models/hut/model.sdf",
        model(link("<mesh><uri>model://hut/a.dae</uri><scale>1 1 3</scale></mesh>")),
    )
    mesh = every_kind["box.dae"].replace(b"<up_axis>", b"<unit meter='0.5'/><up_axis>")
    assert b"Y_UP" in mesh
    hut.with_name("a.dae").write_bytes(mesh)
    for geometry in (read("<include><uri>model://hut</uri></include>"), read_geometry(hut)):
        assert_box(geometry, (0, 0, 0), (1, 2, 9))


def test_the_sun_and_the_ground_need_no_files(read):
    uris = ("model://sun", "https://fuel.invalid/1.0/OpenRobotics/models/Ground Plane")
    assert_box(read("".join(f"<include><uri>{uri}</uri></include>" for uri in uris)), (0, 0, 0), (100, 100, 0))


def visual(shape, more=""):
    return f"<visual>{more}<geometry>{shape}</geometry></visual>"


def test_visual_shapes_join_the_collision_shapes_and_none_counts_twice(read):
    crown = visual("<box><size>8 8 2</size></box>", "<pose>0 0 4 0 0 0</pose>")
    glass = visual("<box><size>90 90 90</size></box>", "<transparency>1.0</transparency>")
    geometry = read(model(link().replace("</link>", f"{visual(BRICK)}{crown}{glass}</link>")))
    assert_box(geometry, (0, 0, 1), (8, 8, 8))
    assert (len(geometry.triangles), geometry.warnings) == (24, ())
    lawn = visual("<plane><size>500 500</size></plane>")
    assert_box(read(model(link("<plane/>").replace("</link>", f"{lawn}</link>"))), 0, (1, 1, 0))


def test_what_is_not_read_or_not_moved_is_named(read):
    ghost = model(f"<link>{visual('<mesh><uri>model://a/b.dae</uri></mesh>')}</link>", name="ghost")
    system = "<plugin filename='gz-sim-physics-system'/>"
    geometry = read(model(link(), "<plugin filename='libwalk.so'/>") + ghost + "<actor name='walker'/>" + system)
    assert geometry.warnings == (
        "Left out: visual shapes that cannot be read: in 'ghost', cannot find 'model://a/b.dae' (1).",
        "Left out: the actors 'walker' (1).",
        "Left out: whatever is moved or added by the plugins 'libwalk.so' of 'm' (1).",
    )


@pytest.mark.parametrize("pixels", [np.uint8, np.uint16, "colour"])
def test_a_height_map_has_its_top_to_the_north_and_its_brightest_pixel_at_full_height(read, tmp_path, pixels):
    heights = np.array([[0, 0, 200], [0, 100, 0], [0, 0, 0]])
    image = np.dstack([heights] * 3).astype(np.uint8) if pixels == "colour" else heights.astype(pixels)
    (tmp_path / "site").mkdir()
    Image.fromarray(image * (300 if pixels is np.uint16 else 1)).save(tmp_path / "site/hill.png")
    shape = "<heightmap><uri>../hill.png</uri><size>20 10 4</size><pos>1 0 -1</pos></heightmap>"
    geometry = read(model(AHEAD, link(shape)))
    raised = {tuple(corner) for corner in geometry.triangles.reshape(-1, 3).tolist() if corner[2] > -1}
    assert raised == {(11, 5, 3), (1, 0, 1)} and "poses of the height maps 'm'" in geometry.warnings[0]
    assert trimesh.triangles.area(geometry.triangles * [1, 1, 0]).sum() == pytest.approx(200)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("<include><uri>model://hut</uri></include><include><uri>model://oak</uri></include>", "hut', 'model://oak"),
        (model(link("<mesh><uri>model://hut/a.stl</uri></mesh>")), "cannot find 'model://hut/a.stl'"),
        (model(link("<mesh><uri>a.world</uri></mesh>")), "must end in"),
        (model(link("<mesh><uri>a.dae</uri><submesh/></mesh>")), "submesh"),
        (model(link("<image/>")), "'m' has a 'image'"),
        (model(link("<heightmap/>")), "names no file"),
        (model(link("<heightmap><uri>a.world</uri></heightmap>")), "must be a PNG or a JPEG"),
        (model(link("<polyline/><polyline/>")), "several polylines"),
        (model(link("<box><size>1,5 2 3</size></box>")), "<size> must hold 3 numbers"),
        (model(link(pose="<pose relative_to='l'/>")), "relative to itself"),
        (model(link(pose="<pose relative_to='door'/>")), "no frame 'door'"),
        ("<include><uri>loop.sdf</uri></include>", "includes itself"),
        ("<population name='trees'/>", "trees"),
        ("<xacro:wall/>", "expand it first"),
        ("<model>", "not XML"),
        ("", "no triangles"),
    ],
)
def test_what_is_missing_or_not_read_is_named(read, tmp_path, body, message):
    save(tmp_path / "site/worlds/loop.sdf", model("<include><uri>loop.sdf</uri></include>"))
    with pytest.raises(InputError, match=message):
        read(body)
