"""Margins, slopes, tests between models, and measures of fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import postsurvey as ps
from postsurvey import models


@pytest.mark.parametrize("variance", [None, "jackknife"])
def test_margins_with_nothing_to_adjust_for_are_the_domain_means(design, variance):
    found = models.margins(design.glm("b ~ g", "binomial", variance=variance, tol=1e-12), "g")
    np.testing.assert_allclose(found.vcov, design.mean("b", by="g", variance=variance).vcov, rtol=1e-7)
    # A canonical link reproduces the mean. Its error is right only with the cross term.
    overall = models.margins(design.glm("b ~ x + g", "binomial", variance=variance, tol=1e-12))
    assert overall.se.item() == pytest.approx(design.mean("b", variance=variance).se.item(), rel=1e-8)


def test_margins_are_averages_of_predictions(frame, design):
    fit = design.glm("hits ~ g * x + m + offset(log(w))", "poisson", dropna=True)
    rows = frame.dropna()
    found = models.margins(fit, "g", at={"x": [0, 1]}).estimate
    for (g, x), value in found.items():
        assert value == pytest.approx(np.average(fit.predict(rows.assign(g=g, x=x)).estimate, weights=rows.w))
    assert len(found) == 6


def test_a_variable_that_the_model_lacks_is_added(design):
    for name, term in ("g", "g"), ("k", "factor(k)"):
        found = models.margins(models.ordinal(design, "o ~ x"), name)
        np.testing.assert_allclose(found.se, models.margins(models.ordinal(design, "o ~ x + g"), "g").se)
        assert found.notes == (f"The model was fitted again with '{term}' added.",)


def test_a_linear_models_slopes_are_its_coefficients(design):
    for fit in design.glm("y ~ factor(k) + x"), models.iv(design, "y ~ g + x | z + g"):
        np.testing.assert_allclose(models.slopes(fit).to_frame(), fit.to_frame().iloc[1:], rtol=1e-8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_slope_goes_through_every_term(frame, design_of, dtype):
    frame = frame.assign(pay=np.where(frame.z < -1, 0, np.round(3e4 * np.exp(frame.x))).astype(dtype))
    fit = design_of(frame).glm("b ~ log(pay + 1) + I(pay^2):z", "binomial")
    (a, b, c), pay = fit.params, frame.pay.astype(float)
    mean = expit(a + b * np.log(pay + 1) + c * pay**2 * frame.z)
    expected = np.average(mean * (1 - mean) * (b / (pay + 1) + 2 * c * pay * frame.z), weights=frame.w)
    assert models.slopes(fit, "pay").estimate.item() == pytest.approx(expected, rel=1e-7)


def test_a_slope_does_not_depend_on_the_basis(design):
    found = [
        models.slopes(design.glm(f"b ~ {each}", "binomial")).to_frame()
        for each in ("x + I(x^2)", "poly(x, 2)", "scale(x) + I((x - 5)^2)")
    ]
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-7)


def test_with_one_linear_coefficient_the_three_tests_agree(design):
    small, large = design.glm("y ~ g"), design.glm("y ~ g + z")
    for method in "lrt", "working_wald", "wald":
        for test in models.compare(large, small, method), models.compare(large, "z", method):
            assert test.statistic == pytest.approx(large.tvalues["z"] ** 2, rel=1e-9)
            assert (test.df, test.df_denom) == (1, large.df_resid)
    np.testing.assert_allclose(models.likelihood_intervals(large), large.confint(), rtol=1e-7)


@pytest.mark.parametrize("model", [models.ordinal, models.multinomial])
def test_two_levels_compare_as_a_logistic_regression(model, design):
    def figures(fit):
        small, large = fit("b ~ k + x"), fit("b ~ g + x + z")
        limits = models.likelihood_intervals(large)
        return [
            *models.compare(small, large).to_frame().iloc[0],
            *models.anova(large).to_frame().to_numpy().ravel(),
            *models.aic(small, large).to_numpy().ravel(),
            *models.bic(small, large).iloc[0],
            models.pseudo_r2(large, "nagelkerke"),
            *limits[limits.index.get_level_values(-1) == "x"].iloc[0],
        ]

    expected = figures(lambda formula: design.glm(formula, "binomial", tol=1e-12))
    assert figures(lambda formula: model(design, formula)) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("model", [models.ordinal, models.multinomial])
def test_the_likelihood_ratio_is_that_of_the_fitted_probabilities(model, frame, design):
    def deviance(fit):
        return -2 * (frame.w / frame.w.mean()) @ np.log(fit.fittedvalues.to_numpy()[frame.index, frame.o - 1])

    null, small, large = (model(design, f"o ~ {each}") for each in ("1", "x", "x + g"))
    assert ps.r.anova(small, large).chisq == pytest.approx(deviance(small) - deviance(large), rel=1e-8)
    expected = 1 - np.exp((deviance(large) - deviance(null)) / len(frame))
    assert models.pseudo_r2(large) == pytest.approx(expected, rel=1e-9)
    steps = models.anova(large).to_frame()
    np.testing.assert_allclose(steps.iloc[:1], models.compare(null, small).to_frame(), rtol=1e-7)
    limits = models.likelihood_intervals(large)
    np.testing.assert_array_less(np.abs(limits - large.confint()).max(axis=1), large.bse / 2)


def test_a_likelihood_limit_is_where_the_deviance_has_risen_enough():
    y = np.r_[np.ones(2), np.zeros(38)]
    fit = ps.SurveyDesign(pd.DataFrame({"y": y})).glm("y ~ 1", "binomial")
    for limit in expit(models.likelihood_intervals(fit).iloc[0]):
        rise = 2 * (stats.binom.logpmf(2, 40, 0.05) - stats.binom.logpmf(2, 40, limit))
        assert rise == pytest.approx(stats.t.ppf(0.975, 39) ** 2 * 40 / 39, rel=1e-6)


def test_a_linear_models_criteria_ignore_its_units(frame, design):
    def gaps(outcome):
        fits = design.glm(f"{outcome} ~ x"), design.glm(f"{outcome} ~ x + g")
        return models.aic(*fits)["aic"].diff().iloc[1], models.bic(*fits)["bic"].diff().iloc[1]

    assert gaps("I(1000 * y)") == pytest.approx(gaps("y"), rel=1e-9)
    correlation = np.cov(frame.x, frame.y, aweights=frame.w)
    expected = correlation[0, 1] ** 2 / correlation.diagonal().prod()
    assert models.pseudo_r2(design.glm("y ~ x")) == pytest.approx(expected, rel=1e-9)


def test_comparisons_by_domain_are_those_of_subsets(design):
    def tables(design, by=None):
        small, large = (models.ordinal(design, f"o ~ {each}", by) for each in ("x", "x + z"))
        tests = models.compare(small, large), models.anova(large, "working_wald")
        criteria = models.aic(small, large), models.bic(small, large), models.likelihood_intervals(large)
        return [*(each.to_frame() for each in tests), *criteria]

    for whole, part in zip(tables(design, "g"), tables(design.subset("g == 'c'")), strict=True):
        np.testing.assert_allclose(whole.loc["c"], part, rtol=1e-7)


def test_an_exponential_model_compares_as_its_poisson_regression(design):
    timed = models.survreg(design, "Surv(time, died) ~ x + g", dist="exponential")
    counted = design.glm("died ~ x + g + offset(log(time))", "poisson", tol=1e-12)
    np.testing.assert_allclose(models.anova(timed).to_frame(), models.anova(counted).to_frame(), rtol=1e-7)
    with pytest.raises(ps.SurveyError, match="counts only slopes"):
        models.aic(timed, models.survreg(design, "Surv(time, died) ~ x + g"))
    limits = models.likelihood_intervals(counted).to_numpy()
    np.testing.assert_allclose(models.likelihood_intervals(timed), -limits[:, ::-1], rtol=1e-6)


def test_a_test_is_on_the_larger_models_rows(design):
    large = design.glm("b ~ x + m", "binomial", dropna=True)
    test = models.compare(design.glm("b ~ x", "binomial"), large)
    assert test.statistic == pytest.approx(models.compare(large, "m").statistic)
    assert "The test is on the larger model's rows" in test.notes[-1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: models.compare(d.glm("y ~ x"), d.glm("y ~ z + g")), "not nested.*'x'"),
        (lambda d: models.compare(d.glm("y ~ x"), d.glm("y ~ x")), "are the same"),
        (lambda d: models.compare(d.glm("y ~ x"), d.glm("z ~ x + g")), "outcomes differ"),
        (lambda d: models.compare(d.glm("b ~ x"), d.glm("b ~ x + g", "binomial")), "different kinds"),
        (lambda d: models.compare(d.glm("y ~ x + offset(z)"), d.glm("y ~ x + g")), "different offsets"),
        (lambda d: models.compare(d.glm("y ~ x", by="b"), d.glm("y ~ x + g")), "different domains"),
        (lambda d: models.compare(d.subset("b == 1").glm("y ~ x"), d.glm("y ~ x + g")), "different rows"),
        (
            lambda d: models.compare(d.poststratify("b", {0: 9e3, 1: 9e3}).glm("y ~ 1"), d.glm("y ~ x")),
            "weights",
        ),
        (lambda d: models.compare(d.glm("y ~ x"), "z"), "no term 'z'"),
        (lambda d: models.compare(d.glm("y ~ x"), d.mean("y")), "takes a fitted regression"),
        (lambda d: models.compare(models.iv(d, "y ~ x | z"), "x"), "needs a likelihood"),
        (lambda d: models.aic(d.glm("y ~ x"), d.glm("y ~ m", dropna=True)), "different rows"),
        (lambda d: models.anova(d.glm("y ~ 1")), "no terms"),
        (lambda d: models.pseudo_r2(d.glm("y ~ x"), "nagelkerke"), "categories or counts"),
        (lambda d: models.slopes(models.cox(d, "Surv(time, died) ~ x")), "predicted means"),
        (lambda d: models.margins(d.glm("y ~ x"), "x"), r"Choose some with at="),
        (lambda d: models.margins(d.glm("y ~ x"), "y"), "no predictor"),
        (lambda d: models.margins(d.glm("y ~ x", by="g"), "g"), "fitted apart"),
        (lambda d: models.margins(d.glm("y ~ g"), at={"g": "q"}), "No row of the fit has 'g' = 'q'"),
        (lambda d: models.margins(d.glm("y ~ x"), at={"x": "q"}), "holds numbers"),
        (lambda d: models.margins(d.glm("y ~ x"), "~I(x > 0)"), "Name a column"),
        (lambda d: models.slopes(d.glm("y ~ x"), "z"), "does not use 'z'"),
        (lambda d: models.slopes(d.glm("y ~ x + I(x > 0)")), "changes in steps"),
        (lambda d: models.slopes(d.glm("y ~ sqrt(hits)")), "has none at 0"),
        (lambda d: models.slopes(d.glm("y ~ floor(w / 10)")), "has none at"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message, design):
    with pytest.raises(ps.SurveyError, match=message):
        call(design)


def test_all_slopes_leave_out_a_variable_in_steps_with_a_note(design):
    fit = design.glm("y ~ x + I(z > 0)")
    found = models.slopes(fit)
    assert found.estimate.to_dict() == pytest.approx({"x": fit.params["x"]})
    assert "no slope in 'z'" in found.notes[-1]
    with pytest.raises(ps.SurveyError, match="changes in steps"):
        models.slopes(fit, "~x + z")


def test_fits_with_other_reference_levels_are_refused_with_the_remedy(design):
    with pytest.raises(ps.SurveyError, match="one reference level"):
        models.aic(models.multinomial(design, "g ~ x"), models.multinomial(design, "g ~ z", reference="b"))
