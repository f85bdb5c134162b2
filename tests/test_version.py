import re
from pathlib import Path

import pytest

from flap_nlp.cli.main import main


def test_the_command_prints_the_version_that_heads_the_changelog(capsys):
    changelog = (Path(__file__).parents[1] / "CHANGELOG.md").read_text(encoding="utf-8")
    version, unreleased = re.search(r"^## ([\d.]+)( \(unreleased\))?", changelog, re.MULTILINE).groups()
    with pytest.raises(SystemExit) as stop:
        main(["--version"])
    assert stop.value.code == 0
    assert capsys.readouterr().out == f"flap-nlp {version}{'.dev0' if unreleased else ''}\n"
