"""The course of an audit: rule out the gross faults, then fit everything else together."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from gridest._audit.belief import equipment_of
from gridest._audit.fitting import Fitting
from gridest._audit.history import column_medians
from gridest._audit.phases import find_phases
from gridest._audit.selection import Fault
from gridest._audit.states import gain_at
from gridest._audit.status import find_status
from gridest._audit.wiring import Rewiring, contrary_meter, find_rewirings, steps_near
from gridest.measurements._internal import having

_SCREENINGS = 50  # Each corrects one status, or any number of meters that are not neighbours.
_ROUNDS = 4  # Of joint fitting, between which a status that only then shows is corrected.
_FITS = 12  # In a round. A search that has not settled by then is reported as such.
_REFINEMENTS = 2  # The first measures the slow errors, and the second weighs by them.
_GLANCES = 6  # Each finds one meter in every neighbourhood.
_GROSS = 100  # A factor between what an open branch does to a reading and a unit's 1,000.
_HIDDEN = 3.0  # Standard deviations of what the others imply, within which a sign does not show.
_UNCHECKED = 0.1  # A redundancy under which most of a reversal goes into the state.
_FAINT = 1e-4  # Of its weight, what leaves a meter a say only where no other has one.
_PAIRS = 3000  # Of successive scans, which shows a reversal whose changes are a tenth of the rest.


class Inquiry(Fitting):
    """Takes a belief from the record to the findings.

    Attributes
    ----------
    settled : bool
        Whether the search for faults came to rest.
    first : States
        The fit with everything as on record.
    """

    def stages(self) -> Iterator[str]:
        """Do the work, saying before each step what it is."""
        yield "first estimates"
        self.first = self.states = self._fitted(None, rough=True)
        yield from islice(screenings := self._screen(), _SCREENINGS)
        screened = next(screenings, None) is None
        self.wander = np.zeros(len(self.meters))
        for left in reversed(range(_ROUNDS)):
            self._prepare()
            for count in range(_FITS):
                yield "taps, impedances and gains"
                self.settled = self._search(count)
                if self.settled:
                    break
            yield "phases and breakers"
            if not (left and (self._rephase() or self._switch(rough=False))):
                break
        self.settled &= screened
        for _ in range(_REFINEMENTS):
            yield "calibration"
            self._refine()

    def glance(self) -> None:
        """In place of the ``stages``, look only for reversed meters and wrong units."""
        for _ in range(_GLANCES):
            self.states = self._fitted(None, rough=True)
            if not self._rewire(self._rewirings()):
                break

    def _screen(self) -> Iterator[str]:
        """Correct the gross faults, those first that could pass for others."""
        while self._rewire(self._rewirings(gross=True)):
            yield "units"
            self.states = self._fitted(None, rough=True)
        while self._switch(rough=True):
            yield "breakers"
        self._prepare()
        while self._retap():
            yield "taps"
        rewired = False
        while self._rewire(self._rewirings()):
            yield "wiring"
            start = None if self.turn.any() else self.states  # A phasor may have led it astray.
            self.states, rewired = self._fitted(start, rough=True), True
        # A reversed meter can hide an open branch, whose meters would then pass for dead.
        while rewired and self._switch(rough=True):
            yield "breakers"
        while self._confirm_spells() or self._rewire(self._rewirings()) or self._reverse():
            yield "spells"
            self.states = self._fitted(self.states, rough=True)

    def _switch(self, *, rough: bool) -> bool:
        """Correct one status, and say whether there was one to correct."""
        size, fitted = len(self.meters), (self.values, self.noise)
        # Meters may have taken the blame for it, so they are tried as if none were at fault.
        self.values, self.noise = self.values.copy(), np.ones(size)
        self.values[[each for each in self.faults if each < 2 * size]] = 0
        given = self.constrain, *self.scans(rough=rough), [*self.switched]
        if (found := find_status(equipment_of(self.network), *given)) is None:
            self.values, self.noise = fitted
            return False
        if found.factor != 1:
            parameter = 2 * size + int(self.equipment.whole(found.branch).argmax())
            self.values[parameter] += np.log(found.factor)
            self.faults[parameter] = Fault(np.log(found.factor) ** 2, 0.0, ())
        else:
            if self.switched.pop(found.branch, None) is None:
                self.switched[found.branch] = found
            self.equipment = equipment_of(self.equipment.switched(found.branch))
        self.constraints = self.constrain(self.equipment.corrected(self.values[2 * size :]))
        self.states = self._fitted(None, rough=rough)
        return True

    def _rephase(self) -> bool:
        """Move the meters that are on another phase, and forget what was made of their errors."""
        if not self.network._three_phase:
            return False
        readings, spread = self.sample.values, self.priors.ordinary[: 2 * len(self.meters)]
        bias = spread[::2] * column_medians(readings**2) + spread[1::2]
        given = self.constraints, self.states, self.scans(), self.sample
        found = find_phases(*given, bias, self._testable)
        position, part = self.channels.position.copy(), self.channels.part.copy()
        for each in found:
            k = each.meter
            self.rephased[k], position[k], part[k] = each, each.position, each.part
            self.wiring[k], self.turn[k], self.noise[k], self.values[2 * k : 2 * k + 2] = 1, 0, 1, 0
            self.faults = {p: fault for p, fault in self.faults.items() if p // 2 != k}
        if found:
            names = np.array(self.meters.names, object)  # Or a name would be made up anew.
            self.channels = self.channels._replace(position=position, part=part, name=names)
            self.constraints = self.constrain(self.network)
            self.states = self._fitted(None, rough=False)
        return bool(found)

    def _confirm_spells(self) -> bool:
        factor, states = self.factor, self.states  # The spells are of the readings as recorded.
        states = states._replace(
            implied=(states.implied + self.offset) * factor, doubt=states.doubt * factor**2
        )
        sample = self.sample._replace(sigma=self.sample.sigma * np.abs(factor))
        if confirmed := self.spells.confirm(sample, states):
            self._resample()
        return confirmed

    def _rewirings(self, *, gross: bool = False) -> list[Rewiring]:
        """With ``gross``, only those too large for a wrong status to have caused."""
        values, sigma = self.corrected(self.sample.values), self._rough(self.states.implied)
        found = find_rewirings(self.constraints.model, values, sigma, self.states, self._testable)
        return [each for each in found if not gross or abs(each.factor) > _GROSS]

    def _reverse(self) -> bool:
        """Turn round a power meter that only its quick changes give away."""
        values, sigma = self.scans(rough=True)
        redundancy = np.median(sigma**2 / (sigma**2 + self.states.doubt), axis=0)
        hidden = np.median(values**2 / (sigma**2 + self.states.doubt), axis=0) < _HIDDEN**2
        testable = self._testable & having(self.channels.kind, "power")
        testable &= hidden & (redundancy < _UNCHECKED) & (self.wiring > 0)
        if not testable.any():
            return False
        # Only the balance of powers counts, as no model is good enough for the voltages' small
        # changes. A load with a dead meter is unknown, but changes no more than others do.
        weight = np.where(having(self.channels.kind, "power"), 1, _FAINT) / self._accuracy
        problem = self.constraints.pose(np.zeros(len(weight)), weight)
        gains = (gain_at(problem, voltage) for voltage in self.states.voltage)
        steps = steps_near(self.spells.values, self._position, _PAIRS // len(values))
        found = contrary_meter(gains, [each / self.factor for each in steps], testable)
        return found is not None and self._rewire([found])

    def _rewire(self, found: list[Rewiring]) -> bool:
        for each in found:
            k = each.meter
            self.wiring[k] *= each.factor
            self.turn[k] = (self.turn[k] + each.turn) % (2 * np.pi)
            self.rewired[k] = each
        return bool(found)
