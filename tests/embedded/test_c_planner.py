"""`fly --planner c`, judged against the true world."""

import shutil

import numpy as np
import pytest

from flap_nlp import fly
from flap_nlp.config import build_scene, load_scene
from flap_nlp.embedded.planner import CGate
from flap_nlp.errors import InputError
from flap_nlp.formulation import Term
from flap_nlp.planning.safety.check import TrajectoryChecker
from flap_nlp.simulation.audit import audit_flight
from flap_nlp.simulation.world import World
from flap_nlp.solvers import LbfgsSolver

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

WALL = {
    "world": {"bounds": [[0, 0, 0], [7, 5, 2]], "boxes": [{"min": [2.8, 0, 0], "max": [3.1, 3.2, 2]}]},
    "mission": {"start": [1.2, 1.5, 1], "start_yaw_deg": -110, "goal": [5.5, 1.5, 1], "time_limit": 40},
}


def audited(scene, **options):
    world = World(scene.world)
    flight = fly(scene, world=world, planner="c", **options)
    audit = audit_flight(flight, world)
    assert flight.status == "reached" and not audit.collided and audit.blind == 0
    return audit


def test_what_is_flown_is_what_the_c_samples(monkeypatch):
    setpoints, recheck = {}, CGate.recheck

    def sampling(gate, now):
        recheck(gate, now)
        setpoints[now.time] = gate.replanner.sample(now.time)

    monkeypatch.setattr(CGate, "recheck", sampling)
    monkeypatch.setattr(TrajectoryChecker, "commit", None)
    monkeypatch.setattr(LbfgsSolver, "solve", None)
    scene = build_scene(WALL, ["mission.goal_yaw_deg=90"])
    audit = audited(scene)
    rows = np.searchsorted(audit.times, np.array(list(setpoints))[:-1] - 1e-6)
    np.testing.assert_allclose(audit.samples[rows, :3, :3], np.array(list(setpoints.values()))[:-1, :3], atol=1e-3)
    assert np.sin(audit.samples[-1, 0, 3]) > 0.999
    assert np.linalg.norm(np.diff(audit.attitude.body_rate, axis=0), axis=1).max() < 0.6
    assert audit.speed.max() < 1.002 * scene.vehicle.max_speed


def test_it_climbs_to_where_its_camera_cannot_look():
    assert audited(load_scene("overhead-camera")).times[-1] < 15


@pytest.mark.cross
def test_it_keeps_clear_of_people():
    assert audited(load_scene("hall-people")).clearance > 0.3


@pytest.mark.parametrize(
    ("overrides", "options", "name"),
    [
        (["preset=paper"], {}, "planner.preset"),
        (["ease=false", "sweep=false"], {}, "planner.ease, planner.sweep"),
        (["world.keep_out=[{centre=[6,4],radius=0.5}]"], {}, "world.keep_out"),
        ([], {"solver": "ipopt"}, "ipopt"),
        ([], {"on_solve": print}, "--save-failed"),
    ],
)
def test_it_refuses_what_it_cannot_do_by_name(overrides, options, name):
    with pytest.raises(InputError, match=f"C replanner.*{name}"):
        fly(build_scene(WALL, overrides), planner="c", **options)


def test_it_refuses_missions_and_added_terms():
    with pytest.raises(InputError, match=r"C replanner.*mission\."):
        fly(load_scene("inspection"), planner="c")
    with pytest.raises(InputError, match=r"C replanner.*--terms"):
        fly(build_scene(WALL), planner="c", terms=[Term("low", 1, lambda at: at.position[2] - 1)], solver="ipopt")
