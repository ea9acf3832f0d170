"""Settings and fixtures for the whole suite."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # The tests run side by side instead.

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def external():
    """The folder of outside test data, which is not part of the repository."""
    folder = os.environ.get("GRIDEST_EXTERNAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set GRIDEST_EXTERNAL_DATA to the folder of outside test data")
    return Path(folder)
