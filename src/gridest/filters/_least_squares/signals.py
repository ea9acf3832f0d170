"""The warnings that every estimator gives when its readings contradict what it was told.

A filter calls ``warn_of_trouble`` with each estimate. On a sound scan that looks at a few readings
and no more. The messages hold no figures, so that a stream's repeats of one are shown once.
"""

import warnings
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridest._support.arrays import Floats, Ints, listing
from gridest.errors import GridestWarning
from gridest.filters._estimate import Estimate
from gridest.filters._least_squares.constraints import Constraints
from gridest.filters._least_squares.hypotheses import CLEAR, Hypotheses, Loads
from gridest.filters._least_squares.switching import DEAD
from gridest.measurements import Meters
from gridest.measurements._internal import Model, PhaseModel, having
from gridest.network._internal import bus_listing, with_name

_AUXILIARY = 0.1  # The share of its output that a plant's own pumps and fans may take.


class _Watched(NamedTuple):
    """The rows of a model that can show trouble with no fit at all."""

    dead: Ints
    """On a dead bus, or on a branch or an end that is open. An angle there means nothing."""
    floor: Floats
    """(dead,) What each may read all the same."""
    held: Ints
    """The injection meters at nodes of zero injection."""
    loads: Loads
    generators: Ints
    """The meters of P on single generators that the case has running."""
    output: Floats
    """(generators,) The case's P of each."""


_WATCHED: WeakKeyDictionary[Model, _Watched] = WeakKeyDictionary()


def warn_of_trouble(
    estimate: Estimate, constraints: Constraints | None = None, *, misfit: bool = False
) -> None:
    """Warn of live meters on dead equipment, of reversed loads and of false zero injections.

    ``misfit`` says that the scan fits worse than the estimate's ``rejected`` would show.
    """
    meters, z = estimate.meters, estimate._z
    if z is None:
        return
    model = meters._model if constraints is None else constraints.model
    watched = _WATCHED.get(model) or _WATCHED.setdefault(model, _watch(meters, constraints))
    if len(watched.dead):
        size = np.abs(z[watched.dead])
        live = size > np.maximum(CLEAR * meters._sigma[watched.dead], watched.floor)
        if live.any():
            _warn(_live_on_dead(meters, watched.dead[live]))
    if len(watched.generators):
        _check_generators(meters, z, watched)
    loaded = watched.held
    if len(loaded):
        loaded = loaded[np.abs(z[loaded]) > CLEAR * meters._sigma[loaded]]
    backward = watched.loads.all_backward(z, meters)
    if len(estimate.rejected) > 1 and not misfit:  # One rejection is explained by its own meter.
        out = [meters.index(name) for name, why in estimate.reasons.items() if why == "gross"]
        misfit = int((np.abs(estimate.residual[out]) > CLEAR * meters.sigma[out]).sum()) > 1
    if not (misfit or backward or len(loaded)):
        return

    tests = Hypotheses(
        estimate, z, Constraints(meters, False) if constraints is None else constraints
    )
    if (misfit or backward) and len(rows := tests.reversed_injections(watched.loads, backward)):
        _warn(
            f"the injections at bus {bus_listing(meters.network, np.unique(meters.bus[rows]))} "
            "seem to have the wrong sign. An injection counts generation as positive, so a load "
            "must read negative. Give a meter that counts the other way a scale of -1."
        )
    elif len(buses := tests.false_zeros(loaded, blameless=not estimate.rejected)):
        _warn(
            f"zero_injection holds bus {bus_listing(meters.network, buses)} at zero, but the "
            "readings show a load or a "
            "generator there. Unless their meters are wrong, give the case its loads, or list only "
            "the buses that have none."
        )


def _watch(meters: Meters, constraints: Constraints | None) -> _Watched:
    model, kind = meters._model, meters._channels.kind
    sized, held = ~having(kind, "quantity", "angle"), np.zeros(len(kind), bool)
    if isinstance(model, PhaseModel):
        cut_off, output = model.silent, _phase_outputs(model)
    else:
        near, far = np.append(model.circuit.ends, [[0, 0]], axis=0)[model.branch - 1].T
        open_end = (model.branch > 0) & (model.position != near) & (model.position != far)
        cut_off, network, output = model.silent | open_end, model.network, np.zeros(len(kind))
        generator = model.part - 1 - len(network.loads)
        own = (generator >= 0) & (generator < len(network.generators))
        output[own] = network.generators.power.real[generator[own]]
        if constraints:
            held = np.isin(model.place, constraints.model.place[constraints.rows]) & ~model.silent
    dead = np.flatnonzero(cut_off & sized)
    # A dead conductor can pick up a few percent from its live neighbours.
    floor = np.where(having(kind[dead], "quantity", "voltage"), DEAD, 0.0)
    running = np.flatnonzero(having(model.kind, "quantity", "active power") & (output > 0))
    zeros = np.flatnonzero(held & sized)
    return _Watched(dead, floor, zeros, Loads.of(model), running, output[running])


def _phase_outputs(model: PhaseModel) -> Floats:
    """(rows,) What the case has each meter of a generator read, with the sign of its output."""
    plant = np.array([False, *(p.kind in ("generator", "pvsystem") for p in model.network._parts)])
    return np.asarray(-model.h(model.circuit.no_load_voltage) * plant[np.maximum(-model.branch, 0)])


def _check_generators(meters: Meters, z: Floats, watched: _Watched) -> None:
    """A generator at rest draws a little, but not a large part of its output."""
    rows = watched.generators
    taking = z[rows] > np.maximum(CLEAR * meters._sigma[rows], _AUXILIARY * watched.output)
    if taking.any():
        _warn(
            f"{listing(meters[rows[taking]].names)} seem to have the wrong sign. A meter reads "
            "what goes into its element, so a generator metered positive needs a scale of -1."
        )


def _live_on_dead(meters: Meters, rows: Ints) -> str:
    network, places = meters.network, []
    at_bus = ~network.energised[meters._model.position[rows]]
    if at_bus.any():
        places.append(
            f"bus {bus_listing(network, np.unique(meters.bus[rows[at_bus]]))} de-energised"
        )
    if (on_branch := ~at_bus & (meters.branch[rows] > 0) & (not network._three_phase)).any():
        numbers = np.unique(meters.branch[rows[on_branch]])
        names = network.branches.name[numbers - 1]
        places.append(f"branch {listing(map(with_name, numbers, names))} open")
    if (parts := ~at_bus & ~on_branch).any():
        buses = bus_listing(network, np.unique(meters.bus[rows[parts]]))
        places.append(f"equipment at bus {buses} switched off")
    return (
        f"the network has {' and '.join(places)}, but meters there read live. The estimate cannot "
        "use them. Check the status of the breakers."
    )


def _warn(message: str) -> None:
    warnings.warn(message, GridestWarning, stacklevel=4)
