"""What the packages built on ``studies`` may use of it, and users may not."""

from gridest.studies._summary import RESERVED
from gridest.studies._trial import RUN_TIME

__all__ = ["RESERVED", "RUN_TIME"]
