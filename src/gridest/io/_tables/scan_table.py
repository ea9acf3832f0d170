"""Parse one scan table, row by row."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import groupby
from operator import itemgetter

import numpy as np

from gridest._support.arrays import Floats, Ints, listing
from gridest._support.cells import MISSING, Cell, Row, shown, text
from gridest._support.clock import SERIAL_DAYS
from gridest._support.problems import Problems, Unreadable, reporting
from gridest._support.times import Stamp
from gridest.errors import InputError
from gridest.io._tables.headings import Heading, Headings
from gridest.io._tables.layout import find_layout
from gridest.io._tables.limits import MAX_NAME_CHARACTERS
from gridest.io._tables.parsing import Parsing, Spelling
from gridest.io._tables.readings import Readings
from gridest.io._tables.sorting import sorted_on_disk
from gridest.io._tables.table import Table
from gridest.io._tables.timeline import Timeline

Part = tuple[Stamp, Ints, Floats]
"""What one table has of a scan: its time, some meters, and their readings in their own units."""
_Record = tuple[float, int, int, float, bool, int | None]

_MOST_STRANGERS = 1000


class _Ending:
    """Watches the last cell of each row, where a cut would leave a number that still reads."""

    def __init__(self) -> None:
        self.row, self._decimals, self._above, self._count = 0, 0, math.inf, 0

    def see(self, row: int, cell: str) -> None:
        if self._count:
            self._above = min(self._above, self._decimals)
        self.row, self._count = row, self._count + 1
        self._decimals = len(cell.replace(",", ".").partition(".")[2])

    @property
    def is_short(self) -> bool:
        return self._count > 2 and self._decimals < self._above


class ScanTable:
    """The scans of one table. Each pass ends by raising all the problems that it met.

    Attributes
    ----------
    seen : set of int
        The meters that the table has a column or a row for.
    strangers : dict
        Its keys are the headings or names that are no meter's.
    notes : list of str
        What the last pass has to warn of.
    dropped : Counter
        As in ``Readings``, of the last pass.
    """

    def __init__(
        self, table: Table, headings: Headings, spelling: Spelling, *, listed: bool
    ) -> None:
        self.table, self._headings, self._spelling, self._listed = table, headings, spelling, listed
        self.layout = find_layout(table, headings, serial=spelling.time_format in SERIAL_DAYS)
        self.seen = {each.meter for each in self.layout.series if each.meter is not None}
        self.strangers = dict.fromkeys(map(table.column, self.layout.ignored))
        self.label, self.notes = table.label, list[str]()
        self.dropped = Counter[str]()

    @property
    def width(self) -> int:
        """The most readings that it can have at one time."""
        return len(self._headings.meters if self.layout.is_long else self.layout.series)

    @property
    def has_whole_rows(self) -> bool:
        """Whether each row is a scan. If not, each reading has a time of its own."""
        return not self.layout.is_long and len(self.layout.times) < 2

    def scans(self, *, ordered: bool) -> Iterator[Part]:
        """Yield the scans. If they must be ``ordered``, a step back in time is a problem."""
        table, layout = self.table, self.layout
        self._problems, self.notes = Problems(table.label), []
        with reporting(self._problems):
            for column, fault in layout.faults:
                self._problems.add(table.header_row, table.column(column), fault)
            if not layout.times and (ordered or layout.is_long):
                raise Unreadable("there is no time column to align the readings by")
            survey = partial(self._rows, quiet=True)
            parsing = Parsing(table, layout, self._spelling, survey, self._problems)
            timeline, readings = Timeline(parsing), Readings(parsing, self._headings.units)
            if self.has_whole_rows:
                parts = self._by_row(timeline, readings, ordered)
            else:
                parts = self._by_time(self._records(timeline, readings))
            for part in parts:
                if not self._problems:
                    yield part
            self.notes += [*timeline.notes, *readings.notes()]
            self.dropped = readings.dropped

    def _rows(self, *, quiet: bool = False) -> Iterator[Row]:
        """The rows of readings that fit the header, all with the same number of cells."""
        table, ending, start = self.table, _Ending(), self.layout.start
        model: tuple[int, int] | None = None
        # Where tags have their own times, the rows end early once the last tags have run out.
        ends = {min(time.columns) for time in self.layout.times[1:]}
        for number, cells in table.rows(self.layout.used):
            if number <= start:
                continue
            if len(cells) in ends:
                cells += [""] * ((model[1] if model else len(table.header)) - len(cells))
            misfit = table.misfit(cells)
            if not misfit and table.separator:
                # Spare empty cells are harmless on every row. On one, a comma has split a number.
                model = model or (number, len(cells))
                if len(cells) != model[1]:
                    misfit = f"this row has {len(cells)} cells but row {model[0]} has {model[1]}"
                ending.see(number, str(cells[-1]))
                cells += [""] * (len(table.header) - len(cells))
            if not misfit:
                yield number, cells
            elif not quiet:
                self._problems.add(number, None, misfit)
        if not quiet and ending.is_short and table.file and table.file.ends_mid_line():
            self.notes.append(
                f"the file may be cut short, as row {ending.row} has no line end and its last "
                "number has fewer decimals than all those above it"
            )

    def _by_row(self, timeline: Timeline, readings: Readings, ordered: bool) -> Iterator[Part]:
        meters = np.array([each.meter for each in self.layout.series], np.int64)
        last: Stamp | None = None
        disorder: dict[str, tuple[int, str]] = {}
        for position, (number, cells) in enumerate(self._rows()):
            stamp = timeline.stamp(0, number, cells) if self.layout.times else Stamp(position)
            values = readings.row(number, cells)
            if stamp is None:
                continue
            if last is not None and stamp.value <= last.value:
                fault = "repeats" if stamp.value == last.value else "goes backward"
                count, first = disorder.get(fault) or (0, f"row {number} ({stamp.text()})")
                disorder[fault] = count + 1, first
            last = stamp
            if not (ordered and "goes backward" in disorder):
                yield stamp, meters, values
        for fault, (count, first) in disorder.items():
            what = f"the time {fault} at {first}" + f" and at {count - 1} more" * (count > 1)
            if not ordered:
                local = last is not None and last.dated and last.offset is None
                zone = "; if the clocks were put back, set the timezone option" * local
                self.notes.append(f"{what}; the scans keep the table's order{zone}")
            elif fault == "repeats":
                self.notes.append(f"{what}; such rows make one scan")
            else:
                advice = "sort the rows or, if the clocks were put back, set the timezone option"
                self._problems.add(-1, None, f"{what}, so the scans cannot be aligned; {advice}")

    def _by_time(self, records: Iterator[_Record]) -> Iterator[Part]:
        names, repeats = self._headings.meters.names, 0
        for _, group in groupby(sorted_on_disk(records), key=itemgetter(0)):
            scan: dict[int, float] = {}
            rows = {}
            for value, number, meter, reading, dated, offset in group:
                stamp = value, dated, offset
                if reading != reading:
                    continue
                if meter not in rows:
                    scan[meter], rows[meter] = reading, number
                elif scan[meter] == reading:
                    repeats += 1
                else:
                    clash = f"{shown(names[meter])} has another value in row {rows[meter]}"
                    if dated and offset is None:
                        clash += "; if the clocks were put back, set the timezone option"
                    self._problems.add(number, None, f"the time repeats: {clash}")
            yield Stamp(*stamp), np.array([*scan], np.int64), np.array([*scan.values()])
        if repeats:
            self.notes.append(f"{repeats} repeated readings were taken once")

    def _records(self, timeline: Timeline, readings: Readings) -> Iterator[_Record]:
        """Each reading as a tuple that sorts by time."""
        layout, may_end = self.layout, len(self.layout.times) > 1
        find_name = lru_cache(2 * len(self._headings.meters) + _MOST_STRANGERS)(self._find)
        for number, cells in self._rows():
            for each in layout.series:
                if (
                    may_end
                    and not layout.times[each.time].text(cells)
                    and text(cells[each.at]).lower() in MISSING
                ):
                    continue
                stamp, meter, unit = timeline.stamp(each.time, number, cells), each.meter, ""
                if each.name is not None:
                    try:
                        _, meter, unit, _ = find_name(cells[each.name])
                    except InputError as error:
                        self._problems.add(number, self.table.column(each.name), error)
                if meter is not None:
                    reading = readings.one(each, meter, number, cells, unit)
                    if stamp is not None:
                        yield stamp.value, number, meter, reading, stamp.dated, stamp.offset
        names = [*self.strangers][len({*map(self.table.column, layout.ignored)}) :]
        if self._listed and names and not (self.seen or self._problems):
            raise Unreadable(f"none of its names is a meter's: {listing(names)}")

    def _find(self, cell: Cell) -> Heading:
        if not (name := text(cell)):
            raise InputError("the meter's name is missing")
        if len(name) > 2 * MAX_NAME_CHARACTERS:
            raise InputError(f"a name passes the limit of {MAX_NAME_CHARACTERS} characters")
        found = self._headings.match(name) or Heading()
        if found.meter is not None:
            self.seen.add(found.meter)
        elif len(self.strangers) < _MOST_STRANGERS:
            self.strangers[shown(name)[1:-1]] = None
        return found
