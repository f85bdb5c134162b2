"""Which pictures a study has, and how a figure becomes a file."""

import io
import warnings
from collections.abc import Mapping, Sequence

from matplotlib import style
from matplotlib.figure import Figure
from PIL import Image

from flap_nlp.studies import charts, tracks
from flap_nlp.studies.definition import Study
from flap_nlp.studies.job import Job, Record
from flap_nlp.studies.motions import motions
from flap_nlp.studies.statistics import Row

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#98a2b3",
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "legend.frameon": False,
    "text.parse_math": False,  # names are the user's text
}


def picture_names(study: Study) -> list[str]:
    kinds = [picture.kind for picture in study.pictures]
    names = [
        f"{kind}-{kinds[: index + 1].count(kind)}.png" if kinds.count(kind) > 1 else f"{kind}.png"
        for index, kind in enumerate(kinds)
    ]
    return ["durations.png", "ratios.png", *["sweep.png"] * bool(study.swept_keys), *names]


def pictures(study: Study, records: Mapping[Job, Record], rows: Sequence[Row]) -> dict[str, bytes]:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name may be in any script
        files = [_png(charts.durations(study, rows)), _png(charts.ratios(study, rows))]
        if study.swept_keys:
            files.append(_png(charts.sweep(study, rows)))
        for picture in study.pictures:
            if picture.kind == "motions":
                files.append(_png(motions()))
            else:
                draw = tracks.paths if picture.kind == "paths" else tracks.phases
                files.append(_png(draw({job: records[job] for job in study.shown_in(picture)}, picture.plane)))
    return dict(zip(picture_names(study), files, strict=True))


def _png(figure: Figure) -> bytes:
    """With a palette, which makes the file a third of the size."""
    drawn, packed = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="png")
    Image.open(drawn).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(packed, "png", optimize=True)
    return packed.getvalue()
