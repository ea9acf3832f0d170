"""Find the bus and the branch that a row of a table means, by number or by name."""

from collections import defaultdict

from gridest._support.arrays import listing
from gridest.errors import InputError
from gridest.network import Network
from gridest.network._internal import with_name


class Places:
    """Looks up the places of one network."""

    def __init__(self, network: Network) -> None:
        self._network, branches = network, network.branches
        self.position = {bus: k for k, bus in enumerate(network.bus_ids.tolist())}
        self._ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
        self._between: dict[frozenset[int], list[int]] = defaultdict(list)
        for number, ends in enumerate(self._ends, 1):
            self._between[frozenset(ends)].append(number)

    def bus(self, bus: int | str) -> int:
        """The number of a bus."""
        return int(bus) if bus in self.position else self._network.find_bus(bus)

    def branch(
        self,
        bus: int | str | None,
        to_bus: int | str | None,
        branch: int | str | None,
        element: str | None = None,
    ) -> int:
        """The number of the one branch that fits all that is given."""
        near, far = (None if end is None else self.bus(end) for end in (bus, to_bus))
        given = {self._numbered(each, near) for each in (branch, element) if each is not None}
        if len(given) > 1:
            raise InputError(f"{element!r} is not branch {branch}")
        number = given.pop() if given else self._joining(near, far)
        start, end = self._ends[number - 1]
        if not any(near in (a, None) and far in (b, None) for a, b in ((start, end), (end, start))):
            asked = " to ".join(f"bus {each}" for each in (near, far) if each is not None)
            raise InputError(f"branch {number} joins bus {start} to bus {end}, not {asked}")
        return number

    def terminals(
        self, bus: int | str, to_bus: int | str | None, element: str | None
    ) -> tuple[int, int | None]:
        """Move a place from its busbars to its equipment's own ends, which switches lead to."""
        near, far = self.bus(bus), None if to_bus is None else self.bus(to_bus)
        directory = self._network._directory
        if element is not None:
            found = [directory.element(element, near)]
        elif far is None or frozenset((near, far)) in self._between:
            found = []
        elif len(found := directory.between(near, far)) > 1:
            raise InputError(
                f"branches {listing(each.number for each in found)} all join bus {near} to bus "
                f"{far}; say which in the element column"
            )
        for each in found:
            near = directory.terminal(each, near)
            far = None if far is None else directory.terminal(each, far)
        return near, far

    def _numbered(self, branch: int | str, bus: int | None) -> int:
        if isinstance(branch, str):
            table, number = self._network.find_element(branch, bus=bus)
            if table != "branch":
                raise InputError(f"{branch!r} is a {table}, not a line, transformer or switch")
            return number
        if not 1 <= branch <= len(self._ends):
            raise InputError(f"there is no branch {branch}; they run from 1 to {len(self._ends)}")
        return int(branch)

    def _joining(self, bus: int | None, to_bus: int | None) -> int:
        if bus is None or to_bus is None:
            raise InputError("say which branch: by its number, its element or both its buses")
        joining = self._between.get(frozenset((bus, to_bus)), [])
        if not joining:
            raise InputError(f"no branch joins bus {bus} to bus {to_bus}")
        if len(joining) > 1:
            names = self._network.branches.name
            raise InputError(
                f"branches {listing(with_name(k, names[k - 1]) for k in joining)} all join bus "
                f"{bus} to bus {to_bus}; say which in the branch column"
            )
        return joining[0]
