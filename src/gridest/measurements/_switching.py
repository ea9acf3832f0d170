"""Changes of a network's branches: timed ones of switches and taps, and corrections."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridest._support import html
from gridest._support.times import Stamp
from gridest.errors import InputError
from gridest.network import Equipment, Network, ThreePhaseNetwork

START = Stamp(-math.inf)
"""The time of a change that holds for every scan."""


class Change(NamedTuple):
    """What becomes of one branch, numbered from 1. None leaves that setting as it is.

    On a three-phase network the number is a piece of equipment's, and ``impedance_factor`` takes
    the place of the resistance and the reactance.
    """

    time: Stamp
    branch: int
    in_service: bool | None = None
    tap: float | None = None
    shift: float | None = None
    resistance: float | None = None
    reactance: float | None = None
    impedance_factor: float | None = None


class Switching:
    """Changes of status, tap and impedance, from :func:`read_switching`, for :func:`run`.

    A change holds for every scan at its time or later. To make one in code, give
    :func:`read_switching` a DataFrame.

    Attributes
    ----------
    network : Network
        The one whose branches it names.
    """

    network: Network
    _changes: list[Change]

    @classmethod
    def _of(cls, network: Network, changes: Iterable[Change]) -> "Switching":
        switching, ordered = cls.__new__(cls), sorted(changes, key=lambda change: change.time.value)
        vars(switching).update(network=network, _changes=ordered)
        return switching

    def _due(self, time: Stamp) -> int:
        """How many of the changes have been made by ``time``."""
        last = self._changes[-1].time if self._changes else START
        if START not in (last, time) and (kind := last.kind) != time.kind:
            advice = "; give both a timezone" if time.dated and "date" in kind else ""
            raise InputError(
                f"each time in the switching table is {kind}, but a scan's is {time.kind}{advice}"
            )
        return bisect_right(self._changes, time.value, key=lambda change: change.time.value)

    def _at(self, time: Stamp) -> Network:
        """Its own network, as it is by ``time``."""
        return self._made(self.network, 0, self._due(time))

    def _made(self, network: Network, first: int, end: int) -> Network:
        """A network that is derived from its own, with this range of the changes."""
        if not (changes := self._changes[first:end]):
            return network
        if isinstance(network, ThreePhaseNetwork) and isinstance(self.network, ThreePhaseNetwork):
            return _with_pieces(network, self.network, changes)
        return _with_branches(network, changes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Switching is read-only")

    def __len__(self) -> int:
        return len(self._changes)

    def __repr__(self) -> str:
        times = ["the start" if c.time == START else c.time.text() for c in self._changes]
        span = (
            f", from {times[0]} to {times[-1]}" if times and self._changes[-1].time != START else ""
        )
        return f"<Switching: {html.counted(len(self), 'change')}{span}>"


def _with_branches(network: Network, changes: list[Change]) -> Network:
    names = "in_service", "from_open", "to_open", "tap", "shift", "impedance"
    own = {name: np.array(getattr(network.branches, name)) for name in names}
    columns = (
        own["in_service"],
        own["tap"],
        own["shift"],
        own["impedance"].real,
        own["impedance"].imag,
    )
    for change in changes:
        for column, value in zip(columns, change[2:], strict=False):
            if value is not None:
                column[change.branch - 1] = value
        if change.in_service:
            own["from_open"][change.branch - 1] = own["to_open"][change.branch - 1] = False
    return network.replace(branches=network.branches.replace(**own))


def _with_pieces(
    network: ThreePhaseNetwork, case: ThreePhaseNetwork, changes: list[Change]
) -> Network:
    parts = [*network._parts]
    for change in changes:
        now = part = parts[k := change.branch - 1]
        if change.impedance_factor is not None:  # Of the case's, so that a repeat changes nothing.
            part = case._parts[k].with_impedance(change.impedance_factor)
        tap = now.tap if change.tap is None else change.tap
        part = part if math.isnan(tap) else part.with_tap(tap)
        parts[k] = part._replace(
            in_service=now.in_service if change.in_service is None else change.in_service
        )
    return network.replace(equipment=map(Equipment._of, parts))
