"""How R takes the residuals of adjusted weights. The native way is `Chain.weighted_residuals`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from scipy import sparse

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.core._cells import RatioAdjustment
from postsurvey.core._chain import Chain, Link
from postsurvey.core._gains import GAINS, Gain
from postsurvey.core._scores import Fit, Scores
from postsurvey.tables._sums import DENSE_CELLS
from postsurvey.weighting._calibration import ModelCalibration
from postsurvey.weighting._joint_table import JointTable, passes
from postsurvey.weighting._newton import Solution
from postsurvey.weighting._raking import MarginCalibration

_SWEEPS = 10


@dataclass(frozen=True)
class Passes:
    """R's search in raking: every replicate gets as many passes as the full sample took."""

    count: int

    def __call__(self, table: JointTable, mass: Floats) -> Solution:
        return table.solution(mass, _after(table, mass, self.count), self.count)

    def last(self, table: JointTable, mass: Floats) -> list[Floats]:
        """Return the cells' factors after each margin of the last pass."""
        factors = [_after(table, mass, self.count - 1)]
        for level, known in zip(table.levels, table.known, strict=True):
            factors.append(factors[-1] * _after(JointTable((level,), (known,)), mass * factors[-1], 1))
        return factors[1:]


def _after(table: JointTable, mass: Floats, count: int) -> Floats:
    return next(islice(passes(table, mass), count - 1, None)) if count else np.ones(table.size)


@dataclass(frozen=True, eq=False)
class FirstToLast(Chain):
    """Residuals in the order of the adjustments, each from the scores over that step's own weights."""

    #: The rows that R's design would still have, or None for all.
    held: Bools | None = None
    #: For a poststratification, the cell of every row, even of one without weight; -1 for none.
    cells: Mapping[Link, Ints] = field(default_factory=dict)

    def weighted_residuals(self, influence: Scores, gain: Gain) -> Scores:
        scores = influence.times(self.weights)
        for link in self.fitted:
            raked = isinstance(link.adjustment, MarginCalibration) and link.adjustment.control.search
            scores = _swept(scores, link) if raked else _regressed(scores, link, self.cells.get(link))
        return scores if self.held is None else scores.times(self.held.astype(float))


def _regressed(scores: Scores, link: Link, cell: Ints | None) -> Scores:
    """Return z - w (the fit of z / w). After poststratifying, R puts 1 for a weight w of 0."""
    adjustment = link.adjustment
    if isinstance(adjustment, ModelCalibration) and (unit := adjustment.unit) is not None:
        weighted = link.before != 0
        means = np.bincount(unit, link.before) / np.bincount(unit, weighted)
        link = replace(link, before=means.take(unit) * weighted)
    after = link.before * link.factor
    if cell is not None and isinstance(adjustment, RatioAdjustment):
        adjustment = replace(adjustment, step=replace(adjustment.step, cell=np.maximum(cell, 0)))
        after = np.where((after == 0) & (cell >= 0), 1.0, after)
    filled = np.where(after == 0, 1.0, after)
    residuals = adjustment.residuals(scores.times(1 / filled), link, GAINS["linearization"])
    return residuals.times(after)


def _swept(scores: Scores, link: Link) -> Scores:
    """Sweep over the margins, removing each level's unweighted mean of score over weight."""
    adjustment = link.adjustment
    assert isinstance(adjustment, MarginCalibration) and isinstance(adjustment.control.search, Passes)
    table, weighted = adjustment.table, link.before != 0
    scores = scores.times(weighted / np.where(weighted, link.before, 1.0))
    counts, by_cell = (
        np.bincount(adjustment.cell, weighted, table.size),
        scores.by_unit(adjustment.cell, table.size),
    )
    factors = adjustment.control.search.last(table, adjustment.estimated)
    # The sweeps work on the margins' levels, which are far fewer than the cells.
    spread, means = [], []
    for level, known, factor in zip(table.levels, table.known, factors, strict=True):
        places, shape = (np.arange(table.size), level), (table.size, len(known))
        spread.append(sparse.csr_array((factor, places), shape))
        means.append(sparse.csr_array((1 / (factor * np.bincount(level, counts)[level]), places), shape).T)
    basis, effects = sparse.hstack(spread), np.zeros((sum(map(len, table.known)), scores.width))
    parts = np.split(effects, np.cumsum(list(map(len, table.known)))[:-1])
    sweep = [(by_cell.mixed(each).rows(), each @ sparse.diags_array(counts) @ basis) for each in means]
    for _ in range(_SWEEPS):
        for part, (sums, overlap) in zip(parts, sweep, strict=True):
            part += sums - overlap @ effects
    if scores.domain is None or table.size * scores.width <= DENSE_CELLS:
        return scores.minus(Fit(basis @ effects, adjustment.cell)).times(link.before)
    for part, level, factor in zip(parts, table.levels, factors, strict=True):
        scores = scores.minus(Fit(part, level.take(adjustment.cell), factor.take(adjustment.cell)))
    return scores.times(link.before)
