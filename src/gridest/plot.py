"""Plots of estimates, networks and studies.

Each function draws on ``ax``, or on a new figure without it, and returns the axes. They need
matplotlib, which is imported on first use: ``pip install 'gridest[plot]'``.
"""

from gridest._plot.comparison import comparison
from gridest._plot.network import network
from gridest._plot.residuals import residuals
from gridest._plot.voltages import profile, track

__all__ = ["comparison", "network", "profile", "residuals", "track"]
