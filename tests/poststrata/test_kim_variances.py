"""Kim's six variances against the formulas written out plainly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import postsurvey as ps
from postsurvey.estimators._rules import RULES
from tests.close import assert_no_variance
from tests.samples import AGES, SEXES, SIX, clustered, survey

X_BY_AGE = {"mid": 11000, "old": 7400, "young": 12600}


def by_hand(frame, u, name):
    """Sum over strata of (1 - f) n/(n - 1) sum_i [sum_c a_c (g_ic - mean g_c)]^2."""
    frame = frame.assign(wu=frame.w * u)
    known, estimated = pd.Series(AGES), frame.groupby("age").w.sum()
    frame["g"] = frame.wu - frame.w * frame.age.map(frame.groupby("age").wu.sum() / estimated)
    r, variance = known / estimated, 0.0
    for _, rows in frame.groupby("stratum"):
        g, w = (rows.pivot_table(v, "psu", "age", "sum", fill_value=0) for v in ("g", "w"))
        n = len(g)
        without = estimated - w.sum() + (w.sum() - w) * n / (n - 1)
        a = dict(
            zip(
                SIX, [1, r, 2 - 1 / r, 2 * r - 1, known / without, r * (2 - without / estimated)], strict=True
            )
        )
        variance += (
            (1 - n / rows.N1.iloc[0]) * n / (n - 1) * ((a[name] * (g - g.mean())).sum(axis=1) ** 2).sum()
        )
    return variance


@pytest.mark.parametrize("name", SIX)
def test_totals_overall_and_by_domain(name):
    frame = survey()
    design = clustered(fpc="N1").poststratify("y ~ age", AGES, variance=name)
    assert_allclose(design.total().variance, by_hand(frame, frame.y, name), rtol=1e-11)
    expected = [by_hand(frame, frame.y * (frame.area == area), name) for area in "abc"]
    assert_allclose(design.total(by="area").variance, expected, rtol=1e-11)


@pytest.mark.parametrize("name", [name for name in SIX if name != "jackknife"])
def test_a_ratio_is_the_total_of_its_linearized_values(name):
    frame = survey()
    design = clustered(fpc="N1").poststratify("~age", AGES)
    y, x = design.total("~y + x").estimate
    expected = by_hand(frame, (frame.y - y / x * frame.x) / x, name)
    assert_allclose(design.ratio("y", "x", variance=name).variance, expected, rtol=1e-11)


def deleted_psu_variance(frame, estimate):
    full, variance = estimate(frame), 0.0
    for (stratum, psu), _ in frame.groupby(["stratum", "psu"]):
        within = frame.stratum == stratum
        n = frame.psu[within].nunique()
        weights = frame.w * np.where(within, n / (n - 1), 1)
        variance += (
            (n - 1) / n * (estimate(frame.assign(w=weights)[~(within & (frame.psu == psu))]) - full) ** 2
        )
    return variance


@pytest.mark.parametrize("estimator", [name for name, rule in RULES.items() if not rule.ignores_weights])
def test_the_jackknife_is_the_estimator_redone_without_each_psu(estimator):
    def analyse(frame, variance=None):
        design = clustered(frame).poststratify("y ~ age", AGES, estimator, auxiliary={"x": X_BY_AGE})
        return design.mean(by="sex", variance=variance)

    expected = deleted_psu_variance(survey(), lambda frame: analyse(frame).estimate)
    assert_allclose(analyse(survey(), "jackknife").variance, expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::postsurvey.SurveyWarning")
@pytest.mark.parametrize("estimator", [name for name, rule in RULES.items() if not rule.ignores_weights])
def test_the_default_variance_uses_the_derivative_of_the_whole_chain(estimator):
    def analyse(frame):
        first = clustered(frame).poststratify("~sex", SEXES)
        return first.poststratify("~age", AGES, estimator, auxiliary={"x": X_BY_AGE}).total("y", by="area")

    frame, step, variance = survey(), 1e-5, 0.0
    for _, rows in frame.groupby("stratum"):
        slopes = []
        for _, psu in rows.groupby("psu"):
            nudge = step * frame.w * frame.index.isin(psu.index)
            up, down = (analyse(frame.assign(w=frame.w + sign * nudge)).estimate for sign in (1, -1))
            slopes.append((up - down) / (2 * step))
        variance += len(slopes) * np.var(slopes, axis=0, ddof=1)
    assert_allclose(analyse(frame).variance, variance, rtol=1e-7)  # The error of a central difference.


@pytest.mark.parametrize("name", SIX[:5])
def test_the_margin_fixed_last_has_no_variance(name):
    design = clustered().poststratify("~sex", SEXES).poststratify("~age", AGES)
    result = design.total("~age", variance=name)
    assert_allclose(result.estimate, list(AGES.values()))
    assert_no_variance(result)
    assert design.total("~sex", variance=name).se.min() > 1


def test_conditional_variance_is_raos():
    frame = pd.DataFrame({"y": [3, 7, 8, 12, 5, 20, 31, 24, 55, 41], "g": list("aaaaabbbcc")})
    design = ps.SurveyDesign(frame, fpc=50).poststratify("y ~ g", {"a": 15, "b": 25, "c": 10})
    assert design.mean(variance="conditional").variance.item() == pytest.approx(3.979333333333334, rel=1e-12)


@pytest.mark.parametrize("name", ["linearization", "jackknife"])
def test_a_lonely_psu_is_centred_on_the_mean_of_all_psus(name):
    frame = survey()
    totals = (frame.w * frame.y).groupby([frame.lone, frame.psu]).sum()
    removed, adjusted, averaged = (
        clustered(strata="lone", lonely_psu=rule).total("y", variance=name).variance.item()
        for rule in ("remove", "adjust", "average")
    )
    assert adjusted - removed == pytest.approx((totals[5].item() - totals.mean()) ** 2, rel=1e-10)
    assert averaged == pytest.approx(removed * 5 / 4, rel=1e-12)


@pytest.mark.parametrize("lonely_psu", ["remove", "adjust", "average"])
@pytest.mark.parametrize("name", SIX)
@pytest.mark.parametrize("clusters", ["psu", None])
def test_large_sparse_tables_give_the_dense_answers(monkeypatch, name, lonely_psu, clusters):
    def analyse():
        frame = survey().assign(far=lambda f: f.y + 1e6, lone=lambda f: f.lone.mask(f.row == 1, 6))
        plain = clustered(frame, strata="lone", clusters=clusters, lonely_psu=lonely_psu)
        adjusted = plain.poststratify("~age", AGES)
        results = [
            plain.mean("~y + x", by="area", variance=name),
            adjusted.total("~y + sex", by="area", variance=name),
            adjusted.total("~far", by="age", variance=name),
        ]
        return [(result.variance, result.vcov) for result in results]

    expected = analyse()
    for module in "tables._sums", "variance.multistage._stage":
        monkeypatch.setattr(f"postsurvey.{module}.DENSE_CELLS", 20)
    for (variances, matrix), (expected_variances, expected_matrix) in zip(analyse(), expected, strict=True):
        assert_allclose(variances, expected_variances, rtol=1e-8)  # The offset costs six digits.
        assert_allclose(matrix, expected_matrix, rtol=1e-8, atol=1e-8 * variances.max())
        assert_allclose(np.diag(matrix), variances, rtol=1e-8)


def test_rows_summed_in_blocks_give_the_same_answers(monkeypatch):
    def analyse():
        design = (
            clustered()
            .poststratify("~sex", SEXES)
            .poststratify("~age", AGES, "T_GREG", auxiliary={"x": 31000})
        )
        return pd.concat([design.mean("y").to_frame(), design.mean("y", by="area").to_frame()])

    expected = analyse()
    monkeypatch.setattr("postsurvey.tables._sums.ROW_BLOCK", 32)
    assert_allclose(analyse(), expected, rtol=1e-12)
