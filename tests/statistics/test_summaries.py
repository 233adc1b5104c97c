"""Tests of fit and of ranks, distribution functions, and measures of agreement."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.inter_rater import cohens_kappa

import postsurvey as ps
from postsurvey import models, r
from tests.close import assert_close
from tests.derivatives import assert_variance_is_of_derivatives
from tests.samples import AGES, SEXES, clustered, survey

FROZEN = pd.read_csv(
    Path(__file__).parent / "inference_reference" / "summaries.tsv", sep="\t", comment="#", header=None
).set_index([0, 1])[2]
FRAME = survey().assign(
    a=lambda f: f.y > 25, b=lambda f: f.x > 8, u=lambda f: f.y // 12, v=lambda f: f.x // 4
)
D = r.svydesign("~psu", strata="~stratum", weights="~w", nest=True, data=FRAME)
DESIGNS = {
    "subset": r.subset(D, "x > 4"),
    "poststratified": r.postStratify(D, "~sex", pd.DataFrame({"sex": list(SEXES), "Freq": SEXES.values()})),
    "jackknife": r.as_svrepdesign(D, type="JKn", mse=True),
}


def parts(result, *names):
    return np.hstack([getattr(result, name) for name in names])


CASES = {
    "saddlepoint": lambda d: parts(r.svychisq("~age + b", d, "saddlepoint"), "statistic", "p_value"),
    "fit": lambda d: parts(r.svygofchisq("~age", [3, 2, 4], d), "statistic", "parameter", "p_value"),
    "cdf": lambda d: r.svycdf("~gappy", d)["gappy"]([0, 16.04, 30, 999]),
    "kappa": lambda d: parts(r.svykappa("~a + b", d), "estimate", "se"),
    "loglinear": lambda d: parts(r.svyloglin("~age * a + b", d), "estimate", "se"),
    "anova": lambda d: parts(r.anova(m := r.svyloglin("~age + a", d), r.update(m, "~.^2")), "chisq", "p"),
    "alpha": lambda d: r.svycralpha("~x + y + u", d),
}
ESTIMATES = {
    "correlation": lambda d, **options: models.correlation(d, "~x + y + ssu", **options),
    "alpha": lambda d, **options: models.cronbach_alpha(d, "~x + y + I(x * y / 9)", **options),
    "kappa": lambda d, **options: models.kappa(d, "~u + v", **options),
    "weighted": lambda d, **options: models.kappa(d, "~u + v", weighting="quadratic", **options),
    "cdf": lambda d, **options: models.cdf(d, "~x + y", [9, 12], **options),
}
TESTS = {
    "fit": lambda d, **options: models.goodness_of_fit(d, "u > 1", statistic="exact", **options),
    "ranks": lambda d, **options: models.rank_test(d, "y ~ age", **options),
    "exact": lambda d, **options: d.chisq("~age + b", statistic="exact", **options),
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("case", CASES)
def test_against_r(case, design):
    # R finds a saddlepoint only to 1e-8, which the p-value magnifies, and ends a loglinear fit as early.
    rtol = {"saddlepoint": 1e-5, "anova": 1e-5, "loglinear": 1e-7}.get(case, 1e-9)
    assert_close(CASES[case](DESIGNS[design]), FROZEN[design, case].split(), rtol)


@pytest.mark.parametrize("poststratified", [False, True])
@pytest.mark.parametrize("name", ESTIMATES)
def test_influence_values_are_derivatives_by_the_weights(name, poststratified):
    assert_variance_is_of_derivatives(lambda d: ESTIMATES[name](d, by="sex"), poststratified, FRAME)


@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize("name", ESTIMATES | TESTS)
def test_a_domain_is_a_subset(name, replicated):
    design, call = clustered(FRAME), (ESTIMATES | TESTS)[name]
    design = (design.with_replicates("jackknife") if replicated else design).poststratify("age", AGES)
    alone = call(design.subset("sex == 'm'")).to_frame()
    assert_close(
        pickle.loads(pickle.dumps(call(design, by="sex"))).to_frame().loc[["m"], alone.columns], alone
    )


def test_the_estimates_are_those_of_the_rows_written_out():
    frame = FRAME.assign(w=FRAME.row % 3 + 1)
    rows, design = frame.loc[frame.index.repeat(frame.w)], clustered(frame)
    matrix = rows[["x", "y", "ssu"]].corr()
    assert_close(
        models.correlation(design, "~x + y + ssu").estimate, matrix.to_numpy()[np.triu_indices(3, 1)]
    )
    pd.testing.assert_frame_equal(r.svycor("~x + y + ssu", design).cors, matrix)
    assert_close(models.cdf(design, "u", [1, 1.5, 9]).estimate, [(rows.u <= 1).mean()] * 2 + [1])
    table = pd.crosstab(rows.u, rows.v).reindex(range(9), fill_value=0).T.reindex(range(9), fill_value=0)
    for weighting in None, "linear", "quadratic":
        expected = cohens_kappa(table.to_numpy(), wt=weighting, return_results=False)
        assert_close(models.kappa(design, "~u + v", weighting=weighting).estimate, [expected])


def test_kappa_matches_labels_and_not_positions():
    first = pd.Categorical(list("aabbcc"), list("cba"))
    design = ps.SurveyDesign(pd.DataFrame({"first": first, "second": list("aabbbb")}))
    assert_close(models.kappa(design, "~first + second").estimate, [0.5])


def test_an_ordered_scale_keeps_its_unused_categories():
    scale = pd.CategoricalDtype(list("edcba"), ordered=True)
    numbers = pd.DataFrame({"p": [0, 1, 4, 4, 1, 0], "q": [0, 4, 4, 1, 1, 1]})
    labels = numbers.map("edcba".__getitem__).astype(scale)
    one, other = (
        models.kappa(ps.SurveyDesign(each), "~p + q", weighting="linear") for each in (numbers, labels)
    )
    assert_close(one.to_frame(), other.to_frame())


def test_a_correlations_interval_stays_in_range():
    design = ps.SurveyDesign(pd.DataFrame({"x": [1, 2, 3, 4], "y": [1, 3, 2, 4]}))
    assert models.correlation(design, "~x + y").confint().abs().to_numpy().max() < 1


def test_the_fit_of_a_simple_random_sample_is_pearsons():
    design = ps.SurveyDesign(pd.DataFrame({"g": list("abc") * 20 + list("aab")}))
    test = models.goodness_of_fit(design, "g", pd.Series({"c": 5, "a": 3, "b": 2}), statistic="chisq")
    counts, expected = np.array([22, 21, 20]), np.array([0.3, 0.2, 0.5])
    effect = (counts * (63 - counts) / 63 / 62 / expected).sum() / 2
    assert_close(test.statistic, stats.chisquare(counts, 63 * expected).statistic / effect)


def test_expected_shares_follow_the_levels_of_a_categorical_or_of_a_subset():
    design = clustered(FRAME.assign(age=pd.Categorical(FRAME.age, ["young", "mid", "old"])))
    by_label = models.goodness_of_fit(design, "age", AGES).pvalue
    assert_close(models.goodness_of_fit(design, "age", [1500, 1300, 900]).pvalue, by_label)
    part = design.subset("age != 'mid'")
    found = [models.goodness_of_fit(part, "age", each).pvalue for each in (None, [1, 1], [1, 0, 1])]
    assert_close(found, [part.ttest("I(age == 'old')", value=0.5).pvalue] * 3)
    assert "No row has the level 'mid'" in repr(models.goodness_of_fit(part, "age", AGES))


def test_with_one_design_effect_the_exact_test_is_the_f_test():
    exact, f = (clustered(FRAME).chisq("~a + sex", statistic=each).to_frame() for each in ("exact", "F"))
    assert_close(exact, f)


def test_a_rank_test_is_a_t_test_of_ranks_and_by_domain_its_square():
    design = ps.SurveyDesign(FRAME.assign(rank=FRAME.u.rank(), all=1))
    test = models.rank_test(design, "u ~ sex")
    assert_close(test.statistic, design.ttest("rank ~ sex").statistic)
    assert_close(
        parts(models.rank_test(design, "u ~ sex", by="all"), "statistic", "pvalue"),
        [test.statistic**2, test.pvalue],
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: models.goodness_of_fit(d.poststratify("age", AGES), "age"), "weighting fixes them"),
        (lambda d: r.svygofchisq("~sex", [1, 1], DESIGNS["poststratified"]), "weighting fixes them"),
        (lambda d: models.correlation(d, "~x + I(0.1 + 0 * x)"), "only one value"),
        (lambda d: models.cronbach_alpha(d, "~x + y + I(-x)"), r"'I\(-x\)' falls as the sum"),
        (lambda d: models.kappa(d.subset("a & b"), "~a + b"), "ratings are the same"),
        (lambda d: models.rank_test(d, "y ~ a", by="a"), "it has one group"),
    ],
)
def test_doubts(call, message):
    with pytest.warns(ps.SurveyWarning, match=message):
        call(clustered(FRAME))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: models.goodness_of_fit(d, "age", {"mid": 1, "old": 1}), "has rows with 'young'"),
        (lambda d: models.goodness_of_fit(d, "age", [1, 1]), "3 levels"),
        (lambda d: models.goodness_of_fit(d, "age", [1, -1, 1]), "0 or more"),
        (lambda d: models.goodness_of_fit(d, "~age + sex"), "one variable"),
        (lambda d: models.cdf(d, "y", "high"), "must be a number"),
        (lambda d: models.correlation(d, "y"), "two variables or more"),
        (lambda d: models.correlation(d, "~y + gappy"), "missing values"),
        (lambda d: models.kappa(d, "~age + sex"), "no label in common"),
        (lambda d: models.kappa(d, "~age + I(age)", weighting="linear"), "needs a scale"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ps.SurveyError, match=message):
        call(clustered(FRAME))


def test_a_rank_test_follows_the_order_of_an_ordered_categorical():
    places, labels = np.array([0, 1, 0, 2, 1, 2, 0, 1, 1, 2]), ["poor", "fair", "good"]
    rated = pd.Categorical.from_codes(places, labels, ordered=True)
    frame = pd.DataFrame({"rated": rated, "text": rated.astype(str), "y": places, "g": list("ab" * 5)})
    design = ps.SurveyDesign(frame)
    expected = np.diff(pd.Series(stats.rankdata(places) / 10).groupby(frame.g).mean()).item()
    assert models.rank_test(design, "rated ~ g").effect.estimate.item() == pytest.approx(expected)
    assert r.svyranktest("rated ~ g", design).p_value == r.svyranktest("y ~ g", design).p_value
    with pytest.raises(ps.SurveyError, match="ordered=True"):
        models.rank_test(design, "text ~ g")


def test_a_distribution_function_counts_single_precision_values_at_the_point():
    values = np.float32([0.82, 1.1, 1.1, 2, 3])
    design = ps.SurveyDesign(pd.DataFrame({"y": values}))
    at, expected = [0.82, float(values[0]), 1.1, 1e300], [0.2, 0.2, 0.6, 1]
    assert models.cdf(design, "y", at).estimate.tolist() == pytest.approx(expected)
    assert r.svycdf("~y", design)["y"](at).tolist() == pytest.approx(expected)
