"""The variance that numerical derivatives by the weights give."""

import numpy as np

from tests.samples import AGES, clustered, survey


def assert_variance_is_of_derivatives(statistic, poststratified, frame=None):
    """Nudge each of four PSUs' weights, and compare the covariance of the slopes with the result's."""
    frame = (survey() if frame is None else frame).assign(psu=lambda f: f.row % 4)

    def result(weights):
        design = clustered(frame.assign(w=weights), strata=None)
        return statistic(design.poststratify("age", AGES) if poststratified else design)

    slopes = []
    for psu in range(4):
        below, above = (result(frame.w * (1 + step * (frame.psu == psu))).estimate for step in (-1e-5, 1e-5))
        slopes.append((above - below) / 2e-5)
    expected = 4 * np.cov(slopes, rowvar=False)
    np.testing.assert_allclose(result(frame.w).vcov, expected, rtol=1e-6, atol=1e-7 * expected.max())
