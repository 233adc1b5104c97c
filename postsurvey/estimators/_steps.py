"""The three moves from which every estimator is made.

Each gives the factor that multiplies the weights. Arrays have the sample along their last axis
(auxiliaries have the variables after it), so one call serves one sample or a block of them.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.tables._sums import group_sums

# Relative size below which an eigenvalue of a scaled cross-product matrix counts as zero.
_SINGULAR = 1e-11


def sums_by_cell(values: Floats, cell: Ints | None, cells: int) -> Floats:
    """Sum along the last axis by cell."""
    if cell is None:
        return values.sum(axis=-1, keepdims=True)
    if values.ndim == 1:
        return group_sums(values, cell, cells)
    sums = np.bincount(_flat(cell, cells).ravel(), values.ravel(), len(cell) * cells)
    return sums.reshape(-1, cells)


def to_units(by_cell: Floats, cell: Ints | None, shape: tuple[int, ...]) -> Floats:
    """Give each unit its cell's value."""
    if cell is None:
        return np.broadcast_to(by_cell, shape)
    return by_cell.take(cell if cell.ndim == 1 else _flat(cell, by_cell.shape[-1]))


def _flat(cell: Ints, cells: int) -> Ints:
    return cell + np.arange(0, len(cell) * cells, cells)[:, None]


@dataclass(frozen=True, eq=False)
class Rescale:
    """Multiply by factors that are taken as given."""

    factors: Floats

    def factor(self, weights: Floats) -> Floats:
        return self.factors


@dataclass(frozen=True, eq=False)
class Ratio:
    """g_i = X_c / sum over cell c of w x. With x = 1 this is poststratification.

    An empty cell adds nothing. With `total`, the occupied cells' X_c are scaled up to add to it.
    """

    cell: Ints | None
    known: Floats
    x: Floats | None = None
    total: float | None = None

    def estimated(self, weights: Floats) -> Floats:
        """Return each cell's sum of w x."""
        mass = weights if self.x is None else weights * self.x
        return sums_by_cell(mass, self.cell, len(self.known))

    def targets(self, occupied: Bools) -> Floats:
        targets = np.where(occupied, self.known, 0.0)
        if self.total is None:
            return targets
        return targets * (self.total / targets.sum(axis=-1, keepdims=True))

    def cell_factors(self, estimated: Floats) -> Floats:
        occupied = estimated != 0
        return self.targets(occupied) / np.where(occupied, estimated, 1.0)

    def factor(self, weights: Floats) -> Floats:
        return to_units(self.cell_factors(self.estimated(weights)), self.cell, weights.shape)


@dataclass(frozen=True, eq=False)
class Regression:
    """Linear calibration to the cells' counts and the totals X of several variables.

    g_i = R_c + (x_i - xbar_c)' S^-1 (X - sum_c M_c xbar_c), with R_c the factor of `counts`, xbar_c
    the weighted cell mean and S the weighted within-cell sum of squares. NaN if S is singular.
    """

    counts: Ratio
    x: Floats
    totals: Floats

    def centred(self, weights: Floats) -> Floats:
        """Return x less its weighted cell means."""
        cell, cells = self.counts.cell, len(self.counts.known)
        mass = sums_by_cell(weights, cell, cells)
        mass[mass == 0] = 1.0
        means = [sums_by_cell(weights * x, cell, cells) / mass for x in np.moveaxis(self.x, -1, 0)]
        return self.x - np.stack([to_units(each, cell, weights.shape) for each in means], axis=-1)

    def factor(self, weights: Floats) -> Floats:
        ratio, centred = self.counts.factor(weights), self.centred(weights)
        gap = self.totals - np.einsum("...i,...ip->...p", weights * ratio, self.x)
        squares = np.einsum("...ip,...iq->...pq", centred * weights[..., None], centred)
        size = np.sqrt(np.einsum("...i,...ip->...p", np.abs(weights), self.x**2))
        return ratio + np.einsum("...ip,...p->...i", centred, solve(squares, gap, size))


def solve(squares: Floats, gap: Floats, size: Floats | float = 0.0) -> Floats:
    """Return S^-1 gap: NaN if S is singular, or a variable's spread is nothing beside its `size`."""
    spread = np.sqrt(np.abs(np.einsum("...pp->...p", squares)))
    singular = (spread <= _SINGULAR * size).any(axis=-1)
    spread[spread == 0] = 1.0
    scaled = squares / (spread[..., :, None] * spread[..., None, :])
    singular = singular | (np.abs(np.linalg.eigvalsh(scaled)).min(axis=-1) < _SINGULAR)
    scaled = np.where(singular[..., None, None], np.eye(gap.shape[-1]), scaled)
    slope = np.linalg.solve(scaled, (gap / spread)[..., None])[..., 0] / spread
    return np.where(singular[..., None], np.nan, slope)


Step: TypeAlias = Rescale | Ratio | Regression
