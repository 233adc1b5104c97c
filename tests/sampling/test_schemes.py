"""Every scheme against plain enumeration of its samples."""

import pickle
from collections import defaultdict
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from postsurvey import sampling
from postsurvey.sampling._listing import listed
from postsurvey.sampling._scheme import joint_among, law_of
from tests.sampling.enumeration import (
    KINDS,
    SIZES,
    assert_draws_follow,
    assert_has_design,
    enumerated,
    every_scheme,
)


@every_scheme
def test_inclusion_probabilities_and_blocks_equal_enumeration(scheme):
    samples, p = enumerated(scheme)
    assert p.sum() == pytest.approx(1, rel=1e-12)
    assert_has_design(scheme, samples, p)


@every_scheme
def test_draws_follow_the_design(scheme):
    rng = np.random.default_rng(1)
    assert_draws_follow(scheme.draw(rng, 20_000), *enumerated(scheme))
    assert_draws_follow(np.array([scheme.draw(rng) for _ in range(200)]), *enumerated(scheme))


@every_scheme
def test_schemes_are_seeded_immutable_and_picklable(scheme):
    copy = pickle.loads(pickle.dumps(scheme))
    assert (copy.draw(rng=3, size=5) == scheme.draw(rng=3, size=5)).all()
    assert not any(array.flags.writeable for array in (copy.pi, copy.joint, copy.certain))
    with pytest.raises(AttributeError):
        scheme.n = 2


def capped(size, n):
    pi = [Fraction(0)] * len(size)
    while True:
        free = [i for i, value in enumerate(pi) if value < 1]
        share = Fraction(n - len(size) + len(free), sum(size[i] for i in free) or 1)
        for i in free:
            pi[i] = min(share * size[i], Fraction(1))
        if sum(pi) == n:
            return pi


def by_removal(stages):
    """Follow every path of a scheme that removes one unit a stage, in exact arithmetic."""
    design = {frozenset(range(len(stages[0]))): Fraction(1)}
    for before, after in pairwise(stages):
        following = defaultdict(Fraction)
        for units, p in design.items():
            for i in units:
                following[units - {i}] += p * (1 - after[i] / before[i])
        design = following
    return design


@pytest.mark.parametrize(("size", "n"), [*SIZES.values(), ([1, 1, 2, 4, 4, 12, 3, 9], 3)])
def test_tille_and_chao_equal_their_definitions(size, n):
    N = len(size)
    tille = [capped(size, k) for k in range(N, n - 1, -1)]
    chao = [capped(size[:k], n) + [Fraction(1)] * (N - k) for k in range(n, N + 1)]
    for scheme, stages in (sampling.Tille(size, n), tille), (sampling.Chao(size, n), chao):
        design = by_removal(stages)
        samples, p = enumerated(scheme)
        np.testing.assert_allclose(
            p, [float(design.get(frozenset(s), 0)) for s in samples.tolist()], rtol=1e-12
        )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "Midzuno"])
@pytest.mark.parametrize(("size", "n"), SIZES.values(), ids=SIZES)
def test_inclusion_is_proportional_to_size(kind, size, n):
    np.testing.assert_allclose(
        getattr(sampling, kind)(size, n).pi, np.array(capped(size, n), float), rtol=1e-13
    )


def test_midzuno_draws_in_proportion_to_the_total_size():
    size = np.array([3, 4, 5, 7, 10])
    samples, p = enumerated(sampling.Midzuno(size, 3))
    np.testing.assert_allclose(p, size[samples].sum(axis=1) / (6 * size.sum()), rtol=1e-13)


@pytest.mark.parametrize("kind", ["Tille", "Sampford", "ConditionalPoisson", "Systematic"])
def test_joint_probabilities_match_r(kind):
    r = pd.read_csv(Path(__file__).parent / "joint_reference" / "answers.csv")
    joint = getattr(sampling, kind)(r.size_j[r.i == 0], 5).joint
    # R stops fitting the odds of conditional Poisson sampling at 1e-6.
    np.testing.assert_allclose(joint[r.i, r.j], r[kind], atol=1e-6 if kind == "ConditionalPoisson" else 1e-13)


@pytest.mark.parametrize("kind", ["Tille", "Chao", "Sampford"])
@pytest.mark.parametrize("spread", [0.02, 1])
def test_listing_in_halves_gives_each_sample_once(kind, spread):
    scheme = getattr(sampling, kind)(1 + spread * np.random.default_rng(1).exponential(size=17), 7)
    samples, p = map(np.concatenate, zip(*listed(law_of(scheme)), strict=True))
    assert len(np.unique((2**samples).sum(axis=1))) == len(p)
    assert p.sum() == pytest.approx(1, rel=1e-12)
    np.testing.assert_allclose(p, np.exp(scheme._law.log_p(samples)), rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_large_samples_neither_overflow_nor_stall(kind):
    scheme = getattr(sampling, kind)(np.random.default_rng(2).lognormal(size=1300), 500)
    np.testing.assert_allclose(scheme.joint.sum(axis=1), 500 * scheme.pi, rtol=1e-10)
    sample = scheme.draw(rng=1)
    assert np.isin(np.flatnonzero(scheme.certain), sample).all()
    assert -np.inf < scheme.probability(sample, log=True) < 0


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("size", "n"), [([1, 3], 1), ([1, 2, 1e10, 1e10], 2), ([1e300, 2e300, 1.7e308], 1)])
def test_lopsided_sizes_keep_their_inclusion_probabilities(kind, size, n):
    scheme = getattr(sampling, kind)(size, n)
    samples, p = enumerated(scheme)
    np.testing.assert_allclose(np.bincount(samples.ravel(), p.repeat(n)), scheme.pi, atol=1e-14)


def test_stratified_srs_needs_no_full_matrix():
    labels = np.arange(100_000) % 2
    scheme = sampling.Stratified(labels, {1: sampling.SRS(50_000, 100), 0: sampling.SRS(50_000, 50)})
    assert joint_among(scheme, [0, 2, 1])[0] == pytest.approx([1e-3, 1e-3 * 49 / 49_999, 2e-6], rel=1e-12)
    groups, sizes = scheme._srs_groups()
    assert (groups == labels).all()
    assert sizes.tolist() == [50, 100]


def test_figures_of_the_matrix_thesis():
    size = [6, 6, 4, 4, 4]
    assert enumerated(sampling.Tille(size, 3))[1] * 12 == pytest.approx([2, 2, 2, 1, 1, 1, 1, 1, 1, 0])
    assert enumerated(sampling.Chao(size, 3))[1] * 60 == pytest.approx([12, 12, 8, 3, 5, 5, 3, 5, 5, 2])
    size, labels = [43, 58, 49, 42, 53, 46, 57, 14, 17, 21, 38, 30], list("aaaaaaabbbbb")
    chao, tille = (kind(size, 4).given(labels, {"a": 2, "b": 2}) for kind in (sampling.Chao, sampling.Tille))
    assert chao.joint[0, 4] == pytest.approx(0.04348046363942, abs=1e-13)
    assert tille.pi[2] == pytest.approx(0.2809430894309, abs=1e-13)
