import importlib
import pickle
import sys

import pytest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("summary", "reports.summary"),
        ("replay", "replay"),
        ("term_files", "plugins.terms"),
        ("study", "studies"),
        ("study.job", "studies.job"),
        ("bench.rows", "benchmarks.rows"),
        ("verification.checks", "verification.checks"),
    ],
)
def test_an_old_path_gives_the_same_module(old, new):
    module = importlib.import_module(f"flap_nlp.analysis.{old}")
    assert module is importlib.import_module(f"flap_nlp.{new}")
    assert module.__name__ == module.__spec__.name == f"flap_nlp.{new}"


def test_a_pickle_that_names_an_old_path_opens():
    from flap_nlp.studies.job import Job

    assert pickle.loads(b"cflap_nlp.analysis.study.job\nJob\n.") is Job


@pytest.mark.parametrize("name", ["nothing", "study.nothing"])
def test_a_module_that_never_was_is_missing_under_the_name_asked_for(name):
    with pytest.raises(ModuleNotFoundError, match=f"flap_nlp.analysis.{name}"):
        importlib.import_module(f"flap_nlp.analysis.{name}")


def test_the_old_paths_install_no_import_hook():
    importlib.import_module("flap_nlp.analysis")
    assert not [hook for hook in sys.meta_path + sys.path_hooks if type(hook).__module__.startswith("flap_nlp")]
