"""One flight of a study, and the digests that say whether a kept result still stands for it."""

import hashlib
import json
import sys
import types
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import flap_nlp
from flap_nlp.config import Scene
from flap_nlp.errors import InputError
from flap_nlp.files import bundled, sha256_of
from flap_nlp.formulation import Term
from flap_nlp.plugins.strategies import StrategyFile

Record = dict[str, Any]  # what is kept of a flight, ready for JSON

# Of the code that does not fly, only what measures decides a record. A change to a table leaves the flights valid.
_NOT_FLYING = (
    "analysis.py", "benchmarks/", "cli/", "data/", "live/", "replay.py", "reports/", "studies/", "verification/",
)  # fmt: skip
_MEASURING = ("reports/summary.py", *(f"studies/{name}.py" for name in ("flying", "activity", "completion", "metrics")))
_LIBRARIES = ("casadi", "embreex", "numba", "numpy")


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs, except a world file, which it reads at the scene's path."""

    case: str  # the scene's name, with the values of a sweep
    variant: str
    seed: int
    scene: Scene
    planner: str
    solver: str
    terms: str = ""  # the source of a user's terms
    world_digest: str = ""  # of the world file
    strategy: StrategyFile | None = None  # a user's own, which `planner` names
    metrics: str = ""  # the source of a user's metrics

    @property
    def settings_digest(self) -> str:
        scene = self.scene.model_dump(mode="json", exclude={"name": True, "source": True, "world": {"file"}})
        sources = [self.terms, *([self.strategy.source] if self.strategy else []), *filter(None, [self.metrics])]
        return digest([scene, self.world_digest, self.planner, self.solver, self.seed, *sources])


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    return sha256_of(path)[:16]


@cache
def code_digest() -> str:
    """Of the Python and the C that a flight runs, and of the versions of the libraries that do its arithmetic."""
    package, codegen = Path(flap_nlp.__file__).parent, bundled("codegen")
    sources = {path.relative_to(package).as_posix(): path for path in package.rglob("*.py")}
    sources = {name: path for name, path in sources.items() if name in _MEASURING or not name.startswith(_NOT_FLYING)}
    for folder in ("include", "python", "src"):
        sources |= {f"codegen/{folder}/{path.name}": path for path in (codegen / folder).glob("*.[ch]")}
    texts = {name: path.read_text(encoding="utf-8") for name, path in sources.items()}
    return digest([texts, [version(library) for library in _LIBRARIES if find_spec(library)]])


@lru_cache(maxsize=8)
def load_terms(source: str) -> tuple[Term, ...]:
    """Run a user's Python, and return its `TERMS`."""
    if not source:
        return ()
    terms = getattr(run_source(source, "terms"), "TERMS", None)
    if not isinstance(terms, Sequence) or not all(isinstance(term, Term) for term in terms):
        raise InputError("it must define TERMS, a list of flap_nlp.formulation.Term")
    return tuple(terms)


def run_source(source: str, name: str) -> types.ModuleType:
    """Run a user's Python as a module. Workers are sent the text, since they may not have the file."""
    module = types.ModuleType(f"flap_nlp_{name}_{digest(source)}")
    sys.modules[module.__name__] = module  # a dataclass looks its module up there
    try:
        exec(compile(source, name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{type(error).__name__}: {error}") from error
    return module
