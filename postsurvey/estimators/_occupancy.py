"""The chance that a sample reaches a poststratum, P(n_h > 0), and that it misses some."""

import numpy as np

from postsurvey._typing import Floats
from postsurvey.estimators._quadrature import fourier_kernel


def srs_occupancy(counts: Floats, n: int, size: float | None = None) -> Floats:
    """Return 1 - C(N - N_h, n)/C(N, n), for n units drawn from N without replacement.

    N is `size`, or the sum of the counts.
    """
    left = (counts.sum() if size is None else size) - np.arange(n)
    distinct, place = np.unique(counts, return_inverse=True)
    log_missed = np.full(len(distinct), -np.inf)
    for k, count in enumerate(distinct):
        if count < left[-1] and count * n < 40 * left[0]:  # Beyond that, a miss is below rounding.
            log_missed[k] = np.log1p(-count / left).sum()
    return -np.expm1(log_missed)[place]


def approximate_occupancy(counts: Floats, n: int) -> Floats:
    """Return 1 - (1 - N_h/N)^n (Doss, Hartley and Somayajulu 1979, the last form of 6.9)."""
    with np.errstate(divide="ignore"):
        return -np.expm1(n * np.log1p(-counts / counts.sum()))


def miss_chances(in_cell: Floats, taken: Floats, replace: bool = False) -> Floats:
    """Return C(M_j - M_hj, m_j)/C(M_j, m_j): the chance that the m_j units from PSU j miss poststratum h.

    `in_cell` holds M_hj, PSUs by poststrata. With `replace` it is (1 - M_hj/M_j)^m_j, as in (6.9).
    """
    sizes = in_cell.sum(axis=1, keepdims=True)
    taken = np.minimum(taken[:, None], sizes)
    if replace:
        return (1 - in_cell / np.maximum(sizes, 1)) ** taken
    whole = taken == sizes
    chances = np.where(whole, in_cell == 0, 1.0)
    for k in range(int(np.where(whole, 0, taken).max())):
        chances *= np.where(k < taken, (1 - in_cell / np.maximum(sizes - k, 1)).clip(min=0), 1.0)
    return chances


def srs_any_empty(counts: Floats, n: int) -> float:
    """Return P(some n_h = 0), for n units drawn without replacement from whole counts N_h.

    Take each unit independently with chance p = n/N = 1 - q, and condition on the total. Then
    P(no n_h = 0) is the coefficient of z^n in prod_h [(q + pz)^N_h - q^N_h] over that in (q + pz)^N.
    """
    occupancy = srs_occupancy(counts, n)
    if (expected := float((1 - occupancy).sum())) < 1e-9:  # Two at once are beyond rounding.
        return expected
    if n < len(counts) or occupancy.prod() < 1e-14:  # The product bounds the chance that none is.
        return 1.0
    p = n / counts.sum()
    period, kernel = fourier_kernel(n)
    unit = 1 - p + p * np.exp(-2j * np.pi * np.arange(len(kernel)) / period)
    reached = np.ones(len(kernel), dtype=complex)
    for size, cells in zip(*np.unique(counts, return_counts=True), strict=True):
        reached *= (unit**size - (1 - p) ** size) ** cells
    return float(np.clip(1 - (kernel @ reached).real / (kernel @ unit ** counts.sum()).real, 0, 1))
