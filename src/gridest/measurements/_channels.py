"""Check descriptions of meters against a network, and turn them into columns."""

import difflib
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridest._support.arrays import Bools, Floats, Ints, as_array, listing
from gridest._support.problems import MAX_PROBLEMS
from gridest.errors import InputError
from gridest.measurements._kinds import CODES, KINDS, Kind, having
from gridest.measurements._parts import COUPLED, part_number
from gridest.measurements._places import Places
from gridest.measurements._three_phase.places import PhasePlaces, unit_size
from gridest.measurements._units import natural_unit, standard_unit, units_of
from gridest.network import Network, ThreePhaseNetwork

_RULES: dict[str, tuple[Callable[[float], bool], str]] = {
    "sigma": (lambda x: x > 0, "must be positive"),
    "systematic": (lambda x: 0 <= x <= 1, "is a share from 0 to 1"),
    "scale": (lambda x: 0 < abs(x) < math.inf, "must be finite and other than zero"),
    "offset": (math.isfinite, "must be finite"),
    "sigma_percent": (lambda x: 0 <= x < math.inf, "must be finite and zero or positive"),
}


class Description(NamedTuple):
    """One meter as its user describes it. None is a blank."""

    kind: str
    bus: int | str
    sigma: float
    to_bus: int | str | None = None
    branch: int | None = None
    unit: str | None = None
    name: str | None = None
    systematic: float | None = None
    scale: float | None = None
    offset: float | None = None
    sigma_percent: float | None = None
    element: str | None = None
    phase: str | None = None


class Fault(NamedTuple):
    """What is wrong with one field of the description at ``row``, counted from 0."""

    row: int
    column: str
    message: str


class Channels(NamedTuple):
    """Checked meters, as columns."""

    kind: Ints
    position: Ints
    branch: Ints
    """From 1, or 0 for a bus quantity."""
    part: Ints
    """What it reads of its bus; see ``COUPLED``, and for three phases ``_three_phase/places``."""
    sigma: Floats
    """Of the reading as recorded, per-unit or radians. Infinite for a meter that is not used."""
    unit: NDArray[np.object_]
    unit_size: Floats
    """One ``unit`` in per-unit or radians."""
    name: NDArray[np.object_]
    """None where the name is yet to be made up."""
    named: Bools
    """Whether the user chose the name."""
    systematic: Floats
    """NaN where it is not stated."""
    gain: Floats
    """The table's ``scale``."""
    offset: Floats
    """Per-unit or radians."""
    percent: Floats
    """The table's ``sigma_percent``."""


def describe(*columns: object) -> list[Description]:
    """Make descriptions from columns in their order, each with a value per meter or one for all."""
    try:
        cells = np.broadcast_arrays(*(np.array(each, object, ndmin=1) for each in columns))
    except ValueError:
        sizes = zip(
            Description._fields, (np.size(np.array(c, object)) for c in columns), strict=True
        )
        lengths = ", ".join(f"{name} has {size}" for name, size in sizes if size != 1)
        raise InputError(f"each argument needs one value, or one per meter: {lengths}") from None
    typed = []
    types = str, np.int64, float, np.int64, np.int64, str, str, *[float] * 4, str, str
    for name, cell, dtype in zip(Description._fields, cells, types, strict=True):
        values = cell.flatten()
        given = np.array([value is not None and value == value for value in values], bool)
        if name not in Description._field_defaults and not given.all():
            raise InputError(f"meter {listing(np.flatnonzero(~given) + 1)} has no {name}")
        if name in ("bus", "to_bus"):  # A name stays as it is.
            values[~given] = None
            named = np.array([isinstance(value, str) for value in values], bool)
            values[given & ~named] = as_array(name, values[given & ~named].tolist(), dtype)
            typed.append(values)
            continue
        present = values[given].tolist()
        values[given] = [*map(str, present)] if dtype is str else as_array(name, present, dtype)
        values[~given] = None
        typed.append(values)
    return [Description(*row) for row in zip(*typed, strict=True)]


def resolve(network: Network, meters: Iterable[Description]) -> tuple[Channels, list[Fault]]:
    """Return the columns of the sound meters, and every problem with the others."""
    places = PhasePlaces(network) if isinstance(network, ThreePhaseNetwork) else Places(network)
    found, problems, seen = [], [], set()
    for row, meter in enumerate(meters):
        faults = _faulty_numbers(meter)
        if meter.name is not None and meter.name in seen:
            faults["name"] = f"the name {meter.name!r} is used more than once"
        seen.add(meter.name)
        if meter.kind not in CODES:
            unit = standard_unit(meter.kind)  # An export's kV or MW, in place of its kind.
            close = [each.name for each in KINDS if unit in units_of(each)[1:]]
            close = close or difflib.get_close_matches(meter.kind, CODES, n=1, cutoff=0.5)
            hint = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(CODES)}"
            faults["kind"] = f"{meter.kind!r} is not a kind of meter; {hint}"
        kind = KINDS[CODES[meter.kind]] if meter.kind in CODES else None
        if isinstance(places, PhasePlaces):
            position, branch, part = _locate_phase(places, kind, meter, faults)
        else:
            position, branch, part = _locate(network, places, kind, meter, faults)
        if kind is not None and position >= 0:
            unit = meter.unit or natural_unit(kind)
            try:
                size = unit_size(network, kind, unit, position, part)
            except InputError as error:
                faults["unit"] = str(error)
        problems += [Fault(row, *fault) for fault in faults.items()]
        if len(problems) > MAX_PROBLEMS:  # No more are shown, and a hint for a name is slow.
            break
        if not faults:
            place = CODES[meter.kind], position, branch, part
            name = meter.name, bool(meter.name)
            share = math.nan if meter.systematic is None else meter.systematic
            recorded = meter.scale or 1.0, (meter.offset or 0.0) * size, meter.sigma_percent or 0.0
            found.append((*place, meter.sigma * size, unit, size, *name, share, *recorded))
    types = [np.int64] * 4 + [float, object, float, object, bool] + [float] * 4
    columns = (np.array([row[k] for row in found], dtype) for k, dtype in enumerate(types))
    return Channels(*columns), problems


def _locate(
    network: Network, places: Places, kind: Kind | None, meter: Description, faults: dict[str, str]
) -> tuple[int, int, int]:
    """The position, or -1 if the bus is not found, the branch and the part."""
    position, branch, part = -1, 0, 0
    if meter.phase is not None:
        faults["phase"] = f"a balanced network has no phase {meter.phase!r:.50}"
    try:
        position = places.position[places.bus(meter.bus)]
        if kind is not None:
            meter = _at_terminals(places, kind, meter)
            position = places.position[places.bus(meter.bus)]
            branch, part = _place(network, places, kind, meter)
    except InputError as error:
        stated = (f for f in ("element", "branch") if getattr(meter, f) is not None)
        faults["bus" if position < 0 else next(stated, "to_bus")] = str(error)
    return position, branch, part


def _locate_phase(
    places: PhasePlaces, kind: Kind | None, meter: Description, faults: dict[str, str]
) -> tuple[int, int, int]:
    """The same on a three-phase network."""
    column = "branch"
    try:
        if meter.branch is not None:
            raise InputError("a three-phase network has no branch numbers; give the element")
        column = "bus"
        bus, phase = places.bus(meter.bus)
        column = "element" if meter.element else "to_bus"
        branch = places.branch(bus, meter.to_bus, meter.element or None)
        if kind is not None:
            column, branch = "phase", branch * kind.needs_current
            position, part = places.phase(kind, bus, branch, meter.phase or phase)
            return position, branch, part
    except InputError as error:
        faults[column] = str(error)
    return -1, 0, 0


def _faulty_numbers(meter: Description) -> dict[str, str]:
    given = ((field, getattr(meter, field), *rule) for field, rule in _RULES.items())
    return {
        field: f"{field} {rule}, not {value}"
        for field, value, holds, rule in given
        if value is not None and not holds(value)
    }


def unnamed(kind: Ints, position: Ints, branch: Ints, sigma: Floats) -> Channels:
    """Columns for per-unit meters that are known to be sound."""
    size = len(kind)
    unit = np.array([natural_unit(each) for each in KINDS], object)[kind]
    blank = np.full(size, None), np.zeros(size, bool), np.full(size, np.nan)
    direct = np.ones(size), np.zeros(size), np.zeros(size)
    return Channels(kind, position, branch, 0 * branch, sigma, unit, np.ones(size), *blank, *direct)


def as_totals(network: Network, channels: Channels) -> Channels:
    """Make each injection that is metered on just one of some coupled busbars their total."""
    if network._three_phase or network._circuit.plain:
        return channels
    node, at = network._circuit.node + 1, channels.position  # The dead buses are node 0 here.
    injection = having(channels.kind, "needs_current") & (channels.branch == 0)
    metered = np.bincount(node, np.isin(np.arange(len(node)), at[injection]))
    lone = injection & ((metered == 1) & (np.bincount(node) > 1))[node[at]] & (node[at] > 0)
    return channels._replace(part=np.where(lone, COUPLED, channels.part))


def _at_terminals(places: Places, kind: Kind, meter: Description) -> Description:
    """A meter of a bay may be listed under its busbar, but is where its equipment ends."""
    element = meter.branch if isinstance(meter.branch, str) else meter.element or None
    numbered = meter.branch is not None and element is None
    if not kind.needs_current or numbered or str(element).lower() == "coupled":
        return meter
    bus, to_bus = places.terminals(meter.bus, meter.to_bus, element)
    return meter._replace(bus=bus, to_bus=to_bus)


def _place(network: Network, places: Places, kind: Kind, meter: Description) -> tuple[int, int]:
    """The meter's branch and its part. A voltage is its bus's, whatever element it is taken at."""
    on_branch = meter.to_bus is not None or meter.branch is not None
    if not kind.needs_current and on_branch:
        raise InputError(f"kind {kind.name} is a bus quantity; leave to_bus and branch blank")
    if not kind.needs_current or not (on_branch or meter.element):
        return 0, 0
    if meter.element and not on_branch:
        if meter.element.lower() == "coupled":
            return 0, COUPLED
        table, number = network.find_element(meter.element, bus=meter.bus)
        return (number, 0) if table == "branch" else (0, part_number(network, table, number))
    return places.branch(meter.bus, meter.to_bus, meter.branch, meter.element or None), 0
