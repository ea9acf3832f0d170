"""What an audit has to say: one finding for each fault, in the user's units and words."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridest._audit.corrected import still_failed
from gridest._audit.equipment import IMPEDANCE, REACTANCE, RESISTANCE, TAP
from gridest._audit.history import column_medians
from gridest._audit.inquiry import Inquiry
from gridest._audit.noise import scattering_alike
from gridest._audit.spells import Spell
from gridest._audit.wiring import UNITS, nearest_unit
from gridest._support.arrays import listing
from gridest.measurements._internal import having, phase_label
from gridest.network import ThreePhaseNetwork

_NOISY = 1.5  # Times the stated sigma, which is seldom known better than that.
_HIDDEN = 2.0  # Standard deviations of what the others imply, within which a sign does not show.
_SPELLS_LISTED = 5  # A meter with more of one kind has one finding for them all.
_ROLES = "reactance", "resistance", "impedance", "ratio"


class Finding(NamedTuple):
    """One row of the findings, with its meter and its branch by position, or -1."""

    kind: str
    meter: int
    branch: int
    model: float
    estimate: float
    std: float
    advice: str
    first: int = 0
    last: int = -1
    parameter: int = -1


class Wording:
    """Turns what an inquiry believes into findings."""

    def __init__(self, inquiry: Inquiry, blind: dict[int, list[int]]) -> None:
        self._inquiry, self._blind = inquiry, blind
        self._names, self._channels = inquiry.meters.names, inquiry.meters._channels
        self._size, self._std = 2 * len(inquiry.meters), np.sqrt(inquiry.variance.clip(0))
        threshold = inquiry.priors.threshold
        self._faults = {
            p: fault for p, fault in inquiry.faults.items() if fault.score > threshold[p]
        }

    def __iter__(self) -> Iterator[Finding]:
        yield from self._statuses()
        yield from self._equipment()
        yield from self._phases()
        yield from self._scales()
        yield from self._offsets()
        yield from self._noises()
        yield from self._spells()

    def _statuses(self) -> Iterator[Finding]:
        equipment = self._inquiry.equipment
        for branch, found in self._inquiry.switched.items():
            closed = bool(equipment.closed[branch])
            now, model = ("closed", "open") if closed else ("open", "closed")
            advice = f"The model has {equipment.label(branch)} {model}, but it is {now}."
            advice += " Check its breakers." + _or([equipment.label(k) for k in found.rivals])
            yield Finding("status", -1, branch, float(not closed), float(closed), np.nan, advice)

    def _equipment(self) -> Iterator[Finding]:
        """A branch has one finding for its impedance, of the larger part if both are wrong."""
        equipment, values = self._inquiry.equipment, self._inquiry.values[self._size :]
        recorded, faults = equipment.recorded, defaultdict(list)
        for own in sorted(p - self._size for p in self._faults if p >= self._size):
            faults[int(equipment.branch[own]), equipment.role[own] == TAP].append(own)
        for (branch, tap), wrong in faults.items():
            first, parameter = wrong[0] - equipment.role[wrong[0]], self._size + wrong[0]
            parts = [first + REACTANCE, first + RESISTANCE]
            if tap or (len(wrong) == 1 and wrong[0] in parts) or not recorded[parts].any():
                parts = wrong
            parts = sorted((k for k in parts if recorded[k]), key=lambda k: -abs(recorded[k]))
            factors = np.exp(
                values[parts] + values[first + IMPEDANCE] * (equipment.role[parts] < IMPEDANCE)
            )
            model, estimate = recorded[parts[0]], recorded[parts[0]] * factors[0]
            advice = f"The {_ROLES[equipment.role[parts[0]]]} of {equipment.label(branch)} is "
            if equipment.role[parts[0]] == IMPEDANCE:
                advice += f"{_compared(factors[0])} the model's"
            else:
                advice += f"{estimate:.4g}, {_compared(factors[0])} the model's {model:.4g}"
            if len(parts) > 1:
                other = _ROLES[equipment.role[parts[1]]]
                advice += f", and its {other} is {_compared(factors[1])} the model's"
            advice += ". Check its tap position." if tap else ". Check its length and type."
            advice += self._rivals(parameter)
            std = abs(estimate) * self._std[self._size + np.array(wrong)].max()
            kind = "tap" if tap else "impedance"
            yield Finding(kind, -1, branch, model, estimate, std, advice, parameter=parameter)

    def _phases(self) -> Iterator[Finding]:
        network, channels = self._inquiry.network, self._channels
        for k, found in self._inquiry.rephased.items():
            places = (channels.position[k], channels.part[k]), (found.position, found.part)
            if places[0] != places[1] and isinstance(network, ThreePhaseNetwork):
                was, now = (phase_label(network, *each) for each in places)
                advice = (
                    f"{self._names[k]} reads phase {now}, not {was}. Check its wiring, or give "
                )
                advice += f"it the phase {now}." + _or(["the third phase"] * found.unsure)
                model, estimate = (float(network._conductors.node[at]) for at, _ in places)
                yield Finding("phase", k, -1, model, estimate, np.nan, advice)

    def _scales(self) -> Iterator[Finding]:
        inquiry, channels = self._inquiry, self._channels
        factor = inquiry.factor
        faulty = [p // 2 for p in self._faults if p < self._size and p % 2 == 0]
        for k in np.union1d(np.flatnonzero(inquiry.wiring != 1), faulty).astype(int).tolist():
            name, model, scale = self._names[k], channels.gain[k], channels.gain[k] / factor[k]
            given = k, -1, model, scale, abs(scale) * self._std[2 * k]
            rivals = self._rivals(2 * k) or self._rewiring_rivals(k)
            resized = abs(inquiry.wiring[k]) != 1 or 2 * k in self._faults
            if factor[k] < 0:
                advice = f"{name} reads with its sign reversed. Check its polarity, or give it a "
                advice += f"scale of {scale:.4g}." if resized else f"scale of {-model:g}."
                advice += self._partner(k) + rivals
                yield Finding("sign", *given, advice, parameter=2 * k)
            if resized:
                size = abs(factor[k])
                cause = UNITS.get(float(nearest_unit(np.array(size))))
                advice = f"{name} reads {_compared(size)} its quantity"
                advice += f", as with {cause}. Check its unit" if cause else ". Check its ratios"
                advice += f", or give it a scale of {scale:.4g}.{rivals}"
                yield Finding("gain", *given, advice, parameter=2 * k)

    def _offsets(self) -> Iterator[Finding]:
        inquiry, channels = self._inquiry, self._channels
        faulty = [p // 2 for p in self._faults if p < self._size and p % 2]
        for k in np.union1d(np.flatnonzero(inquiry.turn), faulty).astype(int).tolist():
            size, unit, name = channels.unit_size[k], channels.unit[k], self._names[k]
            model, excess = channels.offset[k] / size, inquiry.offset[k] / size
            estimate = model / inquiry.factor[k] - excess
            given = k, -1, model, estimate, self._std[2 * k + 1] / size
            if inquiry.turn[k]:
                advice = f"{name} is half a turn out. Check its polarity,"
            else:
                advice = (
                    f"{name} reads {abs(excess):.3g} {unit} too {'high' if excess > 0 else 'low'}."
                )
                advice += " Check its zero,"
            advice += f" or give it an offset of {estimate:.3g} {unit}.{self._rivals(2 * k + 1)}"
            yield Finding(
                "sign" if inquiry.turn[k] else "offset", *given, advice, parameter=2 * k + 1
            )

    def _noises(self) -> Iterator[Finding]:
        inquiry, channels, scatter = self._inquiry, self._channels, self._inquiry.scatter()
        miss = inquiry.miss()
        for k in np.flatnonzero(inquiry.noise > _NOISY**2).tolist():
            times, model = np.sqrt(inquiry.noise[k]), channels.sigma[k] / channels.unit_size[k]
            rivals = scattering_alike(miss, k)
            advice = (
                f"{self._names[k]} scatters {times:.3g} times as widely as its sigma says. "
                "Check its connections, or give it a sigma of "
                f"{model * times:.3g} {channels.unit[k]}."
                + _or([f"noise in {self._names[j]}" for j in rivals])
            )
            std = model * scatter.error[k] / (2 * times)
            yield Finding("noise", k, -1, model, model * times, std, advice)

    def _spells(self) -> Iterator[Finding]:
        inquiry, failed = self._inquiry, still_failed(self._inquiry)
        gathered: dict[tuple[int, str], list[Spell]] = defaultdict(list)
        for spell in sorted([*inquiry.spells.found, *inquiry.spells.constants()]):
            gathered[spell.meter, spell.kind].append(spell)
        for (k, kind), spells in gathered.items():
            for part in [spells] if len(spells) > _SPELLS_LISTED else [[each] for each in spells]:
                advice = self._spell(part)
                if failed[k] and part[-1] is spells[-1]:
                    advice += " It had not recovered, so the corrected meters do not rely on it."
                if k in self._blind:
                    ratios = listing(map(inquiry.equipment.label, self._blind[k]), 3)
                    advice += f" Without it the audit cannot tell the ratio of {ratios}."
                yield Finding(
                    kind, k, -1, np.nan, np.nan, np.nan, advice, part[0].first, part[-1].last
                )

    def _spell(self, spells: list[Spell]) -> str:
        (k, kind, _, _, value), channels = spells[0], self._channels
        scans, total = (
            sum(each.last - each.first + 1 for each in spells),
            len(self._inquiry.history.time),
        )
        when = "throughout" if scans == total else f"for {scans:,} of {total:,} scans"
        when += f", in {len(spells)} spells" if len(spells) > 1 else ""
        if np.isnan(value):
            return f"{self._names[k]} sent nothing {when}. Check its link."
        if kind == "dead":
            return f"{self._names[k]} read zero {when}. Check its supply and its link."
        reading = (value - channels.offset[k]) / channels.gain[k] / channels.unit_size[k]
        at = f" at {reading:.6g} {channels.unit[k]}" if len(spells) == 1 else ""
        cure = "Check its link."
        if self._inquiry.sample.forecast[k]:
            cure = "If it is a forecast, give it a systematic of 1; if not, check its link."
        return f"{self._names[k]} stood still{at} {when}. {cure}"

    def _partner(self, k: int) -> str:
        """A reversed current transformer turns round both P and Q, and the other may not show."""
        inquiry = self._inquiry
        model, wiring = inquiry.meters._model, inquiry.wiring
        others = np.flatnonzero(
            (model.place == model.place[k]) & having(model.kind, "power") & (wiring > 0)
        )
        doubt = np.median(inquiry.states.doubt[:, others], axis=0)
        others = others[column_medians(inquiry.sample.values[:, others] ** 2) < _HIDDEN**2 * doubt]
        if not (having(model.kind[k], "power") and len(others)):
            return ""
        return f" Check {self._names[others[0]]} too, which the others cannot check."

    def _rewiring_rivals(self, k: int) -> str:
        found = self._inquiry.rewired.get(k)
        return _or([f"the same fault in {self._names[j]}" for j in found.rivals] if found else [])

    def _rivals(self, parameter: int) -> str:
        fault = self._inquiry.faults.get(parameter)
        rivals = fault.rivals if fault else ()
        if parameter >= self._size:  # Its branch's other parameters are no other place to look.
            branch = np.r_[np.full(self._size, -1), self._inquiry.equipment.branch]
            rivals = tuple(p for p in rivals if branch[p] != branch[parameter])
        return _or([self._cause(each) for each in rivals])

    def _cause(self, parameter: int) -> str:
        if parameter < self._size:
            return f"the {('gain', 'offset')[parameter % 2]} of {self._names[parameter // 2]}"
        equipment, own = self._inquiry.equipment, parameter - self._size
        return f"the {_ROLES[equipment.role[own]]} of {equipment.label(equipment.branch[own])}"


def _or(rivals: list[str]) -> str:
    return f" The data cannot tell this from {', or '.join(rivals[:3])}." if rivals else ""


def _compared(factor: float) -> str:
    if abs(change := factor - 1) > 0.5:
        return f"{float(f'{factor:.3g}'):,.10g} times"
    side, decimals = "above" if change > 0 else "below", int(abs(change) < 0.1)
    return f"{100 * abs(change):.{decimals}f} % {side}"
