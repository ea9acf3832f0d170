"""Read a table of changes of status, tap and impedance."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, Literal

from gridest._support.arrays import listing
from gridest._support.cells import MISSING, Cell, hint, keyword, shown, text
from gridest._support.clock import Clock, check_time_options
from gridest._support.problems import Ambiguous, Problems, Unreadable, reporting, warn
from gridest._support.times import Stamp
from gridest._support.zones import find_zone
from gridest.errors import InputError
from gridest.io._tables.limits import MAX_CHANGES
from gridest.io._tables.numbers import check_decimal, column_numbers
from gridest.io._tables.places import label
from gridest.io._tables.source import Source, open_table
from gridest.io._tables.table import Table
from gridest.measurements import Switching
from gridest.measurements._internal import START, Change, PhasePlaces, Places
from gridest.network import Network, ThreePhaseNetwork
from gridest.network._internal import require_network

_HEADINGS = {
    **dict.fromkeys(("time", "timestamp", "datetime", "date", "scan"), "time"),
    **dict.fromkeys(("bus", "frombus", "from"), "bus"),
    **dict.fromkeys(("tobus", "to"), "to_bus"),
    **dict.fromkeys(("status", "inservice", "closed"), "status"),
    **dict.fromkeys(("shift", "shiftdeg"), "shift_deg"),
    **{word: word for word in ("branch", "element", "tap", "resistance", "reactance")},
    "impedancefactor": "impedance_factor",
}
_SETTINGS = "status", "tap", "shift_deg", "resistance", "reactance", "impedance_factor"
_STATUS = {
    **dict.fromkeys(("1", "closed", "close", "on", "in", "true", "yes"), True),
    **dict.fromkeys(("0", "open", "opened", "off", "out", "false", "no", "tripped"), False),
}
_WIDEST_RANGE = 1.5  # A tap changer moves its ratio by a fifth or so. Past this it is a position.


def read_switching(
    network: Network,
    source: Source,
    *,
    day_first: bool | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Switching:
    """Read a switching table, with a row for each change, for :func:`run`.

    A row has a ``time``, which may be ``start``; a ``branch``, an ``element``, or a ``bus`` and a
    ``to_bus``; and any of ``status`` (open or closed, 0 or 1), ``tap`` (the ratio), ``shift_deg``,
    ``resistance`` and ``reactance``, per-unit. Three phases have an ``impedance_factor`` instead of
    the last three.

    Parameters
    ----------
    network : Network
    source : path, open file or DataFrame
    day_first, time_format, timezone, decimal, encoding, sheet
        As for :func:`read_scans`.

    Raises
    ------
    InputError
        With every problem of the table, by row and column.
    """
    require_network(network)
    check_decimal(decimal)
    check_time_options(day_first, time_format)
    options: dict[str, Any] = {"day_first": day_first, "time_format": time_format}
    options["home"] = find_zone(timezone)
    with ExitStack() as stack:
        table = open_table(source, _score, stack, encoding=encoding, sheet=sheet)
        problems, changes = Problems(table.label), []
        with reporting(problems):
            columns = _find_columns(table)
            table.check_length(MAX_CHANGES, "changes")
            reader = _Reader(network, table, columns, decimal, options)
            for number, cells in table.rows(columns.values()):
                if misfit := table.misfit(cells):
                    problems.add(number, None, misfit)
                elif change := reader.change(number, cells, problems):
                    changes.append(change)
        if others := [k for k, h in enumerate(table.header) if h and k not in columns.values()]:
            warn([f"{table.label}: ignored the columns {listing(map(table.column, others))}"])
    return Switching._of(network, changes)


def _score(headings: list[str]) -> int:
    return len({keyword(heading) for heading in headings} & _HEADINGS.keys())


def _find_columns(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    for k, heading in enumerate(table.header):
        if (field := _HEADINGS.get(keyword(heading))) and columns.setdefault(field, k) != k:
            raise Unreadable(f"there is more than one {field} column", table.header_row)
    placed = columns.keys() & {"branch", "element"} or {"bus", "to_bus"} <= columns.keys()
    if not ("time" in columns and placed and columns.keys() & _SETTINGS):
        raise Unreadable(
            "a switching table needs a time; a branch, an element, or a bus and a to_bus; and a "
            f"status, a tap or another setting. Its header is {listing(map(shown, table.header))}",
            table.header_row,
        )
    return columns


class _Reader:
    """Turns rows into changes."""

    def __init__(
        self,
        network: Network,
        table: Table,
        columns: dict[str, int],
        decimal: str | None,
        options: dict[str, Any],
    ) -> None:
        self._network, self._columns = network, columns
        self._places = (
            PhasePlaces(network) if isinstance(network, ThreePhaseNetwork) else Places(network)
        )
        self._numbers = {field: column_numbers(table, k, decimal) for field, k in columns.items()}
        self._escaped, at = bool(table.separator), columns["time"]

        def times() -> Iterator[str]:
            words = (text(cells[at]) for _, cells in table.rows() if cells[at:])
            return (word for word in words if word.lower() != "start")

        self._clock = Clock(times, **options)
        self._last = -math.inf

    def change(self, number: int, cells: list[Cell], problems: Problems) -> Change | None:
        """The change in a row, or None if the row has problems."""
        given: dict[str, Any] = {}
        for field, k in self._columns.items():
            try:
                given[field] = self._field(field, cells[k])
            except InputError as error:
                problems.add(number, field, error)
        if len(given) < len(self._columns):
            return None
        try:
            branch = self._branch(*map(given.get, ("bus", "to_bus", "branch", "element")))
            change = Change(given["time"], branch, *map(given.get, _SETTINGS))
            self._check(change)
        except InputError as error:
            problems.add(number, None, error)
            return None
        return change

    def _branch(self, bus: Any, to_bus: Any, branch: Any, element: Any) -> int:
        if isinstance(places := self._places, Places):
            return places.branch(bus, to_bus, branch, element)
        if branch is not None or (element is None and None in (bus, to_bus)):
            raise InputError("a three-phase network needs an element, or a bus and a to_bus")
        if bus is None:
            return self._network.find_element(element).number
        return abs(places.branch(places.bus(bus)[0], to_bus, element))

    def _field(self, field: str, cell: Cell) -> Stamp | str | float | None:
        word = text(cell)
        if field == "time" and word.lower() == "start":
            return START
        if field == "time":
            stamps = self._clock.read(word)  # Two, in the hour that the clocks repeat.
            stamp = next((each for each in stamps if each.value >= self._last), stamps[0])
            self._last = stamp.value
            return stamp
        if word.lower() in MISSING:
            return None
        if field == "status":
            if (status := _STATUS.get(word.lower().removesuffix(".0"))) is None:
                near = hint(word, _STATUS) or "; write open or closed, or 0 or 1"
                raise InputError(f"{shown(word)} is not a status{near}")
            return status
        if field in _SETTINGS:
            try:
                value = self._numbers[field].one(cell)
            except Ambiguous:
                if field != "tap":
                    raise
                value = float(word.replace(",", "."))  # No tap is in the thousands.
            return math.radians(value) if field == "shift_deg" else value
        return label(word, escaped=self._escaped, numbered=field != "element")

    def _check(self, change: Change) -> None:
        if set(change[2:]) == {None}:
            raise InputError("the row changes nothing: it has no status, tap, shift or impedance")
        if not all(math.isfinite(value) for value in change[2:] if value is not None):
            raise InputError("a setting must be finite")
        network = self._network
        own = (
            _piece_tap(network, change)
            if isinstance(network, ThreePhaseNetwork)
            else _branch_tap(network, change)
        )
        if change.tap is not None and not own / _WIDEST_RANGE < change.tap < own * _WIDEST_RANGE:
            raise InputError(
                f"a tap is a ratio, near the case's {own:.4g} for branch {change.branch}, and not "
                f"a position; it cannot be {change.tap:g}"
            )


def _branch_tap(network: Network, change: Change) -> float:
    """The case's tap, once it is clear that the branch can take the change."""
    own = network.branches.impedance[change.branch - 1]
    resistance = own.real if change.resistance is None else change.resistance
    reactance = own.imag if change.reactance is None else change.reactance
    if change.impedance_factor is not None:
        raise InputError("a balanced network takes a resistance and a reactance, not a factor")
    if own == 0 and (change.tap not in (None, 1) or change.shift or resistance or reactance):
        raise InputError(
            f"branch {change.branch} is a switch, which has no tap, shift or impedance"
        )
    if own != 0 and not (resistance or reactance):
        raise InputError(f"branch {change.branch} is no switch, so its impedance cannot be zero")
    return float(network.branches.tap[change.branch - 1])


def _piece_tap(network: ThreePhaseNetwork, change: Change) -> float:
    """The same for a piece of three-phase equipment."""
    part = network._parts[change.branch - 1]
    if (change.shift, change.resistance, change.reactance) != (None, None, None):
        raise InputError("a three-phase network takes a status, a tap and an impedance_factor")
    if change.tap is not None and math.isnan(part.tap):
        raise InputError(f"{part.label} has no tap")
    if change.impedance_factor is not None and not (part.series and change.impedance_factor > 0):
        raise InputError("an impedance_factor is positive, and is of a line or a transformer")
    return part.tap
