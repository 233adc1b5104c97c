"""The steps of the papers' estimators as adjustments of one sample."""

from dataclasses import dataclass

import numpy as np

from postsurvey._messages import NotApplicable, listing
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.estimators._steps import Ratio, Regression, Rescale, Step, to_units
from postsurvey.tables._population import Cells
from postsurvey.variance._gains import Gain
from postsurvey.variance._scores import Fit, Scores
from postsurvey.weighting._chain import Adjustment, Chain, Fixed, Link


def apply_step(
    chain: Chain, step: Step, cells: Cells, may_empty: bool, description: str, keeps_sum: bool = False
) -> Chain:
    """Add one step of an estimator to a chain."""
    if isinstance(step, Rescale):
        return chain.then(Fixed(step.factors, description))
    if isinstance(step, Regression):
        return chain.then(RegressionAdjustment(step, description))
    adjustment = RatioAdjustment(
        step, cells, step.estimated(chain.weights), may_empty, description, keeps_sum
    )
    return chain.then(adjustment, adjustment.factor_from(adjustment.estimated, len(chain.weights)))


def cell_residuals(scores: Scores, step: Ratio, weights: Floats, estimated: Floats) -> Scores:
    """Return u - x B_c, with B_c = sum w u / sum w x in cell c. `estimated` holds the sums of w x."""
    cell = row_cells(step, len(weights))
    totals = scores.times(weights).totals(cell, len(step.known))
    return scores.minus(Fit(totals / np.where(estimated == 0, 1.0, estimated)[:, None], cell, step.x))


def row_cells(step: Ratio, rows: int) -> Ints:
    return np.zeros(rows, dtype=np.intp) if step.cell is None else step.cell


def emptied_message(cells: Cells, which: Bools) -> str:
    return (
        f"A replicate empties the poststratum {listing(cells.groups.named(which))} of {cells.title}: "
        "all its rows lie in PSUs that the replicate leaves out."
    )


def emptied_error(cells: Cells, which: Bools) -> NotApplicable:
    return NotApplicable(
        f"{emptied_message(cells, which)} The replicate's estimate, and so the jackknife or other "
        "replicate variance, is undefined. Merge the poststratum with another, use estimator='T_AD', "
        "or use variance='jackknife_linearization' or 'second_order_jackknife'."
    )


@dataclass(frozen=True, eq=False)
class RatioAdjustment(Adjustment):
    """Poststratification, or a ratio adjustment within cells."""

    step: Ratio
    cells: Cells
    #: The full sample's sums of w x by cell.
    estimated: Floats
    #: Whether the estimator is still defined in a replicate that empties a cell.
    may_empty: bool = False
    description: str = ""
    keeps_sum: bool = False

    def factor(self, weights: Floats) -> Floats:
        estimated = self.step.estimated(weights)
        if (lost := (estimated == 0) & (self.estimated != 0)).any():
            if not estimated.any():
                return np.full(len(weights), np.nan)
            if not self.may_empty:
                raise emptied_error(self.cells, lost)
        return self.factor_from(estimated, len(weights))

    def factor_from(self, estimated: Floats, rows: int) -> Floats:
        return to_units(self.step.cell_factors(estimated), self.step.cell, (rows,))

    def residuals(self, scores: Scores, link: Link, gain: Gain) -> Scores:
        return cell_residuals(scores, self.step, link.before, self.estimated).times(gain(link.factor))

    def locate(self, rows: Bools) -> str:
        if self.step.cell is None:
            return "the whole sample"
        named = self.cells.groups.named(np.unique(self.step.cell[rows]))
        return f"the poststratum {listing(named)} of {self.cells.title}"


@dataclass(frozen=True, eq=False)
class RegressionAdjustment(Adjustment):
    """Regression on auxiliary variables within cells."""

    step: Regression
    description: str = ""

    def factor(self, weights: Floats) -> Floats:
        return self.step.factor(weights)

    def residuals(self, scores: Scores, link: Link, gain: Gain) -> Scores:
        weights, counts = link.before, self.step.counts
        scores = cell_residuals(scores, counts, weights, counts.estimated(weights))
        centred = self.step.centred(weights)
        centred = centred / np.sqrt(np.abs(weights) @ centred**2)
        weighted = centred * weights[:, None]
        slopes = np.linalg.solve(weighted.T @ centred, scores.products(weighted))
        return scores.minus(Fit(slopes, values=centred)).times(gain(link.factor))
