"""The variance that a simple random sample of the same size would give, for design effects."""

import numpy as np

from postsurvey._typing import Floats
from postsurvey.tables._sums import group_sums
from postsurvey.variance._scores import Scores


def sample_sizes(scores: Scores, weights: Floats, repeats: Floats | None = None) -> Floats:
    """Return each domain's number of rows with a weight."""
    rows = (weights != 0) * (1.0 if repeats is None else repeats)
    return np.rint(group_sums(rows, scores.domain, scores.width))


def srs_variances(
    influence: Scores, weights: Floats, replace: bool = False, repeats: Floats | None = None
) -> Floats:
    """Return N^2 (1 - n/N) S^2 / n in each domain, with S^2 the influence's weighted variance.

    N is the sum of the weights. 1 - n/N is left out with `replace`.
    """
    domain, width = influence.domain, influence.width
    n, size = sample_sizes(influence, weights, repeats), group_sums(weights, domain, width)
    means = group_sums(weights * influence.own, domain, width) / np.where(size == 0, 1.0, size)
    centred = influence.own - (means if domain is None else means[domain])
    squares = group_sums(weights * centred**2, domain, width)
    return (size if replace else size - n) * squares / np.where(n > 1, n - 1, np.nan)
