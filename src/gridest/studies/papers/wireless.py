"""The experiments of Kudeshia, Jagannatham and Hanzo on estimation over a fading radio link."""

from gridest.studies.papers._wireless_cases import case_i, case_ii, case_iii, case_iv

__all__ = ["case_i", "case_ii", "case_iii", "case_iv"]
