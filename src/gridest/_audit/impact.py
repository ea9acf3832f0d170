"""How much each finding matters, which meter shows it best, and what cannot be checked at all."""

import numpy as np

from gridest._audit.equipment import TAP, as_matrix
from gridest._audit.findings import Finding
from gridest._audit.fitting import DRAWS
from gridest._audit.inquiry import Inquiry
from gridest._audit.states import gain_at
from gridest._support.arrays import Floats, wrap
from gridest.measurements._internal import having

_TELLING = 0.2  # Of the most that a fault shows in any meter. A witness is chosen among those.
_TAP_STEP = 0.0125  # The usual one. A ratio whose error bar is wider than this is not checked.


class Impact:
    """The errors that faults make, to first order, in the most typical scan."""

    def __init__(self, inquiry: Inquiry) -> None:
        self._inquiry, self._size = inquiry, len(inquiry.meters)
        members = np.flatnonzero(inquiry.group == np.bincount(inquiry.group).argmax())
        scan = members[inquiry.sample.good[members].sum(axis=1).argmax()]
        voltage, pose = inquiry.states.voltage[scan], inquiry.constraints.pose
        values, sigma = (each[scan] for each in inquiry.scans())
        self._gain = gain_at(pose(values, sigma**-2.0), voltage)
        self._trusting = gain_at(pose(np.zeros(self._size), inquiry.sample.accuracy**-2.0), voltage)
        recorded = (
            inquiry.meters.with_network(inquiry.network)
            if inquiry.rephased
            else inquiry.constraints.meters
        )
        self._expected = recorded._model.h(inquiry.states.voltage)
        own = inquiry.values[2 * self._size :]
        self._slopes = as_matrix(inquiry.equipment.slopes(self._gain.model, own), voltage)

    def harm(self, finding: Finding) -> float:
        """The root mean square error that it puts in the voltages, were no reading rejected."""
        if finding.kind == "status":  # No linear figure does it justice.
            return np.inf
        model, step = self._trusting.model, self._trusting.fitted(self._error(finding))
        moved = model.circuit.to_buses(step)[model.network.energised]
        return float(np.sqrt(np.mean(np.abs(moved) ** 2)))

    def witness(self, finding: Finding) -> int:
        """The meter in which it shows most."""
        inquiry = self._inquiry
        if finding.meter >= 0:
            return finding.meter
        if finding.kind == "status":
            near = np.isin(
                inquiry.equipment.bus_of(inquiry.meters._model),
                inquiry.equipment.ends[finding.branch],
            )
        else:
            shown = (self._gain.unexplained(self._error(finding)) ** 2 * self._gain.weight)[
                : self._size
            ]
            near = shown >= _TELLING * shown.max()
        before = np.nan_to_num(inquiry.sample.values - inquiry.first.implied) / inquiry.sample.sigma
        return int((np.median(np.abs(before), axis=0) * near + near).argmax())

    def unchecked(self) -> dict[int, list[int]]:
        """The transformers whose ratio the readings do not tell, with any failed voltmeters."""
        inquiry, gain, found = self._inquiry, self._gain, {}
        equipment, model = inquiry.equipment, inquiry.meters._model
        failed = np.unique([spell.meter for spell in inquiry.spells.found]).astype(np.int64)
        failed = failed[having(model.kind[failed], "voltmeter")]
        live, ends = equipment.joining(gain.model), equipment.ends
        heard = np.r_[inquiry.sample.good.mean(axis=0), np.zeros(len(gain.weight) - self._size)]
        for own in np.flatnonzero((equipment.role == TAP) & live[equipment.branch]).tolist():
            left = gain.unexplained(self._slope(own))
            if (gain.weight * heard) @ left**2 * DRAWS * _TAP_STEP**2 < 1:
                branch = int(equipment.branch[own])
                found[branch] = failed[
                    np.isin(equipment.bus_of(model)[failed], ends[branch])
                ].tolist()
        return found

    def _slope(self, own: int) -> Floats:
        return np.asarray(self._slopes[:, [own]].toarray().ravel())

    def _error(self, finding: Finding) -> Floats:
        """(rows,) What it adds to each reading, as a root mean square over the history."""
        inquiry, k, parameter = self._inquiry, finding.meter, finding.parameter
        if k < 0:
            return np.asarray(self._slope(parameter - 2 * self._size) * inquiry.values[parameter])
        at, history = inquiry.sample.position, inquiry.history
        miss = history.values[at, k] - self._expected[:, k]
        if having(inquiry.meters._channels.kind[k], "quantity", "angle"):
            miss = wrap(miss)
        within = (at >= finding.first) & (at <= finding.last % len(history.time))
        error = np.zeros(len(self._gain.weight))
        error[k] = np.sqrt(np.mean(np.nan_to_num(miss * within) ** 2))
        return error
