"""Unbiased variance estimators of the ratio estimator under Midzuno sampling (matrix thesis, chapter 6).

With z = y / x, v_alpha = sum_{i<j} (A_ij + alpha B_ij)(z_i - z_j)^2 over the sample, and v_RV has alpha = 0:

    A_ij = -a_ij / pi_ij,    a_ij = (sum over samples with i and j of 1 / (M_1^2 p(s)) - 1) x_i x_j    (6.5)
    B_ij = (1 / (M_2 p(s)) - 1 / pi_ij) / N,    M_k = choose(N - k, n - k)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice
from math import comb

import numpy as np

from postsurvey._messages import NotApplicable
from postsurvey._progress import progress
from postsurvey._typing import Floats, Ints
from postsurvey.estimators._quadrature import fourier_kernel, nodes, off_zero
from postsurvey.tables._sums import blocks

#: The most samples, times n^2, that are listed in search of an alpha.
MAX_ENTRIES = 100_000_000

# Relative size below which an eigenvalue counts as zero, and the steps allowed to find a root.
_ZERO = 1e-12
_STEPS = 100


def variance_terms(x: Floats, n: int, among: Ints) -> Floats:
    """Return a_ij for some units, for 2 <= n <= N, without listing samples.

    The sum in (6.5) is (n - 1)/(N - 1) times the mean of X / x_s over the samples that hold i and j.
    """
    size, share, ordered = len(x), x / x.sum(), np.sort(x / x.sum())
    if n == size:
        return np.zeros((len(among), len(among)))
    period, kernel = fourier_kernel(n - 2)
    rate = (n - 2) / (size - 2)
    turns = rate * np.exp(-2j * np.pi * np.arange(len(kernel)) / period)
    kernel = kernel / ((1 - rate + turns) ** (size - 2) @ kernel).real
    mean = np.zeros((len(among), len(among)))
    for t, width in nodes(ordered[:n].sum(), ordered[-n:].sum()):
        decay, whole = np.exp(-t * share)[:, None], kernel
        for some in blocks(size, 4 * len(kernel)):
            whole = whole * off_zero(1 - rate + decay[some] * turns).prod(axis=0)
        held = decay[among] / off_zero(1 - rate + decay[among] * turns)
        mean += width * ((held * whole) @ held.T).real
    return ((n - 1) / (size - 1) * mean - 1) * np.outer(x[among], x[among]) * (1 - np.eye(len(among)))


def coefficients(a: Floats, joint: Floats, share: Floats, size: int) -> tuple[Floats, Floats]:
    """Return A and B for one sample or a stack of them. `share` is the sample's part of X."""
    n = a.shape[-1]
    inverse = (size - 1) / (n - 1) / np.asarray(share)[..., None, None]
    return -a / joint, (inverse - 1 / joint) / size * (1 - np.eye(n))


@dataclass(frozen=True, eq=False)
class Block:
    """Some samples, their probabilities, and the matrices of v_RV and of m_1 - m_2 on contrasts of z."""

    samples: Ints
    probability: Floats
    basis: Floats
    a: Floats
    b: Floats
    #: gamma(s), the size of the terms that cancel in `b`.
    gamma: Floats


def every_sample(x: Floats, n: int, joint: Floats) -> Iterator[Block]:
    """Yield all the samples, in lexicographic order."""
    size, count = len(x), comb(len(x), n)
    a = variance_terms(x, n, np.arange(size))
    basis = np.linalg.qr(np.eye(n) - 1 / n)[0][:, :-1]
    listed, parts = combinations(range(size), n), blocks(count, 10 * n * n)
    for part in progress(parts, count, "Samples", size=lambda each: each.stop - each.start):
        flat = chain.from_iterable(islice(listed, part.stop - part.start))
        samples = np.fromiter(flat, np.intp).reshape(-1, n)
        pairs, share = (samples[:, :, None], samples[:, None, :]), x[samples].sum(axis=1) / x.sum()
        first, second = (
            basis.T @ (each.sum(axis=2)[..., None] * np.eye(n) - each) @ basis
            for each in coefficients(a[pairs], joint[pairs], share, size)
        )
        gamma = n * (size - 1) / (size * (n - 1) * share)
        yield Block(samples, share / comb(size - 1, n - 1), basis, first, second, gamma)


def check_listable(size: int, n: int, remedy: str) -> None:
    """Refuse a population whose samples are too many to list."""
    if comb(size, n) * n * n > MAX_ENTRIES:
        digits = len(str(comb(size, n))) - 1 if size < 5_000 else None
        count = "too many" if digits is None else f"over 10^{digits}"
        raise NotApplicable(
            f"Choosing alpha means listing every sample, and {n:,} of {size:,} units make {count}: the "
            f"limit at this n is {MAX_ENTRIES // n**2:,}. {remedy}"
        )


def spectra(block: Block) -> tuple[Floats, Floats, Floats]:
    """Return lambda_min(s), and r(s) and t(s): the greatest and least eigenvalues of P_1 - P_2."""
    values = np.linalg.eigvalsh(block.b)
    values[np.abs(values) < _ZERO * block.gamma[:, None]] = 0.0
    return np.linalg.eigvalsh(block.a)[:, 0], values[:, -1], values[:, 0]


def sufficient_intervals(least: Floats, r: Floats, t: Floats) -> Floats:
    """Return each sample's alpha_L(s) and alpha_U(s) by (6.11) and (6.12); NaN where neither holds."""
    with np.errstate(divide="ignore", invalid="ignore"):
        by_r, by_t = -least / r, -least / t
    fine = least >= 0
    lower = np.select([fine & (r > 0), fine, t > 0, r < 0], [by_r, -np.inf, by_t, -np.inf], np.nan)
    upper = np.select([fine & (t < 0), fine, t > 0, r < 0], [by_t, np.inf, np.inf, by_r], np.nan)
    return np.column_stack([lower, upper])


def widest_intervals(block: Block) -> Floats:
    """Return, for each sample, all the alpha for which D(s) has no negative eigenvalue; NaN if none."""
    ends = np.column_stack([_least_root(block, block.b), -_least_root(block, -block.b)])
    free = np.isinf(ends).all(axis=1)
    ends[np.flatnonzero(free)[np.linalg.eigvalsh(block.a[free])[:, 0] < 0]] = np.nan
    return np.where(np.isnan(ends).any(axis=1, keepdims=True), np.nan, ends)


def _least_root(block: Block, b: Floats) -> Floats:
    """Find where the least eigenvalue of a + alpha b first reaches 0.

    It is concave in alpha, so Newton's steps from below never pass the root.
    """
    a, (values, vectors) = block.a, np.linalg.eigh(b)
    alpha = np.full(len(a), -np.inf)
    todo = np.flatnonzero(values[:, -1] > _ZERO * block.gamma)
    alpha[todo] = -_along(a[todo], vectors[todo, :, -1]) / values[todo, -1]
    size = np.abs(a).max(axis=(1, 2))
    for _ in range(_STEPS):
        values, vectors = np.linalg.eigh(a[todo] + alpha[todo, None, None] * b[todo])
        short = values[:, 0] < -_ZERO * np.maximum(size[todo], values[:, -1])
        todo, least = todo[short], values[short, 0]
        slope = _along(b[todo], vectors[short, :, 0])
        rising = slope > _ZERO * block.gamma[todo]
        alpha[todo] -= least / np.where(rising, slope, np.nan)
        if not len(todo := todo[rising]):
            break
    alpha[todo] = np.nan
    return alpha


def _along(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("si,sij,sj->s", vectors, matrices, vectors)


def intersection(intervals: Floats) -> tuple[float, float] | None:
    """Return what all the intervals share, or None."""
    lower, upper = float(intervals[:, 0].max()), float(intervals[:, 1].min())
    return (lower, upper) if lower <= upper else None


def middle(lower: float, upper: float) -> float:
    """Return an interval's midpoint; if it is unbounded, its point nearest to 0."""
    return (lower + upper) / 2 if np.isfinite([lower, upper]).all() else min(max(0.0, lower), upper)


def most_efficient(listed: Iterator[Block], z: Floats) -> float:
    """Return alpha_E = -E[(m_1 - m_2) v_RV] / E[(m_1 - m_2)^2], or 0 if alpha makes no difference."""
    cross = square = size = 0.0
    for block in listed:
        contrasts = (z[block.samples] - z[block.samples[:, :1]]) @ block.basis
        zero = _along(block.b, contrasts)
        cross += block.probability @ (zero * _along(block.a, contrasts))
        square += block.probability @ zero**2
        size += block.probability @ (block.gamma * (contrasts**2).sum(axis=1)) ** 2
    return float(-cross / square) if square > _ZERO**2 * size else 0.0
