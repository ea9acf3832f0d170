"""What the packages built on ``measurements`` may use of it, and users may not."""

from gridest.measurements._branch_ends import BranchEnds
from gridest.measurements._busbars import warn_of_coupled_busbars
from gridest.measurements._calibration import as_scan
from gridest.measurements._channels import Channels, Description, as_totals, resolve
from gridest.measurements._forecasts import FORECAST_SHARE, Forecasts, with_forecasts
from gridest.measurements._jacobian import require_voltages_alone
from gridest.measurements._kernels import misfit, shortfalls
from gridest.measurements._kinds import CODES, CURRENT_PARTS, KINDS, VOLTAGE_PARTS, having
from gridest.measurements._model import Model
from gridest.measurements._observability.rank import Linearised, ordinary_voltage
from gridest.measurements._places import Places
from gridest.measurements._radio.modulation import modulate
from gridest.measurements._radio.reception import erasures
from gridest.measurements._radio.sign import SignCode
from gridest.measurements._radio.spread import Gains, Spread
from gridest.measurements._radio.start import known_start
from gridest.measurements._same_grid import require_derived, same_grid
from gridest.measurements._switching import START, Change
from gridest.measurements._three_phase.kernels import (
    Terms,
    bend_pull,
    frames,
    misfit_terms,
    with_curvature,
)
from gridest.measurements._three_phase.model import PhaseModel
from gridest.measurements._three_phase.places import PhasePlaces, phase_label, unit_size
from gridest.measurements._three_phase.response import Response
from gridest.measurements._three_phase.standard import other_phases
from gridest.measurements._units import in_units, standard_unit, units_of
from gridest.measurements._zero_injection import (
    ZeroInjection,
    read_zero_injection,
    with_zero_injections,
    zero_injection_nodes,
)

__all__ = [
    "CODES",
    "CURRENT_PARTS",
    "FORECAST_SHARE",
    "KINDS",
    "START",
    "VOLTAGE_PARTS",
    "BranchEnds",
    "Change",
    "Channels",
    "Description",
    "Forecasts",
    "Gains",
    "Linearised",
    "Model",
    "PhaseModel",
    "PhasePlaces",
    "Places",
    "Response",
    "SignCode",
    "Spread",
    "Terms",
    "ZeroInjection",
    "as_scan",
    "as_totals",
    "bend_pull",
    "erasures",
    "frames",
    "having",
    "in_units",
    "known_start",
    "misfit",
    "misfit_terms",
    "modulate",
    "ordinary_voltage",
    "other_phases",
    "phase_label",
    "read_zero_injection",
    "require_derived",
    "require_voltages_alone",
    "resolve",
    "same_grid",
    "shortfalls",
    "standard_unit",
    "unit_size",
    "units_of",
    "warn_of_coupled_busbars",
    "with_curvature",
    "with_forecasts",
    "with_zero_injections",
    "zero_injection_nodes",
]
