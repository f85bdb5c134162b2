"""A map as a NumPy archive, of format 3.

It holds `format`, `voxel`, `box` (the bounds, in cells), the `corners` of its cubes of 16³ cells (in cubes), each
cube's `evidence`, and an array for each field of the record that a cell with returns has. `chunks.py` defines the
evidence and the record. Formats 1 and 2 open with every cell in the same state.
"""

import io
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.files import write_atomically
from flap_nlp.mapping.chunks import CELLS, CONFIRMED, FAINT, RECORD, SUSPECT

FORMAT = 3
_FIRST_HIT = 6  # the log-odds of one return in format 1
_SINCE_FORMAT_3 = ("line_x", "line_y")  # fields of a record. Left at 0, they read as returns from straight above.


class Archive(NamedTuple):
    voxel: float  # m
    box: NDArray[np.float64]  # (2, 3) cells
    corners: NDArray[np.int64]  # (n, 3) chunks
    evidence: NDArray[np.int8]  # (n, CELLS)
    records: NDArray[Any]  # of the cells that have one, in the order of `evidence`


def has_record(evidence: NDArray[np.int8]) -> NDArray[np.bool_]:
    return (evidence > 0) | (evidence == SUSPECT)


def write_archive(path: Path, archive: Archive) -> None:
    arrays = {key: getattr(archive, key) for key in ("voxel", "box", "corners", "evidence")}
    arrays |= {name: archive.records[name] for name in RECORD.names or ()}
    content = io.BytesIO()
    np.savez_compressed(content, format=FORMAT, **arrays)
    write_atomically(path, content.getvalue())


def is_archive(path: Path) -> bool:
    """Whether a file has the parts of a saved map."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"format.npy", "voxel.npy", "corners.npy", "evidence.npy"} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def read_archive(path: str | Path) -> Archive:
    try:
        with np.load(path) as stored:
            version = stored["format"]
            if version not in (1, 2, FORMAT):
                raise InputError(f"it has format {version}, and this release reads 1 to {FORMAT}")
            corners = stored["corners"].astype(np.int64).reshape(-1, 3)
            evidence = stored["evidence"].astype(np.int8).reshape(len(corners), CELLS)
            records = np.zeros(np.count_nonzero(has_record(evidence)), RECORD)
            if version == 1:  # log-odds, and nothing that bounds where in a cell the surface lies
                records["returns"] = returns = (evidence[evidence > 0] - 1) // _FIRST_HIT + 1
                evidence[evidence > 0] = np.where(returns > 1, CONFIRMED, FAINT)
            else:
                for name in RECORD.names or ():
                    if version == FORMAT or name not in _SINCE_FORMAT_3:
                        records[name] = stored[name]
            return Archive(
                float(stored["voxel"]), stored["box"].reshape(2, 3).astype(float), corners, evidence, records
            )
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be read as a map: {error}") from error
