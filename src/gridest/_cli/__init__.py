"""The parts of the ``gridest`` command."""
