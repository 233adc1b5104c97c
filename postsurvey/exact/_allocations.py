"""One outcome's bias, variance and coverage, allocation by allocation (the thesis, 5.5.2)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtri

from postsurvey._typing import Floats, Ints, Label
from postsurvey.errors import SurveyError
from postsurvey.exact._form import Form
from postsurvey.exact._limits import MAX_ALLOCATIONS
from postsurvey.exact._listing import Listing
from postsurvey.exact._tables import ways_to_take
from postsurvey.exact._weights import Weigher, distinct_allocations

#: Allocations, and the mass, the mean error and the weighted sum of squares about it of each.
Sums: TypeAlias = tuple[Ints, Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of an estimator for one outcome, over a listing."""

    listing: Listing
    weigher: Weigher
    y: Floats
    n: int
    show: bool | None

    def blocks(self) -> Iterator[tuple[Ints, Ints, Floats, Floats, Floats]]:
        """Yield the allocations, then each row's place among them, p, mean error and variance.

        A row has a variance if it stands for several samples that differ in y.
        """
        y, codes, total = self.y, self.listing.codes, self.y.sum()
        varies = np.zeros(0)
        if self.listing.by_tables:
            layout = Form(codes, *np.zeros((3, 0)))
            squares, m = layout.split(y)
            y, varies = layout.to_units(m), squares / np.maximum(layout.sizes - 1, 1)
        for samples, p in self.listing.blocks(self.show):
            weights, spread = self.weigher(samples), np.zeros(len(p))
            if varies.any():
                spread = _spread(weights, codes.take(samples), varies, layout.sizes)
            errors = np.einsum("ij,ij->i", weights, y.take(samples)) - total
            yield (
                *distinct_allocations(self.weigher.cell.take(samples), len(self.weigher.counts)),
                p,
                errors,
                spread,
            )


def _spread(weights: Floats, codes: Ints, variances: Floats, sizes: Ints) -> Floats:
    """Return sum_c b_c^2 n_c (1 - n_c/N_c) S_c^2 for each row."""
    keys = codes + len(sizes) * np.arange(len(codes))[:, None]
    taken = np.bincount(keys.ravel()).take(keys)
    return (weights**2 * (1 - taken / sizes.take(codes)) * variances.take(codes)).sum(axis=1)


def _moments(errors: Errors) -> Sums:
    """Return the sums for each allocation, in ascending order."""
    held: list[Sums] = []
    for allocations, which, p, error, spread in errors.blocks():
        held.append(_pooled(allocations, which, p, error, p * spread))
        if sum(len(each[1]) for each in held[1:]) > max(len(held[0][1]), 10_000):
            held = [_merged(held)]
    return _merged(held)


def _pooled(allocations: Ints, which: Ints, mass: Floats, mean: Floats, squares: Floats) -> Sums:
    total = np.bincount(which, mass)
    bias = np.bincount(which, mass * mean) / np.where(total > 0, total, 1)
    squares = np.bincount(which, squares + mass * (mean - bias[which]) ** 2)
    return allocations[total > 0], total[total > 0], bias[total > 0], squares[total > 0]


def _merged(held: list[Sums]) -> Sums:
    found, mass, mean, squares = (np.concatenate(each) for each in zip(*held, strict=True))
    allocations, which = np.unique(found, axis=0, return_inverse=True)
    return _pooled(allocations, which.ravel(), mass, mean, squares)


def _covered(errors: Errors, allocations: Ints, reaches: Floats) -> Floats:
    """Return the mass of each allocation's samples whose error is within each of its reaches."""
    place = {counts.tobytes(): k for k, counts in enumerate(allocations)}
    covered = np.zeros(reaches.shape)
    for found, which, p, error, _ in errors.blocks():
        rows = np.array([place.get(counts.tobytes(), 0) for counts in found])[which]
        for total, reach in zip(covered, reaches, strict=True):
            np.add.at(total, rows, p * (np.abs(error) <= reach[rows]))
    return covered


def _check_rows(errors: Errors) -> None:
    rows = min(errors.listing.count, ways_to_take(errors.weigher.counts.astype(np.intp), errors.n))
    if rows > MAX_ALLOCATIONS:
        raise SurveyError(
            f"The table could have {rows:,} allocations, and the limit is {MAX_ALLOCATIONS:,}. Merge some "
            "poststrata, or build the strategy with given= for the allocation that matters."
        )


def allocation_table(errors: Errors, levels: list[Label], level: float | None) -> pd.DataFrame:
    """Return a row for each allocation that can occur."""
    _check_rows(errors)
    allocations, mass, bias, squares = _moments(errors)
    variance = squares / mass
    rounding = 1e-13 * np.abs(errors.y).sum()
    bias, variance = np.where(np.abs(bias) > rounding, bias, 0), np.where(variance > rounding**2, variance, 0)
    p = mass / mass.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(bias == 0, 0, np.abs(bias) / np.sqrt(variance))
    columns = {
        "probability": p,
        "bias": bias,
        "variance": variance,
        "mse": variance + bias**2,
        "bias_ratio": ratio,
    }
    if level is not None:
        overall = np.full(len(p), p @ (variance + (bias - p @ bias) ** 2))
        reaches = ndtri((1 + level) / 2) * np.sqrt([variance, overall]) + rounding
        conditional, unconditional = np.minimum(_covered(errors, allocations, reaches) / mass, 1)
        columns |= {"coverage_conditional": conditional, "coverage_unconditional": unconditional}
    table = pd.DataFrame(columns, pd.MultiIndex.from_arrays(list(allocations.T), names=levels))
    table.attrs["level"] = level
    return table
