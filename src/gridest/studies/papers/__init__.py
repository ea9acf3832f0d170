"""The experiments of the five papers that gridest implements, one module each."""

from gridest.studies.papers import iterated, missing, quantized, wireless, wrong_noise

__all__ = ["iterated", "missing", "quantized", "wireless", "wrong_noise"]
