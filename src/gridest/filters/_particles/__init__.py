"""The particle filters."""

from gridest.filters._particles._pmc import PMCFilter
from gridest.filters._particles._sequential import BootstrapFilter, GuidedParticleFilter

__all__ = ["BootstrapFilter", "GuidedParticleFilter", "PMCFilter"]
