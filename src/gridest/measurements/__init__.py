"""Meters, their tables, and the links that carry their readings."""

from gridest.measurements._link import Link as Link
from gridest.measurements._lossy import *  # noqa: F403
from gridest.measurements._meters import Meters as Meters
from gridest.measurements._observability import *  # noqa: F403
from gridest.measurements._pandapower import *  # noqa: F403
from gridest.measurements._radio import *  # noqa: F403
from gridest.measurements._standard import pmu as pmu
from gridest.measurements._standard import rtu as rtu
from gridest.measurements._tables import *  # noqa: F403
