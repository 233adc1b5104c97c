"""Inputs on which a survival analysis can mislead, and effects that differ between strata."""

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import models, r
from tests.close import assert_close
from tests.models.survival.samples import SAMPLE, clustered

NEW = pd.DataFrame({"x": [-1, 2], "sex": ["m", "f"], "g": ["c", "a"], "psu": [1, 2]})


@pytest.mark.parametrize("stored", ["float32", "float64", "Float32"])
@pytest.mark.parametrize("outcome", ["Surv(years, died)", "Surv(entry, entry + years, died)"])
def test_times_in_single_precision_keep_their_ties(stored, outcome):
    exact = SAMPLE.assign(years=SAMPLE.fine.round(1) + 0.1).round({"years": 1})
    names, times = ["entry", "years"], np.arange(1, 100) / 10
    rounded = exact.astype(dict.fromkeys(names, "float32")).astype(dict.fromkeys(names, stored))

    def figures(design):
        fit = models.cox(design, f"{outcome} ~ x")
        curve = models.kaplan_meier(design, f"{outcome} ~ 1").at(times)
        return np.r_[curve.estimate, fit.params, fit.survival(NEW, times).estimate]

    assert_close(figures(clustered(rounded)), figures(clustered(exact)))


def test_close_times_in_double_precision_stay_apart():
    design = ps.SurveyDesign(pd.DataFrame({"t": 1.7e9 + np.array([0.5, 1.5, 2.5, 3.5])}))
    assert_close(models.kaplan_meier(design, "Surv(t) ~ 1").at(1.7e9 + 2).estimate, [0.5])


@pytest.mark.parametrize(
    ("terms", "by_hand"),
    [
        ("x * strata(sex)", "x + I(x * m)"),
        ("g * strata(sex)", "b + c + I(b * m) + I(c * m)"),
        ("g * sex + strata(sex)", "b + c + I(b * m) + I(c * m)"),
        ("g:sex + strata(sex)", "I(b * (1 - m)) + I(c * (1 - m)) + I(b * m) + I(c * m)"),
    ],
)
def test_effects_may_differ_between_strata(terms, by_hand):
    frame = SAMPLE.assign(m=(SAMPLE.sex == "m") * 1, b=(SAMPLE.g == "b") * 1, c=(SAMPLE.g == "c") * 1)

    def figures(right):
        fit = models.cox(clustered(frame), f"Surv(time, died) ~ {right}")
        common = models.cox(clustered(frame), f"Surv(time, died) ~ {terms[0]} + strata(sex)")
        predicted, test = fit.survival(frame.head(6), 5), models.compare(common, fit)
        return np.r_[fit.params, fit.bse, predicted.estimate, predicted.se, test.pvalue]

    assert_close(figures(terms), figures(f"{by_hand} + strata(sex)"), rtol=1e-7)


def test_a_time_with_nobody_at_risk_is_reported():
    frame = pd.DataFrame({"a": [0, 0, 3, 3], "t": [1, 2, 4, 5], "d": [1, 0, 1, 0], "x": [1, 0, 0, 1]})
    design = ps.SurveyDesign(pd.concat([frame.assign(g="gap"), frame.assign(g="none", a=[0, 0, 2, 2])]))
    with pytest.warns(ps.SurveyWarning, match="curve for 'gap' has nobody at risk"):
        curves = models.kaplan_meier(design, "Surv(a, t, d) ~ g")
    assert_close(curves.at(4).estimate, [0.25, 0.25])
    fit = models.cox(design, "Surv(a, t, d) ~ x + strata(g)")
    with pytest.warns(ps.SurveyWarning, match="stratum 'gap' has nobody at risk"):
        fit.survival(pd.DataFrame({"x": 0, "g": ["gap", "none"]}), 4)
    assert not fit.survival(pd.DataFrame({"x": 0, "g": ["none"]}), 4).notes


def test_predicted_survival_reports_strata_that_say_too_little():
    frame = SAMPLE.assign(died=SAMPLE.died * (SAMPLE.g != "c"), g=SAMPLE.g.where(SAMPLE.z.notna()))
    fit = models.cox(clustered(frame).subset("x > -1"), "Surv(time, died) ~ x + strata(g)", dropna=True)
    with pytest.warns(ps.SurveyWarning, match="stratum 'c' has no events"):
        assert fit.survival(NEW, 5).estimate.iloc[0] == 1
    assert not any("stratum" in note for note in fit.survival(NEW[1:], 5).notes)
    with pytest.warns(ps.SurveyWarning, match="stratum 1, 2 rests on a single row or PSU"):
        models.cox(clustered(), "Surv(time, died) ~ x + strata(psu)").survival(NEW, 5)


@pytest.mark.parametrize("model", [models.cox, models.survreg])
def test_the_time_among_the_predictors_is_reported(model):
    with pytest.warns(ps.SurveyWarning, match="'time' is also among the predictors"):
        model(clustered(), "Surv(time, died) ~ x + x:log(time)")
    assert not model(clustered().assign(end="entry + time"), "Surv(end - entry, died) ~ entry").notes


def test_a_log_rank_test_reports_a_group_with_few_events():
    """Twenty rows without an event, where two are expected, happen one time in eight."""
    row = np.arange(400)
    frame = pd.DataFrame({"t": np.where(row < 40, row + 1, 50), "d": row < 40, "rare": row >= 380})
    with pytest.warns(ps.SurveyWarning, match="group True of 'rare' has fewer than 10 events"):
        test = models.logrank(ps.SurveyDesign(frame), "Surv(t, d) ~ rare")
    assert "far too small" in test.notes[0]


def test_tidy_gives_the_scale_its_limits():
    design = r.svydesign("~psu", strata="~h", weights="~w", data=SAMPLE)
    table = r.tidy(r.svysurvreg("Surv(time, died) ~ x", design), conf_int=True)
    assert table.term.tolist() == ["(Intercept)", "x", "Log(scale)"]
    assert_close(table["conf.high"], table.estimate + 1.959963984540054 * table["std.error"])


def test_a_time_may_use_a_variable_of_the_caller():
    design = r.svydesign("~psu", strata="~h", weights="~w", data=SAMPLE)
    scaled = r.svycoxph("Surv(time / unit, died) ~ x", design, env={"unit": 365.25})
    assert_close(r.coef(scaled), r.coef(r.svycoxph("Surv(time, died) ~ x", design)))
