"""Long work that joins readers to filters."""

from gridest._jobs.archive import Job, estimate_archive, run_archive
from gridest._jobs.destinations import STANDARD, Destinations, check_distinct
from gridest._jobs.estimate import Steps, estimate_scans
from gridest._jobs.journal import Journal
from gridest._jobs.live import DECIMALS, estimate_live, rehearse
from gridest._jobs.reports import Report
from gridest._jobs.summary import LIMITS, Summary
from gridest._jobs.survey import Survey

__all__ = [
    "DECIMALS",
    "LIMITS",
    "STANDARD",
    "Destinations",
    "Job",
    "Journal",
    "Report",
    "Steps",
    "Summary",
    "Survey",
    "check_distinct",
    "estimate_archive",
    "estimate_live",
    "estimate_scans",
    "rehearse",
    "run_archive",
]
