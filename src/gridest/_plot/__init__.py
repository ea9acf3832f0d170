"""The drawing behind :mod:`gridest.plot`."""
