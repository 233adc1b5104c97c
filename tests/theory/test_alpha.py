from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import sampling, theory
from postsurvey.variance.unequal._midzuno import variance_terms
from tests.close import NOISE, assert_close
from tests.every_design import every_design, moments

pytestmark = pytest.mark.filterwarnings("ignore:.*(negative variance|single row):postsurvey.SurveyWarning")

X, Y = [3, 4, 5, 7, 10], [5, 11, 9, 19, 20]


def ratio_designs(x, n):
    """Return every sample under T_R, with y and an indicator of each unit as outcomes."""
    population = pd.DataFrame(np.diag(x)).add_prefix("e").assign(x=x, y=np.resize(Y, len(x)))
    p, designs = every_design(population, sampling.Midzuno(x, n))
    return p, [each.poststratify("y ~ 1", estimator="T_R", auxiliary="x") for each in designs]


def least_eigenvalue(designs, alpha):
    """The covariances of the units' indicators are the matrix D(s) itself."""
    names = [name for name in designs[0].frame if name.startswith("e")]
    return min(
        np.linalg.eigvalsh(each.with_variance("v_alpha", alpha=alpha).total(names).vcov)[0]
        for each in designs
    )


@pytest.mark.parametrize("n", [2, 3, 4, 5])
def test_v_rv_and_v_alpha_are_unbiased(n):
    p, designs = ratio_designs(X, n)
    for name, settings in ("v_RV", {}), ("v_alpha", {"alpha": 40}), ("v_alpha", {"alpha": -300}):
        mean, true, estimated = moments(
            p, [each.with_variance(name, **settings).total("~y + e1") for each in designs]
        )
        assert mean == pytest.approx([64, 4])
        assert_close(estimated, true, 1e-10)


@pytest.mark.parametrize(("x", "n"), [(X, 3), ([4, 5, 6, 8, 9, 13], 4)])
def test_v_alpha_is_non_negative_across_the_widest_interval_and_no_further(x, n):
    result, (_, designs) = theory.alpha_interval(sampling.Midzuno(x, n)), ratio_designs(x, n)
    lower, upper = result.widest
    assert f"alpha = {(lower + upper) / 2:.6g}" in designs[0].total(variance="v_alpha").notes[-1]
    assert lower <= result.sufficient[0] < result.sufficient[1] <= upper
    for alpha in lower, (lower + upper) / 2, upper:
        assert least_eigenvalue(designs, alpha) > -NOISE * max(abs(lower), abs(upper))
    for alpha in lower - 1e-3, upper + 1e-3:
        assert least_eigenvalue(designs, alpha) < -1e-6


def test_example_41():
    result = theory.alpha_interval(sampling.Midzuno(X, 3))
    assert result.sufficient == pytest.approx((4.184316237278, 101.0876297259))
    row = result.to_frame().iloc[2]
    assert row.name == (0, 1, 4)
    expected = [
        0.09770114942529,
        19.6266580686,
        0.1831607132033,
        -0.1941548943408,
        -107.1553922528,
        101.0876297259,
    ]
    assert row[:6].tolist() == pytest.approx(expected)


def test_where_there_is_no_alpha_it_says_so():
    x = [1, 1, 1, 2, 30, 40]
    result, (_, designs) = theory.alpha_interval(sampling.Midzuno(x, 3)), ratio_designs(x, 3)
    assert result.widest is None and result.sufficient is None and "No alpha does" in repr(result)
    with pytest.raises(ps.SurveyError, match="no alpha keeps v_alpha non-negative"):
        designs[0].total(variance="v_alpha")
    assert all(least_eigenvalue(designs[:1] + designs[-4:], alpha) < 0 for alpha in (-30, 0, 30, 300, 3000))


def test_alpha_makes_no_difference_with_equal_sizes():
    scheme = sampling.Midzuno([2] * 6, 3)
    result = theory.alpha_interval(scheme)
    assert result.widest == result.sufficient == (-np.inf, np.inf)
    assert theory.efficient_alpha(scheme, range(6)) == 0


def test_the_efficient_alpha_minimises_the_variance_of_v_alpha():
    p, designs = ratio_designs(X, 3)
    alphas = [0, 50, 100]
    squares = [
        p @ [each.with_variance("v_alpha", alpha=a).total().variance["y"] ** 2 for each in designs]
        for a in alphas
    ]
    curve, slope, _ = np.polyfit(alphas, squares, 2)
    assert theory.efficient_alpha(sampling.Midzuno(X, 3), Y) == pytest.approx(-slope / (2 * curve))


def test_the_table_gives_the_least_variance_over_the_unsampled_values():
    p, designs = ratio_designs(X, 4)
    true = moments(p, [each.total(variance="v_RV") for each in designs])[1][0, 0]
    unseen = moments(p, [each.total("~y + e4", variance="v_RV") for each in designs])[1]
    least = true - unseen[0, 1] ** 2 / unseen[1, 1]  # The first sample lacks only unit 4.
    assert designs[0].variances()["least_possible"]["v_RV"] == pytest.approx(least)


@pytest.mark.parametrize("n", [2, 5, 11])
def test_the_integral_equals_the_sum_over_samples(n):
    x = np.random.default_rng(n).lognormal(0, 2, 12)
    expected = -np.ones((12, 12))
    for sample in map(list, combinations(range(12), n)):
        expected[np.ix_(sample, sample)] += x.sum() / x[sample].sum() / comb(11, n - 1)
    expected *= 1 - np.eye(12)
    assert variance_terms(x, n, np.arange(12)) / np.outer(x, x) == pytest.approx(
        expected, rel=1e-10, abs=1e-12
    )


def test_in_a_large_population_the_integral_equals_a_hypergeometric_sum():
    x, n = np.repeat([1.0, 6.0], [1000, 500]), 100
    chances = [comb(999, n - 2 - k) * comb(499, k) / comb(1499, n - 1) for k in range(n - 1)]
    expected = (x.sum() * np.sum(chances / (n + 5 + 5 * np.arange(n - 1))) - 1) * 6
    assert variance_terms(x, n, np.array([0, 1499]))[0, 1] == pytest.approx(expected, rel=1e-9)


def test_with_equal_sizes_v_rv_is_the_usual_variance_and_a_large_population_needs_its_alpha_given():
    population = pd.DataFrame({"x": 2.0, "y": np.random.default_rng(0).normal(size=400)})
    scheme = sampling.Midzuno(population["x"], 30)
    design = ps.SurveyDesign.from_sample(population, scheme, scheme.draw(1))
    design = design.poststratify("y ~ 1", None, "T_R", auxiliary="x")
    usual = ps.SurveyDesign(design.frame, fpc=400).total("y")
    assert design.total(variance="v_RV").se["y"] == pytest.approx(usual.se["y"], rel=1e-9)
    with pytest.raises(ps.SurveyError, match=r"listing every sample.*alpha=0"):
        design.total(variance="v_alpha")


def test_bad_input():
    design = ps.SurveyDesign.from_sample(pd.DataFrame({"x": X, "y": Y}), sampling.Midzuno(X, 3), [0, 1, 2])
    with (
        pytest.warns(ps.SurveyWarning, match="ignores the design weights"),
        pytest.raises(ps.SurveyError, match="not available"),
    ):
        design.poststratify("x ~ 1", estimator="T_R", auxiliary="y").total(variance="v_RV")
    for call, message in [
        (lambda: theory.alpha_interval(sampling.Tille(X, 3)), "is for sampling.Midzuno"),
        (lambda: theory.alpha_interval(sampling.Midzuno(X, 1)), "two or more"),
        (lambda: theory.alpha_interval(sampling.Midzuno(range(1, 61), 10)), r"over 10\^10"),
        (lambda: theory.efficient_alpha(sampling.Midzuno(X, 3), Y[1:]), "needs 5"),
    ]:
        with pytest.raises(ps.SurveyError, match=message):
            call()
