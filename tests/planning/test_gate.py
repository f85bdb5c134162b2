"""The safety gate on its own: what it writes, whether it calls that verified, and how far a best effort goes."""

import ast
from pathlib import Path

import numpy as np
import pytest
from grids import space_of

import flap_nlp
from flap_nlp import Sensor, Settings, Trajectory, load_vehicle
from flap_nlp.planning.context import PlanningContext, State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.safety.check import Margin
from flap_nlp.planning.safety.gate import SafetyGate
from flap_nlp.planning.safety.ramp import ramp
from flap_nlp.planning.safety.unchecked import UncheckedGate

START = np.array([1.0, 1.5, 1.5])


def corridor(beyond=-1, at=40):
    """Free for `at` cells along x, and then in the given state."""
    states = np.full((80, 30, 30), -1)
    states[at:] = beyond
    return space_of(states)


def gate_of(kind=SafetyGate, vehicle="standard"):
    return kind(DerivedParameters(load_vehicle(vehicle), [Sensor()], Settings()), State.steady(START, 0.0))


def step(gate, space, time):
    gate.begin_step()
    return PlanningContext(space, time, time + 0.05, 0.05, gate.state_at(time + 0.05), gate.rests_by(time + 0.05))


def move(now, x, seconds=5.0):
    return ramp(now.state.array, np.array([x, 1.5, 1.5, 0]), seconds, now.handover)


def flown(gate, time):
    trajectory = gate.ahead(time)
    return trajectory.sample(np.linspace(time, max(trajectory.end_time, time), 400), 2)[..., :3]


def test_only_the_safety_package_makes_a_commitment():
    package, makers = Path(flap_nlp.__file__).parent, set()
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_call = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Commitment"
            if is_call or (isinstance(node, ast.Attribute) and node.attr in ("_commitment", "_write")):
                makers |= {path.parent.name} if is_call or "planning" in path.parts else set()
    assert makers == {"safety", "embedded"}  # the second only copies what the C replanner's own gate holds
    with pytest.raises(AttributeError):
        gate_of().commitment = None


@pytest.mark.parametrize(("kind", "enters"), [(SafetyGate, False), (UncheckedGate, True)])
def test_only_the_unchecked_gate_follows_a_plan_into_unknown_space(kind, enters):
    gate, space = gate_of(kind), corridor(beyond=0)
    now = step(gate, space, 0.0)
    assert gate.accept(now, move(now, 6.5))
    for time in np.arange(0.05, 7, 0.05):
        gate.recheck(step(gate, space, time))
    end = gate.state_at(99).position[0]
    assert end == pytest.approx(6.5) if enters else 3.3 < end <= 3.7
    assert gate.is_checked != enters


def test_what_a_caller_does_to_a_plan_or_a_result_is_not_flown():
    gate = gate_of()
    now = step(gate, corridor(), 0.0)
    plan = move(now, 3.0)
    result = gate.examine(now, plan)
    for spoilt in (plan, result.plan, result.commitment.trajectory):
        spoilt.coefficients[:, 1] = 50
    assert gate.accept(now, plan)
    gate.ahead(0.0).coefficients[:, 1] = 50
    assert np.abs(flown(gate, 0.0)[:, 1]).max() < 1


def test_a_margin_that_leaves_out_unknown_space_is_refused():
    gate = gate_of()
    with pytest.raises(ValueError, match="unknown space"):
        now = step(gate, corridor(), 0.0)
        gate.accept(now, move(now, 3.0), Margin.OBSTACLES)


def test_a_step_that_is_undone_leaves_the_last_command_but_a_restart_stays():
    gate, space = gate_of(), corridor()
    gate.restart(space, 0.0, START + 0.3, 0.0, np.zeros(3))
    now = step(gate, space, 0.0)
    gate.accept(now, move(now, 3.0))
    gate.undo_step()
    assert not gate.has_plan and np.allclose(flown(gate, 0.0)[:, 0], START + 0.3)


def test_a_wall_within_the_stopping_distance_makes_a_best_effort_until_the_vehicle_rests():
    gate = gate_of()
    gate.restart(corridor(), 0.0, START, 0.0, np.array([3.0, 0, 0]))
    assert not gate.caveat(0.0)
    gate.recheck(step(gate, corridor(beyond=1, at=17), 0.0))
    assert "least harmful" in gate.caveat(0.0) and not gate.caveat(9.0)


@pytest.mark.parametrize("vehicle", ["standard", "heavy", "nano", "arducopter"])
def test_a_restart_from_any_credible_state_only_brakes(vehicle):
    rng, model, space = np.random.default_rng(0), load_vehicle(vehicle), corridor(beyond=0)
    least, most = np.array(model.thrust_range) / model.mass
    surely = min(9.81 * np.sin(np.radians(model.max_tilt_deg)), most - 9.81, 9.81 - least, model.max_acceleration or 99)
    for speed in (0.01, 0.5, 2, 5, 15, 40):
        gate, way = gate_of(vehicle=vehicle), rng.normal(size=3)
        gate.restart(space, 0.0, START, 0.0, speed * way / np.linalg.norm(way))
        states = flown(gate, 0.0)
        speeds, accelerations = np.linalg.norm(states[:, 1:], axis=2).T
        drag = max(model.horizontal_drag, model.vertical_drag) / model.mass * speeds * (1 + 0.02 * speeds)
        assert speeds.max() < 1.01 * speed + 0.3 and speeds[-1] < 1e-6
        assert (np.linalg.norm(states[:, 2] + [0, 0, 9.81], axis=1) < most + drag).all()
        assert accelerations.max() <= 1.002 * (model.max_acceleration or 99)
        assert np.linalg.norm(states[:, 0] - START, axis=1).max() < speed * (0.7 + speed / surely)


def test_restarts_build_up_no_acceleration_and_do_not_put_the_braking_off():
    gate, space, carried = gate_of(), corridor(), np.array([2.0, 0, 0.5])
    for time in np.arange(200) * 0.05:
        gate.restart(space, time, START, 0.0, carried)
        states = flown(gate, time)
        assert np.linalg.norm(states[:, 0] - START, axis=1).max() < 1.2
        assert np.linalg.norm(states[:, 2], axis=1).max() < 11
    assert states[0, 2] @ carried < -3 * np.linalg.norm(carried)


def test_the_way_back_along_a_trail_keeps_to_the_cells_that_the_body_swept():
    centres = (np.indices((80, 30, 30)).transpose(1, 2, 3, 0) + 0.5) * 0.1
    swept = (np.linalg.norm(centres[..., 1:] - 1.5, axis=-1) <= 0.2) & (centres[..., 0] < 3.2)
    space = space_of(np.where(swept, -1, 0))
    for x, margin, passes in ((3.0, Margin.TRAIL, True), (3.6, Margin.TRAIL, False), (3.0, Margin.CLOSE, False)):
        gate = gate_of()
        now = step(gate, space, 0.0)
        gate.accept(now, move(now, x), margin)
        assert (gate.state_at(99).position[0] == pytest.approx(x)) == passes


def test_tiny_jumps_do_not_add_up():
    coefficients = np.zeros((3000, 6, 4))
    coefficients[:, 0, :3] = START + np.outer(np.arange(3000), [9e-5, 0, 0])
    gate = gate_of()
    now = step(gate, corridor(), 0.0)
    gate.accept(now, Trajectory(coefficients, np.full(3000, 1e-3), now.handover))
    assert np.abs(flown(gate, 0.0)[:, 0] - START).max() < 2e-4
