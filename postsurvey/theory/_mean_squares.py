"""Biyani's estimators of a population's mean square S^2."""

import math
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postsurvey._messages import counted, show
from postsurvey.errors import SurveyError
from postsurvey.sampling._inputs import read_numbers
from postsurvey.variance.unequal._coefficients import greatest_kurtosis, mean_square_factor


def mean_squares(y: ArrayLike, N: float = math.inf, *, kurtosis: float | None = None) -> pd.Series:
    """Estimate S^2 from a simple random sample, in the three ways of Biyani (1979).

    Parameters
    ----------
    y : array-like
        The sampled values: two or more.
    N : int, optional
        The population's size, at least 4. By default it is infinite.
    kurtosis : float, optional
        The population's kurtosis. The default is 3 (N - 1)/(N + 1), a normal shape.

    Returns
    -------
    Series
        ``s2`` is unbiased. ``optimal`` (3.11) is its multiple with the least mean squared error at that
        kurtosis. ``e_star`` (3.12) needs no kurtosis, and beats ``s2`` whenever N is large.

    Examples
    --------
    >>> from postsurvey import theory
    >>> theory.mean_squares([5, 11, 9, 19, 33], N=20, kurtosis=2.5).round(2).to_dict()
    {'s2': 122.8, 'optimal': 93.01, 'e_star': 111.64}
    """
    values = read_numbers(y, "y")
    n = len(values)
    if bad := int(np.count_nonzero(~np.isfinite(values))):
        raise SurveyError(f"y has {counted(bad, 'missing or infinite value')}. Drop or correct them.")
    if n < 2:
        raise SurveyError(f"y has {counted(n, 'value')}, and a mean square needs two or more.")
    if not isinstance(N, Real) or not max(n, 4) <= N:
        raise SurveyError(f"N={show(N)} must be at least 4, and at least the sample size, {n:,}.")
    if kurtosis is None:
        kurtosis = 3 * (1 - 1 / N) / (1 + 1 / N)
    elif not (isinstance(kurtosis, Real) and 1 <= kurtosis <= greatest_kurtosis(N) and kurtosis < math.inf):
        raise SurveyError(f"kurtosis={show(kurtosis)} must lie between 1 and {greatest_kurtosis(N):.4g}.")
    factors = {
        "s2": 1.0,
        "optimal": mean_square_factor(n, N, kurtosis),
        "e_star": 1 / (1 + 2 / (n * (n - 1))),
    }
    return pd.Series(factors, name="mean square") * values.var(ddof=1)
