"""Poverty and inequality, with design-based standard errors. docs/inequality.md is the guide."""

from postsurvey.inequality._indices import atkinson, entropy, gini
from postsurvey.inequality._poverty import poverty
from postsurvey.inequality._shares import quantile_share

__all__ = ["atkinson", "entropy", "gini", "poverty", "quantile_share"]
