"""The R spellings against R's frozen answers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from postsurvey import r

ANSWERS = json.loads((Path(__file__).parent / "reference" / "answers.json").read_text())


def both(fit):
    return [*r.coef(fit), *r.SE(fit)]


def working(test):
    return [test.chisq, *test.lambda_, test.ddf, test.p]


def logit(d, right="x + g", link="logit"):
    return r.svyglm(f"b ~ {right}", d, family=r.quasibinomial(link=link))


def trials(d):
    return r.svyglm("cbind(hits, 5 - hits) ~ x + g", d, family="quasibinomial")


def cox(d, right):
    return r.svycoxph(f"Surv(time, died) ~ {right}", d)


def lrt(fit, terms, **options):
    return working(r.regTermTest(fit, terms, method="LRT", **options))


NEW = pd.DataFrame({"x": [0, 1], "g": ["a", "c"]})
CASES = {
    "olr_missing": lambda d: both(r.svyolr("factor(o) ~ m + g", d)),
    "olr_loglog": lambda d: both(r.svyolr("factor(o) ~ x + g", d, method="loglog")),
    "olr_offset": lambda d: both(r.svyolr("factor(o) ~ x + g + offset(z)", d)),
    "olr_deviance": lambda d: [r.deviance(r.svyolr("factor(o) ~ x + g", d))],
    "olr_probs": lambda d: r.predict(r.svyolr("factor(o) ~ x + g", d), NEW, type="probs").to_numpy().ravel(),
    "iv": lambda d: both(r.svyivreg("y ~ x + g | z + I(z^2) + g", d)),
    "iv_jackknife": lambda d: both(r.svyivreg("y ~ 0 + x | z", r.as_svrepdesign(d))),
    "lrt_missing": lambda d: lrt(logit(d, "x + g + m"), "~m + g"),
    "lrt_probit": lambda d: lrt(logit(d, link="probit"), "~g"),
    "lrt_offset": lambda d: lrt(
        r.svyglm("hits ~ 0 + x + g + offset(log(k))", d, family="quasipoisson"), "~x"
    ),
    "lrt_trials": lambda d: lrt(trials(d), "~g"),
    "lrt_satterthwaite": lambda d: lrt(logit(d), "~g", df=np.inf, lrt_approximation="satterthwaite"),
    "working_null": lambda d: working(r.regTermTest(logit(d), "~g", [1, 0.5], method="WorkingWald")),
    "anova_missing": lambda d: np.concatenate([working(each) for each in r.anova(logit(d, "x + g + m"))]),
    "anova_span": lambda d: working(r.anova(r.svyglm("y ~ k", d), r.svyglm("y ~ g", d))),
    "anova_chisq": lambda d: np.delete(working(r.anova(logit(d), logit(d, "x"), test="Chisq")), 3),
    "aic": lambda d: r.AIC(logit(d, "x"), logit(d), k=3).to_numpy().ravel(),
    "aic_trials": lambda d: r.AIC(trials(d)),
    "bic": lambda d: r.BIC(logit(d, "x"), maximal=logit(d)),
    "psrsq": lambda d: [
        r.psrsq(logit(d, "x + g + m")),
        r.psrsq(logit(d, link="probit"), "Nagelkerke"),
        r.psrsq(trials(d)),
    ],
    "cox_anova": lambda d: working(r.anova(cox(d, "x"), cox(d, "x + g"))),
    "cox_working": lambda d: working(r.regTermTest(cox(d, "x + g"), "~g", method="WorkingWald")),
    "predmeans_missing": lambda d: both(r.svypredmeans(r.svyglm("y ~ m", d), "~g")),
    "predmeans_factor": lambda d: both(r.svypredmeans(logit(d, "x"), "~factor(k)")),
    "predmeans_at": lambda d: both(r.svypredmeans(logit(d, "x"), "~z", predictat=[-1, 1])),
}


@pytest.mark.parametrize("name", CASES)
def test_r_gives_the_same(name, frame):
    found = CASES[name](r.svydesign("~psu", strata="~h", weights="~w", data=frame))
    # R finds an ordinal fit by a general optimizer, and its information by differences.
    tolerance = 2e-5 if name.startswith("olr") else 1e-6
    np.testing.assert_allclose(found, np.array(ANSWERS[name], dtype=float), rtol=tolerance)
