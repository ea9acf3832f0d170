"""The estimators, all behind one call: ``step(z)``."""

from gridest.filters._estimate import Estimate as Estimate
from gridest.filters._kalman import *  # noqa: F403
from gridest.filters._lossy import *  # noqa: F403
from gridest.filters._particles import *  # noqa: F403
from gridest.filters._protocol import Filter as Filter
from gridest.filters._radio import *  # noqa: F403
from gridest.filters._run import run as run
from gridest.filters._static import *  # noqa: F403
from gridest.filters._track import Track as Track
from gridest.filters._tracker import Tracker as Tracker
