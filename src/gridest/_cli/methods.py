"""The estimators that the command line offers."""

import argparse
from collections.abc import Callable
from typing import Any

from gridest import filters
from gridest.filters._protocol import Filter
from gridest.measurements._meters import Meters

METHODS: dict[str, Callable[..., Filter[Any]]] = {"wls": filters.WLS}
DEFAULT = "wls"


def make_filter(meters: Meters, options: argparse.Namespace) -> Filter[Any]:
    """Build the estimator that the options ask for."""
    return METHODS[options.method](meters)
