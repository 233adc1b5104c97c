"""Every quick route gives what a plain sum over all samples gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from postsurvey import exact, sampling
from postsurvey.exact import _plan
from postsurvey.sampling._listing import listed
from postsurvey.sampling._scheme import law_of
from tests.close import assert_close

BY_COUNTS = ["T_HT", "T_HB", "T_0", "T_st", "T_pst", "T_U", "T_D", "T_AD"]
WITH_X = ["T_R", "T_GR", "T_Rs", "T_GRs", "T_Rsm", "T_Rc"]


def plain_sum(strategy):
    """Return B and the MSE matrix from their definitions."""
    scheme = strategy.scheme
    samples, p = map(np.concatenate, zip(*listed(law_of(scheme)), strict=True))
    weights = np.zeros((len(p), scheme.N))
    np.put_along_axis(weights, samples, strategy.weights(samples), axis=1)
    return p @ weights, (weights - 1).T * p @ (weights - 1)


def assert_exact(strategy):
    B, mse = plain_sum(strategy)
    assert_close(strategy.B, B)
    scale = [np.abs(mse).max(), 1]  # In a census the matrix is zero, from weights of 1.
    assert_close(strategy.mse_matrix, mse, scale=scale)
    assert_close(strategy.variance_matrix, mse - np.outer(B - 1, B - 1), scale=scale)
    assert_close(strategy.eigenvalues, np.linalg.eigvalsh(mse)[::-1], scale=scale)
    assert (
        strategy.calibration_space().shape[1] == (np.linalg.eigvalsh(mse) < 1e-10 * (1 + np.trace(mse))).sum()
    )


def some_condition(scheme, labels, kind):
    if kind == "allocation":
        return dict(zip(*np.unique(labels[scheme.draw(0)], return_counts=True), strict=True))
    possible = (scheme.allocations(labels).index.to_frame() > 0).all(axis=1).any()
    return kind if possible else None


@st.composite
def stratified(draw):
    sizes = draw(st.lists(st.integers(1, 4), min_size=2, max_size=3).filter(lambda each: sum(each) < 10))
    schemes = {k: sampling.SRS(size, draw(st.integers(1, size))) for k, size in enumerate(sizes)}
    strata = np.array(draw(st.permutations(np.repeat(range(len(sizes)), sizes).tolist())))
    return sampling.Stratified(strata, schemes), strata


def some_labels(data, size):
    return np.array(data.draw(st.lists(st.integers(0, 2), min_size=size, max_size=size)))


conditions = st.sampled_from([None, "nonempty", "allocation"])


@settings(max_examples=25)
@given(st.data(), st.integers(1, 8), conditions, st.sampled_from(["design", "conditional"]))
def test_simple_random_sampling(data, size, kind, probs):
    labels, scheme = some_labels(data, size), sampling.SRS(size, data.draw(st.integers(1, size)))
    for name in BY_COUNTS:
        strategy = exact.Strategy(
            name, scheme, labels, given=some_condition(scheme, labels, kind), probs=probs
        )
        assert strategy.method == "closed form"
        assert_exact(strategy)


@settings(max_examples=25)
@given(st.data(), stratified(), conditions, st.booleans())
def test_stratified_sampling(data, design, kind, nested):
    scheme, strata = design
    labels = some_labels(data, scheme.N) % (2 if nested else 3) + nested * 2 * strata
    for name in BY_COUNTS:
        strategy = exact.Strategy(name, scheme, labels, given=some_condition(scheme, labels, kind))
        assert strategy.method == "closed form"
        assert_exact(strategy)


@pytest.mark.parametrize("condition", [None, "nonempty"])
@pytest.mark.parametrize("name", ["T_st", "T_pst", "T_U", "T_D", "T_AD"])
@pytest.mark.parametrize(
    ("cells", "n"),
    [([[2, 1, 2], [1, 3, 0], [1, 0, 1]], [2, 1, 2]), ([[60, 10, 130], [7, 11, 2]], [7, 12])],
)
def test_the_integrals_equal_the_sum_over_tables(name, condition, cells, n, monkeypatch):
    strata, labels = np.divmod(np.arange(np.size(cells)).repeat(np.ravel(cells)), 3)
    scheme = sampling.Stratified(strata, {k: sampling.SRS(sum(row), n[k]) for k, row in enumerate(cells)})
    tables = exact.Strategy(name, scheme, labels, given=condition)
    monkeypatch.setattr(_plan, "_FEW_TABLES", 0)
    integrals = exact.Strategy(name, scheme, labels, given=condition, max_samples=0)
    assert_close(integrals.B, tables.B)
    assert_close(integrals.mse_matrix, tables.mse_matrix, 1e-11)


@pytest.mark.parametrize("name", BY_COUNTS + WITH_X + ["T_REG", "T_BLUP"])
@pytest.mark.parametrize("build", [sampling.Tille, sampling.Sampford, sampling.Systematic])
def test_unequal_probabilities(name, build):
    assert_exact(exact.Strategy(name, build([3, 9, 4, 30, 7, 5, 8], 3), list("aabbbab")))


@pytest.mark.parametrize("name", WITH_X)
def test_a_stratified_scheme_with_sizes(name):
    strata = list("abababab")
    scheme = sampling.Stratified(strata, {"a": sampling.Chao([3, 4, 8, 5], 2), "b": sampling.SRS(4, 3)})
    assert_exact(exact.Strategy(name, scheme, [1, 2, 1, 3, 1, 2, 1, 3], x=[3, 9, 4, 2, 8, 7, 5, 6]))


@pytest.mark.parametrize("name", WITH_X)
def test_units_with_the_same_x_are_pooled(name):
    scheme, labels, x = sampling.SRS(14, 5), list("ab" * 7), [1] * 8 + [3] * 6
    pooled = exact.Strategy(name, scheme, labels, x, max_samples=100)
    listed = exact.Strategy(name, scheme, labels, x, method="enumeration")
    assert_close(pooled.mse_matrix, listed.mse_matrix)


def test_large_strata_given_that_no_poststratum_is_empty():
    strata, labels = np.random.default_rng(0).integers([[3], [5]], size=(2, 30_000))
    scheme = sampling.Stratified(strata, {k: sampling.SRS((strata == k).sum(), 30 + 9 * k) for k in range(3)})
    pair = [exact.Strategy(name, scheme, labels, given="nonempty") for name in ("T_pst", "T_HT")]
    assert [each.method for each in pair] == ["closed form"] * 2
    assert pair[0].calibration_space().shape == (30_000, 5)
    assert pair[1].mse(labels) == pytest.approx(exact.Strategy("T_HT", scheme).mse(labels), rel=1e-9)


def test_a_small_sample_from_many_units():
    assert_exact(exact.Strategy("T_R", sampling.Midzuno(np.arange(1, 31), 2)))


@pytest.mark.parametrize("probs", ["nonempty", "conditional", "equal"])
@pytest.mark.parametrize("kind", [None, "nonempty", "allocation"])
@pytest.mark.parametrize("scheme", [sampling.SRS(7, 3), sampling.Chao([3, 9, 4, 6, 7, 5, 8], 3)])
def test_every_choice_of_probabilities(probs, kind, scheme):
    labels = np.array(list("aabbbab"))
    for name in "T_HT", "T_HB", "T_HBs":
        assert_exact(
            exact.Strategy(name, scheme, labels, given=some_condition(scheme, labels, kind), probs=probs)
        )


def test_a_population_too_large_for_a_matrix():
    labels, y = np.arange(100_000) % 10, np.random.default_rng(0).normal(50, 10, 100_000)
    scheme = sampling.SRS(100_000, 200)
    expansion = exact.Strategy("T_0", scheme)
    assert expansion.mse(y) == pytest.approx(100_000 * 99_800 / 200 * y.var(ddof=1), rel=1e-12)
    given_counts = exact.Strategy("T_st", scheme, labels, given=dict.fromkeys(range(10), 20))
    variances = [y[labels == h].var(ddof=1) for h in range(10)]
    assert given_counts.mse(y) == pytest.approx(10_000 * 9_980 / 20 * sum(variances), rel=1e-12)
    # An empty poststratum has a chance of 7e-10, so these differ by little more than that.
    errors = [exact.Strategy(name, scheme, labels).mse(y) for name in ("T_st", "T_U", "T_D", "T_AD")]
    weak = exact.Strategy("T_st", scheme, labels, given="nonempty").mse(y)
    assert errors == pytest.approx([weak] * 4, rel=1e-5)
