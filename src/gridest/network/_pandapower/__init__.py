"""Convert a pandapower net from its element tables. pandapower itself is never imported."""

from gridest.network._pandapower._convert import from_pandapower

__all__ = ["from_pandapower"]
