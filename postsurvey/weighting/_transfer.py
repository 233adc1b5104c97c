"""Moving weight from some rows to others: trimming, and the adjustment for nonresponse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postsurvey._messages import NotApplicable, listing
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.tables._codes import Groups
from postsurvey.tables._population import title_of
from postsurvey.variance._gains import Gain
from postsurvey.variance._scores import Fit, Scores
from postsurvey.weighting._chain import Adjustment, Chain, Fixed, Link


@dataclass(frozen=True, eq=False)
class Transfer(Adjustment):
    """Scale up the receivers of each class by what its other rows are about to give up.

    The others keep the share k of their weight: none for a nonrespondent, bound / w for a trimmed row.
    The receivers' factor is c = 1 + sum w (1 - k) / sum over receivers of w, so each class keeps its
    sum. A score u becomes c u + (1 - c) ubar for a receiver and k u + (1 - k) ubar for the others,
    with ubar the receivers' weighted mean. These factors do not estimate 1, so no gain applies.
    """

    receives: Bools
    kept: Floats
    classes: Groups | None = None
    description: str = ""
    is_random: bool = False

    @cached_property
    def _cell(self) -> Ints:
        return np.zeros(len(self.kept), dtype=np.intp) if self.classes is None else self.classes.codes

    def applied_to(self, chain: Chain) -> Chain:
        return chain.then(self).then(Fixed(self.kept))

    def factor(self, weights: Floats) -> Floats:
        received, given = self._sums(weights * self.receives), self._sums(weights * (1 - self.kept))
        if (lost := (received == 0) & (given != 0)).any():
            where = "" if self.classes is None else f" in {name_classes(self.classes, lost)}"
            raise NotApplicable(
                f"A replicate has no row to take up the weight of the nonrespondents or trimmed rows{where}. "
                "Merge classes, or use Fay's replicates, which keep every row."
            )
        growth = given / np.where(received == 0, 1.0, received)
        return 1 + growth.take(self._cell) * self.receives

    def residuals(self, scores: Scores, link: Link, gain: Gain) -> Scores:
        # The next link has already multiplied the scores by k.
        fit = Fit(self._means(scores, link), self._cell, link.factor * self.kept - 1)
        return scores.times(link.factor).minus(fit)

    def noise(self, scores: Scores, link: Link) -> Scores:
        """Return w sqrt(1 - p) (u - ubar) / p for each respondent, where the response rate p is 1 / c."""
        scale = link.before * np.sqrt(np.maximum(link.factor * (link.factor - 1), 0.0))
        return scores.minus(Fit(self._means(scores, link), self._cell)).times(scale)

    def _means(self, scores: Scores, link: Link) -> Floats:
        weights = link.before * self.receives
        received = self._sums(weights)
        sums = scores.times(weights).totals(self._cell, len(received))
        return sums / np.where(received == 0, 1.0, received)[:, None]

    def _sums(self, values: Floats) -> Floats:
        return np.bincount(self._cell, values, 1 if self.classes is None else self.classes.size)


def name_classes(classes: Groups, which: Bools) -> str:
    return f"{title_of(classes.names)} {listing(classes.named(which))}"


def trimming_scale(weights: Floats, lower: float, upper: float) -> float:
    """Return c such that the weights c w, cut off at the bounds, add to the sum of w.

    The weights are positive and their mean lies within the bounds. The sum is piecewise linear in c,
    so this finds the piece among the values of c at which a row reaches a bound, and solves on it.
    """
    ordered = np.sort(weights)
    running, count = np.append(0.0, np.cumsum(ordered)), len(ordered)
    lower, upper = max(lower, 0.0), min(upper, running[-1])
    knots = np.sort(np.concatenate([upper / ordered, lower / ordered if lower else [0.0]]))
    low, high = (np.searchsorted(ordered, bound / np.maximum(knots, 1e-100)) for bound in (lower, upper))
    sums = lower * low + knots * (running[high] - running[low]) + upper * (count - high)
    return float(np.interp(running[-1], np.maximum.accumulate(sums), knots))


def trim_equally(weights: Floats, lower: float, upper: float, repeat: bool) -> Floats:
    """Cut weights off at the bounds, and share the difference equally among the rows not yet cut.

    That can push those past a bound; `repeat` goes on until it does not, or until no row is left to
    take a share. A weight of zero stays zero.
    """
    weights, weighted = weights.copy(), weights != 0
    free = weighted.copy()
    while (outside := free & ((weights < lower) | (weights > upper))).any():
        cut = np.clip(weights[outside], lower, upper)
        excess = (weights[outside] - cut).sum()
        weights[outside] = cut
        free &= ~outside
        weights[free] += excess / max(np.count_nonzero(free), 1)
        if not repeat:
            break
    return weights
