"""Missions of several steps: what each step does, what follows a failure, and the one result of each order."""

import numpy as np
import pytest
from missions import WALL, fly_safely, solver

from flap_nlp import InputError, Planner, Scan, Vehicle
from flap_nlp.config import build_scene

FLOOR = {"min": [-3, -4, -1], "max": [10, 4, 0]}
UP, HOME, LAND = {"do": "take_off", "height": 1.2}, {"do": "home"}, {"do": "land"}
PAD = [0, 0, 0.21]


def go(x, y, z=1.4, **keys):
    return {"do": "go", "to": [x, y, z], **keys}


def job(*steps, boxes=(), sensor="gemini-335", overrides=(), **mission):
    world = {"bounds": [[-2, -3, -0.5], [9, 3, 3]], "boxes": [FLOOR, *boxes]}
    task = {"start": PAD, "on_ground": True, "time_limit": 90, "steps": list(steps)} | mission
    return build_scene({"world": world, "mission": task, "sensors": [{"preset": sensor}]}, overrides)


def during(flight, index):
    """The (n, 2, 4) poses and their rates in one step."""
    step = flight.steps[index]
    return flight.trajectory.sample(np.linspace(step.start, step.end, 400), 1)


def speeds(samples):
    return np.linalg.norm(samples[:, 1, :3], axis=1)


def outcomes(flight):
    return [step.outcome for step in flight.steps]


def test_a_camera_that_cannot_see_below_flies_a_whole_job_and_lands_on_its_pad():
    flight = fly_safely(job(UP, go(5, -1, yaw_deg=90, wait=1), HOME, LAND, boxes=[WALL]))
    assert flight.status == "reached" and outcomes(flight) == ["reached"] * 4
    assert np.abs(during(flight, 0)[:, 0, :2]).max() < 1e-6
    assert during(flight, 0)[-1, 0, 2] == pytest.approx(1.41, abs=0.01)
    there = flight.trajectory.sample(flight.steps[1].end - np.linspace(0, 0.95, 9), 1)
    assert speeds(there).max() == 0 and np.allclose(there[0, 0, :3], [5, -1, 1.4], atol=0.12)
    assert np.sin(there[0, 0, 3]) == pytest.approx(1, abs=1e-3)
    assert np.allclose(during(flight, 3)[-1, 0, :3], PAD, atol=0.01)


@pytest.mark.parametrize("speed", [0.3, 1.2])
def test_a_step_keeps_to_its_speed_even_when_it_is_entered_without_stopping(speed):
    steps = go(5, 0, pass_radius=0.5), go(6.5, 1, speed=speed)
    flight = fly_safely(job(*steps, start=[0, 0, 1.4], on_ground=False, sensor="mid-360"))
    first, second = during(flight, 0), during(flight, 1)
    assert speeds(first).max() > 2 and speeds(first)[-1] > 0.5 * speed
    assert np.linalg.norm(first[-1, 0, :3] - [5, 0, 1.4]) < 0.6
    assert 0.8 * speed < speeds(second).max() < 1.01 * speed


@pytest.mark.parametrize("yaw", [30, -140])
def test_it_faces_a_point_on_the_way(yaw):
    step = go(6, 0, look_at=[3, 2, 1], speed=1.0)
    flight = fly_safely(job(step, start=[0, 0, 1.4], start_yaw_deg=yaw, on_ground=False, sensor="mid-360"))
    poses = during(flight, 0)[:, 0]
    poses = poses[poses[:, 0] > 0.01]
    errors = np.angle(np.exp(1j * poses[:, 3]) / (3 + 2j - poses[:, 0] - 1j * poses[:, 1]))
    assert np.degrees(np.abs(errors)).max() < 10


def test_it_lands_on_a_floor_that_it_has_seen_and_takes_off_from_there():
    table = {"min": [4, -1, 0], "max": [6, 1, 0.43]}
    flight = fly_safely(job(UP, go(5, 0, 1.2), LAND, UP, HOME, LAND, boxes=[table]))
    assert flight.status == "reached"
    assert 0.63 < during(flight, 2)[-1, 0, 2] < 0.68
    assert np.allclose(during(flight, 5)[-1, 0, :3], PAD, atol=0.01)


@pytest.mark.parametrize(
    ("x", "boxes", "sensor"),
    [
        (1, [], "mid-360"),  # which sees only 7 degrees below
        (5, [{"min": [4, -1, 0], "max": [5, 1, 0.43]}], "gemini-335"),  # an edge
    ],
)
def test_it_does_not_land_where_it_has_seen_no_level_floor(x, boxes, sensor):
    flight = fly_safely(job(go(x, 0), LAND, boxes=boxes, sensor=sensor, start=[0, 0, 1.4], on_ground=False))
    assert outcomes(flight) == ["reached", "failed"] and "no level floor" in flight.reason
    assert flight.status == "stuck" and np.ptp(during(flight, 1)[:, 0, 2]) == 0


def test_it_does_not_take_off_into_what_the_map_shows():
    beam = {"min": [-1, -0.6, 1.5], "max": [1, -0.1, 1.7]}
    scene = job(
        UP, go(3, 0), boxes=[beam], on_failure="skip", overrides=["sensors.vertical_fov_deg=[-7,90]"], sensor="mid-360"
    )
    flight = fly_safely(scene)
    assert outcomes(flight) == ["failed", "cancelled"] and "column above" in flight.reason
    assert flight.trajectory.sample(flight.trajectory.end_time, 0)[0, 2] == PAD[2]


@pytest.mark.parametrize(
    ("choice", "expected", "end"),
    [("hold", "cancelled", None), ("skip", "reached", [1, -1, 1.4]), ("home", "cancelled", PAD)],
)
def test_what_follows_a_step_that_fails_is_the_users_choice(steer, choice, expected, end):
    def fence_off(planner, time):
        if time > 3:
            planner.set_zones([{"centre": [5, 0], "radius": 1}])

    steer(fence_off)
    flight = fly_safely(job(UP, go(5, 0), go(1, -1), on_failure=choice, sensor="mid-360"))
    assert outcomes(flight) == ["reached", "failed", expected]
    assert flight.status == "unreachable" and flight.reason.startswith("step 2 (go) failed")
    last = flight.trajectory.sample(flight.trajectory.end_time, 0)[0, :3]
    assert np.allclose(last, during(flight, 1)[-1, 0, :3] if end is None else end, atol=0.12)


def test_home_goes_back_the_way_that_it_has_seen_and_not_by_an_unseen_short_cut():
    flight = fly_safely(job(UP, go(0, 2.2), go(6, 2.2), go(6, -2), HOME, overrides=["sensors.range=[0.26,2]"]))
    assert flight.status == "reached"
    assert during(flight, 4)[:, 0, 1].max() > 1.0


@pytest.mark.parametrize("is_allowed", [True, False])
def test_home_is_flown_with_a_failed_sensor_only_if_the_user_allows_it(is_allowed):
    overrides = ["patience=2", f"blind_home={is_allowed}"]
    scene = job(UP, go(5, -1), go(8, 2), boxes=[WALL], on_failure="home", overrides=overrides)
    farthest = [0.0]

    def works(scan):
        farthest[0] = max(farthest[0], scan.position[0])
        return farthest[0] < 4.8

    flight = fly_safely(scene, delivered=works)
    last = flight.trajectory.sample(flight.trajectory.end_time, 0)[0, :3]
    assert flight.status == "stuck" and "no scans" in flight.reason
    assert np.allclose(last, PAD, atol=0.01) if is_allowed else last[0] > 4


def test_a_battery_turns_it_back_in_time_to_land_with_the_reserve(steer):
    planners = set()

    def drain(planner, time):
        planners.add(planner)
        planner.observe_battery(time, max(1 - time / 50, 0))

    steer(drain)
    scene = job(UP, go(8, 0, wait=60), sensor="mid-360", overrides=["battery_reserve=0.2"])
    flight, (planner,) = fly_safely(scene), planners
    assert flight.status == "stuck" and "battery" in flight.reason
    assert np.allclose(flight.trajectory.sample(flight.trajectory.end_time, 0)[0, :3], PAD, atol=0.01)
    assert 20 < flight.trajectory.end_time < 40
    assert [(result.id, result.outcome) for result in planner.results] == [(1, "failed"), (2, "reached")]
    with pytest.raises(InputError, match="battery"):
        planner.set_goal([3, 0, 1])


def test_a_pause_and_a_new_top_speed_take_hold_in_flight(steer):
    left = []

    def interfere(planner, time):
        orders = {1.0: planner.pause, 4.0: planner.resume, 5.0: lambda: planner.set_top_speed(0.6)}
        orders.get(round(time, 2), lambda: None)()
        left.append((time, planner.progress))

    steer(interfere)
    flight = fly_safely(job(go(8, 0), go(8, 2), start=[-1, 0, 1.4], on_ground=False, sensor="mid-360"))
    assert flight.status == "reached"
    assert speeds(flight.trajectory.sample(np.linspace(2.5, 4, 20), 1)).max() == 0
    assert speeds(flight.trajectory.sample(np.linspace(7.5, flight.trajectory.end_time, 200), 1)).max() < 0.6
    assert all(progress.is_paused == (1 <= time < 4) for time, progress in left)
    assert left[2][1].distance_left == pytest.approx(11, abs=0.3) and left[-1][1].step == 1
    for time, progress in left[150::40]:
        assert progress.time_left == pytest.approx(flight.trajectory.end_time - time, rel=0.3, abs=2)


@pytest.fixture
def planner():
    sensors = job(UP).sensors
    return Planner(Vehicle(), sensors, [[-2, -3, 0], [9, 3, 3]], [0, 0, 1], known_radius=1, solver=solver())


def test_each_order_has_one_id_and_one_result(planner):
    first = planner.set_goal([3, 0, 1])
    assert planner.set_goal([3, 0, 1]) == first
    with pytest.raises(InputError):
        planner.set_goal([30, 0, 1])
    second = planner.start_mission([go(3, 0), HOME])
    planner.cancel("enough")
    third = planner.set_goal([0, 0, 1])
    planner.step(0.0)
    assert [result[:2] for result in planner.results] == [
        (2, "refused"), (first, "cancelled"), (second, "cancelled"), (third, "reached")
    ]  # fmt: skip
    assert planner.results[2].reason == "enough" and planner.progress is None


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([], "1 to 10,000 steps"),
        ("home", "must be a list"),
        ([{"do": "fly"}], "step 1: do"),
        ([HOME, {"do": "go"}], "step 2: a go step needs the key to"),
        ([{"do": "land", "height": 1}], "has no key height"),
        ([go(1, 0, pass_radius=1, wait=2)], "does not come to rest"),
        ([go(1, np.nan)], "finite"),
        ([go(1, 0, sped=1)], "did you mean speed"),
        ([go(40, 0)], "step 1's place .* outside the bounds"),
        ([go(5, 0)], "keep-out zone"),
    ],
)
def test_a_mission_that_cannot_be_flown_is_refused_whole(planner, steps, words):
    planner.set_zones([{"centre": [5, 0], "radius": 1}])
    kept = planner.set_goal([3, 0, 1])
    with pytest.raises(InputError, match=words):
        planner.start_mission(steps)
    assert planner.progress.id == kept and planner.results[-1].outcome == "refused"


def test_a_scene_with_steps_has_no_goal_of_its_own():
    with pytest.raises(InputError, match=r"mission\.goal: cannot stand beside steps"):
        job(UP, goal=[1, 0, 1])
    with pytest.raises(InputError, match=r"mission\.steps\[0\]: at z"):
        job({"do": "take_off", "height": 9})


def test_a_high_take_off_and_its_landing_cruise():
    high = ["world.bounds=[[-2,-3,-0.5],[9,3,15]]", "sensors.rays=300"]
    flight = fly_safely(job({"do": "take_off", "height": 12}, LAND, overrides=high))
    up, down = (step.end - step.start for step in flight.steps)
    assert flight.status == "reached" and up < 8.5 and down < 17 and speeds(during(flight, 1)).max() < 1


@pytest.mark.parametrize(("moment", "low", "high"), [(1.5, 0.4, 2.0), (5.5, 0.8, 2.6)])
def test_a_take_off_or_a_landing_stops_when_it_is_cancelled(steer, moment, low, high):
    steer(lambda planner, time: planner.cancel() if round(time, 2) == moment else None)
    flight = fly_safely(job({"do": "take_off", "height": 2.5}, LAND, time_limit=10, overrides=["sensors.rays=300"]))
    assert low < flight.trajectory.sample(10.0, 0)[0, 2] < high


def test_a_take_off_in_the_air_vouches_for_nothing_below_the_vehicle(steer):
    planners = set()
    steer(lambda planner, _: planners.add(planner))
    scene = job(
        go(2, 0, speed=0.4), {"do": "take_off", "height": 0.5}, sensor="mid-360", start=[0, 0, 1.4], on_ground=False
    )
    assert fly_safely(scene).status == "reached"
    assert planners.pop().map.state_at([[2, 0, 0.65], [2, 0, 2.75]]).tolist() == [0, -1]


def test_a_landing_stops_for_what_is_found_on_the_pad(steer):
    def put_crate(planner, time):
        if planner.progress and planner.progress.do == "land" and time > 5.5:
            rays = np.array([[x, y, -1.0] for x in (-0.1, 0, 0.1) for y in (-0.1, 0, 0.1)] * 5)
            lengths = np.linalg.norm(rays, axis=1)
            planner.add_scan(Scan(time, np.array([0, 0, 1.5]), np.eye(3), rays / lengths[:, None], lengths))

    steer(put_crate)
    flight = fly_safely(job({"do": "take_off", "height": 2.5}, LAND, overrides=["sensors.rays=300"]))
    assert outcomes(flight) == ["reached", "failed"] and "obstacle" in flight.reason
    assert 0.9 < flight.trajectory.sample(flight.trajectory.end_time, 0)[0, 2] < 2.7
