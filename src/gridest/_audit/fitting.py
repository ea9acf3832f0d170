"""The steps of the joint fit."""

import numpy as np

from gridest._audit.belief import Belief
from gridest._audit.joint import Joint, Layout, condense, group_scans
from gridest._audit.noise import raised_noise, wandering
from gridest._audit.priors import Priors
from gridest._audit.selection import Fault, select
from gridest._support.arrays import Floats, Ints
from gridest.filters._internal import advance

_ROUGH_TAP = 0.01  # A smaller error moves the voltages by about as much as ordinary gains do.
_SETTLED = 0.5  # Standard deviations by which the last fit may still move a parameter.
_RESTLESS = 0.01  # The share of the sound parameters that may move by more.
_SAME_NOISE = 0.2  # In the logarithm of a variance: a tenth of a sigma, which changes no finding.
_FARTHEST = np.log(1000)  # An impedance that is further out is a switch or an open branch.
_LINEAR = 0.5  # A logarithm that is to change by more is beyond its derivative.
# A fault must show even if each stated sigma is all slow error, which is drawn afresh this many
# times in the history. One of two sigmas then does, where half of it is left in the residual.
DRAWS = 12
_LEAST_LEFT = 0.05  # Of a reading, that one step may leave, so that no gain becomes infinite.


class Fitting(Belief):
    """A belief that the joint problem improves.

    Attributes
    ----------
    variance : (parameters,)
        Of ``values``.
    unknown, wander : (meters,)
        The variance that those errors add to each quantity, and that of its other slow errors.
    """

    priors: Priors
    group: Ints
    variance: Floats
    unknown: Floats
    wander: Floats
    _layout: Layout | None = None
    _turned_back: tuple[int, ...] = ()

    def _prepare(self) -> None:
        """Start the joint fit afresh."""
        kind, sample = self.channels.kind, self.sample
        self.priors = Priors(kind, sample, self.meters.systematic, self.equipment.role)
        self.group = group_scans(self.constraints.model, self.states, sample.accuracy)

    def _retap(self) -> bool:
        """Correct the taps that are far out. Until then the meters around them look reversed."""
        if not (tap := self.priors.kind == "tap").any():
            return False
        joint = self._joint(self._slow)
        faults = select(joint, self.priors, self._prior, self.faults)
        step = joint.estimate - self.values
        far = [
            p
            for p in faults
            if tap[p] and p not in self.faults and _ROUGH_TAP < abs(step[p]) < _LINEAR
        ]
        if far:
            self.values[far] += step[far]
            self.faults |= {p: faults[p] for p in far}
            self.constraints = self.constrain(
                self.equipment.corrected(self.values[2 * len(self.meters) :])
            )
            self.states = self._fitted(None, rough=True)
        return bool(far)

    def _search(self, count: int) -> bool:
        """One step for the parameters and the choice of faults. Say if it was the last."""
        joint = self._joint(self._slow)
        faults = select(joint, self.priors, self._prior, self.faults)
        threshold, step = self.priors.threshold, np.abs(joint.estimate - self.values)
        same = all(p in self.faults or each.score < threshold[p] for p, each in faults.items())
        moved = step > _SETTLED * np.sqrt(joint.variance)
        settled = same and moved.mean() < _RESTLESS and not moved[[*faults, *self.faults]].any()
        if self._unturn(faults):
            return False
        if self._leap(joint):
            self.faults = {
                p: each
                for p, each in faults.items()
                if p in self.faults or p >= 2 * len(self.meters)
            }
            return False
        self._learn(joint, [*faults])
        self.faults, noise = faults, self.noise
        self._move(joint)
        if same or count >= 2:  # Until then, scatter is more likely a fault that is yet to go.
            self.noise = raised_noise(self.miss(), self.scatter(), noise)
        return bool(count and settled and np.abs(np.log(self.noise / noise)).max() < _SAME_NOISE)

    def _refine(self) -> None:
        """One step with the faults as they are, and only as much slow error as the data show."""
        joint = self._joint(self.wander)
        self.variance, self.unknown = joint.variance, joint.unknown().mean(axis=0)
        self._learn(joint, [])
        self._move(joint)

    @property
    def _slow(self) -> Floats:
        """(meters,) The variance in each group that a fault must stand out from."""
        return np.asarray(self._accuracy * (self.group.max() + 1) / DRAWS)

    @property
    def _prior(self) -> Floats:
        prior = self.priors.ordinary
        prior[[*self.faults]] = [fault.variance for fault in self.faults.values()]
        return prior

    def _joint(self, wander: Floats) -> Joint:
        (values, sigma), good, model = self.scans(), self.sample.good, self.constraints.model
        guess, size = ~np.isnan(values) & ~good, len(self.meters)
        typical = condense(self.states, self.group, sigma, good & ~self.scatter().wild, guess)
        slopes = self.equipment.slopes(model, self.values[2 * size :])
        if self._layout is None or not self._layout.fits(model, slopes, len(typical.voltage)):
            self._layout = Layout(model, slopes, size, len(self.values) // 2, len(typical.voltage))
        given = self.constraints, slopes, typical, wander, self.values, self._prior
        return Joint(self._layout, *given)

    def _learn(self, joint: Joint, faults: list[int]) -> None:
        sound = ~np.isin(np.arange(len(self.values)), [*faults, *self.faults])
        self.priors.learn(joint.estimate, joint.variance, sound)
        wander = wandering(*joint.leftover(), joint.typical.variance, self._accuracy)
        self.wander = np.where(self.sample.forecast, self._accuracy, wander)

    def _unturn(self, faults: dict[int, Fault]) -> bool:
        """Turn back, once, each reversed meter that needs an offset too. That alone may do."""
        turned = np.flatnonzero(self.wiring == -1).tolist()
        back = [k for k in turned if 2 * k + 1 in faults and k not in self._turned_back]
        for k in back:
            self.wiring[k], self.values[2 * k : 2 * k + 2] = 1, 0
        if back:
            self._turned_back += tuple(back)
            self.states = self._fitted(self.states, rough=False)
        return bool(back)

    def _leap(self, joint: Joint) -> bool:
        """Correct the impedances that are too far out for the rest of the step to mean anything."""
        own = slice(2 * len(self.meters), None)
        step = (joint.estimate - self.values)[own]
        if not (far := np.abs(step) > _LINEAR).any():
            return False
        # Downward the readings are linear in the admittance. Upward they may be in either.
        self.values = self.values.copy()
        self.values[own] += np.sign(step) * np.log1p(np.abs(step)) * far
        self.values[own] = self.values[own].clip(-_FARTHEST, _FARTHEST)
        self.constraints = self.constrain(self.equipment.corrected(self.values[own]))
        self.states = self._fitted(None, rough=False)
        return True

    def _move(self, joint: Joint) -> None:
        """Take the step of the linear problem, and fit the states again."""
        size, step = 2 * len(self.meters), joint.estimate - self.values
        left = 1 - step[:size:2]  # The share of each reading that is quantity.
        self.wiring *= np.where(left < 0, -1, 1)
        step[:size:2] = -np.log(np.maximum(np.abs(left), _LEAST_LEFT))
        step[1:size:2] += (left - 1) * self.values[1:size:2]
        step[size:] = step[size:].clip(-_LINEAR, _LINEAR)
        self.values = self.values + step
        self.constraints = self.constrain(self.equipment.corrected(self.values[size:]))
        start = None
        if left.min() > 1 - _LINEAR and np.abs(joint.state_step).max() < _LINEAR:
            steps = zip(self.states.voltage, joint.state_step[self.group], strict=True)
            voltage = [advance(*each, 1.0, self.constraints.model.terms) for each in steps]
            start = self.states._replace(voltage=np.array(voltage))
        self.states = self._fitted(start, rough=False)
