"""Gather everything that is wrong with some tables, to report it at once."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from gridest.errors import GridestWarning, InputError

MAX_PROBLEMS = 200
"""Reading stops after this many, as the manual states."""
_ALIKE = 5  # Of those that are shown, when there are too many to mend one by one.
_PARTICULARS = re.compile(r"^row \d+(, column [^:]*)?|'[^']*'|\d+")


class Ambiguous(InputError):
    """A cell that can be read in two ways. One option settles all such, so one is reported."""


class Problems:
    """The problems of one table, by row and column."""

    def __init__(self, label: str) -> None:
        self.label = label
        self._found: list[tuple[int, str]] = []
        self._ambiguities: set[type] = set()

    def add(self, row: int, column: str | None, problem: str | InputError) -> None:
        """Note a problem. A negative ``row`` is none, and too many problems end the reading."""
        if isinstance(problem, Ambiguous):
            if type(problem) in self._ambiguities:
                return
            self._ambiguities.add(type(problem))
        place = [f"row {row}"] * (row >= 0) + [f"column {column}"] * (column is not None)
        self._found.append((row, f"{', '.join(place)}: {problem}" if place else str(problem)))
        if len(self._found) > MAX_PROBLEMS:
            self.check()

    def check(self) -> None:
        """Raise an ``InputError`` that lists the problems, if there are any."""
        lines = [line for _, line in sorted(self._found, key=lambda found: found[0])]
        if len(lines) == 1:
            raise InputError(f"{self.label}: {lines[0]}")
        if lines:
            many = f"{len(lines)} problems"
            if len(lines) > MAX_PROBLEMS:
                many = f"more than {MAX_PROBLEMS} problems. These are the first of each kind"
                lines = [*_first_of_each_kind(lines[:MAX_PROBLEMS])]
            raise InputError("\n  ".join([f"{self.label} has {many}:", *lines]))

    def __bool__(self) -> bool:
        return bool(self._found)


def _first_of_each_kind(lines: list[str]) -> Iterator[str]:
    seen = Counter[str]()
    for line in lines:
        seen[kind := _PARTICULARS.sub("", line)] += 1
        if seen[kind] <= _ALIKE:
            yield line


class Unreadable(InputError):
    """A fault past which a table cannot be read at all."""

    def __init__(self, message: str, row: int = -1) -> None:
        super().__init__(message)
        self.row = row


@contextmanager
def reporting(problems: Problems) -> Iterator[None]:
    """Raise the problems at the end of the block, along with whatever cut it short."""
    try:
        yield
    except Unreadable as error:
        problems.add(error.row, None, error)
    except OSError as error:
        problems.add(-1, None, f"cannot be read: {error.strerror or error}")
    except MemoryError:
        problems.add(-1, None, "there is not enough memory to read it")
    else:
        problems.check()
        return
    try:
        problems.check()
    except InputError as error:
        raise error from None


def warn(notes: Iterable[str]) -> None:
    """Issue each note as a warning from the line that called the public reader."""
    for note in notes:
        warnings.warn(note, GridestWarning, stacklevel=3)
