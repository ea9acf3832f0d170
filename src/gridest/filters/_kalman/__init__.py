"""The Kalman filters and their dynamics."""

from gridest.filters._dense.dynamics import Dynamics, Holt, MeanReverting, RandomWalk
from gridest.filters._kalman._ekf import EKF

__all__ = ["EKF", "Dynamics", "Holt", "MeanReverting", "RandomWalk"]
