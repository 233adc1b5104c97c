"""Each recursion against plain enumeration, and against identities at sizes that cannot be listed."""

import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from postsurvey import SurveyError, sampling
from postsurvey.sampling import _chain, _limits
from postsurvey.sampling._condition import Conditional
from postsurvey.sampling._independent import parts_of
from postsurvey.sampling._scheme import joint_among
from tests.sampling.enumeration import (
    SCHEMES,
    assert_draws_follow,
    assert_has_design,
    enumerated,
    every_scheme,
)

LABELS = np.array([0, 1, 0, 2, 1, 1, 0, 2, 0, 1])


def counts_of(samples, labels):
    return (labels[samples][:, :, None] == np.unique(labels)).sum(axis=1)


def summed(keys, p):
    total = Counter()
    for key, value in zip(keys, p, strict=True):
        total[tuple(key)] += value
    return dict(+total)


def checked_given(scheme, labels, condition):
    samples, p = enumerated(scheme)
    counts = counts_of(samples, labels)
    p = p * (counts > 0 if condition == "nonempty" else counts == list(condition.values())).all(axis=1)
    if not p.any():
        with pytest.raises(SurveyError, match="probability zero"):
            scheme.given(labels, condition)
        return None
    given = scheme.given(labels, condition)
    assert_has_design(given, samples, p / p.sum())
    assert_draws_follow(given.draw(rng=1, size=2000), samples, p / p.sum())
    for _, law in parts_of(given._law):
        if isinstance(law, Conditional):
            draws = np.sort(law.draw_directly(np.random.default_rng(1), 5000), axis=1)
            subsets = enumerated(sampling.SRS(law.N, law.n))[0]
            assert_draws_follow(draws, subsets, np.exp(law.log_p(subsets)))
    return given


@every_scheme
def test_conditioning_equals_enumeration(scheme):
    labels = LABELS[: scheme.N]
    for counts in np.unique(counts_of(enumerated(scheme)[0], labels), axis=0)[::3]:
        checked_given(scheme, labels, dict(enumerate(counts)))
    checked_given(scheme, labels, "nonempty")


@every_scheme
def test_allocations_and_induced_designs_equal_enumeration(scheme):
    labels, (samples, p) = LABELS[: scheme.N], enumerated(scheme)
    assert scheme.allocations(labels).to_dict() == pytest.approx(
        summed(counts_of(samples, labels), p), rel=1e-10
    )
    parts = (sample[labels[sample] == 1] for sample in samples)
    assert scheme.induced(labels, 1).to_dict() == pytest.approx(summed(parts, p), rel=1e-10)


@pytest.mark.parametrize("name", ["SRS", "Tille-varied", "Sampford-varied", "Stratified-SRS"])
def test_a_conditioned_scheme_is_a_scheme_again(name):
    labels = LABELS[: SCHEMES[name].N]
    once = pickle.loads(pickle.dumps(SCHEMES[name].given(labels, "nonempty")))
    samples, p = enumerated(once)
    for other in labels, labels // 2, np.arange(once.N) % 2:
        counts = counts_of(samples, other)
        assert once.allocations(other).to_dict() == pytest.approx(summed(counts, p), rel=1e-10)
        checked_given(once, other, dict(enumerate(counts[0])))
        twice = checked_given(once, other, dict(enumerate(counts[p.argmax()])))
        checked_given(twice, labels, "nonempty")


@pytest.mark.parametrize("kind", ["Sampford", "Midzuno", "ConditionalPoisson", "Tille", "Chao"])
def test_a_poststratum_of_tiny_units_is_reached_exactly(kind):
    scheme = getattr(sampling, kind)([1e-4, 5, 3e-4, 4, 6, 7, 2e-4, 3, 1e-4, 5], 4)
    checked_given(scheme, LABELS, "nonempty")


def test_recomputing_the_backward_pass_changes_nothing(monkeypatch):
    monkeypatch.setattr(_chain, "_KEPT", 1)
    checked_given(SCHEMES["Stratified-Tille-Sampford"], LABELS, {0: 2, 1: 2, 2: 1})


def test_samples_are_listed_where_a_recursion_is_too_large(monkeypatch):
    monkeypatch.setattr(_limits, "UPDATES", 1)
    scheme, labels = SCHEMES["Chao-varied"], LABELS[:9]
    checked_given(scheme, labels, "nonempty")
    samples, p = enumerated(scheme)
    assert scheme.allocations(labels).to_dict() == pytest.approx(
        summed(counts_of(samples, labels), p), rel=1e-10
    )


@pytest.mark.parametrize("kind", ["Sampford", "Midzuno", "ConditionalPoisson", "Tille", "Chao"])
def test_averaging_over_allocations_returns_the_design(kind):
    scheme = getattr(sampling, kind)(np.random.default_rng(3).lognormal(size=90), 12)
    labels = np.arange(90) % 15 == 0
    table = scheme.allocations(labels)
    pi = np.array([scheme.given(labels, {False: a, True: b}).pi for a, b in table.index])
    np.testing.assert_allclose(table.to_numpy() @ pi, scheme.pi, rtol=1e-11)
    weights = table.to_numpy() * (table.index.get_level_values(1) > 0)
    np.testing.assert_allclose(scheme.given(labels, "nonempty").pi, weights @ pi / weights.sum(), rtol=1e-11)


@pytest.mark.parametrize("kind", ["Sampford", "Midzuno", "ConditionalPoisson", "Tille", "Chao"])
def test_conditioning_does_not_overflow(kind):
    labels = np.arange(1200) % 200 == 0  # C(1200, 500) is about 1e352.
    scheme = getattr(sampling, kind)(np.random.default_rng(4).uniform(1, 2, 1200), 500)
    given = scheme.given(labels, {True: 1, False: 499})
    assert np.bincount(labels, given.pi) == pytest.approx([499, 1], rel=1e-11)
    assert labels[given.draw(rng=1)].sum() == 1


def test_srs_with_no_empty_poststratum_is_truncated_hypergeometric():
    labels = np.arange(20_000) < 7
    given = sampling.SRS(20_000, 200).given(labels, "nonempty")
    count = stats.hypergeom(20_000, 7, 200)
    assert given.pi[0] == pytest.approx(count.mean() / count.sf(0) / 7, rel=1e-10)
    assert joint_among(given, [0, 1])[0, 1] == pytest.approx(
        200 * 199 / 20_000 / 19_999 / count.sf(0), rel=1e-10
    )


def test_srs_given_an_allocation_is_stratified_srs():
    groups, sizes = sampling.SRS(5, 3).given(list("babab"), {"b": 3})._srs_groups()
    assert (groups.tolist(), sizes.tolist()) == ([1, 0, 1, 0, 1], [0, 3])
    assert sampling.SRS(5, 3).given(list("aaaab"), "nonempty")._srs_groups() is None


def test_restriction_to_positive_regression_weights():
    x = np.array([44, 44, 45, 43, 40, 52, 43, 47, 54, 43, 51, 50, 61, 47, 62, 34, 51, 48, 51, 57])

    def positive(samples):
        z = x[samples]
        total, squares = z.sum(axis=-1, keepdims=True), (z**2).sum(axis=-1, keepdims=True)
        return (20 * squares - total * x.sum() + z * (4 * x.sum() - 20 * total) > 0).all(axis=-1)

    for vectorized in False, True:
        samples, p = enumerated(sampling.SRS(20, 4).restrict(positive, vectorized=vectorized))
        np.testing.assert_allclose(p, positive(samples) / 3808, rtol=1e-12)
