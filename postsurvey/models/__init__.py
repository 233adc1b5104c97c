"""Regression models beyond `SurveyDesign.glm`, and what follows a fit. docs/models.md is the guide."""

from postsurvey.models._descriptive import cdf, correlation, cronbach_alpha, goodness_of_fit, kappa, rank_test

__all__ = [
    "cdf",
    "correlation",
    "cronbach_alpha",
    "goodness_of_fit",
    "kappa",
    "rank_test",
]
