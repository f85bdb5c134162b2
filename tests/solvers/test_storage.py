import json
from dataclasses import replace

import numpy as np
import pytest
from sample_problems import CAMERA, LANDMARK, REAR, hall, strained

from flap_nlp.errors import InputError
from flap_nlp.solvers import Objective, load_problem, load_reference, save_problem


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    record = json.loads(arrays["problem"].tobytes()) | changes
    np.savez(path, **arrays | {"problem": np.frombuffer(json.dumps(record).encode(), np.uint8)})


@pytest.mark.parametrize("problem", [strained(1, sensors=(REAR, CAMERA)), hall(transition=0, look=False)])
def test_a_loaded_problem_reproduces_its_reference_and_its_bytes(problem, tmp_path):
    problem = replace(problem, tuning=replace(problem.tuning, parameters={"landmark": np.array([1, 2, 3])}))
    first, second = tmp_path / "first.npz", tmp_path / "second.npz"
    save_problem(first, problem, [LANDMARK])
    loaded, reference = load_problem(first), load_reference(first)
    objective = Objective(loaded, [replace(LANDMARK, weight=1.0)])  # the file's weight holds, not the declared one
    cost, gradient = objective(reference.variables)
    assert (cost, objective.names, loaded.sensors) == (reference.cost, reference.names, problem.sensors)
    np.testing.assert_array_equal(gradient, reference.gradient)
    assert sum(reference.costs.values()) == pytest.approx(cost)
    save_problem(second, loaded, [LANDMARK])
    assert first.read_bytes() == second.read_bytes()


def test_replaces_only_a_saved_problem(tmp_path):
    path = tmp_path / "problem.npz"
    save_problem(path, hall(0))
    save_problem(path, hall(1))
    np.testing.assert_array_equal(load_problem(path).start, hall(1).start)
    path.write_text("notes")
    with pytest.raises(InputError, match="left alone"):
        save_problem(path, hall())
    assert path.read_text() == "notes"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "no such file"),
        (lambda path: path.write_bytes(b""), "cannot be read"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "cannot be read"),
        (lambda path: np.savez(path, other=np.ones(3)), "cannot be read"),
        (lambda path: rewrite(path, format=4), "format 4"),
        (lambda path: rewrite(path, durations=[1.0]), "waypoints"),
        (lambda path: rewrite(path, vehicle={"mass": -1.0}), "mass"),
    ],
)
def test_refuses_a_damaged_file(damage, message, tmp_path):
    path = tmp_path / "problem.npz"
    save_problem(path, hall(voxel=0.25))
    damage(path)
    with pytest.raises(InputError, match=message):
        load_problem(path)
