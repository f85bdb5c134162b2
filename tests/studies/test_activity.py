"""No term is dead, and a table says when a variant shows less than it seems to."""

import json
from dataclasses import replace

import pytest
from sample_problems import hall

from flap_nlp.config import Settings
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.files import bundled
from flap_nlp.formulation import TERMS
from flap_nlp.solvers import IpoptSolver, LbfgsSolver, Objective, explain
from flap_nlp.studies import load_study
from flap_nlp.studies.activity import Activity
from flap_nlp.studies.flying import fly_job
from flap_nlp.studies.statistics import rows_by_case
from flap_nlp.studies.tables import tables

VEHICLES = sorted(path.stem for path in (bundled("models") / "vehicles").glob("*.toml"))
# A short flight need not come near these limits, so others are made to.
OCCASIONAL = {
    *("duration_balance", "least_range", "greatest_range", "viewing_angle", "boundary_outer", "safe_side"),
    *("obstacle_clearance", "vertical_view", "horizontal_view", "safeguard_view"),
    *("speed", "body_rate", "tilt", "thrust", "yaw_rate", "climb_speed", "descent_speed"),
    *("vertical_acceleration", "vertical_jerk"),
}
STRAINING = [
    *("preset=paper", "shortest_share=0.9", "longest_share=1.1", "viewing_angle_deg=88", "sensors.range=[1.0, 1.1]"),
    *("vehicle.max_speed=1", "vehicle.max_body_rate=0.5", "vehicle.max_tilt_deg=8", "vehicle.thrust_range=[5.97, 6.1]"),
    *("vehicle.max_yaw_rate=0.3", "vehicle.max_climb_speed=0.02", "vehicle.max_descent_speed=0.02", "gate=on"),
]
SLOW_TO_TURN = ["mission.start_yaw_deg=120", "vehicle.max_yaw_rate=0.3", "vehicle.thrust_range=[5.98, 5.99]"]
SLOW_TO_RISE = ["vehicle.max_vertical_acceleration=0.001", "vehicle.max_vertical_jerk=0.005"]
SHORT_SIGHTED = ["preset=paper", "sensors.range=[0.1, 0.5]", "boundary_distance=0.31", "mission.known_radius=1.4"]
TURNED_AWAY = ["mission.start_yaw_deg=120", "safe_distance=0.75", "transition_length=3", "gate=on"]
UNUSED = {"heading", "boundary_tie"}  # by the planner, which gives them no weight


def flown(study_file, overrides, text=""):
    study = load_study(study_file(f"set = {json.dumps(['mission.time_limit=1.5', *overrides])}\n{text}"))
    return study, {job: fly_job(job) for job in study.jobs}


def shares(record):
    assert record["status"] != "crashed", record["reason"]
    return {key.removeprefix("active_"): share for key, share in record["metrics"].items() if key.startswith("active_")}


def lines_of(study, records):
    """The cells of the Markdown tables' rows, by the first."""
    text = tables(study, records, rows_by_case(records, study.reference))["tables.md"].decode().replace("\\", "")
    rows = (line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("| "))
    return {row[0]: row[1:] for row in rows}


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_every_usual_term_acts_on_the_planners_own_problems(study_file, vehicle):
    ((job, record),) = flown(study_file, [f"vehicle.preset={vehicle}"])[1].items()
    expected = {term.name for term in TERMS if not term.needs or getattr(job.scene.vehicle, term.needs)}
    expected -= {*UNUSED, "safe_side"}
    assert set(shares(record)) == expected
    assert {name for name, share in shares(record).items() if not share} <= {*OCCASIONAL, "mover_clearance"}


def test_every_occasional_term_acts_when_its_limit_is_near(study_file):
    records = [
        record
        for each in (STRAINING, SLOW_TO_TURN, SLOW_TO_RISE, SHORT_SIGHTED, TURNED_AWAY)
        for record in flown(study_file, each)[1].values()
    ]
    assert {name for name in OCCASIONAL if not any(shares(record).get(name) for record in records)} == set()
    assert records[0]["overridden"] == {}


@pytest.mark.parametrize("evaluator", [LbfgsSolver, IpoptSolver])
def test_the_shares_count_the_problems_in_which_a_term_costs_anything(evaluator):
    activity, counts = Activity(Settings(), (), evaluator()), {}
    for speed in (0.5, 50.0):
        problem = replace(hall(3, safe_pieces=2, transition=0, look=False), vehicle=Vehicle(max_speed=speed))
        ends = LbfgsSolver().solve(problem), Objective(problem).solution(Objective(problem).first_guess)
        activity.add(problem, ends[0])
        for name, cost in explain(problem, ends[0]).costs.items():
            counts[name] = counts.get(name, 0) + bool(cost or explain(problem, ends[1]).costs[name])
    found = activity.shares()
    assert found == {name: counts[name] / 2 for name in found}
    assert (found["jerk"], found["speed"], found["vertical_view"]) == (1, 0.5, 0) and "heading" not in found


def test_a_table_says_when_a_variant_changes_nothing(study_file):
    study, records = flown(study_file, [], 'leave_out = ["boundary_outer", "jerk_matching", "safe_side"]')
    lines = lines_of(study, records)
    assert (
        lines["no boundary_outer"][-1] == "changes nothing; boundary_outer is active in 0% of the reference's problems"
    )
    assert lines["no safe_side"][-1] == "changes nothing; safe_side is off in the reference"
    share = next(r["metrics"]["budget_share"] for job, r in records.items() if job.variant == "no jerk_matching")
    assert lines["no jerk_matching"][-1] == (
        f"jerk_matching is active in 100% of the reference's problems; {share:.0%} of its solves end on their budget"
    )
    reference, *_, placebo = records.values()
    assert placebo["digest"] != reference["digest"] and "placebo" in lines
    assert (lines["jerk"], lines["boundary_outer"]) == (["100%"], ["0%"])


def test_a_table_says_when_the_planner_overrides_the_gate(study_file):
    variants = 'variants = [{ name = "flap" }, { name = "always", set = ["gate=on"] }]'
    study, records = flown(study_file, ["sensors.vertical_fov_deg=[-2, 2]"], variants)
    reference, always, _ = records.values()
    assert reference["overridden"]["gate"] > 0.5 and "gate" not in always["overridden"]
    share = f"{reference['overridden']['gate']:.0%}"
    assert (
        f"the planner overrides gate in {share} of the reference's problems" in lines_of(study, records)["always"][-1]
    )
