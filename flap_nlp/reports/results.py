"""The folder of one run's results. Its summary.json lists a digest of each file, so ours can be told apart."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from flap_nlp.errors import InputError
from flap_nlp.files import check_writable, sha256_of, write_atomically

SUMMARY = "summary.json"
_MAX_SUMMARY_BYTES = 16 * 2**20


def check_folder(folder: Path, names: Iterable[str], command: str = "fly") -> list[Path]:
    """Refuse a folder where writing these files would replace someone else's. Return an earlier run's files."""
    check_writable(folder)
    digests = _listed(folder / SUMMARY, command)
    present = os.listdir(folder) if os.path.isdir(folder) else []
    ours = [name for name in present if name in digests and _digest_of(folder / name) == digests[name]]
    for name in names:
        if os.path.lexists(folder / name) and name not in ours:
            raise _foreign(folder / name, command)
    return [folder / name for name in ours]


def write_results(folder: Path, summary: Mapping[str, Any], files: Mapping[str, bytes], command: str = "fly") -> None:
    """Write the files and then summary.json, and remove what an earlier run wrote and this one does not."""
    earlier = check_folder(folder, files, command)
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    text = json.dumps({**summary, "written_by": f"flap-nlp {command}", "files": digests}, indent=2) + "\n"
    for name, content in files.items():
        write_atomically(folder / name, content)
    for path in earlier:
        if path.name not in files:
            path.unlink(missing_ok=True)
    write_atomically(folder / SUMMARY, text)


def _listed(path: Path, command: str) -> dict[str, str]:
    if not os.path.lexists(path):
        return {}
    try:
        readable = path.is_file() and not path.is_symlink() and path.stat().st_size < _MAX_SUMMARY_BYTES
        summary = json.loads(path.read_bytes()) if readable else None
    except (OSError, ValueError, RecursionError):
        summary = None
    if not isinstance(summary, dict) or summary.get("written_by") != f"flap-nlp {command}":
        raise _foreign(path, command)
    return summary["files"] if isinstance(summary.get("files"), dict) else {}


def _digest_of(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
        return None
    return sha256_of(path)


def _foreign(path: Path, command: str) -> InputError:
    return InputError(
        f"{path}: was not written by `{command}`, or has been changed since; move it or choose another --out"
    )
