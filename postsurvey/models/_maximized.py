"""A likelihood fitted to one domain, and what to say when it has no proper maximum."""

from dataclasses import dataclass, replace

import numpy as np

from postsurvey._messages import listing
from postsurvey._typing import Bools, Floats
from postsurvey.models._domains import Held, LikelihoodFit, collinearity
from postsurvey.models._likelihood import Likelihood, Maximum, constrained, maximize
from postsurvey.models._newton import NoFit


@dataclass(frozen=True, eq=False)
class Maximized(LikelihoodFit):
    """A likelihood on one domain's rows, its weights there, and its maximum or the reason for none."""

    likelihood: Likelihood
    weights: Floats | None = None
    outcome: Maximum | str = ""

    @property
    def shape(self) -> tuple[int, int]:
        return self.likelihood.width, self.likelihood.x.shape[1]

    def refit(self, weights: Floats) -> "Maximized":
        weights, near = self.own(weights), None if isinstance(self.outcome, str) else self.outcome
        try:
            return replace(self, weights=weights, outcome=maximize(self.likelihood, weights, near))
        except NoFit as failure:
            return replace(self, weights=weights, outcome=str(failure))

    def values(self) -> Floats:
        return np.full(self.shape[0], np.nan) if isinstance(self.outcome, str) else self.outcome.values

    def influence(self, which: slice) -> Floats:
        if isinstance(self.outcome, str) or self.weights is None:
            return np.zeros(self.shape)[which]
        return self.outcome.influence(self.weights)[which]

    def trouble(self, names: list[str]) -> str:
        found = self.outcome
        if self.weights is not None and (lacking := self.likelihood.lacking(self.weights)):
            return lacking
        if isinstance(found, str):
            return f"{found}. Look for levels with very few rows or events, and for separation by some term"
        if found.turned.aliased:
            return collinearity(names, found.turned.aliased, self.likelihood.absorbs_constant)
        lost = listing(names[k] for k in np.flatnonzero(~found.estimable))
        if found.separated:
            return (
                f"there is separation. The likelihood rises without limit, so there is no finite estimate "
                f"of {lost}. {self.likelihood.separation}"
            )
        if not found.estimable.all():
            return f"its terms are collinear: the rows hold no information on {lost}. Remove a term"
        return ""

    def keeping(self, columns: Bools) -> "Maximized":
        return Maximized(self.rows, replace(self.likelihood, x=self.likelihood.x[columns]))

    def deviance(self, weights: Floats, held: Held | None = None) -> float:
        if isinstance(top := self.outcome, str) or top.separated:
            return np.nan
        try:
            at = top.at if held is None else constrained(top, weights, held)
        except NoFit:
            return np.nan
        with np.errstate(all="ignore"):
            return -2 * float(top.turned.likelihood.sums(at, weights)[0])

    def inverse_information(self) -> Floats:
        if isinstance(top := self.outcome, str) or self.weights is None:
            return np.full((self.shape[0],) * 2, np.nan)
        return top.turned.back @ top.inverse @ top.turned.back.T / np.abs(self.weights).sum()

    @property
    def discrete(self) -> bool:
        return self.likelihood.discrete
