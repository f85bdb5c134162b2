"""The keys of a study file."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictInt, StrictStr, field_validator

from flap_nlp.config.base import Table

STUDY_FORMAT = 1
MAX_FLIGHTS = 100_000

Name = Annotated[StrictStr, Field(min_length=1, max_length=80)]
Seed = Annotated[StrictInt, Field(ge=0, lt=10**18)]


class Variant(Table):
    """A planner with its settings: one row of each table."""

    name: Name
    planner: StrictStr = Field("flap", description="A name, or a Python file beside the study that sets `STRATEGY`.")
    solver: Literal["lbfgs", "ipopt"] = "lbfgs"
    set: tuple[StrictStr, ...] = Field((), description="Overrides, as `fly --set` takes them.")
    scenes: tuple[StrictStr, ...] = Field((), description="Those of the study's scenes that it flies; all if empty.")


class Picture(Table):
    """A picture beyond the two that every study has."""

    kind: Literal["paths", "phases", "motions"]
    scenes: tuple[StrictStr, ...] = Field((), description="All if empty.")
    variants: tuple[StrictStr, ...] = Field((), description="If empty, all for `paths`, the reference for `phases`.")
    plane: Literal["xy", "xz", "yz"] = Field("xy", description="What the paths are projected on.")


class Definition(Table):
    """A study file as it is written."""

    title: Annotated[StrictStr, Field(max_length=200)] = ""
    scenes: tuple[StrictStr, ...] = Field(min_length=1, description="Bundled names, or files beside the study.")
    seeds: tuple[Seed, ...] = Field((0,), min_length=1, description="A list, or a count from seed 0.")
    variants: tuple[Variant, ...] = Field((Variant(name="flap"),), min_length=1)
    reference: StrictStr | None = Field(None, description="The variant that the others are paired with; the first.")
    leave_out: tuple[StrictStr, ...] = Field((), description="Terms and switches: the reference without each.")
    set: tuple[StrictStr, ...] = Field((), description="Overrides for every flight.")
    sweep: dict[str, Any] = Field(default_factory=dict, description="Keys with lists; every combination is flown.")
    terms: StrictStr | None = Field(None, description="A Python file whose `TERMS` join the objective.")
    pictures: tuple[Picture, ...] = Field((), max_length=20)
    metrics: StrictStr | None = Field(None, description="A Python file whose `METRICS` measure each flight.")
    placebo: StrictBool | None = Field(None, description="Whether to fly one. By default, an ablation does.")

    @field_validator("seeds", mode="before")
    @classmethod
    def _from_count(cls, given: Any) -> Any:
        if type(given) is not int:
            return given
        if not 1 <= given <= MAX_FLIGHTS:
            raise ValueError(f"a count must be from 1 to {MAX_FLIGHTS}")
        return tuple(range(given))
