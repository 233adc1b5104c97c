"""Small schemes, and checks of them against plain enumeration."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from postsurvey import sampling
from postsurvey.sampling import _listing
from postsurvey.sampling._scheme import joint_among

SIZES = {
    "varied": ([43, 58, 49, 42, 53, 14, 17, 21, 38], 4),
    "ties": ([6, 6, 4, 4, 4, 2, 2, 4], 3),
    "certain": ([1, 50, 2, 3, 9, 4, 200, 2], 5),
    "rising": ([1, 2, 4, 8, 16, 32, 33, 34], 3),
    "equal": ([3] * 7, 3),
    "one": ([1, 5, 2, 2, 7], 1),
    "all but one": ([4, 5, 6, 5, 4], 4),
    "census": ([1, 2, 3], 3),
}
KINDS = ["Tille", "Chao", "Sampford", "ConditionalPoisson", "Midzuno", "Systematic"]
SCHEMES = {f"{kind}-{name}": getattr(sampling, kind)(*SIZES[name]) for kind in KINDS for name in SIZES}
SCHEMES["SRS"] = sampling.SRS(8, 4)
SCHEMES["Listed"] = sampling.Listed([[0, 1, 5], [4, 2, 1], [1, 3, 4], [0, 2, 3]], [0.1, 0.2, 0.3, 0.4], 6)
SCHEMES["Stratified-SRS"] = sampling.Stratified(
    list("aabbabbacc"), {"a": sampling.SRS(4, 2), "b": sampling.SRS(4, 2), "c": sampling.SRS(2, 1)}
)
for first, second in ("Tille", "Sampford"), ("Systematic", "Chao"), ("Midzuno", "ConditionalPoisson"):
    SCHEMES[f"Stratified-{first}-{second}"] = sampling.Stratified(
        list("ababbaabab"),
        {
            "a": getattr(sampling, first)([3, 4, 2, 5, 6], 2),
            "b": getattr(sampling, second)([9, 1, 2, 3, 2], 3),
        },
    )
every_scheme = pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)


def enumerated(scheme):
    samples = np.array(list(combinations(range(scheme.N), scheme.n)))
    return samples, np.exp(scheme._law.log_p(samples))


def assert_has_design(scheme, samples, p):
    present = (samples[:, :, None] == np.arange(scheme.N)).any(axis=1)
    joint = present.T @ (present * p[:, None])
    np.testing.assert_allclose(enumerated(scheme)[1], p, rtol=1e-10)
    np.testing.assert_allclose(scheme.pi, joint.diagonal(), rtol=1e-10)
    np.testing.assert_allclose(scheme.joint, joint, rtol=1e-10)
    np.testing.assert_allclose(joint_among(scheme, [2, 0]), joint[np.ix_([2, 0], [2, 0])], rtol=1e-10)
    assert (scheme.certain == present[p > 0].all(axis=0)).all()
    listed = [
        (tuple(s), value) for block in _listing.listed(scheme._law) for s, value in zip(*block, strict=True)
    ]
    assert len(listed) == np.count_nonzero(p) <= scheme._count()
    assert dict(listed) == pytest.approx(
        dict(zip(map(tuple, samples[p > 0]), p[p > 0], strict=True)), rel=1e-10
    )


def assert_draws_follow(draws, samples, p):
    row = {key: k for k, key in enumerate((2**samples).sum(axis=1))}
    keys, counts = np.unique((2**draws).sum(axis=1), return_counts=True)
    seen = np.zeros(len(p), dtype=int)
    seen[[row[key] for key in keys]] = counts
    assert (np.diff(draws) > 0).all()
    assert not seen[p == 0].any()
    chance = (
        stats.binom.cdf(seen, len(draws), p.clip(max=1)),
        stats.binom.sf(seen - 1, len(draws), p.clip(max=1)),
    )
    assert np.min(chance) > 1e-7
