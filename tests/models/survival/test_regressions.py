"""Cox and parametric models. test_against_r.py has R's figures for them."""

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import models, plots, publish
from tests.close import assert_close
from tests.models.survival.samples import ANSWERS, SAMPLE, clustered, design_of, numerical_errors

LATE = "Surv(entry, entry + time, died)"
NEW = pd.DataFrame({"x": [-1, 2], "sex": ["m", "f"], "g": ["c", "a"]})
FITS = {
    "efron": lambda design, **more: models.cox(design, "Surv(time, died) ~ x + sex + strata(g)", **more),
    "breslow": lambda design, **more: models.cox(
        design, f"{LATE} ~ x + offset(x^2 / 9)", ties="breslow", **more
    ),
    "weibull": lambda design, **more: models.survreg(design, f"{LATE} ~ x + sex", **more),
    "lognormal": lambda design, **more: models.survreg(design, f"{LATE} ~ x", dist="lognormal", **more),
}


@pytest.mark.parametrize("poststratified", [False, True])
@pytest.mark.parametrize("name", FITS)
def test_influence_values_are_derivatives(name, poststratified):
    assert_close(*numerical_errors(FITS[name], poststratified), rtol=1e-6)


@pytest.mark.parametrize("name", FITS)
def test_so_are_those_of_predicted_survival(name):
    assert_close(*numerical_errors(lambda design: FITS[name](design).survival(NEW, [3, 9]), True), rtol=1e-6)


def test_predicted_survival_is_that_of_r():
    fit = FITS["efron"](clustered())
    assert_close(fit.survival(NEW, [3, 12]).estimate, ANSWERS["predicted native"], 1e-7)
    with pytest.warns(ps.SurveyWarning, match="followed for so long"):
        assert_close(fit.survival(NEW[:1], [0, 99]).to_frame()["lower"], [1, np.nan])
    with pytest.raises(ps.SurveyError, match="stratum 'd', which the model has not seen"):
        fit.survival(NEW.assign(g="d"), 3)


def test_a_parametric_model_predicts_its_own_median():
    fit = FITS["lognormal"](clustered())
    assert_close(fit.survival(NEW[:1], fit.predict(NEW[:1]).estimate).estimate, [0.5])


def test_the_relative_hazard_is_1_at_the_means_and_reference_levels():
    fit, mean = FITS["efron"](clustered()), np.average(SAMPLE.x, weights=SAMPLE.w)
    found = fit.predict(pd.DataFrame({"x": mean, "sex": ["f", "m"]})).to_frame()
    assert_close(
        found[["estimate", "upper"]], [[1, 1], np.exp(fit.to_frame().iloc[1][["estimate", "upper"]])]
    )


@pytest.mark.parametrize("name", ["efron", "weibull"])
def test_a_domain_is_a_subset_and_replicates_agree(name):
    design = design_of("calibrated")
    each, alone = FITS[name](design, by="I(h > 2)"), FITS[name](design.subset("h > 2"))
    assert_close(each.to_frame().loc[True].iloc[:, :4], alone.to_frame())
    assert_close(each.survival(NEW, 5).to_frame().loc[True].iloc[:, :4], alone.survival(NEW, 5).to_frame())
    linear, repeated = FITS[name](design), FITS[name](design.with_replicates())
    assert_close(repeated.bse, linear.bse, 0.15)  # They agree only in large samples.
    assert_close(repeated.survival(NEW, 5).se, linear.survival(NEW, 5).se, 0.15)


@pytest.mark.parametrize("model", [models.cox, models.survreg])
def test_splitting_each_follow_up_in_two_changes_nothing(model):
    early = SAMPLE.assign(a=0, b=SAMPLE.fine / 3, died=0)
    split = clustered(pd.concat([early, SAMPLE.assign(a=SAMPLE.fine / 3, b=SAMPLE.fine)], ignore_index=True))
    whole = model(clustered(), "Surv(fine, died) ~ x + g")
    assert_close(model(split, "Surv(a, b, died) ~ x + g").to_frame(), whole.to_frame(), 1e-8)


@pytest.mark.parametrize("model", [models.cox, models.survreg])
def test_units_do_not_matter(model):
    frame = SAMPLE.assign(x=2e9 + 1e6 * SAMPLE.x, time=SAMPLE.time * 1e7, w=SAMPLE.w * 1e6)
    found, plain = (model(clustered(each), "Surv(time, died) ~ x") for each in (frame, SAMPLE))
    assert_close(found.to_frame().loc["x"] * 1e6, plain.to_frame().loc["x"], 1e-7)


@pytest.mark.parametrize("model", [models.cox, models.survreg])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time, died * (g != 'c')) ~ x + g", r"separation.*estimate of 'g\[T.c\]'\. .*no events"),
        ("Surv(entry, entry + time, died * (g != 'a')) ~ x + g", r"separation.*'g\[T.b\]', 'g\[T.c\]'\. "),
        ("Surv(time, died) ~ x + I(2 * x)", "collinear"),
        ("Surv(time, 0) ~ x", "No row of this analysis has an event"),
        ("Surv(time - 2, died) ~ x", "is negative"),
        ("Surv(fine) ~ log(fine)", "Cannot fit the model"),
    ],
)
@pytest.mark.filterwarnings("ignore:The time 'fine' is also among")
def test_a_model_without_a_fit_is_refused(model, formula, message):
    with pytest.raises(ps.SurveyError, match=message):
        model(clustered(), formula)


@pytest.mark.parametrize(
    ("model", "formula", "message"),
    [
        (models.cox, "Surv(time, died) ~ strata(g)", "needs a predictor"),
        (models.cox, "Surv(time, died) ~ x + h + strata(h)", "no information on 'h'"),
        (models.survreg, "Surv(time - 1, died) ~ x", r"is 0 in \d+ rows.*pmax"),
        (models.survreg, "Surv(time, died) ~ x + strata(g)", "takes no strata"),
    ],
)
def test_what_only_one_model_cannot_do(model, formula, message):
    with pytest.raises(ps.SurveyError, match=message):
        model(clustered(), formula)


def test_a_domain_without_events_leaves_the_others():
    with pytest.warns(ps.SurveyWarning, match="in the domain 'c', it has no events"):
        fit = models.cox(clustered(), "Surv(time, died * (g != 'c')) ~ x", by="g")
    assert fit.params.isna().tolist() == [False, False, True]


def test_tables_and_plots_show_hazard_and_time_ratios():
    fits = [FITS[name](clustered()) for name in ("efron", "weibull")]
    table = publish.models(fits, exponentiate=True).to_frame()
    assert table["measure"].unique().tolist() == ["Hazard ratio", "Time ratio"]
    assert table.loc[table["reference"], "level"].tolist() == ["f", "f"]
    assert plots.forest(fits[0], exponentiate=True).get_xlabel().startswith("Hazard ratio")


def test_fits_are_compared_only_if_they_have_one_outcome_and_the_same_strata():
    def cox(formula):
        return models.cox(clustered(), formula, dropna=True)

    large = cox("Surv(time, died) ~ x + z + strata(g)")
    assert (
        models.compare(large, cox("Surv(time, died) ~ x + strata(g)")).pvalue
        == models.compare(large, "z").pvalue
    )
    for other in "Surv(time, died) ~ x + strata(h %% 3)", "Surv(time, 1 - died) ~ x + strata(g)":
        with pytest.raises(ps.SurveyError, match=r"different kinds|outcomes differ"):
            models.compare(large, cox(other))
    with pytest.raises(ps.SurveyError, match="different kinds"):
        models.aic(cox("Surv(time, died) ~ x"), models.survreg(clustered(), "Surv(time, died) ~ x"))


@pytest.mark.filterwarnings("ignore:Calibration gives")
@pytest.mark.parametrize(("analysis", "terms"), [(models.cox, "x"), (models.kaplan_meier, "1")])
def test_negative_weights_that_outweigh_a_risk_set_are_refused(analysis, terms):
    design = clustered().calibrate("~time", {"Intercept": 5400, "time": 5400 * 3})
    with pytest.raises(ps.SurveyError, match=r"alibrate with bounds"):
        analysis(design, f"Surv(time, died) ~ {terms}")
