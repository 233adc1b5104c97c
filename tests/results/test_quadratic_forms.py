import numpy as np
import pytest
from scipy import stats

from postsurvey.results._quadratic_forms import exact_tail, saddlepoint_tail


@pytest.mark.parametrize("terms", [1, 2, 7, 300])
@pytest.mark.parametrize("df", [1, 4.5, 60, 1e6, np.inf])
def test_equal_weights_give_the_f_or_chi_squared_distribution(terms, df):
    law = stats.chi2(terms) if np.isinf(df) else stats.f(terms, df, scale=terms)
    for x in terms * np.array([1e-6, 0.3, 1, 1.2, 4]):
        assert exact_tail(3 * x, [3] * terms, df) == pytest.approx(law.sf(x), rel=1e-8, abs=0)
        assert saddlepoint_tail(3 * x, [3] * terms, df) == pytest.approx(law.sf(x), rel=0.15, abs=0)


@pytest.mark.parametrize("df", [3, 25, np.inf])
@pytest.mark.parametrize("x", [0.5, 9, 80, 2000])
def test_weights_in_pairs_give_a_mixture_of_exponentials(x, df):
    a = np.array([5, 2, 0.3, 1e-4])
    shares = [np.prod(each / (each - a[a != each])) for each in a]
    tails = np.exp(-x / (2 * a)) if np.isinf(df) else (1 + x / (a * df)) ** (-df / 2)
    assert exact_tail(x, np.repeat(a, 2), df) == pytest.approx(tails @ shares, rel=1e-9, abs=0)


def test_the_saddlepoint_matches_r_survey():
    # pchisqsum() and pFsum(ddf = 12) of survey 4.5, whose root is found to 1e-8.
    a = [3, 1.5, 0.2]
    assert [saddlepoint_tail(x, a) for x in (1, 4.7, 30)] == pytest.approx(
        [0.825730236, 0.366472195, 0.00254928001], rel=1e-6
    )
    assert [saddlepoint_tail(x, a, 12) for x in (1, 4.7, 30)] == pytest.approx(
        [0.827307531, 0.394854079, 0.0135572694], rel=1e-6
    )


@pytest.mark.parametrize("tail", [exact_tail, saddlepoint_tail])
def test_the_edges(tail):
    assert [tail(x, [2, 1]) for x in (-1e-12, 0, 1e9, np.inf)] == [1, 1, 0, 0]
    assert tail(3, [2, 0, -1e-17]) == tail(3, [2])
    for unknown in (np.nan, [1]), (1, [np.nan]), (1, []), (1, [0]), (1, [1], 0):
        assert np.isnan(tail(*unknown))
