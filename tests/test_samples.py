"""The manual's samples. Its Python and the tutorial are run, and its other commands and its TOML are parsed."""

import argparse
import importlib
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import tomli
import trimesh
from mavlink_peer import SAFE, Peer

from flap_nlp.cli.main import COMMANDS, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def samples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(page):
    """The arguments of each `flap-nlp` command in a page's shell samples."""
    lines = "".join(samples(page, "sh")).replace("\\\n", "").splitlines()
    calls = [re.search(r"(?:^|/)flap-nlp ([^&>]*)", line) for line in lines]
    return [shlex.split(call[1], comments=True) for call in calls if call]


def run_python(page, folder, given=""):
    """Run a page's samples in order, as one program."""
    program = "\n".join([given, *samples(page, "python")])
    run = subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_commands_and_the_toml_parse(page):
    for text in samples(page, "toml"):
        assert tomli.loads(text)
    for name, *arguments in commands(page):
        if name != "--version":
            assert name in COMMANDS
            parser = argparse.ArgumentParser(allow_abbrev=False)
            importlib.import_module(f"flap_nlp.cli.{name}").configure(parser)
            parser.parse_args(arguments)


@pytest.mark.cross
@pytest.mark.parametrize("page", [p for p in PAGES if p != TUTORIAL and samples(p, "python")], ids=lambda p: p.stem)
def test_the_python_runs(page, tmp_path):
    for name in ("models", "tests"):
        (tmp_path / name).symlink_to(ROOT / name)
    trimesh.creation.box().export(tmp_path / "hall.ply")
    take_off = {"type": "SimpleItem", "autoContinue": True, "command": 22, "frame": 3, "params": [0] * 6 + [2]}
    mission = {"version": 2, "firmwareType": 12, "plannedHomePosition": [47, 8, 400], "items": [take_off]}
    (tmp_path / "job.plan").write_text(json.dumps({"fileType": "Plan", "version": 1, "mission": mission}))
    with Peer("ArduCopter", **SAFE["ArduCopter"]) as peer:
        run_python(page, tmp_path, f"url = {peer.url!r}")


@pytest.mark.cross
def test_the_first_flight_can_be_rehearsed_with_a_shipped_configuration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    guide, shipped = ROOT / "docs" / "first-flight.md", ROOT / "models" / "ros" / "fast-lio-mid360.toml"
    Path("vehicle.toml").write_text(shipped.read_text().replace("[mission]", samples(guide, "toml")[0] + "[mission]"))
    assert main([*commands(guide)[0], "--no-report"]) == 0
    assert json.loads(Path("out/vehicle/summary.json").read_text())["blind_m"] == 0


@pytest.mark.cross
def test_the_tutorial_can_be_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text in samples(TUTORIAL, "toml"):
        Path(text.splitlines()[0].removeprefix("# ")).write_text(text)
    for arguments in commands(TUTORIAL):
        assert arguments == ["--version"] or main(arguments) == 0
    for name in ("wall-camera", "yard", "job", "rehearsal"):
        summary = json.loads(Path("out", name, "summary.json").read_text())
        assert summary["blind_m"] == 0 and summary["clearance_m"] > summary["vehicle"]["radius"]
        assert Path("out", name, "report.html").exists()
    assert run_python(TUTORIAL, tmp_path).startswith("reached")
