"""Plots of estimates, networks and studies.

Each function draws on ``ax``, or on a new figure without it, and returns the axes. They need
matplotlib, which is imported on first use: ``pip install 'gridest[plot]'``.
"""

from gridest.plot._comparison import comparison
from gridest.plot._network import network
from gridest.plot._profile import profile
from gridest.plot._residuals import residuals
from gridest.plot._track import track

__all__ = ["comparison", "network", "profile", "residuals", "track"]
