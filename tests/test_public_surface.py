"""Whatever a program or a script could name in a release, it still can."""

import json
from pathlib import Path

import pytest
from public_surface import KEYWORDS_FOLLOW, describe, flags

from flap_nlp.cli.main import COMMANDS

RELEASES = {path.stem: json.loads(path.read_text()) for path in (Path(__file__).parent / "data").glob("release-*.json")}
FLAGS = [(name, key.split()[1]) for name in sorted(RELEASES) for key in RELEASES[name] if key.startswith("flap-nlp ")]


def by_place(words):
    positional = words[: words.index(KEYWORDS_FOLLOW)] if KEYWORDS_FOLLOW in words else words
    return [word.partition("=")[0] for word in positional]


def defaults(words):
    return {word.partition("=")[0]: word.partition("=")[2] for word in words if word != KEYWORDS_FOLLOW}


def takes_every_call(old, new):
    """Whether each call that fitted the old parameters fits the new ones, and means the same."""
    before, after = defaults(old), defaults(new)
    return (
        by_place(new)[: len(by_place(old))] == by_place(old)
        and all(name in after and default in ("", after[name]) for name, default in before.items())
        and all(default for name, default in after.items() if name not in before)
    )


@pytest.mark.parametrize(
    ("new", "holds"),
    [
        ("a b=1 d=0 * c=2 e=0", True),
        ("a=0 b=1 c=2", True),
        ("a d=0 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=3 * c=2", False),
        ("a b * c=2", False),
        ("a b=1 * c=2 d", False),
        ("a b=1", False),
    ],
)
def test_only_optional_parameters_may_be_added(new, holds):
    assert takes_every_call(["a", "b=1", "*", "c=2"], new.split()) == holds


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_names_and_signatures_hold(release):
    faults = []
    for module in (key for key in RELEASES[release] if key.startswith("flap_nlp")):
        try:
            today = describe(module, RELEASES[release][module])
        except ModuleNotFoundError:
            today = {}
        for name, old in RELEASES[release][module].items():
            if name not in today:
                faults.append(f"{module}.{name} is gone")
            elif old is not None and (today[name] is None or not takes_every_call(old, today[name])):
                faults.append(f"{module}.{name} took {old}, and takes {today[name]}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(("release", "command"), FLAGS)
def test_flags_hold(release, command):
    assert command in COMMANDS
    released, today = RELEASES[release][f"flap-nlp {command}"], flags(command)
    assert not released.keys() - today.keys()
    for name, new in today.items():
        old = released.get(name, new | {"required": False})
        assert (new["nargs"], new["default"]) == (old["nargs"], old["default"]), name
        assert old["required"] or not new["required"], name
        assert new["choices"] is None or (old["choices"] and set(old["choices"]) <= set(new["choices"])), name
