"""The lines of a text cloud, each made one whole row."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

from flap_nlp.io.readers.rows import COMMENTS, Lines

_MOST_LINES = 1000  # of one quoted value
_OPENS = re.compile(r'(?:^|[,;\t|]) *"[^"]*(?:""[^"]*)*$')
_CLOSES = re.compile(r'[^"]*(?:""[^"]*)*" *(?:[,;\t|]|$)')
_LIKE_A_POINT = re.compile(r"(?:^|[,;\t|])(?: *[-+]?[0-9.]+ *[,;\t|]){2} *[-+]?[0-9.]")


class Records(Lines):
    """Joins a quoted value that holds line breaks, and takes out the count that heads each scan of a PTS file.

    An empty line stands for each line that goes, so that line numbers stay true.
    """

    def __init__(self, path: Path, stream: TextIO) -> None:
        super().__init__(path, stream)
        self.claimed = 0  # points, by the counts
        self.doubtful: int | None = None  # the first line that is inside quotes but looks like a point
        self._lines = self._joined(self._lines)
        if path.suffix.lower() == ".pts":
            self._lines = self._without_counts(self._lines)

    def _without_counts(self, lines: Iterator[str]) -> Iterator[str]:
        for line in lines:
            is_count = len(word := line.strip()) < 20 and word.isascii() and word.isdigit()
            self.claimed += int(word) if is_count else 0
            yield "" if is_count else line

    def _joined(self, lines: Iterator[str]) -> Iterator[str]:
        ahead: deque[str] = deque()
        number = 0
        while (line := ahead.popleft() if ahead else next(lines, None)) is not None:
            number += 1
            if '"' not in line or not _is_open(line):
                yield line
                continue
            ahead.extend(islice(lines, _MOST_LINES - len(ahead)))
            rest = [ahead.popleft() for _ in range(_lines_to_close(ahead))]
            quoted = enumerate((more.partition('"')[0] for more in rest), number + 1)
            self.doubtful = self.doubtful or next((at for at, text in quoted if _LIKE_A_POINT.search(text)), None)
            number += len(rest)
            yield " ".join([line, *rest])
            yield from [""] * len(rest)


def _is_open(line: str) -> bool:
    return line.count('"') % 2 == 1 and not line.lstrip().startswith(COMMENTS) and bool(_OPENS.search(line))


def _lines_to_close(ahead: deque[str]) -> int:
    """0 if the quote is a stray one."""
    for count, line in enumerate(ahead, 1):
        if '"' in line.replace('""', ""):
            if not _CLOSES.match(line):
                return 0
            if line.count('"') % 2:
                return count
    return 0
