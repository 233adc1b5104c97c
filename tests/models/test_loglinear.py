import pickle

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import models, publish, r
from tests.close import assert_close
from tests.derivatives import assert_variance_is_of_derivatives
from tests.samples import AGES, clustered, survey

FRAME = survey().assign(a=lambda f: f.y > 25, b=lambda f: f.x > 8, c=lambda f: f.ssu % 2)
DESIGN = clustered(FRAME)


@pytest.mark.parametrize("poststratified", [False, True])
def test_influence_values_are_derivatives_by_the_weights(poststratified):
    assert_variance_is_of_derivatives(
        lambda d: models.loglinear(d, "~age + a * c", by="sex", df=9), poststratified, FRAME
    )


def test_the_coefficients_are_those_of_rs_spelling():
    native, ported = models.loglinear(DESIGN, "~age * a + b"), r.svyloglin("~age * a + b", DESIGN)
    assert_close(native.vcov.iloc[1:, 1:], r.vcov(ported))
    assert_close(native.params.iloc[1:], r.coef(ported))
    assert list(r.coef(ported).index) == ["age1", "age2", "a1", "b1", "age1:a1", "age2:a1"]


@pytest.mark.parametrize("replicated", [False, True])
def test_a_domain_is_a_subset(replicated):
    design = (DESIGN.with_replicates("jackknife") if replicated else DESIGN).poststratify("age", AGES)
    together = pickle.loads(pickle.dumps(models.loglinear(design, "~a * c", by="sex")))
    alone = models.loglinear(design.subset("sex == 'm'"), "~a * c")
    assert_close(together.to_frame().loc["m"].iloc[:, :4], alone.to_frame())
    assert_close(models.compare(together, "a:c").pvalue["m"], [models.compare(alone, "a:c").pvalue])


def test_a_saturated_model_predicts_the_table_and_independence_its_margins():
    table = DESIGN.table("~age + c", shares=True)
    cells, saturated = table.estimate.index.to_frame(index=False), models.loglinear(DESIGN, "~age * c")
    assert_close(saturated.predict(cells).vcov, table.vcov)
    assert_close(saturated.resid_response, np.zeros(len(FRAME)), scale=1)
    shares = table.estimate.unstack()
    expected = np.outer(shares.sum(axis=1), shares.sum()).ravel()
    assert_close(models.loglinear(DESIGN, "~age + c").predict(cells).estimate, expected)


def test_independence_can_be_fitted_to_a_diagonal_table():
    design = ps.SurveyDesign(pd.DataFrame({"p": list("aaab") * 3, "q": list("xxxy") * 3}))
    assert_close(models.loglinear(design, "~p + q").params.iloc[1:], [np.log(3) / 2] * 2)


@pytest.mark.parametrize(("small", "large"), [("~a + age", "~age * a"), ("~(a + c + sex)^2", "~sex * c * a")])
def test_a_comparison_with_the_saturated_model_is_rs(small, large):
    ported = r.anova(r.svyloglin(large, DESIGN), r.svyloglin(small, DESIGN))
    test = models.compare(models.loglinear(DESIGN, small), models.loglinear(DESIGN, large), df=np.inf)
    assert_close([test.statistic, test.pvalue], [ported.chisq / ported.lambda_.mean(), ported.p], 1e-7)
    assert_close(r.deviance(r.svyloglin(small, DESIGN)), ported.chisq)


def test_terms_are_tested_in_sequence():
    fit = models.loglinear(DESIGN, "~a * c + age")
    assert_close(models.anova(fit).pvalue["a:c"], models.compare(fit, "a:c").pvalue)


def test_a_published_table_names_the_levels_and_has_no_reference():
    text = publish.models([models.loglinear(DESIGN, "~age * sex")]).to_markdown()
    assert "mid" in text and "old" in text and "young" not in text and "ref" not in text.lower()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.loglinear(DESIGN, "~a + a:c"), "has 'a:c' without 'c'"),
        (lambda: models.loglinear(DESIGN, "~a * I(y > 30)"), "a cell without rows"),
        (lambda: r.svyloglin("~a * I(y > 30)", DESIGN), "a cell without rows"),
        (lambda: models.loglinear(DESIGN.subset("a"), "~a + c"), "'a' is True in every row"),
        (lambda: models.loglinear(DESIGN, "~x + y + w + gappy + row", dropna=True), "Cut numbers into bands"),
        (lambda: models.compare(*(models.loglinear(DESIGN, f) for f in ("~a", "~a + c"))), "outcomes differ"),
        (lambda: r.anova(*(r.svyloglin(f, DESIGN) for f in ("~a", "~a + c"))), "same variables"),
        (lambda: r.anova(*(r.svyloglin(f, DESIGN) for f in ("~a * b + c", "~a + b * c"))), "not nested"),
        (lambda: models.margins(models.loglinear(DESIGN, "~a + c"), "a"), "does not give"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        call()
