"""Plots of estimates, fits, distributions, weights and strategies. They need matplotlib, the extra ``plots``.

Each function draws on the axes that it is given, or on a new figure, and returns the axes.
"""

from postsurvey.plots._coverage import coverage
from postsurvey.plots._distributions import bars, box, histogram
from postsurvey.plots._estimates import estimates
from postsurvey.plots._forest import forest
from postsurvey.plots._region import region
from postsurvey.plots._survival import survival
from postsurvey.plots._weighting import balance, weights

__all__ = [
    "balance",
    "bars",
    "box",
    "coverage",
    "estimates",
    "forest",
    "histogram",
    "region",
    "survival",
    "weights",
]
