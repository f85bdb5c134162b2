"""Why a variant's comparison with the reference may show less than it seems to."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from flap_nlp.config import Settings
from flap_nlp.studies.activity import ACTIVE
from flap_nlp.studies.job import Job, Record

_WEIGHTS = "weights."
_LEAST_SHOWN = 0.01  # a smaller share must not be rounded to none


def percentage(share: float) -> str:
    return "<1%" if 0 < share < _LEAST_SHOWN else f"{share:.0%}"


def caveats(jobs: Sequence[Job], records: Mapping[Job, Record], reference: str) -> str:
    """For some flights of one variant. Each is paired with the reference's of its case and seed, however they ended."""
    references = {(job.case, job.seed): job for job in records if job.variant == reference}
    pairs = [(job, references.get((job.case, job.seed), job)) for job in jobs]
    flown = [pair for pair in pairs if pair[0] is not pair[1] and all("digest" in records[job] for job in pair)]
    cut_short = _cut_short([records[job] for job in jobs])
    if not flown:
        return "; ".join(cut_short)
    owns, others = ([records[job] for job in side] for side in zip(*flown, strict=True))
    notes = []
    if same := sum(own["digest"] == other["digest"] for own, other in zip(owns, others, strict=True)):
        notes.append("changes nothing" if same == len(flown) else f"changes nothing in {same} of {len(flown)} flights")
    changed = {key for own, other in flown for key in _differences(own.scene.planner, other.scene.planner)}
    for key in sorted(changed):
        if key.startswith(_WEIGHTS):
            notes.append(_activity(key.removeprefix(_WEIGHTS), others))
        for whose, side in (("its", owns), ("the reference's", others)):
            if share := fmean(record["overridden"].get(key, 0) for record in side):
                notes.append(f"the planner overrides {key} in {percentage(share)} of {whose} problems")
    return "; ".join(notes + (cut_short if same < len(flown) else []))


def _cut_short(flights: Sequence[Record]) -> list[str]:
    """Where solves do not converge, a variant may differ by how fast its cost falls, and not by its optimum."""
    shares = [flight["metrics"]["budget_share"] for flight in flights if "budget_share" in flight["metrics"]]
    return [f"{percentage(fmean(shares))} of its solves end on their budget"] if any(shares) else []


def _differences(own: Settings, other: Settings) -> Iterable[str]:
    one, two = (
        settings.model_dump(exclude={"weights"}) | {_WEIGHTS + name: w for name, w in settings.weights.items()}
        for settings in (own, other)
    )
    return (key for key in one.keys() | two.keys() if one.get(key) != two.get(key))


def _activity(term: str, references: Sequence[Record]) -> str:
    shares = [record["metrics"].get(ACTIVE + term) for record in references]
    if all(share is None for share in shares):
        return f"{term} is off in the reference"
    return f"{term} is active in {percentage(fmean(share or 0 for share in shares))} of the reference's problems"
