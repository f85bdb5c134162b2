"""From a study file to its flights. Whatever can be refused is refused here, before any is flown."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from flap_nlp.config import Scene, Settings, WorldSpec, load_scene
from flap_nlp.config.messages import explain, suggestion
from flap_nlp.config.toml_files import read_versioned
from flap_nlp.errors import InputError
from flap_nlp.files import bundled
from flap_nlp.formulation.data import NO_LOOK
from flap_nlp.formulation.kernels import Formulation
from flap_nlp.formulation.problem import Tuning
from flap_nlp.plugins.strategies import StrategyFile, names_a_file
from flap_nlp.simulation.flight import PLANNERS
from flap_nlp.simulation.world import World, check_mission
from flap_nlp.studies.job import Job, file_digest, load_terms
from flap_nlp.studies.metrics import load_metrics
from flap_nlp.studies.schema import MAX_FLIGHTS, STUDY_FORMAT, Definition, Picture, Variant
from flap_nlp.text import read_text

MAX_PANELS = 24  # in one picture
PLACEBO = "placebo"  # the name of that variant
PLACEBO_CHANGE = 1e-7  # of the top speed, which every planner uses


@dataclass(frozen=True, eq=False)
class Study:
    """A checked definition. A *case* is a scene with one combination of the sweep's values.

    `name`, `title`, `reference`, `variants` and `pictures` are as in the study's file.
    """

    name: str
    title: str
    reference: str
    variants: tuple[str, ...]
    cases: Mapping[str, str]  # each with its scene, as the file names it
    jobs: tuple[Job, ...]  # by case, then variant, then seed
    pictures: tuple[Picture, ...]
    swept: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by case: each swept key's value, as TOML
    metrics: tuple[str, ...] = ()  # the names of the user's own
    has_placebo: bool = False  # whether one variant only shows the noise

    @property
    def swept_keys(self) -> list[str]:
        """The keys of the sweep; none if there is no sweep."""
        return list(next(iter(self.swept.values()), ()))

    def scene_of(self, case: str) -> str:
        """Internal: return a case's name without the sweep's values."""
        return case.removesuffix("".join(f", {key}={value}" for key, value in self.swept.get(case, {}).items()))

    def shown_in(self, picture: Picture) -> list[Job]:
        """Internal: the flight of the first seed, for each case and variant that a picture shows."""
        every = [name for name in self.variants if not (self.has_placebo and name == PLACEBO)]
        variants = picture.variants or (every if picture.kind == "paths" else (self.reference,))
        scenes = picture.scenes or tuple(self.cases.values())
        firsts = (job for job in self.jobs if job.seed == self.jobs[0].seed)
        return [job for job in firsts if job.variant in variants and self.cases[job.case] in scenes]


def swept_value(text: str) -> float | str:
    """Return a value of `Study.swept` as a number if it is one, and otherwise as text with no quotes."""
    try:
        return float(text)
    except ValueError:
        return text.removeprefix('"').removesuffix('"')


def bundled_studies() -> dict[str, Path]:
    """Return the studies that come with the package, by name."""
    return {path.stem: path for path in sorted(bundled("studies").glob("*.toml"))}


def load_study(name_or_path: str | Path) -> Study:
    """Return the study in a file, or a bundled study: `name_or_path` is either.

    This runs the Python files that it names. Raises `InputError` if the study is refused.
    """
    path, names = Path(name_or_path), bundled_studies()
    if not os.path.isfile(path) and not path.suffix and len(path.parts) <= 1:
        if path.name not in names:
            raise InputError(f"{path}: is neither a file nor a bundled study; {suggestion(path.name, names)}")
        path = names[path.name]
    tables = read_versioned(path, STUDY_FORMAT)
    try:
        return _expand(_validate(tables), path)
    except InputError as error:
        raise InputError(f"{name_or_path}: {error}") from None


def _validate(tables: Mapping[str, Any]) -> Definition:
    try:
        return Definition.model_validate(tables)
    except ValidationError as error:
        raise InputError(explain(error, Definition)) from None


def _scene_names(names: Sequence[str], beside: Path) -> tuple[str, ...]:
    """A name that ends in a slash is a folder, and stands for each scene in it."""
    found: list[str] = []
    for name in names:
        inside = sorted(name + file.name for file in (beside / name).glob("*.toml")) if name.endswith("/") else [name]
        if not inside:
            raise InputError(f"scenes: there is no .toml file in {beside / name}")
        found += inside
    return tuple(found)


def _expand(definition: Definition, path: Path) -> Study:
    definition = definition.model_copy(update={"scenes": _scene_names(definition.scenes, path.parent)})
    source, formulation = _terms(definition, path.parent)
    term_names = [term.name for term in formulation.terms]
    variants, reference = _variants(definition, term_names)
    placebo = _placebo(definition, variants, reference)
    variants += [placebo] if placebo else []
    metrics, metric_names = _metrics(definition, path.parent)
    strategies = _strategies(variants, path.parent)
    axes = list(_axes(definition.sweep))
    _distinct("scenes", definition.scenes)
    _distinct("seeds", definition.seeds)
    count = sum(len(variant.scenes or definition.scenes) for variant in variants)
    count *= len(definition.seeds) * math.prod(map(len, axes))
    if count > MAX_FLIGHTS:
        raise InputError(f"it has {count} flights, and the limit is {MAX_FLIGHTS}")

    stems = Counter(Path(name).stem for name in definition.scenes)
    cases: dict[str, str] = {}
    swept: dict[str, dict[str, str]] = {}
    jobs: list[Job] = []
    for name in definition.scenes:
        beside = path.parent / name
        file = beside if os.path.isfile(beside) or beside.suffix else name
        worlds: dict[WorldSpec, tuple[World, str]] = {}
        for values in itertools.product(*axes):
            case = ", ".join([Path(name).stem if stems[Path(name).stem] == 1 else name, *values])
            for variant in (variant for variant in variants if name in (variant.scenes or definition.scenes)):
                scene = load_scene(file, [*definition.set, *values, *variant.set])
                scene = _nudged(scene) if variant is placebo else scene
                for term in scene.planner.weights:
                    _known(f"variant {variant.name}: weights", term, term_names)
                tuning = Tuning(parameters=scene.planner.parameters)
                formulation.data.settings(scene.vehicle, tuning, NO_LOOK, ())  # refuses an unknown name or a wrong size
                details = scene, variant.planner, variant.solver, source, _check_world(scene, worlds)
                strategy = strategies.get(variant.planner)
                jobs += [Job(case, variant.name, seed, *details, strategy, metrics) for seed in definition.seeds]
                cases[case] = name
                swept[case] = dict(value.split("=", 1) for value in values)

    names = tuple(variant.name for variant in variants)
    title, pictures = definition.title or path.stem, definition.pictures
    study = Study(path.stem, title, reference, names, cases, tuple(jobs), pictures, swept, metric_names, bool(placebo))
    for index, picture in enumerate(study.pictures):
        for key, choices in (("scenes", definition.scenes), ("variants", names)):
            for word in getattr(picture, key):
                _known(f"pictures[{index}].{key}", word, choices)
        if picture.kind != "motions" and not 1 <= (shown := len(study.shown_in(picture))) <= MAX_PANELS:
            raise InputError(f"pictures[{index}]: would show {shown} flights; a picture shows 1 to {MAX_PANELS}")
    return study


def _terms(definition: Definition, folder: Path) -> tuple[str, Formulation]:
    """The source of the user's terms, and the formulation that has them."""
    try:
        source = "" if definition.terms is None else read_text(folder / definition.terms) + "\n"
        return source, Formulation(load_terms(source))
    except InputError as error:
        raise InputError(f"terms: {error}") from None


def _metrics(definition: Definition, folder: Path) -> tuple[str, tuple[str, ...]]:
    """Return the source of the user's metrics, and their names."""
    try:
        source = "" if definition.metrics is None else read_text(folder / definition.metrics) + "\n"
        return source, tuple(load_metrics(source))
    except InputError as error:
        raise InputError(f"metrics: {error}") from None


def _placebo(definition: Definition, variants: Sequence[Variant], reference: str) -> Variant | None:
    """Return the reference under another name, if the study asks for that or is an ablation.

    In an ablation, some variant is the reference's planner with other settings.
    """
    by_name = {variant.name: variant for variant in variants}
    if PLACEBO in by_name:
        if definition.placebo:
            raise InputError(f"placebo: a variant is named {PLACEBO!r} already")
        return None
    own = by_name[reference]
    is_ablation = any(other.planner == own.planner and other.set != own.set for other in variants)
    is_wanted = is_ablation if definition.placebo is None else definition.placebo
    return own.model_copy(update={"name": PLACEBO}) if is_wanted else None


def _nudged(scene: Scene) -> Scene:
    """Return a scene with a change too small to matter. A flight amplifies it, and so shows its own noise."""
    vehicle = scene.vehicle.model_copy(update={"max_speed": scene.vehicle.max_speed * (1 - PLACEBO_CHANGE)})
    return scene.model_copy(update={"vehicle": vehicle})


def _strategies(variants: Iterable[Variant], folder: Path) -> dict[str, StrategyFile]:
    """The user's own planners, by the names that the variants give them. Each is run once, to refuse a bad one."""
    files: dict[str, StrategyFile] = {}
    for variant in variants:
        if names_a_file(variant.planner) and variant.planner not in files:
            try:
                files[variant.planner] = StrategyFile.read(folder / variant.planner)
                files[variant.planner].load()
            except InputError as error:
                raise InputError(f"variant {variant.name}: planner: {error}") from None
    return files


def _variants(definition: Definition, terms: Sequence[str]) -> tuple[list[Variant], str]:
    variants = list(definition.variants)
    for variant in variants:
        if not names_a_file(variant.planner):
            _known(f"variant {variant.name}: planner", variant.planner, PLANNERS)
        for name in variant.scenes:
            _known(f"variant {variant.name}: scenes", name, definition.scenes)
    names = [variant.name for variant in variants]
    _known("reference", names[0] if definition.reference is None else definition.reference, names)
    reference = variants[names.index(definition.reference or names[0])]
    switches = [name for name, key in Settings.model_fields.items() if key.annotation is bool]
    for name in definition.leave_out:
        _known("leave_out", name, [*terms, *switches])
        override = f"weights.{name}=0" if name in terms else f"{name}=false"
        variants.append(reference.model_copy(update={"name": f"no {name}", "set": (*reference.set, override)}))
    _distinct("variants", [variant.name for variant in variants])
    return variants, reference.name


def _axes(sweep: Mapping[str, Any], prefix: str = "") -> Iterator[list[str]]:
    """The overrides of each key. TOML reads a dotted key without quotes as nested tables."""
    for key, values in sweep.items():
        if isinstance(values, dict):
            yield from _axes(values, f"{prefix}{key}.")
        elif isinstance(values, list) and values:
            overrides = [f"{prefix}{key}={_as_toml(value)}" for value in values]
            _distinct("sweep", overrides)
            yield overrides
        else:
            raise InputError(f"sweep.{prefix}{key}: must be a list of the values to fly")


def _as_toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_as_toml(key)}={_as_toml(item)}' for key, item in value.items())}}}"
    return tomli_w.dumps({"value": value}).partition("=")[2].strip()


def _check_world(scene: Scene, worlds: dict[WorldSpec, tuple[World, str]]) -> str:
    """Refuse a mission that its world makes impossible, and return the digest of the world's file."""
    if scene.world not in worlds:
        worlds[scene.world] = World(scene.world), file_digest(scene.world.file) if scene.world.file else ""
    check_mission(scene, worlds[scene.world][0])
    return worlds[scene.world][1]


def _known(key: str, word: str, choices: Collection[str]) -> None:
    if word not in choices:
        raise InputError(f"{key}: there is no {word!r}; {suggestion(word, choices)}")


def _distinct(key: str, values: Iterable[object]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise InputError(f"{key}: {value!r} comes {count} times")
