"""Raking and calibration as adjustments: the step from rows to sums, and back.

Whatever the distance, the residuals are those of the regression on the calibration variables, weighted
by the weights from before the adjustment (Deville and Sarndal 1992).
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postsurvey._messages import NotApplicable, counted, listing, show, warn
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.tables._population import Cells
from postsurvey.tables._sums import DENSE_CELLS
from postsurvey.variance._gains import Gain
from postsurvey.variance._scores import Fit, Scores
from postsurvey.weighting._chain import Adjustment, Link
from postsurvey.weighting._newton import Distance, Equations, Solution, newton
from postsurvey.weighting._normal import solve_normal
from postsurvey.weighting._table import JointTable, fit_table, level_effects


@dataclass(frozen=True, eq=False)
class Control:
    """How to search for the factors, and what to do if the search fails."""

    distance: Distance
    tol: float = 1e-10
    max_iter: int = 200
    allow_unmet: bool = False
    #: For margins: a search to use in place of `fit_table`, given the cells' masses. It must pickle.
    search: Callable[[JointTable, Floats], Solution] | None = None


class Calibrating(Adjustment):
    """An adjustment that searches for factors which meet known totals."""

    control: Control
    #: Each row's unit, or None if the rows are the units.
    unit: Ints | None

    @abstractmethod
    def mass(self, weights: Floats) -> Floats:
        """Sum the weights by unit."""

    @abstractmethod
    def solve(self, mass: Floats) -> Solution: ...

    @abstractmethod
    def shortfall(self, solution: Solution) -> str:
        """Name the targets that a solution misses, the worst first."""

    def to_rows(self, solution: Solution) -> Floats:
        return solution.factor if self.unit is None else solution.factor.take(self.unit)

    def factor(self, weights: Floats) -> Floats:
        mass = self.mass(weights)
        if not (np.isfinite(mass).all() and mass.any()):
            return np.full(len(weights), np.nan)
        solution = self.solve(mass)
        if not solution.misfit <= self.control.tol:
            problem = f"The weighting did not converge in a replicate: {self.shortfall(solution)}."
            if not self.control.allow_unmet:
                raise NotApplicable(
                    f"{problem} A replicate lacks some PSUs, and may lack a level altogether. Merge small "
                    "levels, widen any bounds, use Fay's replicates, which keep every row, or pass "
                    "allow_unmet=True to the adjustment."
                )
            warn(problem)
        return self.to_rows(solution)


@dataclass(frozen=True, eq=False)
class MarginCalibration(Calibrating):
    """Raking, or another distance, to the counts of several margins."""

    #: Each row's cell of the joint table. The margins' own codes are by cell, not by row.
    cell: Ints
    margins: tuple[Cells, ...]
    control: Control
    #: The full sample's sums of weights by cell.
    estimated: Floats
    description: str = ""
    keeps_sum: bool = False

    @cached_property
    def table(self) -> JointTable:
        return joint_table(self.margins)

    @property
    def unit(self) -> Ints | None:  # type: ignore[override]
        return None if self.control.distance.by_unit else self.cell

    def mass(self, weights: Floats) -> Floats:
        return weights if self.unit is None else np.bincount(self.cell, weights, self.table.size)

    def solve(self, mass: Floats) -> Solution:
        control = self.control
        if control.search is not None:
            return control.search(self.table, mass)
        cell = self.cell if self.unit is None else None
        return fit_table(self.table, mass, control.distance, control.tol, control.max_iter, cell)

    def shortfall(self, solution: Solution) -> str:
        return missed_margins(self.margins, solution.misses, self.control.tol)

    def locate(self, rows: Bools) -> str:
        return f"{counted(len(np.unique(self.cell[rows])), 'cell')} of the margins' joint table"

    def residuals(self, scores: Scores, link: Link, gain: Gain) -> Scores:
        table = self.table
        by_cell = scores.times(link.before).by_unit(self.cell, table.size)
        if scores.domain is None or table.size * scores.width <= DENSE_CELLS:
            effects = level_effects(table, self.estimated, table.matrix.T @ by_cell.rows())
            return scores.minus(Fit(table.matrix @ effects, self.cell)).times(gain(link.factor))
        margins = zip(table.levels, table.known, strict=True)
        sums = np.vstack([by_cell.pooled(level, len(known)).rows() for level, known in margins])
        effects = level_effects(table, self.estimated, sums)
        for level, part in zip(table.levels, table.split(effects), strict=True):
            scores = scores.minus(Fit(part, level.take(self.cell)))
        return scores.times(gain(link.factor))


@dataclass(frozen=True, eq=False)
class ModelCalibration(Calibrating):
    """Calibration to the totals of a model matrix's columns, which `equations` holds by unit."""

    equations: Equations
    names: tuple[str, ...]
    control: Control
    unit: Ints | None = None
    description: str = ""

    def mass(self, weights: Floats) -> Floats:
        return weights if self.unit is None else np.bincount(self.unit, weights, len(self.equations.matrix))

    def solve(self, mass: Floats) -> Solution:
        control = self.control
        return newton(self.equations, mass, control.distance, control.tol, control.max_iter)

    def shortfall(self, solution: Solution) -> str:
        misses = np.abs(solution.misses)
        missed = [k for k in np.argsort(-misses) if not misses[k] <= self.control.tol]
        rest = f", and also that of {listing(self.names[k] for k in missed[1:])}" if missed[1:] else ""
        return f"it misses the total of {self.names[missed[0]]!r} by {_percent(misses[missed[0]])}{rest}"

    def residuals(self, scores: Scores, link: Link, gain: Gain) -> Scores:
        equations = self.equations
        matrix, weights, variance = equations.matrix, link.before, equations.variance
        if variance is not None:
            weights = weights / (variance if self.unit is None else variance.take(self.unit))
        rows = matrix if self.unit is None else matrix.take(self.unit, axis=0)
        slopes = solve_normal(equations.gram(self.mass(link.before)), scores.times(weights).products(rows))
        return scores.minus(Fit(slopes, values=rows)).times(gain(link.factor))


def joint_table(margins: tuple[Cells, ...]) -> JointTable:
    return JointTable(tuple(each.groups.codes for each in margins), tuple(each.known for each in margins))


def missed_margins(margins: tuple[Cells, ...], misses: Floats, tol: float) -> str:
    """Name each margin that is missed, with its worst level."""
    found = []
    for margin, part in zip(margins, joint_table(margins).split(np.abs(misses)), strict=True):
        if not part.max() <= tol:
            level = show(margin.groups.named([part.argmax()])[0])
            found.append((part.max(), f"{margin.title} by {_percent(part.max())} at {level}"))
    return "it misses " + "; ".join(text for _, text in sorted(found, reverse=True))


def _percent(miss: float) -> str:
    return f"{100 * miss:,.0f}%" if miss >= 1 else f"{100 * miss:.3g}%"
