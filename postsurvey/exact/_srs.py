"""Closed forms under simple random sampling, for any number of poststrata (the thesis, 5.1 and 5.2).

Each estimator is sum_h t_h ybar_h over the occupied poststrata. Given the counts, the means are
independent, so only the moments of t_h and t_h^2 / n_h are needed.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from postsurvey._typing import Floats, Ints
from postsurvey.estimators._doss import doss_moments
from postsurvey.exact._form import Form, Moments, from_totals, rounded_bias

# A smaller chance of an empty poststratum is taken as 0, so that its square does not underflow.
_NEGLIGIBLE = 1e-140


def log_choose(size: int, n: int) -> Floats:
    """Return log C(size, k) for k = 0..n, in extended precision: differences of these must keep digits."""
    k = np.arange(min(size, n), dtype=np.longdouble)
    logs = np.full(n + 1, -np.inf, dtype=np.longdouble)
    logs[: len(k) + 1] = np.append(0, np.cumsum(np.log((size - k) / (k + 1))))
    return logs


def missed(size: int, n: int) -> Floats:
    """Return the chance that a sample of n from `size` misses m given units, for m = 0..size."""
    logs = np.cumsum(np.log1p(-n / (size - np.arange(size - n))), dtype=np.longdouble).astype(float)
    chance = np.concatenate([[1.0], np.exp(np.maximum(logs, -700)), np.zeros(n)])
    return np.where(chance < _NEGLIGIBLE, 0.0, chance)


def _within(counts: Ints, targets: Floats, chances: Floats) -> Floats:
    """Return t_h^2 E(1/n_h - 1/N_h; n_h > 0) / (N_h - 1), from a row of P(n_h = k) for each h."""
    k = np.arange(1, chances.shape[1])
    gaps = np.maximum(1 / k - 1 / counts[:, None], 0)
    return targets**2 * (chances[:, 1:] * gaps).sum(axis=1) / np.maximum(counts - 1, 1)


def separate(codes: Ints, n: int, targets: Floats | None) -> Moments:
    """Return the moments when an occupied poststratum gets a fixed t_h, by default N_h (5.2, 5.6)."""
    counts, size = np.bincount(codes), len(codes)
    distinct, place = np.unique(counts, return_inverse=True)
    logs = np.array([log_choose(m, n) + log_choose(size - m, n)[::-1] for m in distinct])
    chances = softmax((logs - logs.max(axis=1, keepdims=True)).astype(float), axis=1)[place]
    by_size = missed(size, n)
    empty, both = by_size[counts], by_size[np.minimum(counts[:, None] + counts, size)]
    np.fill_diagonal(both, empty)
    bias = -empty if targets is None else rounded_bias(targets * (1 - empty) / counts - 1)
    targets = counts.astype(float) if targets is None else targets
    each = targets / np.sqrt(counts)
    between = (both - np.outer(empty, empty)) * np.outer(each, each)
    return Moments(Form(codes, _within(counts, targets, chances), between, empty * each**2), bias)


def all_occupied(codes: Ints, n: int, targets: Floats) -> Moments:
    """Return the moments given that no poststratum is empty, when every t_h is fixed."""
    counts = np.bincount(codes)
    within = _within(counts, targets, _occupied_chances(counts, n))
    nothing = np.zeros((len(counts), len(counts)))
    return Moments(Form(codes, within, nothing, nothing[0]), rounded_bias(targets / counts - 1))


def _occupied_chances(counts: Ints, n: int) -> Floats:
    """Return P(n_h = k | none is empty), by convolving the other poststrata's counts.

    Independent counts are tilted to add to n on average, so that nothing that matters underflows.
    """
    logs = np.array([log_choose(m, n) for m in counts]).astype(float)
    logs[:, 0] = -np.inf
    k = np.arange(n + 1)
    aim = np.clip(n, len(counts) + 1e-3, np.minimum(counts, n).sum() - 1e-3)

    def excess(tilt: float) -> float:
        return float((softmax(logs + tilt * k, axis=1) @ k).sum() - aim)

    tilt = brentq(excess, -60, 60, xtol=1e-6) if excess(-60) < 0 < excess(60) else 0.0
    each = softmax(logs + tilt * k, axis=1)
    each[each < 1e-100] = 0.0
    before = [np.eye(1, n + 1)[0]]
    for row in each[:-1]:
        before.append(_convolve(before[-1], row))
    after, chances = before[0], np.empty_like(each)
    for h in reversed(range(len(counts))):
        chances[h] = each[h] * _convolve(before[h], after)[::-1]
        after = _convolve(after, each[h])
    return chances / chances.sum(axis=1, keepdims=True)


def _convolve(first: Floats, second: Floats) -> Floats:
    product = np.convolve(first, np.trim_zeros(second, "b"))[: len(first)]
    return np.where(product < 1e-100, 0.0, product)


def doss(codes: Ints, n: int, compensated: bool) -> Moments:
    """Return the moments of T_D, or unless `compensated` of T_AD."""
    size, b = len(codes), doss_moments(np.bincount(codes), n, compensated)
    return from_totals(codes, size * b.mean, size**2 * b.products, size**2 * b.squares_over_n)
