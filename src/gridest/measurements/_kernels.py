"""The compiled loops over meters: h, its Jacobian, and the least-squares gradient.

Meters are grouped by *site*: a node's voltage (the group's first unknown) together with a current
that is linear in the voltages, ``sum(admittance * voltage[unknown])``.

Derivatives are taken in log V = log|V| + j angle. One complex number then holds a node's step, and
turning all the angles together leaves the powers' Jacobian as it was, so a factor stays useful.
"""

from typing import TypeAlias

import numpy as np

from gridest._linalg.pattern import Rows, couple
from gridest._linalg.products import mixed
from gridest._support.arrays import Complexes, Floats, Ints
from gridest._support.compile import inlined, kernel, short_loops
from gridest.measurements._kinds import I_IM, I_RE, VM, P, Q, reading, shortfall

Reading: TypeAlias = tuple[float, complex, complex]


@inlined
def _phasors(
    rows: Rows, admittance: Complexes, voltage: Complexes, site: np.uint32
) -> tuple[complex, complex]:
    """A site's voltage and current."""
    short_loops()
    top = rows.start[site]
    own = voltage[rows.unknown[top]]
    current = admittance[top] * own
    for e in range(top + np.uint32(1), rows.start[site + 1]):
        current += admittance[e] * voltage[rows.unknown[e]]
    return own, current


@inlined
def _readings(
    kind: Ints, one: np.uint32, two: np.uint32, v: complex, i: complex
) -> tuple[Reading, Reading]:
    """The ``reading`` of two meters, which may be the same. The usual pairs take one branch."""
    short_loops()
    if kind[one] == P and kind[two] == Q:
        return reading(P, v, i), reading(Q, v, i)
    if kind[one] == I_RE and kind[two] == I_IM:
        return reading(I_RE, v, i), reading(I_IM, v, i)
    first = reading(kind[one], v, i)
    return first, first if two == one else reading(kind[two], v, i)


@kernel
def evaluate(rows: Rows, admittance: Complexes, kind: Ints, voltages: Complexes) -> Floats:
    """(states, meters) The exact readings at each row of (states, nodes) ``voltages``."""
    short_loops()
    values = np.empty((len(voltages), len(kind)))
    for state in range(len(voltages)):
        voltage = voltages[state]
        for k in range(len(rows.couples)):
            site, one, two = couple(rows, k)
            v, i = _phasors(rows, admittance, voltage, site)
            first, second = _readings(kind, one, two, v, i)
            values[state, one], values[state, two] = first[0], second[0]
    return values


@kernel
def linearise(
    rows: Rows, admittance: Complexes, kind: Ints, voltage: Complexes, along: Complexes
) -> tuple[Floats, Complexes]:
    """The exact readings, and the Jacobian's entries in x, where dV = ``along`` * dx at each node.

    ``along = voltage`` gives log V, and ones give rectangular coordinates.
    """
    short_loops()
    values, entries = np.empty(len(kind)), np.empty(int(rows.offset[-1]), np.complex128)
    for k in range(len(rows.couples)):
        site, one, two = couple(rows, k)
        top, (v, i) = rows.start[site], _phasors(rows, admittance, voltage, site)
        (values[one], a, b), (values[two], c, d) = _readings(kind, one, two, v, i)
        first, second = rows.offset[one], rows.offset[two]
        y, dv = admittance[top].conjugate(), along[rows.unknown[top]].conjugate()
        entries[first], entries[second] = (a + b * y) * dv, (c + d * y) * dv
        for e in range(np.uint32(1), rows.start[site + 1] - top):
            di = (admittance[top + e] * along[rows.unknown[top + e]]).conjugate()
            entries[first + e], entries[second + e] = b * di, d * di
    return values, entries


@kernel
def current_slopes(
    rows: Rows, admittance: Complexes, site: Ints, kind: Ints, voltage: Complexes
) -> Complexes:
    """The b in dh = Re(conj(b) di), for meters of these kinds at these sites."""
    short_loops()
    slopes = np.empty(len(site), np.complex128)
    for k in range(len(site)):
        v, i = _phasors(rows, admittance, voltage, np.uint32(site[k]))
        slopes[k] = reading(kind[k], v, i)[2]
    return slopes


@kernel
def misfit(
    rows: Rows, admittance: Complexes, kind: Ints, z: Floats, weight: Floats, voltage: Complexes
) -> tuple[float, Complexes]:
    """The objective r' W r and the descent direction H' W r in log V, without forming H."""
    short_loops()
    objective, pull = 0.0, np.zeros(len(voltage), np.complex128)
    for k in range(len(rows.couples)):
        site, one, two = couple(rows, k)
        top, (v, i) = rows.start[site], _phasors(rows, admittance, voltage, site)
        first, second = weight[one], weight[two] if two != one else 0.0
        if kind[one] == P and kind[two] == Q and first * second != 0.0:  # Quicker as one power.
            miss = complex(z[one], z[two]) - v * i.conjugate()
            force = complex(first * miss.real, second * miss.imag)
            objective += force.real * miss.real + force.imag * miss.imag
            on_voltage, on_current = force * i, force.conjugate() * v
        elif kind[one] == VM and second == 0.0 != first:  # And so is a voltmeter on its own.
            h, a, on_current = reading(VM, v, i)
            objective += first * (z[one] - h) ** 2
            on_voltage = first * (z[one] - h) * a
        else:
            (h, a, b), (g, c, d) = _readings(kind, one, two, v, i)
            p = shortfall(kind[one], z[one], h) if first != 0.0 else 0.0
            q = shortfall(kind[two], z[two], g) if second != 0.0 else 0.0
            first, second = first * p, second * q
            objective += first * p + second * q
            on_voltage, on_current = mixed(first, a, second, c), mixed(first, b, second, d)
        pull[rows.unknown[top]] += on_voltage + on_current * admittance[top].conjugate()
        for e in range(top + np.uint32(1), rows.start[site + 1]):
            pull[rows.unknown[e]] += on_current * admittance[e].conjugate()
    for k in range(len(pull)):
        pull[k] *= voltage[k].conjugate()
    return objective, pull


@kernel
def shortfalls(out: Floats, kind: int, z: float, v: Floats, i: Floats, n: int) -> None:
    """Fill ``out`` with one reading's residuals at ``n`` states, whose v and i are (2, states)."""
    # With a constant kind the compiler drops the other kinds' branches and vectorises the loop.
    # That pays for the commonest kinds; any other is right without it.
    if kind == P:
        _fill(out, P, z, v, i, n)
    elif kind == Q:
        _fill(out, Q, z, v, i, n)
    elif kind == VM:
        _fill(out, VM, z, v, i, n)
    else:
        _fill(out, kind, z, v, i, n)


@inlined
def _fill(out: Floats, kind: int, z: float, v: Floats, i: Floats, n: int) -> None:
    for p in range(n):
        value = reading(kind, complex(v[0, p], v[1, p]), complex(i[0, p], i[1, p]))[0]
        out[p] = shortfall(kind, z, value)
