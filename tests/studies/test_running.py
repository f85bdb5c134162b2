import csv
import json
import os
import signal
import subprocess
import sys
import time

import pytest

from flap_nlp.cli.main import main
from flap_nlp.errors import InputError
from flap_nlp.solvers import LbfgsSolver
from flap_nlp.studies import load_study, metrics, run_study, store
from flap_nlp.studies.flying import fly_job

CLOCKED = ("solver_ms", "replan_ms", "processor_s")


def unclocked(record):
    return record["status"], {name: value for name, value in record["metrics"].items() if name not in CLOCKED}


def flights(folder):
    with open(folder / "flights.csv", newline="") as stream:
        return list(csv.DictReader(stream))


def found(path, folder):
    """Why each flight would be flown, without flying it."""
    study = load_study(path)
    return [store.Store(folder, study.name, []).recall(job)[0] for job in study.jobs]


@pytest.mark.cross
def test_the_smoke_study_runs(tmp_path):
    assert main(["study", "smoke", "--out", str(tmp_path), "--jobs", "2"]) == 0
    rows = flights(tmp_path)
    assert {row["planner"] for row in rows} == {"flap", "nbv", "fm", "super", "raptor"}
    assert {row["status"] for row in rows} == {"reached"}
    phases = sum(float(rows[0][f"{phase}_phase_length_share"]) for phase in ("safety", "coupling", "perception"))
    assert 0 < phases == pytest.approx(float(rows[0]["perception_length_share"]), abs=1e-5)


@pytest.mark.cross
def test_a_killed_study_resumes_and_notices_what_has_changed(study_file, tmp_path, monkeypatch):
    path, folder = study_file("seeds = 6"), tmp_path / "out"
    command = [sys.executable, "-m", "flap_nlp", "study", str(path), "--out", str(folder), "--jobs", "1"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as first:
        while first.poll() is None and not list(folder.glob("flights/*.json")):
            time.sleep(0.01)
        first.kill()
    kept = {file: file.stat().st_mtime_ns for file in folder.glob("flights/*.json")}
    study = load_study(path)
    outcome = run_study(study, folder, processes=1)
    assert kept and outcome.flown == 6 - len(kept)
    assert all(file.stat().st_mtime_ns == written for file, written in kept.items())
    assert unclocked(outcome.records[study.jobs[0]]) == unclocked(fly_job(study.jobs[0]))
    assert run_study(study, folder).flown == 0

    damaged = min(kept)
    damaged.write_text(damaged.read_text().replace('"reached"', '"stuck"'))
    assert found(study_file("seeds = 7"), folder) == ["damaged", *["kept"] * 5, "new"]
    assert found(study_file('seeds = [1]\nset = ["latency=0.1"]'), folder) == ["settings changed"]
    monkeypatch.setattr(store, "code_digest", lambda: "another")
    assert found(study_file("seeds = [1]"), folder) == ["code changed"]


def test_a_crash_is_a_row_and_is_flown_again(study_file, tmp_path, capsys):
    (tmp_path / "faults.py").write_text(f"""
import multiprocessing, os, pathlib
TERMS = []
if multiprocessing.parent_process():
    for fault in sorted(pathlib.Path({str(tmp_path)!r}).glob("*.fault"))[:1]:
        fault.unlink()
        os._exit(3) if fault.stem == "die" else 1 / 0
""")
    (tmp_path / "die.fault").touch()
    (tmp_path / "raise.fault").touch()
    path, folder = study_file('seeds = 3\nterms = "faults.py"'), tmp_path / "out"
    assert main(["study", str(path), "--out", str(folder), "--jobs", "1"]) == 1
    rows = flights(folder)
    assert [row["status"] for row in rows] == ["crashed", "crashed", "reached"]
    assert "exit code 3" in rows[0]["reason"] and "ZeroDivisionError" in capsys.readouterr().out
    assert found(path, folder) == ["crashed before", "crashed before", "kept"]


def test_a_users_term_can_be_left_out(study_file, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import casadi as ca\nfrom flap_nlp.formulation import Term\n"
        "TERMS = [Term('walking_pace', 500, lambda at: ca.sumsqr(at.velocity) - 1)]\n"
    )
    study = load_study(study_file('terms = "slow.py"\nleave_out = ["walking_pace"]\nplacebo = false'))
    with_term, without = (fly_job(job)["metrics"]["max_speed"] for job in study.jobs)
    assert with_term < 1.2 and without > 1.5


def test_a_users_metric_is_measured_and_a_faulty_one_is_named(study_file, tmp_path):
    def fly_with(entries):
        (tmp_path / "mine.py").write_text(f"METRICS = {{{entries}}}")
        (job,) = load_study(study_file('metrics = "mine.py"\nset = ["mission.time_limit=0.5"]')).jobs
        return job.settings_digest, fly_job(job)

    digest, record = fly_with("'tenths': lambda flight, _: 10 * flight.trajectory.duration, 'none': lambda *_: None")
    assert record["metrics"]["tenths"] == pytest.approx(5) and "none" not in record["metrics"]
    built_in = {name for name in record["metrics"] if not name.startswith("active_")} - {"tenths"}
    assert built_in <= metrics.TAKEN
    other_digest, record = fly_with("'words': lambda *_: 'many'")
    assert record["status"] == "crashed" and "metric words: must return a finite number" in record["reason"]
    assert other_digest != digest


def test_solver_times_leave_out_waiting_and_solves_that_run_out_are_counted(study_file, monkeypatch):
    solve = LbfgsSolver.solve
    monkeypatch.setattr(LbfgsSolver, "solve", lambda *given, **named: time.sleep(0.2) or solve(*given, **named))
    (job,) = load_study(study_file('set = ["mission.time_limit=0.1", "evaluations=2", "preset=paper"]')).jobs
    found = fly_job(job)["metrics"]
    assert 0 < found["solver_ms"] < 100 and found["budget_share"] == 1


def test_other_peoples_files_are_left_alone(study_file, tmp_path):
    study, folder = load_study(study_file()), tmp_path / "out"
    folder.mkdir()
    (folder / "tables.md").write_text("mine")
    with pytest.raises(InputError, match="was not written by a study"):
        run_study(study, folder)
    assert os.listdir(folder) == ["tables.md"]

    (folder / "tables.md").rename(folder / "notes.md")
    store.Store(folder, "trial", []).publish({"tables.md": b"1", "old.png": b"2", "edited.png": b"3"})
    (folder / "edited.png").write_text("mine")
    store.Store(folder, "trial", ["tables.md"]).publish({"tables.md": b"4"})
    assert sorted(os.listdir(folder)) == ["edited.png", "notes.md", "study.json", "tables.md"]
    assert list(json.loads((folder / "study.json").read_text())["files"]) == ["tables.md"]
    with pytest.raises(InputError, match="holds the study 'trial'"):
        store.Store(folder, "another", [])


@pytest.mark.cross
def test_a_cluster_that_loses_a_worker_gives_the_same_results(study_file, tmp_path):
    from distributed import Client, LocalCluster

    study, killed = load_study(study_file("seeds = 8")), []
    options = {"n_workers": 0, "processes": True, "host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", "1"]
        command += ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1", "--local-directory", str(tmp_path)]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]

        def kill_a_busy_one(progress):
            if progress.done == 1:
                busy = next(address for address, tasks in client.processing().items() if tasks)
                killed.append(client.run(os.getpid, workers=[busy])[busy])
                next(worker for worker in workers if worker.pid == killed[0]).kill()

        try:
            client.wait_for_workers(2, timeout=120)
            outcome = run_study(study, tmp_path / "out", scheduler=cluster.scheduler_address, progress=kill_a_busy_one)
            assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert [unclocked(record) for record in outcome.records.values()] == [unclocked(fly_job(job)) for job in study.jobs]
    assert {record["status"] for record in outcome.records.values()} == {"reached"}
