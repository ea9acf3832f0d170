"""A series of scans with their times."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gridest._arrays import Floats, as_array, frozen
from gridest.errors import InputError
from gridest.measurements._meters import Meters

if TYPE_CHECKING:
    import pandas as pd


class Scans:
    """A read-only series of scans with their times."""

    def __init__(self, meters: Meters, values: ArrayLike, *, time: Any = None) -> None:
        import pandas as pd

        self.meters = meters
        self.values: Floats = frozen(as_array("values", values))
        if self.values.shape[1:] != (len(meters),):
            raise InputError(f"values must be scans by meters, not {self.values.shape}")
        self.time = pd.Index(np.arange(len(self)) if time is None else time, name="time")

    def to_frame(self) -> "pd.DataFrame":
        """Return the scan table, in the meters' units."""
        import pandas as pd

        readings = self.values / self.meters._channels.scale
        return pd.DataFrame(readings, self.time, self.meters.names).reset_index()

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Floats]:
        return iter(self.values)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, int | np.integer):
            return self.values[which]
        return Scans(self.meters, self.values[which], time=self.time[which])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype)
