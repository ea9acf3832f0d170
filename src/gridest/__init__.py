"""Estimate a power grid's state, with error bars, from imperfect SCADA and PMU readings."""

from gridest.errors import *  # noqa: F403
from gridest.measurements import *  # noqa: F403
from gridest.network import *  # noqa: F403
