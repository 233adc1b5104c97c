"""Regression models beyond `SurveyDesign.glm`, and what follows a fit. docs/models.md is the guide."""

from postsurvey.models._compare import aic, anova, bic, compare, likelihood_intervals, pseudo_r2
from postsurvey.models._descriptive import cdf, correlation, cronbach_alpha, goodness_of_fit, kappa, rank_test
from postsurvey.models._instruments import iv
from postsurvey.models._loglinear import loglinear
from postsurvey.models._margins import margins, slopes
from postsurvey.models._multinomial import multinomial
from postsurvey.models._ordinal import ordinal
from postsurvey.models.survival._cox import cox
from postsurvey.models.survival._curves import SurvivalCurves, kaplan_meier
from postsurvey.models.survival._fit import SurvivalFit
from postsurvey.models.survival._logrank import logrank
from postsurvey.models.survival._parametric import survreg

__all__ = [
    "SurvivalCurves",
    "SurvivalFit",
    "aic",
    "anova",
    "bic",
    "cdf",
    "compare",
    "correlation",
    "cox",
    "cronbach_alpha",
    "goodness_of_fit",
    "iv",
    "kaplan_meier",
    "kappa",
    "likelihood_intervals",
    "loglinear",
    "logrank",
    "margins",
    "multinomial",
    "ordinal",
    "pseudo_r2",
    "rank_test",
    "slopes",
    "survreg",
]
