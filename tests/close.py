"""Comparisons whose allowance for rounding follows the scale of the figures, so that any processor passes."""

import numpy as np

#: Rounding error, as a share of the largest figure that a result was worked out from.
NOISE = 1e-11


def largest(figures):
    sizes = np.abs(np.asarray(figures, dtype=float))
    return sizes[np.isfinite(sizes)].max(initial=0.0)


def assert_close(actual, expected, rtol=1e-9, scale=None):
    """Compare figures, some of which may be zero but for rounding. `scale` is by default their largest."""
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    np.testing.assert_allclose(actual, expected, rtol, NOISE * largest(expected if scale is None else scale))


def assert_no_variance(result, noise=NOISE):
    """The standard errors are rounding error beside the estimates."""
    assert 0 <= result.variance.abs().to_numpy().max() ** 0.5 <= noise * largest(result.estimate)
