"""Ordinal, multinomial and instrumented regressions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import postsurvey as ps
from postsurvey import models, publish, r
from tests.derivatives import assert_variance_is_of_derivatives
from tests.samples import survey

FITS = {
    "ordinal": lambda d, **more: models.ordinal(d, "o ~ x + z", **more),
    "multinomial": lambda d, **more: models.multinomial(d, "o ~ x", **more),
    "iv": lambda d, **more: models.iv(d, "y ~ x | z", **more),
}


def with_ages(frame):
    ages = survey()[["row", "age"]]
    return frame.iloc[: len(ages)].assign(row=ages.row, age=ages.age)


@pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")  # Four PSUs leave few degrees of freedom.
@pytest.mark.parametrize("poststratified", [False, True])
@pytest.mark.parametrize(
    "statistic",
    [
        *FITS.values(),
        *(
            lambda d, link=link: models.ordinal(d, "o ~ x + offset(z)", link=link)
            for link in ("probit", "cloglog", "loglog", "cauchit")
        ),
        lambda d: models.margins(d.glm("b ~ x * g", "binomial"), "g"),
        lambda d: models.margins(models.multinomial(d, "o ~ x + z"), at={"x": [0, 1]}),
        lambda d: models.margins(d.glm("hits ~ x", "poisson", by="b"), at={"x": 1}),
        lambda d: models.slopes(models.ordinal(d, "o ~ x + g")),
    ],
)
def test_influence_values_are_derivatives(statistic, poststratified, frame):
    frame = with_ages(frame)
    assert_variance_is_of_derivatives(statistic, poststratified, frame)


@pytest.mark.parametrize("variance", [None, "jackknife"])
@pytest.mark.parametrize("name", FITS)
def test_a_domain_is_a_subset(name, variance, design):
    whole = FITS[name](design, by="g", variance=variance)
    part = FITS[name](design.subset("g == 'b'"), variance=variance)
    np.testing.assert_allclose(whole.to_frame().loc["b"].iloc[:, :4], part.to_frame(), rtol=1e-7)
    np.testing.assert_allclose(whole.fittedvalues.loc[part.fittedvalues.index], part.fittedvalues, rtol=1e-7)
    assert whole.term_test("x").pvalue["b"].item() == pytest.approx(part.term_test("x").pvalue, rel=1e-6)
    again = pickle.loads(pickle.dumps(models.slopes(whole, "x")))
    np.testing.assert_allclose(again.se["b"], models.slopes(part, "x").se, rtol=1e-6)


def test_two_levels_are_a_logistic_regression(design):
    logit = design.glm("b ~ x + g", "binomial", tol=1e-12)
    several = models.multinomial(design, "b ~ x + g")
    np.testing.assert_allclose(several.to_frame(), logit.to_frame(), rtol=1e-8)
    ordered = models.ordinal(design, "b ~ x + g")
    np.testing.assert_allclose(ordered.to_frame().iloc[:-1], logit.to_frame().iloc[1:], rtol=1e-8)
    new = pd.DataFrame({"x": [0.0, 2.0], "g": ["a", "c"]})
    for fit in several, ordered:
        np.testing.assert_allclose(
            fit.predict(new).to_frame().iloc[1::2], logit.predict(new).to_frame(), 1e-7
        )
        np.testing.assert_allclose(fit.resid_response[1], logit.resid_response, rtol=1e-7)


def test_cloglog_is_the_link_of_the_lower_levels(design):
    lower = design.glm("I(b == 0) ~ x", "binomial", link="cloglog", tol=1e-12).params
    found = models.ordinal(design, "b ~ x", link="cloglog").params
    assert found.tolist() == pytest.approx([-lower["x"], lower["Intercept"]], rel=1e-8)


def test_a_saturated_model_predicts_the_proportions(design):
    shares = design.mean("factor(o)", by="g").to_frame()[["estimate", "se"]]
    predicted = models.multinomial(design, "o ~ g").predict(pd.DataFrame({"g": list("abc")}))
    np.testing.assert_allclose(predicted.to_frame()[["estimate", "se"]], shares, rtol=1e-8)


def test_the_reference_level_changes_only_the_contrasts(design):
    first, third = (models.multinomial(design, "o ~ x", reference=each).params for each in (None, 3))
    np.testing.assert_allclose(third[2], first[2] - first[3], rtol=1e-8)
    np.testing.assert_allclose(third[1], -first[3], rtol=1e-8)


def test_a_predictor_far_from_zero_loses_no_digits(frame, design_of):
    design = design_of(frame.assign(year=2020 + frame.k))
    near, far = (models.ordinal(design, f"o ~ {each} + I({each}^2)").to_frame() for each in ("k", "year"))
    np.testing.assert_allclose(far.iloc[1], near.iloc[1], rtol=1e-6)


def test_regressors_as_their_own_instruments_give_least_squares(design):
    fit = models.iv(design, "y ~ x + g + offset(z) | g + x")
    np.testing.assert_allclose(fit.to_frame(), design.glm("y ~ x + g + offset(z)").to_frame(), rtol=1e-9)


def test_the_first_stage_is_reported(design):
    strength = design.glm("x ~ z + g").term_test("z").statistic
    assert models.iv(design, "y ~ x + g | z + g").notes == (
        f"The first stage's F for 'x' is {strength:.1f}.",
    )
    with pytest.warns(ps.SurveyWarning, match="instruments are weak"):
        models.iv(design, "y ~ x | died")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: models.ordinal(d, "o ~ x + top"), r"separation.*estimate of 'top\[T.True\]'\."),
        (lambda d: models.ordinal(d, "o ~ x + top", link="probit"), "separation"),
        (lambda d: models.ordinal(d, "o ~ x + top", link="cloglog"), "separation"),
        (lambda d: models.ordinal(d, "o ~ x + top", link="cauchit"), "separation"),
        (lambda d: models.ordinal(d, "o ~ I(o + x / 100)"), "separation"),
        (lambda d: models.multinomial(d, "o ~ x + top"), r"separation.*'top\[T.True\] for 4'"),
        (lambda d: models.ordinal(d, "o ~ g + k"), "'k' is a combination of 'g"),
        (lambda d: models.ordinal(d, "o ~ x + one"), "'one' is the same in every row"),
        (lambda d: models.multinomial(d, "o ~ g + k"), "collinear"),
        (lambda d: models.ordinal(d, "one ~ x"), "is 1 in every row"),
        (lambda d: models.ordinal(d, "I(x + y / 1000) ~ z"), "the limit is 200"),
        (lambda d: models.ordinal(d, "o ~ m"), "dropna=True"),
        (lambda d: models.ordinal(d, "o ~ x", link="log"), "link"),
        (lambda d: models.ordinal("o ~ x", d), "takes a design"),
        (lambda d: models.ordinal(d, "o ~ x", variance="bell_mccaffrey"), "default variance"),
        (lambda d: models.multinomial(d, "o ~ x", reference=9), "reference=9 is no level"),
        (lambda d: models.multinomial(d, "o ~ x + offset(z)"), "no offset"),
        (lambda d: models.iv(d, "y ~ x + z"), r"regressors \| instruments"),
        (lambda d: models.iv(d, "y ~ x + g | z"), "do not identify"),
        (lambda d: models.iv(d, "y ~ x | one"), "do not identify"),
        (lambda d: models.iv(d, "y ~ g + k | g + z + x"), "collinear"),
        (lambda d: models.iv(d, "g ~ x | z"), "needs numbers"),
    ],
)
def test_what_cannot_be_fitted_is_refused(call, message, frame, design_of):
    with pytest.raises(ps.SurveyError, match=message):
        call(design_of(frame.assign(top=(frame.o == 4) & (frame.g == "a"), one=1)))


@pytest.mark.parametrize("level", [1, 2, 4])
@pytest.mark.parametrize("fit", [models.ordinal, models.multinomial])
def test_a_domain_without_a_level_keeps_what_it_can(fit, level, frame, design_of):
    design = design_of(frame[(frame.g != "a") | (frame.o != level)])
    with pytest.warns(ps.SurveyWarning, match=f"in the domain 'a', no row has the outcome {level}"):
        found = fit(design, "o ~ x", by="g").to_frame().loc["a"].dropna()
    alone = fit(design.subset("g == 'a'"), "o ~ x").to_frame()
    if (fit, level) == (models.multinomial, 1):  # Every coefficient compares with the missing level.
        assert found.empty
    else:
        np.testing.assert_allclose(found.iloc[:, :4], alone, rtol=1e-6)


def test_words_in_alphabetical_order_are_queried(frame, design_of):
    words = frame.o.map({1: "poor", 2: "fair", 3: "good", 4: "best"})
    with pytest.warns(ps.SurveyWarning, match="alphabetical order: 'best', 'fair'"):
        models.ordinal(design_of(frame.assign(o=words)), "o ~ x")
    ordered = pd.Categorical(words, ["poor", "fair", "unused", "good", "best"], ordered=True)
    fit = models.ordinal(design_of(frame.assign(o=ordered)), "o ~ x")
    assert list(fit.params.index) == ["x", "poor|fair", "fair|good", "good|best"]
    assert fit.notes == ("No row of the fit has the level 'unused' of 'o'.",)


def test_tables_name_levels_and_keep_cut_points_from_the_ratios(design):
    text = str(publish.models(models.ordinal(design, "o ~ x + g"), exponentiate=True))
    assert "Odds ratio" in text
    assert "Ref." in text
    assert "1|2" not in text
    assert "Cut point 1|2" in str(publish.models(models.ordinal(design, "o ~ x")))
    for fit in models.multinomial(design, "o ~ g"), r.svymultinom("o ~ g", design):
        table = publish.models(fit, exponentiate=True).to_frame()
        assert table["model"].unique().tolist() == ["2 vs. 1", "3 vs. 1", "4 vs. 1"]
        assert table.query("reference")["level"].tolist() == ["a"] * 3


def test_a_forest_leaves_out_cut_points(design):
    pytest.importorskip("matplotlib")
    ax = ps.plots.forest(models.ordinal(design, "o ~ x + g"), exponentiate=True)
    assert [each.get_text() for each in ax.get_yticklabels()] == ["x", "g", "a", "b", "c"]


def test_r_fits_can_be_updated_tidied_and_classified(frame):
    d = r.svydesign("~psu", strata="~h", weights="~w", data=frame)
    fit = r.update(r.svyolr("factor(o) ~ x", d, method="probit"), ". ~ . + g")
    assert r.coef(fit).equals(r.coef(r.svyolr("factor(o) ~ x + g", d, method="probit")))
    assert r.tidy(fit)["term"].tolist() == [*fit.coefficients.index, *fit.zeta.index]
    assert fit.df_residual == r.degf(d) - 3
    found = r.predict(fit, {"x": [-9, 9], "g": "a"})
    assert found.tolist() == [1, 4]


def test_the_cauchit_fit_is_the_likelihoods_maximum(frame, design):
    def loglik(at):
        cuts, eta = np.r_[-np.inf, at[1:], np.inf], at[0] * frame.x
        return frame.w @ np.log(
            stats.cauchy.cdf(cuts[frame.o] - eta) - stats.cauchy.cdf(cuts[frame.o - 1] - eta)
        )

    at = models.ordinal(design, "o ~ x", link="cauchit").params.to_numpy()
    assert all(loglik(at + step) < loglik(at) for step in 1e-5 * np.vstack([np.eye(4), -np.eye(4)]))


@pytest.mark.parametrize(
    "labels",
    [["5", "10", "15"], ["<5", "5-9", "10+"], ["$0-9k", "$90-99k", "$100k+"], ["never", "1-2", "3+"]],
)
def test_ordinal_warns_of_text_whose_numbers_sort_out_of_order(frame, design_of, labels):
    banded = frame.assign(band=np.array(labels)[np.minimum(frame.o, 3) - 1])
    with pytest.warns(ps.SurveyWarning, match="alphabetical order"):
        models.ordinal(design_of(banded), "band ~ x")


@pytest.mark.parametrize("labels", [["1 poor", "2 fair", "3 good"], ["$1,000", "$2,000", "$3,000+"]])
def test_ordinal_takes_text_with_rising_numbers_in_silence(frame, design_of, labels):
    design = design_of(frame.assign(band=np.array(labels)[np.minimum(frame.o, 3) - 1]))
    found = models.ordinal(design, "band ~ x")
    assert not found.notes
    np.testing.assert_allclose(found.params, models.ordinal(design, "pmin(o, 3) ~ x").params)


@pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")  # The instrument is weak.
@pytest.mark.parametrize("instruments", ["z + w * time", "z + time * w", "z + I(w + 1) * time", ". - x + z"])
def test_the_first_stage_tests_only_the_excluded_instruments_however_the_rest_are_written(
    design, instruments
):
    fit = models.iv(design, f"y ~ x + w * time | {instruments}")
    (note,) = fit.notes
    assert f"F for 'x' is {design.glm('x ~ z + w * time').tvalues['z'] ** 2:,.1f}" in note
    np.testing.assert_allclose(fit.params, models.iv(design, "y ~ x + w * time | z + w * time").params)


def test_the_variance_mu_squared_takes_an_outcome_of_zero(design):
    """From svyglm(hits ~ x, family = quasi("log", "mu^2")), with survey 4.5 and epsilon = 1e-14."""
    family = r.quasi("log", "mu^2")
    fit = r.svyglm("hits ~ x", design, family=family)
    np.testing.assert_allclose(r.coef(fit), [0.86642295675, 0.22738252562], rtol=1e-7)
    np.testing.assert_allclose(r.SE(fit), [0.035750445038, 0.029061710984], rtol=1e-7)
    with pytest.raises(ps.SurveyError, match="infinite deviance"):
        r.AIC(fit)
    with pytest.raises(ps.SurveyError, match="separation"):
        design.glm("I(hits * (g != 'c')) ~ g", family)
    with pytest.raises(ps.SurveyError, match="above 0"):
        design.glm("hits ~ x", "gamma")


def test_svypredmeans_orders_groups_by_the_rows_that_r_keeps(design):
    adjusted = r.postStratify(design, "~b", pd.DataFrame({"b": [0, 1], "Freq": [900, 1200]}))
    fits = (r.svyglm("y ~ x", r.subset(each, "o > 1")) for each in (design, adjusted))
    assert ["".join(r.coef(r.svypredmeans(each, "~g")).index) for each in fits] == ["cab", "acb"]


def test_instruments_that_cannot_tell_two_regressors_apart_are_weak():
    z1, z2, e1, e2, u = np.random.default_rng(3).normal(size=(5, 400))
    frame = pd.DataFrame({"z1": z1, "z2": z2, "a": z1 + z2 + e1, "b": z1 + z2 + e2, "y": e1 + u})
    design = ps.SurveyDesign(frame)
    assert design.glm("a ~ z1 + z2").term_test("~z1 + z2").statistic > 100
    with pytest.warns(ps.SurveyWarning, match="instruments are weak"):
        fit = models.iv(design, "y ~ a + b | z1 + z2")
    left = design.assign(left=frame.a - models.iv(design, "a ~ b | z1 + z2").params["b"] * frame.b)
    assert f"'a' is {2 * left.glm('left ~ z1 + z2').term_test('~z1 + z2').statistic:.1f}," in fit.notes[0]


@pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")
def test_a_regressor_and_its_interaction_each_have_a_first_stage(design):
    notes = models.iv(design, "y ~ x * factor(b) | z * factor(b)").notes
    assert [note.split("'")[2] for note in notes] == ["x", "x:factor(b)[T.1]"]
