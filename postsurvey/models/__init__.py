"""Regression models beyond `SurveyDesign.glm`, and what follows a fit. docs/models.md is the guide."""

from postsurvey.models._compare import aic, anova, bic, compare, likelihood_intervals, pseudo_r2
from postsurvey.models._descriptive import cdf, correlation, cronbach_alpha, goodness_of_fit, kappa, rank_test
from postsurvey.models._instruments import iv
from postsurvey.models._loglinear import loglinear
from postsurvey.models._margins import margins, slopes
from postsurvey.models._multinomial import multinomial
from postsurvey.models._ordinal import ordinal

__all__ = [
    "aic",
    "anova",
    "bic",
    "cdf",
    "compare",
    "correlation",
    "cronbach_alpha",
    "goodness_of_fit",
    "iv",
    "kappa",
    "likelihood_intervals",
    "loglinear",
    "margins",
    "multinomial",
    "ordinal",
    "pseudo_r2",
    "rank_test",
    "slopes",
]
