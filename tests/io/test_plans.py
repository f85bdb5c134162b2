"""QGroundControl's .plan files, written here as its documentation describes them."""

import copy
import json
import math
import random

import numpy as np
import pytest

from flap_nlp import InputError
from flap_nlp.io.plans import read_plan

HOME = [60.0, 179.9999, 400.0]  # where a degree of longitude is half as long, by the date line
METRE = 1 / 111_319  # degrees of latitude


def place(east, north):
    return [HOME[0] + north * METRE, math.remainder(HOME[1] + 2 * east * METRE, 360)]


def item(command, values=(), at=None, height=0, frame=3, **more):
    params = [*values, *[0, 0, 0, None][len(values) :], *(place(*at) if at else [0, 0]), height]
    return {"type": "SimpleItem", "autoContinue": True, "command": command, "frame": frame, "params": params} | more


def plan(*items, firmware=12):
    fence = {
        "version": 2,
        "circles": [{"circle": {"center": place(5, 5), "radius": 1.5}, "inclusion": False, "version": 1}],
        "polygons": [{"polygon": [place(-9, -9), place(-9, 40), place(40, 0)], "inclusion": True, "version": 1}],
    }
    mission = {"version": 2, "firmwareType": firmware, "plannedHomePosition": HOME, "items": list(items)}
    return {"fileType": "Plan", "version": 1, "mission": mission, "geoFence": fence}


def read(folder, content):
    (folder / "job.plan").write_text(content if isinstance(content, str) else json.dumps(content))
    return read_plan(folder / "job.plan")


def rounded(step):
    keys = step.model_dump(exclude_defaults=True)
    return {key: np.round(value, 2).tolist() if isinstance(value, tuple) else value for key, value in keys.items()}


SURVEY = {"type": "ComplexItem", "TransectStyleComplexItem": {"Items": [item(206), item(16, at=(3, 3), height=4)]}}
JOB = plan(
    item(22, height=2),
    item(178, (1, 1.5, -1, 0), frame=2),
    item(16, (0, 2), at=(20, 0), height=403, frame=0),
    item(195, at=(0, 9), height=1),
    item(16, (4, 0, 0, 180), at=(0, 10), height=3),
    item(197, frame=2),
    item(178, (1, -2, -1, 0), frame=2),
    SURVEY,
    item(93, (2,), frame=2),
    item(21, at=(-2, 1)),
)


def test_a_plan_gives_steps_and_zones_east_north_and_up_of_its_home(tmp_path):
    steps, (keep_out,), (keep_in,), home = read(tmp_path, JOB)
    assert list(map(rounded, steps)) == [
        {"do": "take_off", "height": 2},
        {"do": "go", "to": [20, 0, 3], "speed": 1.5, "pass_radius": 2},
        {"do": "go", "to": [0, 10, 3], "speed": 1.5, "look_at": [0, 9, 1], "yaw_deg": -90, "wait": 4},
        {"do": "go", "to": [3, 3, 4], "wait": 2},
        {"do": "go", "to": [-2, 1, 4]},
        {"do": "land"},
    ]
    assert [*keep_out.centre, keep_out.radius] == pytest.approx([5, 5, 1.5], abs=0.005) and list(home) == HOME
    assert np.array(keep_in.polygon) == pytest.approx(np.array([[-9, -9], [-9, 40], [40, 0]]), abs=0.005)


def test_arducopter_takes_no_heading_from_a_waypoint_and_a_return_lands(tmp_path):
    items = item(16, (0, 0, 0, 0), at=(1, 0), height=2), item(115, (90, 0, 0, 0), frame=2), item(20, frame=2)
    assert list(map(rounded, read(tmp_path, plan(*items, firmware=3)).steps)) == [
        {"do": "go", "to": [1, 0, 2], "pass_radius": 0.5},
        {"do": "go", "to": [1, 0, 2], "yaw_deg": 0},
        {"do": "home"},
        {"do": "land"},
    ]


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ([item(22, height=2), item(177, (1, 3))], "item 2, MAV_CMD_DO_JUMP, cannot be flown"),
        ([item(206, (5,))], "MAV_CMD_DO_SET_CAM_TRIGG_DIST"),
        ([item(31010)], "command 31010"),
        ([item(16, at=(1, 1), height=2, frame=10)], "its frame is 10"),
        ([item(16, at=(1, 1), height=2, autoContinue=False)], "wait for a word"),
        ([item(17, height=2), item(20)], "a loiter that never ends"),
        ([item(22, height=-1)], "MAV_CMD_NAV_TAKEOFF, cannot be flown: height"),
        ([item(178, (2, 1))], "a level speed"),
        ([{"type": "ComplexItem", "complexItemType": "StructureScan"}], "'StructureScan' cannot be flown"),
        ([item(189)], "no item of the mission moves"),
        ([], "needs 1 to"),
    ],
)
def test_what_cannot_be_flown_is_refused_by_name(tmp_path, items, words):
    with pytest.raises(InputError, match=rf"job\.plan: .*{words}"):
        read(tmp_path, plan(*items))


def test_a_damaged_plan_is_read_or_refused_and_nothing_else(tmp_path):
    chance, refused = random.Random(0), 0
    for _ in range(400):
        holder = damaged = copy.deepcopy(JOB)
        while True:
            key = chance.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            if not isinstance(holder[key], dict | list) or chance.random() < 0.1:
                break
            holder = holder[key]
        holder[key] = chance.choice([None, "", [], {}, [[1]], -1, 1e300, math.inf, math.nan, 10**400, True])
        try:
            read(tmp_path, damaged)
        except InputError:
            refused += 1
    assert 100 < refused < 400
    for text in ("", "[" * 100_000, "[]"):
        with pytest.raises(InputError):
            read(tmp_path, text)
