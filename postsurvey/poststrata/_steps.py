"""The steps of the papers' estimators as adjustments of one sample."""

from dataclasses import dataclass

import numpy as np

from postsurvey._typing import Floats
from postsurvey.core._cells import RatioAdjustment, cell_residuals
from postsurvey.core._chain import Adjustment, Chain, Fixed, Link
from postsurvey.core._gains import Gain
from postsurvey.core._scores import Fit, Scores
from postsurvey.estimators._steps import Regression, Rescale, Step
from postsurvey.tables._population import Cells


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
