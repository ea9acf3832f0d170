"""Test the readings behind a least-squares estimate."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc

from gridest._linalg.orthogonal import null_space
from gridest._support import html
from gridest._support.arrays import Complexes, Floats, frozen, groups, listing
from gridest.errors import InputError
from gridest.filters._estimate import Estimate
from gridest.filters._least_squares.bad_data import (
    FALSE_ALARM,
    Residuals,
    read_false_alarm,
    reject,
    threshold,
)
from gridest.filters._least_squares.constraints import Constraints
from gridest.filters._least_squares.posterior import Posterior
from gridest.filters._least_squares.problem import Problem
from gridest.filters._least_squares.solver import Solver
from gridest.filters._least_squares.switching import Case, Verdict, live_on_dead, verdicts
from gridest.filters._static.procedure import Evidence, named
from gridest.measurements import Meters
from gridest.measurements._internal import BranchEnds
from gridest.network import Network
from gridest.network._internal import what_changed

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class BadDataReport:
    """What the residuals of one scan say about its readings, from :func:`find_bad_data`.

    Attributes
    ----------
    meters : Meters
    false_alarm : float
    objective : float
        The sum of (residual / sigma)² over the readings in the estimate.
    degrees_of_freedom : int
        Readings and constraints, less unknowns.
    p_value : float
        The chi-square probability that sound readings give a larger objective. NaN with no degree
        of freedom.
    threshold : float
        The size that the largest normalised residual of a sound scan passes with a probability of
        at most ``false_alarm``.
    normalised_residual : (meters,)
        Each residual over its own standard deviation. NaN for a missing or critical reading.
    redundancy : (meters,)
        The part of an error in each reading that shows in its residual, from 0 to 1. NaN for a
        reading that is not in the estimate.
    suspects : tuple of str
        The meters that the estimate rejected, and any more that the test would reject.
    ambiguous : tuple of tuple of str
        Each group is a suspect, then the meters that may be the bad one in its place.
    critical : tuple of str
        The meters that no other checks. An error in one goes into the estimate unseen.
    switched : tuple of int
        The number of a branch whose untold opening, closing or change of tap explains the scan
        better than bad meters do. The ``suspects`` are then likely sound. Empty if there is none.
    network : Network
        The meters' own, or else the one with that change.
    """

    meters: Meters
    false_alarm: float
    objective: float
    degrees_of_freedom: int
    p_value: float
    threshold: float
    normalised_residual: Floats
    redundancy: Floats
    suspects: tuple[str, ...]
    ambiguous: tuple[tuple[str, ...], ...]
    critical: tuple[str, ...]
    switched: tuple[int, ...] = field(default=(), kw_only=True)
    _changed: Network | None = field(default=None, kw_only=True)

    @property
    def network(self) -> Network:
        return self._changed or self.meters.network

    @property
    def _switching(self) -> str:
        return "".join(what_changed(self.meters.network, self.network, k) for k in self.switched)

    @property
    def consistent(self) -> bool:
        """Whether the readings in the estimate pass the chi-square test, or leave none to make."""
        return not self.p_value < self.false_alarm

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a row for each meter, the largest normalised residual first."""
        import pandas as pd

        names = pd.Index(self.meters.names, name="meter")
        columns = {
            "normalised_residual": self.normalised_residual,
            "redundancy": self.redundancy,
            "suspect": names.isin(self.suspects),
            "ambiguous": names.isin([name for group in self.ambiguous for name in group]),
            "critical": names.isin(self.critical),
        }
        order = np.argsort(-np.abs(self.normalised_residual), kind="stable")
        return pd.DataFrame(columns, index=names).iloc[order]

    def _repr_html_(self) -> str:
        verdict = f"{'passes' if self.consistent else 'fails'} with p = {self.p_value:.2g}"
        facts = {
            "objective": f"{self.objective:.1f} on {self.degrees_of_freedom:,} degrees of freedom",
            "chi-square test": verdict if self.degrees_of_freedom else "nothing can be tested",
            "threshold on normalised residuals": f"{self.threshold:.2f}",
            "suspects": listing(self.suspects) or "none",
            "ambiguous": groups(self.ambiguous),
            "critical meters": listing(self.critical) or "none",
            "likelier than bad meters": self._switching,
        }
        title = f"Bad data: {html.counted(len(self.suspects), 'suspect')}"
        title += f" among {html.counted(len(self.meters), 'meter')}"
        return html.view(title, facts, html.frame_table(self.to_frame()))

    def __repr__(self) -> str:
        verdict = f"{'passes' if self.consistent else 'fails'} with p = {self.p_value:.2g}"
        switching = f"  likelier than bad meters: {self._switching}\n" * len(self.switched)
        return (
            f"<BadDataReport: objective {self.objective:.1f} on {self.degrees_of_freedom} degrees "
            f"of freedom, {verdict if self.degrees_of_freedom else 'so nothing can be tested'}\n"
            f"  suspects: {listing(self.suspects) or 'none'}\n"
            f"{switching}"
            f"  ambiguous: {groups(self.ambiguous) or 'none'}\n"
            f"  critical: {listing(self.critical) or 'none'}>"
        )


def find_bad_data(estimate: Estimate, *, false_alarm: float = FALSE_ALARM) -> BadDataReport:
    """Run the chi-square test and the normalised-residual test on an estimate from :class:`WLS`.

    Parameters
    ----------
    estimate : Estimate
    false_alarm : float
        For each of the two tests, the probability that it fails a scan with no gross error.
    """
    rate, evidence = read_false_alarm(false_alarm), _evidence_of(estimate)
    meters, count = estimate.meters, len(estimate.meters)
    kept = evidence.posed._replace(weight=evidence.posed.weight * (evidence.weight > 0))
    rejected = (evidence.posed.used & ~kept.used)[:count]
    residuals = Residuals(kept, evidence.voltage, count, evidence.gain())
    normalised = np.where(residuals.testable, residuals.normalised, np.nan)
    normalised[rejected] = residuals.surprise(evidence.posed)[rejected]
    limit = threshold(rate, int(np.isfinite(normalised).sum()))

    suspects, ambiguous = np.flatnonzero(rejected), estimate.diagnostics.get("ambiguous", ())
    solver, voltage = Solver(), evidence.voltage
    if np.abs(residuals.normalised).max() > limit:
        screened = reject(solver, kept, meters, solver.solve(kept, meters, evidence.voltage), rate)
        suspects, voltage = np.union1d(suspects, screened.rejected), screened.solution.voltage
        ambiguous += tuple(named(meters, group) for group in screened.ambiguous)

    objective = float(residuals.weight @ residuals.residual**2)
    freedom = int(kept.used.sum() - np.count_nonzero(~kept.held))
    if (model := kept.model).further:  # A current that no reading shows takes up none of them.
        null = null_space(model.pattern, residuals.gain.entries, kept.used, kept.held)
        freedom += int(null.free.sum())
    redundancy = np.where(residuals.critical, 0.0, residuals.redundancy)
    p_value = float(chdtrc(freedom, objective)) if freedom else np.nan
    verdict = _switching(estimate, evidence, voltage, rate, len(suspects) > 0 or p_value < rate)
    return BadDataReport(
        meters=meters,
        false_alarm=rate,
        objective=objective,
        degrees_of_freedom=freedom,
        p_value=p_value,
        threshold=limit,
        normalised_residual=frozen(normalised),
        redundancy=frozen(np.where(kept.used[:count], redundancy, np.nan)),
        suspects=named(meters, suspects),
        ambiguous=ambiguous,
        critical=named(meters, np.flatnonzero(residuals.critical)),
        switched=(verdict.change.branch + 1,) if verdict else (),
        _changed=verdict.meters.network if verdict else None,
    )


def _switching(
    estimate: Estimate, evidence: Evidence, voltage: Complexes, rate: float, misfit: bool
) -> Verdict | None:
    """The change of one branch that explains the scan better than more than one bad meter does."""
    constraints, z, sigma = evidence.constraints, estimate._z, estimate.meters._sigma
    if z is None or evidence.hidden.any() or constraints.rows.start > len(z):
        return None  # A partial estimate has made up the voltages that it could not see.
    if estimate.network._three_phase:
        return None
    if not (misfit or len(live_on_dead(constraints.model, z, sigma))):
        return None
    case = Case(constraints, z, sigma, z, sigma**-2, voltage, rate)
    found = verdicts(case, BranchEnds(constraints.model), Solver())
    return max((each for each in found if each.lead > 1), key=lambda each: each.lead, default=None)


def _evidence_of(estimate: Estimate) -> Evidence:
    """The least-squares problem that ``estimate`` is the optimum of."""
    if not isinstance(estimate, Estimate):
        raise InputError(
            "find_bad_data needs the estimate of one scan, such as WLS(meters).step(z), "
            f"not {type(estimate).__name__}"
        )
    held, meters = estimate._uncertainty, estimate.meters
    if isinstance(held, Evidence) and held.least_squares:
        return held
    if isinstance(held, Posterior) and estimate._z is not None and len(held.model) == len(meters):
        used = held.weight > 0
        if np.array_equal(held.weight[used], meters._sigma[used] ** -2):
            problem = Problem(held.model, estimate._z, held.weight, held.ridge)
            hidden = np.zeros(len(held.voltage), bool)
            return Evidence(Constraints(meters, False), problem, held.weight, held.voltage, hidden)
    raise InputError(
        "these tests hold only for the residuals of least squares; pass WLS(meters).step(z), "
        "or read this estimate's own .rejected"
    )
