"""Split a text file, perhaps gzipped, into rows of cells."""

import csv
import gzip
import io
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, cast

from gridest._text import open_text
from gridest.measurements._tables._cells import Cell, Row
from gridest.measurements._tables._limits import MAX_COLUMNS, MAX_ROW_CHARACTERS
from gridest.measurements._tables._problems import Unreadable

SEPARATORS = ",;\t|"
_TOO_LONG = f"the row passes the limit of {MAX_ROW_CHARACTERS:,} characters"


def read_lines(path: Path, encoding: str | None) -> Generator[str, None, None]:
    """Yield the file's lines, never holding more than one."""
    with ExitStack() as stack:
        raw: IO[bytes] = stack.enter_context(path.open("rb"))
        zipped = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        if zipped:
            raw = cast(IO[bytes], stack.enter_context(gzip.open(raw)))
        try:
            stream = open_text(raw) if encoding is None else io.TextIOWrapper(raw, encoding)
            stack.enter_context(stream)
            lines = iter(lambda: stream.readline(MAX_ROW_CHARACTERS + 1), "")
            for number, line in enumerate(lines, 1):
                if len(line) > MAX_ROW_CHARACTERS:
                    raise Unreadable(_TOO_LONG, number)
                yield line.removeprefix("\ufeff")
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise Unreadable("the gzip file is cut short or damaged") from None
        except UnicodeError:
            raise Unreadable(f"the text is not in the encoding {encoding}") from None
        except LookupError:
            raise Unreadable(f"{encoding!r} is not an encoding; try one like 'cp1251'") from None


def split_rows(lines: Iterable[str], separator: str) -> Generator[Row, None, None]:
    """Yield each row with the number of the line on which it starts."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if not line.lstrip(separator + " \n"):
            yield number, []
        elif line.count(separator) >= MAX_COLUMNS:
            raise Unreadable(f"the row passes the limit of {MAX_COLUMNS:,} columns", number)
        elif '"' in line:
            yield number, _quoted(number, line, numbered, separator)
        else:
            yield number, cast(list[Cell], line.removesuffix("\n").split(separator))


def _quoted(number: int, line: str, rest: Iterator[tuple[int, str]], separator: str) -> list[Cell]:
    """Split a row with quotes, taking more lines while one is open."""
    taken = [line]

    def lines() -> Iterator[str]:
        yield line
        size = len(line)
        for _, more in rest:
            size += len(more)
            if size > MAX_ROW_CHARACTERS:
                raise Unreadable(_TOO_LONG, number)
            taken.append(more)
            yield more
        raise csv.Error

    try:
        cells = next(csv.reader(lines(), delimiter=separator, skipinitialspace=True))
        if len(taken) > 1:  # A stray quote must not swallow the rows up to the next one.
            next(csv.reader(taken, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise Unreadable(
            f"a quote is not closed, or a cell passes {csv.field_size_limit():,} characters", number
        ) from None
    return cast(list[Cell], cells)
