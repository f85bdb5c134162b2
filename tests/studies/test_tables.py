import csv
import io

import numpy as np
import pytest
from scipy import stats

from flap_nlp.simulation.world import World
from flap_nlp.studies import load_study
from flap_nlp.studies.charts import sweep
from flap_nlp.studies.completion import Distances
from flap_nlp.studies.flying import crash, gate_values
from flap_nlp.studies.motions import three_ways
from flap_nlp.studies.pictures import pictures
from flap_nlp.studies.statistics import rows_by_case
from flap_nlp.studies.tables import tables

NAME = r"=1|$\x{$ <b>_%"


def record(duration, status="reached"):
    metrics = {"duration_s": duration, "length_m": 5.0, "jerk_energy": 1.0, "clearance_m": 0.3, "blind_m": 0.0}
    others = ("mean_speed", "perception_length_share", "backup_length_share", "yaw_acceleration_energy", "solver_ms")
    metrics |= dict.fromkeys((*others, "replans", "completion"), 0.5)
    return {"status": status, "reason": "", "metrics": metrics, "track": {}}


@pytest.fixture
def results(study_file):
    text = f"title = '{NAME}'\nseeds = 5\nvariants = [{{ name = 'ours' }}, {{ name = '{NAME}' }}]"
    study = load_study(study_file(text + '\npictures = [{ kind = "paths" }, { kind = "phases" }]'))
    ours = [crash("no result"), *map(record, (10.0, 11.0, 13.0, 12.0))]
    theirs = [*map(record, (30.0, 12.0, 14.0, 15.0)), record(3.0, "collision")]
    records = dict(zip(study.jobs, ours + theirs, strict=True))
    return study, records, rows_by_case(records, study.reference)


def test_means_count_arrivals_and_differences_count_pairs_of_them(results):
    _, _, (ours, theirs) = results
    assert ours.mean("duration_s") == pytest.approx(
        (11.5, *stats.ttest_1samp([10, 11, 13, 12], 0).confidence_interval())
    )
    paired = stats.ttest_rel([12, 14, 15], [10, 11, 13]).confidence_interval()
    assert theirs.difference("duration_s") == pytest.approx((7 / 3, *paired))
    assert theirs.ratio("duration_s").mean == pytest.approx(stats.gmean([12 / 10, 14 / 11, 15 / 13]))


def test_a_name_stays_text_in_every_format(results):
    files = {name: content.decode() for name, content in tables(*results).items()}
    flights = list(csv.DictReader(io.StringIO(files["flights.csv"])))
    assert (flights[0]["status"], flights[0]["reason"], flights[5]["variant"]) == ("crashed", "no result", f"'{NAME}")
    assert r"| =1\|\$\\x{\$ \<b\>\_% | 4/5 (1 collision) |" in files["tables.md"]
    assert r"=1\textbar{}\$\textbackslash{}x\{\$ \textless{}b\textgreater{}\_\% & 4/5" in files["tables.tex"]
    assert [content[:4] for content in pictures(*results).values()] == [
        b"\x89PNG"
    ] * 4  # as mathematics it would not parse


def test_a_sweep_is_one_table_and_a_curve_with_the_users_metric(study_file, tmp_path):
    (tmp_path / "mine.py").write_text("METRICS = {'seen': lambda flight, world: 0}")
    text = """seeds = 6
    metrics = "mine.py"
    variants = [{ name = "ours" }, { name = "slow", set = ["gate=on"] }]
    sweep = { pace = ["gentle", "agile"], vehicle.max_speed = [3, 1, 2] }"""
    study, rng, records = load_study(study_file(text)), np.random.default_rng(0), {}
    for job in study.jobs:
        is_slow = job.variant == "slow"
        records[job] = record((1 + is_slow) * 12 / job.scene.vehicle.max_speed * rng.lognormal(0, 0.02))
        records[job]["metrics"]["seen"] = rng.normal(0.5 - 0.3 * is_slow, 0.01)
    rows = rows_by_case(records, study.reference)
    files = {name: content.decode().replace("\\", "") for name, content in tables(study, records, rows).items()}
    swept, seeds = (part.splitlines() for part in files["tables.md"].split("\n## ")[1:])
    assert "TD higher" in swept[5] and "seen lower" in swept[5] and "(p =" not in swept[6]
    assert "\nall," not in files["comparisons.csv"]
    assert swept[2].startswith("| Scene | pace | vehicle.max_speed | Variant |") and "| seen (mean) |" in swept[2]
    assert len(swept) == 4 + 6 * 3 and swept[4].startswith('| wall | "gentle" | 3 | ours | 6/6 | 4.0 ±')
    assert seeds[0].startswith("Seeds that find") and seeds[4].startswith("| TD | in one case | ")
    for name in ("flights.csv", "summary.csv"):
        first = next(csv.DictReader(io.StringIO(files[name])))
        assert (first["scene"], first["pace"], first["vehicle.max_speed"]) == ("wall", "gentle", "3")
    times, _, seen = sweep(study, rows).axes
    assert len(times.lines) == 2 * 3 and seen.get_ylabel() == "seen"
    assert times.lines[0].get_xydata() == pytest.approx(np.array([[1, 12], [2, 6], [3, 4]]), rel=0.03)


def test_completion_is_measured_round_obstacles(study_file):
    scene = load_study(study_file()).jobs[0].scene
    distances = Distances(World(scene.world), scene.mission, scene.vehicle.radius)
    assert distances.completion(np.array([[2.9, 2.7, 1]])) == pytest.approx(0.5, abs=0.06)  # at the wall's end
    assert distances.completion(np.array([[2.5, 0.3, 1]])) < 0.05  # nearer to the goal only as the crow flies
    assert distances.completion(np.array([[2.9, 2.7, 1], scene.mission.goal, scene.mission.start])) == 1


def test_the_gate_beats_both_braking_throughout_and_looking_throughout():
    solved = list(three_ways().values())
    crossings = [solution.trajectory.knot_times[problem.safe_pieces] for problem, solution in solved]
    states = [solution.trajectory.sample(np.linspace(0, t)) for (_, solution), t in zip(solved, crossings, strict=True)]
    speeds, swings = [np.linalg.norm(s[-1, 1, :3]) for s in states], [-s[:, 0, 1].min() for s in states]
    assert crossings[2] < min(crossings[:2]) and speeds[0] < speeds[2] / 3 and swings[0] < swings[2] < swings[1]
    gate = gate_values(*solved[2], np.linspace(solved[2][1].look_start, crossings[2]))
    assert gate[0] == 0 and gate[-1] == 1 and ((gate > 0) & (gate < 1)).any()
