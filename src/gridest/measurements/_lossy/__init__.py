"""Links that lose information: dropouts and quantizers."""

from gridest.measurements._lossy._dropout import BernoulliDropout
from gridest.measurements._lossy._logarithmic import LogQuantizer
from gridest.measurements._lossy._uniform import UniformQuantizer

__all__ = ["BernoulliDropout", "LogQuantizer", "UniformQuantizer"]
