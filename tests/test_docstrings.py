"""Each public name says what it takes, what it returns and what it raises."""

import inspect
import re
import runpy
import sys
from pathlib import Path

import pytest

SURFACE = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "surface.py"))
PUBLIC = SURFACE["public_names"]()


def unnamed(names, text):
    return [f"does not name {name}" for name in names if not re.search(rf"`{name}\b|^ +{name}:", text, re.MULTILINE)]


def faults_of_call(function, text):
    if not text:
        return ["has no docstring"]
    signature = inspect.signature(function)
    faults = unnamed([name for name, each in signature.parameters.items() if each.kind != each.VAR_KEYWORD], text)
    if signature.return_annotation not in (None, signature.empty) and not re.search(r"\b[Rr]eturn\b", text):
        faults.append("does not say what it returns")
    raised = set(re.findall(r"^ +raise (\w*Error)\(", inspect.getsource(function), re.MULTILINE))
    faults += [f"does not name {error}" for error in raised if error not in text]
    return [fault for fault in faults if fault != "does not name self"]


def faults_of_class(cls):
    text = vars(cls).get("__doc__") or ""
    if not text or text.startswith(f"{cls.__name__}("):  # as a record makes up for itself
        return ["has no docstring"]
    faults = unnamed([name for name, description in SURFACE["fields"](cls).items() if not description], text)
    maker = vars(cls).get("__init__")
    if inspect.isfunction(maker) and "flap_nlp" in Path(maker.__code__.co_filename).parts:
        faults += faults_of_call(maker, f"{text}\n{maker.__doc__}")
    for name, member in SURFACE["members"](cls).items():
        if inspect.isroutine(member) and callable(member):
            faults += [f"{name} {fault}" for fault in faults_of_call(member, member.__doc__)]
        elif not member.__doc__:
            faults.append(f"{name} has no docstring")
    return faults


@pytest.mark.parametrize("module", PUBLIC)
def test_each_public_name_is_documented(module):
    faults = []
    for name, value in PUBLIC[module].items():
        if inspect.isclass(value):
            faults += [f"{name}: {fault}" for fault in faults_of_class(value)]
        elif callable(value):
            faults += [f"{name}: {fault}" for fault in faults_of_call(value, value.__doc__)]
        else:
            faults += unnamed([name], sys.modules[module].__doc__)
    assert not faults, "\n".join(faults)


def test_what_a_docstring_leaves_out_is_found():
    def divide(top: float, bottom: float) -> float:
        """Divide `top`."""
        if not bottom:
            raise ValueError("by zero")
        return top / bottom

    assert faults_of_call(divide, divide.__doc__) == [
        "does not name bottom",
        "does not say what it returns",
        "does not name ValueError",
    ]


def test_the_seams_between_the_planner_and_its_links_are_not_public():
    planner = SURFACE["members"](PUBLIC["flap_nlp"]["Planner"])
    runtime = SURFACE["members"](PUBLIC["flap_nlp.live.runtime"]["Runtime"])
    assert {"step", "hold", "withdraw"} <= planner.keys() and "start_mission" in runtime
    assert not {"pursue", "inherit", "can_take_off"} & planner.keys()
    assert not {"errand", "end_errand", "refuse", "refusing", "has_remote_orders"} & runtime.keys()
