"""The upper tail of a weighted sum of chi-squares: the p-value of a test with design effects.

Each function returns P(sum_j a_j X_j > x D / df), with every X_j a chi-squared on 1 degree of freedom and D
an independent one on `df`. With an infinite `df` that is P(sum_j a_j X_j > x). Weights that are zero but for
rounding are left out. The result is NaN if none is left, if a figure is unknown, or if `df` is not positive.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtrc, fdtrc, log1p, ndtr

from postsurvey._typing import Floats


def saddlepoint_tail(x: float, weights: ArrayLike, df: float = np.inf) -> float:
    """Approximate the tail by 1 - Phi(w + log(v / w) / w), to within some percent however small it is.

    K'(s) = x, w = sign(s) sqrt(2 (s x - K)) and v = s sqrt(K'') (Kuonen 1999). At the mean that is 0 / 0, and
    Satterthwaite's approximation stands in.
    """
    return _tail(_saddlepoint, x, weights, df)


def satterthwaite_tail(x: float, weights: ArrayLike, df: float = np.inf) -> float:
    """Approximate the sum by a multiple of one chi-squared, with the same mean and variance."""
    return _tail(_satterthwaite, x, weights, df)


def exact_tail(x: float, weights: ArrayLike, df: float = np.inf) -> float:
    """Find the tail by inverting the moment generating function, to about ten significant digits."""
    return _tail(_inversion, x, weights, df)


@dataclass(frozen=True, eq=False)
class _Form:
    """Q = sum_j a_j X_j - x D / df, where the largest a is 1. K is its cumulant generating function."""

    a: Floats
    x: float
    df: float

    def cumulant(self, s: NDArray[Any]) -> NDArray[Any]:
        """Return K at real or complex points."""
        below = self.x * s if np.isinf(self.df) else self.df / 2 * log1p(2 * self.x / self.df * s)
        return sum((-0.5 * log1p(-2 * a * s) for a in self.a), -below)

    def slope(self, s: float) -> float:
        return float((self.a / (1 - 2 * self.a * s)).sum() - self.x / (1 + 2 * self.x / self.df * s))

    def curvature(self, s: float) -> float:
        below = (self.x / (1 + 2 * self.x / self.df * s)) ** 2 / self.df
        return float(2 * (((self.a / (1 - 2 * self.a * s)) ** 2).sum() + below))


def _tail(method: Callable[[_Form], float], x: float, weights: ArrayLike, df: float) -> float:
    a = np.asarray(weights, dtype=float).ravel()
    if np.isnan(x) or not (df > 0 and np.isfinite(a).all() and (a > 0).any()):
        return np.nan
    a, x = a[a > 1e-13 * a.max()] / a.max(), float(x / a.max())
    if not 1e-30 < x < 1e100 or (np.isinf(df) and x > 2000 + 4 * a.sum()):  # 0 or 1 to the last digit.
        return float(x < 1)
    return float(np.clip(method(_Form(a, x, df)), 0, 1))


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Bisect an open interval, whose ends may be poles, down to the last digit."""
    while low < (middle := (low + high) / 2) < high and high - low > 1e-18:
        low, high = (low, middle) if rising(middle) > 0 else (middle, high)
    return middle


def _satterthwaite(form: _Form) -> float:
    terms, ratio = form.a.sum() ** 2 / (form.a @ form.a), form.x / form.a.sum()
    return chdtrc(terms, terms * ratio) if np.isinf(form.df) else fdtrc(terms, form.df, ratio)


def _saddlepoint(form: _Form) -> float:
    a, x, df = form.a, form.x, form.df
    s = _root(form.slope, -min(len(a), df) / (2 * x), 0.5)
    if abs(s) < 1e-4:
        return _satterthwaite(form)
    w = np.sign(s) * np.sqrt(-2 * form.cumulant(np.array(s)))
    return ndtr(-w - np.log(s * np.sqrt(form.curvature(s)) / w) / w)


def _inversion(form: _Form) -> float:
    """P(Q > 0) is the integral of exp(K(s)) / (2 pi i s) up any path that crosses the axis in (0, 1/2).

    Ours crosses at the integrand's saddlepoint, so that little cancels. It is a hyperbola, which leans to
    the right, where exp(-s x) dies out, as far as the integrand allows without growing. On such a path the
    trapezoidal rule converges geometrically.
    """
    centre = _root(lambda s: form.slope(s) - 1 / s, 0.0, 0.5)
    width = (form.curvature(centre) + centre**-2) ** -0.5
    peak = float(form.cumulant(np.array(centre)))

    def logs(u: Floats, lean: float) -> NDArray[np.complex128]:
        s = centre + width * (lean * (np.cosh(u) - 1) + 1j * np.sinh(u))
        return form.cumulant(s) - peak + np.log(centre / s * (np.cosh(u) - 1j * lean * np.sinh(u)))

    step, lean = 0.25, 0.5
    grid = np.arange(step, 90, step)
    while (sizes := logs(grid, lean).real).max() > 2:
        lean /= 2
    end = grid[sizes > -40].max() + step
    area = step * (0.5 + np.exp(logs(np.arange(step, end, step), lean)).real.sum())
    for _ in range(12):
        between = step * np.exp(logs(np.arange(step / 2, end, step), lean)).real.sum()
        if abs(between - area) < 1e-10 * abs(area):
            return np.exp(peak) * width / (np.pi * centre) * (area + between) / 2
        area, step = (area + between) / 2, step / 2
    return np.nan
