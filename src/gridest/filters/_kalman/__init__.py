"""The Kalman filters, their dynamics and their smoother."""

from gridest.filters._dense.dynamics import Dynamics, Holt, MeanReverting, RandomWalk
from gridest.filters._dense.load_driven import LoadDriven
from gridest.filters._kalman._adaptive import AdaptiveEKF
from gridest.filters._kalman._ekf import EKF
from gridest.filters._kalman._ikf import IKF
from gridest.filters._kalman._smooth import smooth
from gridest.filters._kalman._ukf import UKF

__all__ = [
    "EKF",
    "IKF",
    "UKF",
    "AdaptiveEKF",
    "Dynamics",
    "Holt",
    "LoadDriven",
    "MeanReverting",
    "RandomWalk",
    "smooth",
]
