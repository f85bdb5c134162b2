"""The tables that the reference makes from the code."""

import re
import runpy
from pathlib import Path

from flap_nlp.config import Sensor, Settings
from flap_nlp.formulation import TERMS

DOCS = Path(__file__).parents[1] / "docs"
LOOKUP = runpy.run_path(str(DOCS / "lookup.py"))


def rows(table):
    cells = [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]
    return {key.strip("`"): rest for key, *rest in cells}


def test_a_key_has_the_name_default_values_and_ceiling_that_a_file_may_give():
    assert rows(LOOKUP["keys"]("flap_nlp.config.scene.Cylinder"))["from"][0] == "required"
    settings = rows(LOOKUP["keys"]("flap_nlp.config.Settings"))
    assert [settings[key][0] for key in ("pace", "voxel", "ease")] == ['`"normal"`', "unset", "`true`"]
    assert settings["pace"][1].endswith("Values: `gentle`, `normal`, `agile`.")
    assert settings["evaluations"][1].endswith("At most 100,000.")


def test_tables_that_are_shown_in_parts_lose_no_key():
    calls = re.findall(r"\{lookup\} keys (.*)", (DOCS / "reference" / "keys.md").read_text(encoding="utf-8"))
    for model in (Sensor, Settings):
        parts = [call.split() for call in calls if call.split()[0].endswith(f".{model.__name__}")]
        assert [key for part in parts for key in rows(LOOKUP["keys"](*part))] == list(model.model_fields)


def test_every_term_has_a_row():
    table = rows(LOOKUP["terms"]())
    assert list(table) == [term.name for term in TERMS] and table["speed"][-1] == "C_v."
