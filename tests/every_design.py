"""Every sample of a small scheme, as a design."""

from itertools import combinations

import numpy as np

import postsurvey as ps
from tests.close import assert_close


def every_design(population, scheme):
    """Return the probabilities of the possible samples, and their designs."""
    listed = [(scheme.probability(s), s) for s in combinations(range(scheme.N), scheme.n)]
    possible = [(p, ps.SurveyDesign.from_sample(population, scheme, s)) for p, s in listed if p > 0]
    return np.array([p for p, _ in possible]), [design for _, design in possible]


def moments(p, results):
    """Return the mean of the estimates, their covariance matrix, and the mean of its estimates."""
    p = p / p.sum()
    estimates = np.array([each.estimate.to_numpy() for each in results])
    centred = estimates - p @ estimates
    matrices = np.array([each.vcov.to_numpy() for each in results])
    assert_close(matrices[0].diagonal(), results[0].variance, scale=matrices)
    return p @ estimates, (centred.T * p) @ centred, np.tensordot(p, matrices, 1)
