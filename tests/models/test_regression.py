import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.optimize import linprog

import postsurvey as ps
from postsurvey.core._holder import state_of
from postsurvey.models._families import read_family
from postsurvey.models._glm import fit_glm
from tests.samples import clustered, survey

FRAME = survey().assign(
    high=lambda f: (f.y > 30) * 1,
    young_man=lambda f: ((f.age != "old") & (f.sex == "m")) * 1,
    year=lambda f: 2000 + f.row % 20,
)
DESIGN = clustered(FRAME)


@pytest.mark.parametrize("rows", [300, 45_000])
def test_without_a_design_it_is_statsmodels_with_robust_errors(rows):
    rng = np.random.default_rng(rows)
    frame = pd.DataFrame({"x": rng.normal(size=rows), "g": pd.Categorical(rng.choice(list("abc"), rows))})
    frame["y"] = (rng.logistic(size=rows) < frame.x) * 1
    ours = ps.SurveyDesign(frame).glm("y ~ x * g", sm.families.Binomial())
    theirs = smf.glm("y ~ x * g", frame, family=sm.families.Binomial()).fit(cov_type="HC0", tol=1e-12)
    names = ours.params.index
    np.testing.assert_allclose(ours.params, theirs.params[names], rtol=1e-8)
    np.testing.assert_allclose(ours.bse, theirs.bse[names] * np.sqrt(rows / (rows - 1)), rtol=1e-7)
    np.testing.assert_allclose(ours.fittedvalues, theirs.fittedvalues, rtol=1e-8)
    np.testing.assert_allclose(ours.resid_response, theirs.resid_response, rtol=1e-7)
    assert (ours.nobs, ours.df_resid, list(ours.conf_int())) == (rows, rows - 6, [0, 1])


def test_nearly_collinear_columns_lose_no_digits_that_matter():
    raw = DESIGN.glm("high ~ year + I(year^2) + I(year^3)", "binomial")
    centred = DESIGN.glm("high ~ year + I((year - 2010)^2) + I((year - 2010)^3)", "binomial")
    assert raw.tvalues.iloc[-1] == pytest.approx(centred.tvalues.iloc[-1], rel=1e-6)


def separable(x, y):
    """Tell, by linear programming, whether some direction improves a row and harms none."""
    signed = x * (2 * y - 1)[:, None]
    return linprog(-signed.sum(axis=0), -signed, np.zeros(len(y)), bounds=(-1, 1)).fun < -1e-7


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_separation_is_reported_exactly_when_there_is_any(link):
    rng, verdicts = np.random.default_rng(5), []
    for _ in range(40):
        frame = pd.DataFrame({"a": rng.normal(size=16), "b": np.arange(16) % 3, "w": rng.lognormal(size=16)})
        frame["y"] = (rng.logistic(size=16) < 3 * frame.a) * 1
        try:
            ps.SurveyDesign(frame, weights="w").glm("y ~ a + factor(b)", "binomial", link=link)
            reported = False
        except ps.SurveyError as error:
            assert "separation" in str(error)
            reported = True
        verdicts.append(reported)
        assert reported == separable(np.c_[frame.a, np.eye(3)[frame.b]], frame.y.to_numpy())
    assert 5 < sum(verdicts) < 35


def test_in_a_domain_only_the_coefficients_in_trouble_are_undefined():
    design = DESIGN.subset("sex == 'f' | age != 'mid'")
    with pytest.warns(ps.SurveyWarning, match="in the domain 'm', its terms are collinear"):
        fit = design.glm("y ~ x + age", by="sex")
    assert fit.params["m"].dropna().to_dict() == {
        "x": pytest.approx(design.subset("sex == 'm'").glm("y ~ x + age").params["x"])
    }
    assert fit.bse["f"].notna().all()


def test_a_lenient_fit_drops_aliased_columns_and_survives_separation():
    aliased = ps.GLMFit(
        fit_glm(state_of(DESIGN), "y ~ x + I(2 * x) + sex", read_family("gaussian", None), lenient=True)
    )
    assert list(aliased.params.index) == ["(Intercept)", "x", "sexm"]
    np.testing.assert_allclose(aliased.conf_int(), DESIGN.glm("y ~ x + sex").conf_int())
    with pytest.warns(ps.SurveyWarning, match="separation"):
        separated = ps.GLMFit(
            fit_glm(state_of(DESIGN), "young_man ~ x + age", read_family("binomial", None), lenient=True)
        )
    rest = DESIGN.subset("age != 'old'").glm("young_man ~ x + age", "binomial")
    np.testing.assert_allclose(separated.bse.dropna(), rest.bse, rtol=1e-7)


def test_predictions_use_the_offset_and_stay_in_range():
    fit = DESIGN.glm("person ~ sex + offset(log(x))", "poisson")
    new = pd.DataFrame({"sex": ["f", "f"], "x": [1.0, 10.0]}, index=["one", "ten"])
    np.testing.assert_allclose(fit.predict(new).estimate, np.exp(fit.params["Intercept"]) * new.x)
    np.testing.assert_allclose(fit.predict(new).confint(), np.exp(fit.predict(new, "linear").confint()))
    np.testing.assert_allclose(fit.predict().estimate, fit.fittedvalues)


def test_a_term_of_one_column_has_the_p_value_of_its_coefficient():
    fit = DESIGN.glm("y ~ x * sex")
    np.testing.assert_allclose(fit.term_test().pvalue, fit.pvalues.iloc[1:])
    assert fit.term_test("sex:x").pvalue == pytest.approx(fit.pvalues.iloc[-1])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(2 * x) ~ x", "fits every row exactly"),
        ("y ~ I(row == 7)", "lies in a single row or PSU"),
        ("y ~ age * sex * x + ssu", "11 degrees of freedom leave none for 13 coefficients"),
    ],
)
def test_doubtful_errors_warn(formula, message):
    with pytest.warns(ps.SurveyWarning, match=message):
        DESIGN.glm(formula)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + I(2 * x + 1)", {}, r"'I\(2 \* x \+ 1\)' is a combination of 'Intercept', 'x'"),
        ("young_man ~ x + age", {"family": "binomial"}, r"separation.* 54 rows.* of 'age\[T.old\]'\."),
        ("young_man ~ x + age", {"family": "poisson"}, "separation"),
        ("high ~ y", {"family": "binomial"}, "separation.* 154 rows"),
        ("high ~ x", {"family": "binomial", "max_iter": 1}, "did not converge in 1 iteration"),
        ("high ~ x", {"family": "binomial", "link": "log"}, "edge of the mean's range"),
        ("person ~ x", {"family": "binomial"}, "from 0 to 1, but 'person' has 109 other values"),
        ("high ~ x", {"family": "gamma"}, "above 0"),
        ("age ~ x", {"family": "binomial"}, "only if there are two"),
        ("y ~ I(x > 0)", {}, "is True in every row"),
        ("~x", {}, "needs an outcome"),
        ("y ~ 0", {}, "no coefficients"),
        ("y ~ x", {"family": "logistic"}, "Choose from"),
    ],
)
def test_bad_models_get_a_clear_message(formula, options, message):
    with pytest.raises(ps.SurveyError, match=message):
        DESIGN.glm(formula, **options)
