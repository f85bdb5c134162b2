"""The files of a recording that is a folder."""

import os
import re
from pathlib import Path

from flap_nlp.errors import InputError


class Folder:
    """Finds names in any letter case, and lists each subfolder once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._listings: dict[Path, dict[str, Path]] = {}

    def entries(self, folder: Path | None = None) -> list[Path]:
        """Return what this folder or one inside it holds, less what is hidden."""
        return [path for path in self._listing(folder or self.path).values() if not path.name.startswith(".")]

    def find(self, *names: str) -> Path | None:
        """Return the first that exists."""
        for name in names:
            path: Path | None = self.path
            for part in name.lower().split("/"):
                path = self._listing(path).get(part) if path and os.path.isdir(path) else None
            if path:
                return path
        return None

    def refusal(self, cause: str) -> InputError:
        """Return an error that also lists what the folder holds."""
        names = [repr(path.name) for path in self._listing(self.path).values()]
        rest = f" and {len(names) - 12} more" if len(names) > 12 else ""
        return InputError(f"{self.path}: {cause}. It holds {', '.join(names[:12]) or 'nothing'}{rest}")

    def _listing(self, folder: Path) -> dict[str, Path]:
        if folder not in self._listings:
            try:
                self._listings[folder] = {name.lower(): folder / name for name in sorted(os.listdir(folder))}
            except OSError as error:
                raise InputError(f"{folder}: cannot be read: {error.strerror}") from error
        return self._listings[folder]


def natural_order(file: Path) -> list[tuple[float, str]]:
    """Return a key that sorts by the numbers in a name."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", file.stem.lower())
    return [(float(part), part) if index % 2 else (0.0, part) for index, part in enumerate(parts)]
