"""R's spellings, against the figures that reference/freeze.R took from R."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import plots, r
from postsurvey.r import _residuals
from tests.close import assert_close
from tests.models.survival.samples import ANSWERS, GROUPS, SAMPLE, SEXES

NEW = pd.DataFrame({"x": [-1, 2], "sex": ["m", "f"], "g": ["c", "a"], "entry": [1, 3]})


@cache
def design_of(kind):
    plain = r.svydesign("~psu", strata="~h", weights="~w", fpc="~N", data=SAMPLE)
    sexes, groups = (
        pd.DataFrame(list(counts.items()), columns=[name, "Freq"])
        for name, counts in (("sex", SEXES), ("g", GROUPS))
    )
    return {
        "plain": lambda: plain,
        "rows": lambda: r.svydesign("~1", strata="~h", weights="~w", data=SAMPLE),
        "subset": lambda: r.subset(plain, "x > -0.8"),
        "post": lambda: r.postStratify(plain, "~sex", sexes),
        "raked": lambda: r.rake(plain, ["~sex", "~g"], [sexes, groups]),
        "calibrated": lambda: r.calibrate(plain, "~sex + x", [5400, 2600, 100]),
        "jackknife": lambda: r.as_svrepdesign(plain),
    }[kind]()


def parts(result, names):
    return np.hstack([np.ravel(getattr(result, name)) for name in names.split()])


def both(fit):
    return [*r.coef(fit), *r.SE(fit)]


def quantiles(d):
    found = r.quantile(r.svykm("Surv(fine, died) ~ 1", d, se=True), [0.8, 0.5], ci=True, level=0.9)
    return parts(found, "values ci")


def weibull_predict(d):
    fit = r.svysurvreg("Surv(time, died) ~ x + g", d)
    return [r.predict(fit, NEW), r.predict(fit, NEW, type="lp")]


CASES = {
    "curve": lambda d: parts(r.svykm("Surv(time, died) ~ 1", d), "time surv"),
    "band": lambda d: r.confint(r.svykm("Surv(fine, died + 1) ~ 1", d, se=True), [1, 3, 7.5, 15, 99]),
    "group_band": lambda d: r.confint(r.svykm("Surv(time, died == 1) ~ sex", d, se=True)["m"], [3, 7.5]),
    "quantiles": quantiles,
    "logrank": lambda d: parts(r.svylogrank("Surv(time, died) ~ g", d, rho=0.5, gamma=1), "score se chisq p"),
    "logrank_score": lambda d: parts(r.svylogrank("Surv(time, died) ~ g", d, method="score"), "chisq p"),
}
FITS = {
    "cox": lambda d: both(r.svycoxph("Surv(time, died) ~ x * sex + g", d)),
    "cox_late": lambda d: both(r.svycoxph("Surv(entry, entry + time / 10, died) ~ x + strata(g, sex)", d)),
    "cox_offset": lambda d: both(r.svycoxph("Surv(time) ~ sex + offset(x / 2)", d, ties="breslow")),
    "cox_lp": lambda d: r.predict(r.svycoxph("Surv(time, died) ~ x + sex + offset(entry / 9)", d), NEW),
    "cox_lp_strata": lambda d: r.predict(r.svycoxph("Surv(time, died) ~ x + sex + strata(g)", d), NEW),
    "cox_fitted": lambda d: r.predict(r.svycoxph("Surv(time, died) ~ x + sex + strata(g)", d), type="risk")[
        :5
    ],
    "cox_term": lambda d: parts(
        r.regTermTest(r.svycoxph("Surv(time, died) ~ x + g", d), "~g"), "Ftest ddf p"
    ),
    "weibull": lambda d: both(r.svysurvreg("Surv(time, died) ~ x + g + offset(entry / 9)", d)),
    "loglogistic": lambda d: both(r.svysurvreg("Surv(fine, died) ~ x + sex", d, dist="loglogistic")),
    "lognormal": lambda d: both(r.svysurvreg("Surv(fine, died) ~ x + sex", d, dist="lognormal")),
    "exponential": lambda d: both(r.svysurvreg("Surv(fine, died) ~ 1", d, dist="exponential")),
    "weibull_predict": weibull_predict,
    "weibull_term": lambda d: r.regTermTest(r.svysurvreg("Surv(time, died) ~ x + g", d), "~g").Ftest,
}


@pytest.mark.parametrize("name", [name for name in ANSWERS if not name.endswith("native")])
def test_it_gives_rs_figures(name):
    case, kind = name.split()
    found = (CASES | FITS)[case](design_of(kind))
    assert_close(np.ravel(found), ANSWERS[name], 1e-6 if case in FITS else 1e-9)  # R's fits stop early.


def test_raking_gives_the_same_band_from_its_margins_as_from_its_cells(monkeypatch):
    monkeypatch.setattr(_residuals, "DENSE_CELLS", 1)
    assert_close(np.ravel(CASES["band"](design_of("raked"))), ANSWERS["band raked"])


@pytest.mark.parametrize("rule", ["adjust", "average"])
@pytest.mark.parametrize("in_domains", [False, True])
def test_the_band_follows_the_options_for_lonely_psus(rule, in_domains):
    frame = SAMPLE.assign(h=SAMPLE.h.where(SAMPLE.psu > 2, -SAMPLE.psu))
    design = r.subset(r.svydesign("~psu", strata="~h", weights="~w", data=frame), "psu < 20")
    before = r.options(survey_lonely_psu=rule, survey_adjust_domain_lonely=in_domains)
    try:
        curves = r.svykm("Surv(time, died) ~ I(psu %% 2)", design, se=True)
    finally:
        r.options(**before)
    assert_close(curves.to_frame().loc[[(0, 6), (1, 6)], "se"], curves.at(6).se)


def test_a_list_of_curves_is_read_by_name_or_position():
    curves = r.svykm("Surv(time, died) ~ sex + h", design_of("plain"))
    assert list(curves)[:3] == ["f.1", "m.1", "f.2"]
    alone = r.svykm("Surv(time, died) ~ 1", r.subset(design_of("plain"), "sex == 'm' & h == 1"))
    assert_close([curves["m.1"].surv, curves[1].surv], [alone.surv] * 2)
    assert len(plots.survival(curves).lines) == 8 and len(plots.survival(curves[1]).lines) == 1
    with pytest.raises(ps.SurveyError, match=r"both a position and a level. Write '1' or '2'"):
        r.svykm("Surv(time, died) ~ h", design_of("plain"))[1]
    with pytest.raises(ps.SurveyError, match="one curve at a time"):
        r.quantile(curves)
    with pytest.raises(ps.SurveyError, match="Pass se=True"):
        r.confint(alone, [1])


def test_rows_that_are_never_at_risk_are_left_out_with_a_warning():
    with pytest.warns(ps.SurveyWarning, match=r"not after the entry.*left out"):
        found = r.svylogrank("Surv(entry, time, died) ~ g", design_of("plain"))
    kept = r.subset(design_of("plain"), "entry < time")
    assert_close(found.chisq, r.svylogrank("Surv(entry, time, died) ~ g", kept).chisq)


def test_a_sequence_of_models_keeps_its_strata():
    design = design_of("plain")
    first = r.anova(r.svycoxph("Surv(time, died) ~ x + z + strata(g)", design))[0]
    alone = r.regTermTest(r.svycoxph("Surv(time, died) ~ x + strata(g)", design), "~x", method="LRT")
    assert_close(parts(first, "chisq p"), parts(alone, "chisq p"))


def test_the_scale_is_among_the_errors_but_not_the_coefficients():
    fit = r.svysurvreg("Surv(time, died) ~ x", design_of("plain"))
    assert (
        [*r.coef(fit).index, "Log(scale)"] == [*r.confint(fit).index, "Log(scale)"] == list(r.SE(fit).index)
    )
    assert_close(np.log(r.predict(fit)), r.predict(fit, type="link"))
    assert r.nobs(r.svycoxph("Surv(time, died) ~ x", design_of("plain"))) == SAMPLE.died.sum()
