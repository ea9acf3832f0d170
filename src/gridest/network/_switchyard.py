"""What lies behind a bus's switches.

In a node-breaker model a line or a load ends on a node of its own, a bay's switches away from the
busbar. People say that it is at the busbar.
"""

import heapq
import math
from collections import defaultdict
from typing import NamedTuple

from gridest.network._elements import Branches


class Distance(NamedTuple):
    """The switches on the way from one bus to another."""

    open: float
    all: float


FAR = Distance(math.inf, math.inf)


class Switchyards:
    """The buses that switches alone join, be they open or closed."""

    def __init__(self, branches: Branches) -> None:
        self._beside: dict[int, list[tuple[int, bool]]] = defaultdict(list)
        self._known: dict[int, dict[int, Distance]] = {}
        switch, cut = branches.impedance == 0, ~branches._closed
        columns = (each[switch].tolist() for each in (branches.from_bus, branches.to_bus, cut))
        for start, end, is_open in zip(*columns, strict=True):
            self._beside[start].append((end, is_open))
            self._beside[end].append((start, is_open))

    def around(self, bus: int) -> dict[int, Distance]:
        """Each bus of this one's yard, by the way that passes the fewest open switches."""
        if bus not in self._known:
            found = self._known[bus] = {}
            queue = [(Distance(0, 0), bus)]
            while queue:
                way, here = heapq.heappop(queue)
                if here not in found:
                    found[here] = way
                    for there, is_open in self._beside.get(here, ()):
                        heapq.heappush(queue, (Distance(way.open + is_open, way.all + 1), there))
        return self._known[bus]

    def nearest(self, bus: int, ends: tuple[int, ...]) -> tuple[Distance, int]:
        """The way to the nearest of an element's ends, and that end."""
        around = self.around(bus)
        return min((around.get(end, FAR), end) for end in ends)
