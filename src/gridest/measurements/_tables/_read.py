"""Read clean meter and scan tables."""

from typing import Any

from gridest.measurements._meters import Meters
from gridest.measurements._tables._scans import Scans
from gridest.network._network import Network


def _frame(source: Any) -> Any:
    import pandas as pd

    return source if isinstance(source, pd.DataFrame) else pd.read_csv(source)


def read_meters(network: Network, source: Any) -> Meters:
    """Read a meter table from a path or a DataFrame."""
    table = _frame(source).astype(object)
    columns = table.where(table.notna(), None).to_dict("list")
    return Meters(network, names=columns.pop("name", None), **columns)


def read_scans(meters: Meters, source: Any) -> Scans:
    """Read a scan table from a path or a DataFrame."""
    table = _frame(source)
    readings = table.reindex(columns=list(meters.names)).to_numpy(float)
    return Scans(meters, readings * meters._channels.scale, time=table.iloc[:, 0])
