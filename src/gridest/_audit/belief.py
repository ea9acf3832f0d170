"""What an audit believes so far, and the readings as that corrects them."""

import numpy as np

from gridest._audit.balanced import Balanced
from gridest._audit.equipment import Equipment
from gridest._audit.history import History, Sample, filled, spread_evenly
from gridest._audit.noise import Scatter, measure_scatter
from gridest._audit.phases import Rephased
from gridest._audit.selection import Fault
from gridest._audit.spells import Spells
from gridest._audit.states import States, fit_states
from gridest._audit.status import Switched
from gridest._audit.three_phase import ThreePhase
from gridest._audit.wiring import Rewiring
from gridest._support.arrays import Bools, Floats
from gridest.filters._internal import Constraints
from gridest.measurements import Meters
from gridest.measurements._internal import ZeroInjection, having
from gridest.network import Network, ThreePhaseNetwork

# Until the ordinary errors are fitted, a reading is allowed twice the usual one of its gain.
_ROUGH_VOLTAGE, _ROUGH_FLOW = 0.006, 0.02


def equipment_of(network: Network) -> Equipment:
    return ThreePhase(network) if isinstance(network, ThreePhaseNetwork) else Balanced(network)


class Belief:
    """A meter reads ``wiring`` × exp(gain) × quantity + offset + ``turn``.

    Attributes
    ----------
    values : (parameters,)
        Each meter's gain and offset, and then the equipment's parameters.
    noise : (meters,)
        Each variance over the stated one.
    faults : dict of parameter to Fault
    states : States
        The latest fit.
    """

    states: States

    def __init__(self, history: History, zero_injection: ZeroInjection) -> None:
        self.history, self.meters, self._zero_injection = history, history.meters, zero_injection
        self.equipment, size = equipment_of(self.meters.network), len(self.meters)
        self.spells, self._position = Spells(history, self.equipment), spread_evenly(history)
        self.channels = self.meters._channels
        self.rephased: dict[int, Rephased] = {}
        self.wiring, self.turn, self.noise = np.ones(size), np.zeros(size), np.ones(size)
        self.values = np.zeros(2 * size + len(self.equipment.role))
        self.faults: dict[int, Fault] = {}
        self.switched: dict[int, Switched] = {}
        self.rewired: dict[int, Rewiring] = {}
        self.constraints = self.constrain(self.meters.network)
        self._resample()

    def constrain(self, network: Network) -> Constraints:
        """The rows to fit, on a network that is derived from the meters' own."""
        meters = Meters._from_channels(network, self.channels)
        return Constraints(meters, self._zero_injection)

    @property
    def network(self) -> Network:
        return self.constraints.meters.network

    @property
    def factor(self) -> Floats:
        """(meters,) By how much each reading is too large."""
        return np.asarray(self.wiring * np.exp(self.values[: 2 * len(self.wiring) : 2]))

    @property
    def offset(self) -> Floats:
        """(meters,) What each quantity has too much, once it is divided by ``factor``."""
        return self.values[1 : 2 * len(self.wiring) : 2] + self.turn

    def corrected(self, readings: Floats) -> Floats:
        """(..., meters) The quantities that readings of the history stand for."""
        return readings / self.factor - self.offset

    def _resample(self) -> None:
        given = self.spells.values[self._position], self.history.sigma[self._position]
        self.sample = Sample(self._position, *given, self.spells.forecast.copy())

    def scans(self, *, rough: bool = False) -> tuple[Floats, Floats]:
        """(scans, meters) The quantities to fit, and their standard deviations."""
        kind, values = self.channels.kind, self.corrected(self.sample.values)
        sigma = self._rough(values) if rough else self.sample.sigma * np.sqrt(self.noise)
        return filled(kind, values, sigma)

    def _rough(self, values: Floats) -> Floats:
        kind = self.channels.kind
        share = np.where(having(kind, "quantity", "voltage"), _ROUGH_VOLTAGE, _ROUGH_FLOW)
        share[having(kind, "quantity", "angle")] = 0
        return np.asarray(np.hypot(self.sample.sigma, share * np.nan_to_num(values)))

    def _fitted(self, start: States | None, *, rough: bool) -> States:
        return fit_states(self.constraints, *self.scans(rough=rough), start)

    @property
    def _testable(self) -> Bools:
        return ~self.sample.forecast & ~self.constraints.meters._model.silent

    def miss(self) -> Floats:
        """(scans, meters) By how much each reading exceeds what the others imply, or NaN."""
        values = np.where(self._testable, self.corrected(self.sample.values), np.nan)
        return self.constraints.meters._model.residual(values, self.states.implied)

    def scatter(self) -> Scatter:
        return measure_scatter(self.miss(), self.sample.sigma**2, self.states.doubt)

    @property
    def _accuracy(self) -> Floats:
        return np.asarray(self.sample.accuracy**2 * self.noise)
