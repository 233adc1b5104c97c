from fractions import Fraction
from itertools import combinations
from math import comb

import numpy as np
import pytest

from postsurvey.estimators._occupancy import srs_any_empty


@pytest.mark.parametrize("n", range(1, 11))
def test_equals_the_share_of_all_samples(n):
    labels = np.repeat([0, 1, 2], [2, 3, 5])
    short = [len(set(sample)) < 3 for sample in combinations(labels, n)]
    assert srs_any_empty(np.array([2.0, 3, 5]), n) == pytest.approx(np.mean(short), abs=1e-12)


@pytest.mark.parametrize(
    ("counts", "n"), [([302, 1560, 7309, 11019], 100), ([10**5, 10**5, 3 * 10**8], 2000)]
)
def test_equals_inclusion_and_exclusion(counts, n):
    size = sum(counts)
    chance = sum(
        (-1) ** (k + 1) * Fraction(comb(size - sum(missed), n), comb(size, n))
        for k in range(1, len(counts))
        for missed in combinations(counts, k)
    )
    # Raising to the power N multiplies the rounding error by N.
    assert srs_any_empty(np.array(counts, float), n) == pytest.approx(float(chance), abs=1e-15 * size)
