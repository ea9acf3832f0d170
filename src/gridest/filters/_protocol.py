"""What every estimator is."""

from typing import Protocol, TypeVar, runtime_checkable

from gridest.filters._estimate import Estimate

Scan_contra = TypeVar("Scan_contra", contravariant=True)


@runtime_checkable
class Filter(Protocol[Scan_contra]):
    """Anything with ``step(z) -> Estimate``. It is generic in what one scan is."""

    def step(self, z: Scan_contra, /) -> Estimate:
        """Take in one scan and return the estimate for it.

        For most filters ``z`` is (meters,), per-unit and radians, with NaN for a reading that did
        not arrive. When ``step`` raises, the filter is as it was.
        """
        ...
