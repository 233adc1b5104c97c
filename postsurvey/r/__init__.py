"""The functions of R's survey package, under R's names, with R's defaults and R's figures.

A dot in a name becomes ``_``, and formulas are strings of R text. The designs are ordinary
`SurveyDesign` objects, whose own methods give the native figures. See docs/from-r.md.

Examples
--------
>>> import pandas as pd
>>> from postsurvey.r import SE, svydesign, svymean
>>> d = svydesign(ids="~1", weights="~w", data=pd.DataFrame({"y": [3, 8, 4, 10], "w": 10}))
>>> SE(svymean("~y", d)).round(3).to_dict()
{'y': 1.652}
"""

from postsurvey.r._by import svyby
from postsurvey.r._contents import degf, model_frame, nrow, subset, update, weights
from postsurvey.r._designs import HR, ppsmat, svydesign
from postsurvey.r._families import (
    Gamma,
    binomial,
    gaussian,
    inverse_gaussian,
    poisson,
    quasibinomial,
    quasipoisson,
)
from postsurvey.r._intervals import svyciprop, svyquantile
from postsurvey.r._models import predict, regTermTest, svyglm
from postsurvey.r._old_quantiles import oldsvyquantile
from postsurvey.r._options import options
from postsurvey.r._readers import SE, coef, confint, cv, deff, summary, svycontrast, vcov
from postsurvey.r._replicates import as_svrepdesign, svrepdesign, withReplicates
from postsurvey.r._standardize import svystandardize
from postsurvey.r._summaries import svymean, svyratio, svytotal, svyvar, unwtd_count
from postsurvey.r._tables import svychisq, svytable, svyttest
from postsurvey.r._weighting import calibrate, postStratify, rake, trimWeights

__all__ = [
    "HR",
    "SE",
    "Gamma",
    "as_svrepdesign",
    "binomial",
    "calibrate",
    "coef",
    "confint",
    "cv",
    "deff",
    "degf",
    "gaussian",
    "inverse_gaussian",
    "model_frame",
    "nrow",
    "oldsvyquantile",
    "options",
    "poisson",
    "postStratify",
    "ppsmat",
    "predict",
    "quasibinomial",
    "quasipoisson",
    "rake",
    "regTermTest",
    "subset",
    "summary",
    "svrepdesign",
    "svyby",
    "svychisq",
    "svyciprop",
    "svycontrast",
    "svydesign",
    "svyglm",
    "svymean",
    "svyquantile",
    "svyratio",
    "svystandardize",
    "svytable",
    "svytotal",
    "svyttest",
    "svyvar",
    "trimWeights",
    "unwtd_count",
    "update",
    "vcov",
    "weights",
    "withReplicates",
]
