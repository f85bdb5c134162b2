"""The package's public names, signatures and flags as plain data.

Run with a release first on `PYTHONPATH`, this prints that release's snapshot, as kept in `data/release-*.json`.
"""

import argparse
import ctypes
import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil

import flap_nlp

NOT_IMPORTED = ("__main__", "ros1", "ros2")  # the last two need ROS, and have no public names
NOT_CALLED = (Exception, ctypes.Structure, enum.Enum)  # their parameters are Python's, and vary with its version
KEYWORDS_FOLLOW = "*"
SOME_DEFAULT = "..."  # stands for a default that is no plain literal


def parameters(function):
    """As they are written: `name` or `name=default`, with `*` before those that only a keyword can give."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        if each.kind is each.KEYWORD_ONLY and KEYWORDS_FOLLOW not in words:
            words.append(KEYWORDS_FOLLOW)
        is_plain = isinstance(each.default, bool | int | float | str | None)
        default = repr(each.default) if is_plain else SOME_DEFAULT
        words.append(each.name if each.default is each.empty else f"{each.name}={default}")
    return words


def members(cls):
    """The public methods, properties and fields that this package gives a class."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("flap_nlp")]
    names = {name for base in ours for name in vars(base)} | set(getattr(cls, "model_fields", ()))
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def describe(module_name, released=()):
    """Each name in the module's `__all__`, and each member of its classes, with its parameters if it is called.

    `released` adds the names that a release had in its `__all__`, where they still exist.
    """
    module, found = importlib.import_module(module_name), {}
    for name in [*getattr(module, "__all__", ()), *(name for name in released if hasattr(module, name))]:
        value = getattr(module, name)
        is_ours = getattr(value, "__module__", "").startswith("flap_nlp")
        is_class = is_ours and inspect.isclass(value)
        is_called = is_ours and callable(value) and not (is_class and issubclass(value, NOT_CALLED))
        found[name] = parameters(value) if is_called else None
        for member in members(value) if is_class else ():
            method = getattr(value, member, None)
            is_method = inspect.isfunction(method) or inspect.ismethod(method)
            found[f"{name}.{member}"] = parameters(method) if is_method else None
    return found


def flags(command):
    """Each flag of a command, and each positional argument by its place."""
    parser, found = argparse.ArgumentParser(add_help=False), {}
    importlib.import_module(f"flap_nlp.cli.{command}").configure(parser)
    for place, action in enumerate(parser._actions):
        choices = action.choices and sorted(action.choices)
        for name in action.option_strings or [f"argument {place}"]:
            found[name] = {"nargs": action.nargs, "default": repr(action.default)}
            found[name] |= {"required": action.required, "choices": choices}
    return found


def snapshot():
    from flap_nlp.cli.main import COMMANDS

    modules = [module.name for module in pkgutil.walk_packages(flap_nlp.__path__, "flap_nlp.")]
    names = {name: describe(name) for name in ["flap_nlp", *modules] if not name.endswith(NOT_IMPORTED)}
    return {name: found for name, found in names.items() if found} | {f"flap-nlp {c}": flags(c) for c in COMMANDS}


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in snapshot().items()) + "\n}")
