"""Estimate a power grid's state, with error bars, from imperfect SCADA and PMU readings."""

from gridest import filters as filters
from gridest import studies as studies
from gridest.errors import *  # noqa: F403
from gridest.filters import Estimate as Estimate
from gridest.filters import Filter as Filter
from gridest.filters import Track as Track
from gridest.filters import run as run
from gridest.measurements import *  # noqa: F403
from gridest.network import *  # noqa: F403
