"""The fast path: compiled Gauss-Newton on the normal equations, with a kept factor.

The gradient is always exact, so an old factor leads to the same optimum as a new one, only more
slowly. The gain is factored again when progress slows or a step fails to lower the objective.

Gauss-Newton itself is slow at a bus whose readings barely exceed their noise, because it leaves out
the curvature that the residuals add. A new factor does not help there. So the last few steps
correct the factor, as in limited-memory BFGS, which learns that curvature and any staleness alike.
"""

import math

import numpy as np

from gridest._linalg.ldl import factor_normal, solve
from gridest._linalg.orthogonal import least_squares
from gridest._linalg.pattern import Rows, Shape
from gridest._linalg.wide import factor_wide
from gridest._support.arrays import Complexes, Floats, Ints
from gridest._support.compile import inlined, kernel, short_loops
from gridest.filters._least_squares.problem import NO_FACTOR, Problem, Solution
from gridest.measurements._internal import (
    Terms,
    bend_pull,
    frames,
    misfit,
    misfit_terms,
    with_curvature,
)

CONVERGED, ILL_CONDITIONED, STALLED, OUT_OF_STEPS, _WORN = range(5)
LONGEST_STEP = 0.3
"""The most that one step may change a log-magnitude."""
_SLOW = 0.2  # A step that is more than this much of the one before is slow progress.
_PATIENCE = 16  # How many steps a factor gets, however slow, once the iteration is near its end.
_CONES_PATIENCE = 4  # The same where a new factor also has the curvature of ammeters.
_FLAT, _FLAT_AT_LAST = 1e-3, 0.1  # The squares of a thirtieth and a third of a standard deviation.
MEMORY = 8
"""The past steps that correct a factor."""
_NO_ENTRIES: Complexes = np.zeros(0, complex)
LINEAR = 1e-3
"""A step this short may be taken untested."""
_UNSEEN = 1e-5  # A smaller gain in the objective can be lost in its rounding, so it is not tested.


def gauss_newton(
    problem: Problem,
    start: Complexes,
    factor: Floats,
    tolerance: float,
    budget: int,
    slack: float = 0.0,
) -> tuple[int, Solution]:
    """Iterate from ``start``; return how it ended and where.

    The last step is one under ``tolerance``, or one that lowers the objective by under ``slack``.
    """
    model, voltage, done, size = problem.model, start, 0, math.inf
    (rows, _, shape), entries = model.pattern, _NO_ENTRIES
    given = rows, shape, model.admittance, model.terms, model.kind, problem.z, problem.weight
    while True:
        if fresh := len(factor) == 0:
            factor, entries = _factored(problem, voltage)
        allowed = budget if len(factor) else done  # With no factor, just find the objective.
        status, voltage, done, objective, size = _iterate(
            *given, voltage, factor, entries, fresh, done, size, tolerance, allowed, slack
        )
        if len(factor) == 0:
            return ILL_CONDITIONED, Solution(voltage, factor, done + 1, objective)
        if status != _WORN:
            return status, Solution(voltage, factor, done, objective)
        factor = NO_FACTOR


def _factored(problem: Problem, voltage: Complexes) -> tuple[Floats, Complexes]:
    """A new factor, and the Jacobian's entries if it has the curvature of ammeters."""
    model, z, weight, ridge = problem
    values, entries = model.linearise(voltage)
    if model.terms is None:
        return factor_normal(*model.pattern, entries, weight, ridge), _NO_ENTRIES
    bent = with_curvature(model.terms, model.kind, z, weight, values)
    factor = factor_wide(*model.pattern, entries, bent, ridge)
    if len(factor) == 0 and bent.min() < 0:
        factor = factor_wide(*model.pattern, entries, bent.clip(0), ridge)
    if len(factor) == 0 and model.rigid and np.isfinite(entries).all():
        # Rotations give the factor that the normal equations cannot, and it is kept just the same.
        return least_squares(model.pattern, entries, bent.clip(0), 0 * bent, ridge)[0], _NO_ENTRIES
    return factor, entries if len(model.terms.cones) else _NO_ENTRIES


@kernel
def advance(voltage: Complexes, step: Complexes, length: float, terms: Terms | None) -> Complexes:
    """V exp(length * step), or with a model's ``terms`` a straight line in its frame."""
    if terms is not None:
        return voltage + length * step * frames(terms, voltage)
    short_loops()
    moved = np.empty(len(voltage), np.complex128)
    for k in range(len(voltage)):
        x, y = length * step[k].real, length * step[k].imag
        if x * x + y * y < 1e-4:  # The series is good to 1e-12, and far quicker.
            size, square = 1.0 + x * (1.0 + x * (0.5 + x * (1 / 6 + x * (1 / 24)))), y * y
            cosine, sine = 1.0 - square * (0.5 - square * (1 / 24)), y - y * square * (1 / 6)
        else:
            size, cosine, sine = math.exp(x), math.cos(y), math.sin(y)
        moved[k] = voltage[k] * complex(size * cosine, size * sine)
    return moved


@kernel
def all_within(voltage: Complexes, low: float, high: float) -> bool:
    """Whether every magnitude is between these, which NaN is not."""
    short_loops()
    within = True
    for v in voltage:
        within &= low * low <= v.real * v.real + v.imag * v.imag < high * high
    return within


@kernel
def _iterate(
    rows: Rows,
    shape: Shape,
    admittance: Complexes,
    terms: Terms | None,
    kind: Ints,
    z: Floats,
    weight: Floats,
    voltage: Complexes,
    factor: Floats,
    entries: Complexes,
    fresh: bool,
    done: int,
    size: float,
    tolerance: float,
    budget: int,
    slack: float,
) -> tuple[int, Complexes, int, float, float]:
    """Go on for as long as one factor serves, after ``done`` steps of which the last had ``size``.

    Return the status, the voltage, the steps done, the objective and the size of the last step.
    """
    short_loops()
    objective, pull = _misfit(rows, admittance, terms, kind, z, weight, voltage)
    past, count = np.empty((2 * MEMORY, len(voltage)), np.complex128), 0
    # An ammeter's negative curvature can make a factor nearly singular, and its step very long.
    status, age, halvings = OUT_OF_STEPS, 0, 8 if terms is None else 20
    while done < budget and status == OUT_OF_STEPS:
        step, done, age = corrected_solve(shape, factor, past, count, pull), done + 1, age + 1
        previous, stretch, turn, gain = size, 0.0, 0.0, _dot(step, pull)
        for k in range(len(step)):
            stretch, turn = max(stretch, abs(step[k].real)), max(turn, abs(step[k].imag))
        size, worn = max(stretch, turn), age >= _PATIENCE
        if not math.isfinite(gain):
            status = STALLED
            break
        if terms is not None and len(terms.cones):
            worn = age >= _CONES_PATIENCE
            # Ammeters can leave a curved valley with a flat floor, along which any point will do.
            if done > _PATIENCE and gain < (_FLAT if done < budget else _FLAT_AT_LAST):
                status = CONVERGED
                break
        last = size < tolerance or (abs(gain) < slack and size < LINEAR)
        length, accepted = min(1.0, LONGEST_STEP / stretch), False
        for _ in range(halvings if fresh else 1):
            trial = advance(voltage, step, length, terms)
            if last:
                return CONVERGED, trial, done, objective, size
            if terms is not None and fresh and len(entries):  # Back to the valley's floor.
                back = bend_pull(
                    rows, terms, admittance, kind, weight, entries, voltage, length * step
                )
                trial = advance(voltage, length * step + solve(shape, factor, back), 1.0, terms)
            lowered, new_pull = _misfit(rows, admittance, terms, kind, z, weight, trial)
            accepted = lowered <= objective - 0.1 * length * gain + _UNSEEN + 1e-12 * objective
            if accepted:
                if length == 1.0 and _dot(step, new_pull) < 0.99 * gain:
                    slot, count = count % MEMORY, count + 1
                    for k in range(len(step)):
                        past[slot, k], past[MEMORY + slot, k] = step[k], pull[k] - new_pull[k]
                voltage, objective, pull = trial, lowered, new_pull
                break
            length *= 0.5
        slow = (worn or gain > 1e-3 * objective) and size > _SLOW * previous
        if fresh and not accepted:
            status = STALLED
        elif done < budget and (length < 1.0 or slow):
            status = _WORN
        fresh = False
    return status, voltage, done, objective, size


@inlined
def _misfit(
    rows: Rows,
    admittance: Complexes,
    terms: Terms | None,
    kind: Ints,
    z: Floats,
    weight: Floats,
    voltage: Complexes,
) -> tuple[float, Complexes]:
    """numba compiles just the branch that the type of ``terms`` takes."""
    if terms is None:
        return misfit(rows, admittance, kind, z, weight, voltage)
    return misfit_terms(rows, terms, admittance, kind, z, weight, voltage)


@kernel
def corrected_solve(
    shape: Shape, factor: Floats, past: Complexes, count: int, pull: Complexes
) -> Complexes:
    """Solve with the factor's matrix, updated so that it maps each past step to its change.

    ``past`` is a ring of ``MEMORY`` steps, and then one of how far each lowered the pull. ``count``
    have been put in them.
    """
    short_loops()
    rest, shares, oldest = pull, np.empty(2 * MEMORY), max(count - MEMORY, 0)
    for each in range(count - 1, oldest - 1, -1):
        k = each % MEMORY
        shares[MEMORY + k] = _dot(past[k], past[MEMORY + k])
        shares[k] = _dot(past[k], rest) / shares[MEMORY + k]
        rest = _plus(rest, -shares[k], past[MEMORY + k])
    step = solve(shape, factor, rest)
    for each in range(oldest, count):
        k = each % MEMORY
        step = _plus(step, shares[k] - _dot(past[MEMORY + k], step) / shares[MEMORY + k], past[k])
    return step


@inlined
def _dot(a: Complexes, b: Complexes) -> float:
    short_loops()
    real, imag = 0.0, 0.0
    for k in range(len(a)):
        real += a[k].real * b[k].real
        imag += a[k].imag * b[k].imag
    return real + imag


@inlined
def _plus(a: Complexes, times: float, b: Complexes) -> Complexes:
    short_loops()
    total = np.empty(len(a), np.complex128)
    for k in range(len(a)):
        total[k] = a[k] + complex(times * b[k].real, times * b[k].imag)
    return total
