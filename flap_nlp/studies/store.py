"""A study's folder: a record of each flight, and the tables and pictures, whose digests study.json lists."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from flap_nlp.errors import InputError
from flap_nlp.files import check_writable, write_atomically
from flap_nlp.studies.job import Job, Record, code_digest, digest, file_digest

RESULTS_FORMAT = 1
_MANIFEST = "study.json"
_WRITER = "flap-nlp study"
_MOST_BYTES = 16 * 2**20

Verdict = Literal["kept", "new", "settings changed", "code changed", "crashed before", "damaged"]


class Store:
    """Refuses a folder in which writing the files `names` would replace someone else's."""

    def __init__(self, folder: Path, study: str, names: Iterable[str]) -> None:
        self._folder, self._study = folder, study
        check_writable(folder)
        check_writable(folder / "flights")
        self._ours(names)

    def recall(self, job: Job) -> tuple[Verdict, Record | None]:
        """A job's record if it still stands, or else why the job has to be flown."""
        path = self._path(job)
        if not os.path.lexists(path):
            return "new", None
        kept = _read(path)
        record = kept.get("record")
        if kept.get("format") != RESULTS_FORMAT or not isinstance(record, dict) or kept.get("check") != digest(record):
            return "damaged", None
        if kept.get("settings") != job.settings_digest:
            return "settings changed", None
        if kept.get("code") != code_digest():
            return "code changed", None
        return ("crashed before", None) if record["status"] == "crashed" else ("kept", record)

    def keep(self, job: Job, record: Record) -> None:
        identity = {"format": RESULTS_FORMAT, "case": job.case, "variant": job.variant, "seed": job.seed}
        digests = {"settings": job.settings_digest, "code": code_digest(), "check": digest(record)}
        write_atomically(self._path(job), json.dumps(identity | digests | {"record": record}, separators=(",", ":")))

    def publish(self, files: Mapping[str, bytes]) -> None:
        """Write the tables and pictures, and remove those of an earlier run that this one does not have."""
        earlier = self._ours(files)
        digests = {name: [hashlib.sha256(content).hexdigest()[:16]] for name, content in files.items()}
        # Both versions are listed first, so that a run killed between two files still knows each as its own.
        self._list(digests | {name: [old, *digests.get(name, ())] for name, old in earlier.items()})
        for name, content in files.items():
            write_atomically(self._folder / name, content)
        for name in earlier.keys() - files.keys():
            (self._folder / name).unlink(missing_ok=True)
        self._list(digests)

    def _path(self, job: Job) -> Path:
        label = re.sub(r"[^a-z0-9]+", "-", f"{job.case[:40]} {job.variant[:40]} {job.seed}".lower()).strip("-")
        return self._folder / "flights" / f"{label}-{digest([job.case, job.variant, job.seed])}.json"

    def _list(self, digests: Mapping[str, list[str]]) -> None:
        manifest = {"format": RESULTS_FORMAT, "written_by": _WRITER, "study": self._study, "code": code_digest()}
        write_atomically(self._folder / _MANIFEST, json.dumps(manifest | {"files": digests}, indent=2) + "\n")

    def _ours(self, names: Iterable[str]) -> dict[str, str]:
        """The files that an earlier run wrote and nobody has changed, with their digests."""
        listed: Any = {}
        if os.path.lexists(path := self._folder / _MANIFEST):
            manifest = _read(path)
            listed = manifest.get("files")
            if manifest.get("written_by") != _WRITER or not isinstance(listed, dict):
                raise _foreign(path)
            if manifest.get("format") != RESULTS_FORMAT:
                raise InputError(f"{path}: this version reads format {RESULTS_FORMAT}; choose another --out")
            if manifest.get("study") != self._study:
                raise InputError(f"{self._folder}: holds the study {manifest.get('study')!r}; choose another --out")
        ours = {}
        for name in listed.keys() & (os.listdir(self._folder) if listed else ()):
            file = self._folder / name
            readable = file.is_file() and not file.is_symlink() and os.access(file, os.R_OK)
            if readable and isinstance(listed[name], list) and (found := file_digest(file)) in listed[name]:
                ours[name] = found
        for name in names:
            if os.path.lexists(self._folder / name) and name not in ours:
                raise _foreign(self._folder / name)
        return ours


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes()) if path.is_file() and path.stat().st_size < _MOST_BYTES else None
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _foreign(path: Path) -> InputError:
    return InputError(f"{path}: was not written by a study, or has been changed since; move it or choose another --out")
