"""The coefficients of a generalized linear model, fitted apart in each domain."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.core._scores import Scores
from postsurvey.core._statistic import Linear, Statistic
from postsurvey.models._irls import NoFit, Problem, Solution, influence, solve, standardized
from postsurvey.tables._sums import blocks, split_by


@dataclass(frozen=True, eq=False)
class Part:
    """One domain's rows (None for all), their model, and how it fared on the full sample."""

    rows: Ints | None
    problem: Problem
    outcome: Solution | str

    def values(self) -> Floats:
        return np.full(len(self.problem.x), np.nan) if isinstance(self.outcome, str) else self.outcome.values

    def refit(self, weights: Floats) -> "Part":
        outcome = self.outcome
        start = None if isinstance(outcome, str) or not outcome.estimable.all() else outcome.coefficients
        weights = self.problem.by_trials(weights if self.rows is None else weights[self.rows])
        try:
            outcome = solve(self.problem, weights, start)
        except NoFit as failure:
            outcome = str(failure)
        return Part(self.rows, self.problem, outcome)

    def influence(self, which: slice) -> Floats:
        if isinstance(self.outcome, str):
            return np.zeros_like(self.problem.x[which])
        values = influence(self.problem, self.outcome, which)
        if self.outcome.separated is not None:
            values[:, self.outcome.separated] = 0.0
        return values


@dataclass(frozen=True, eq=False)
class Regression(Statistic):
    """The root of sum w x (y - mu) mu' / V = 0, with influence I^-1 x (y - mu) mu' / V (Binder 1983).

    A coefficient that collinearity or separation leaves without a finite, unique value is NaN.
    """

    parts: tuple[Part, ...]
    #: The weights on which `parts` were fitted.
    weights: Floats
    domain: Ints | None

    @classmethod
    def fit(
        cls, problem: Problem, weights: Floats, inside: Bools | None, domain: Ints | None, domains: int
    ) -> "Regression":
        if inside is None and domain is None:
            return cls((Part(None, problem, "").refit(weights),), weights, None)
        rows = np.arange(len(weights)) if inside is None else np.flatnonzero(inside)
        groups = [rows]
        if domain is not None:
            groups = split_by(rows, domain[rows], domains)
        return cls(
            tuple(Part(each, problem.take(each), "").refit(weights) for each in groups), weights, domain
        )

    @property
    def products(self) -> int:
        return sum(2 * part.problem.x.size * len(part.problem.x) for part in self.parts)

    def _parts_at(self, weights: Floats) -> tuple[Part, ...]:
        if weights is self.weights or np.array_equal(weights, self.weights):
            return self.parts
        return tuple(part.refit(weights) for part in self.parts)

    def estimate(self, weights: Floats) -> Floats:
        return np.column_stack([part.values() for part in self._parts_at(weights)]).ravel()

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        parts = self._parts_at(weights)
        for which in blocks(len(parts[0].problem.x), len(weights)):
            if parts[0].rows is None:
                values = parts[0].influence(which)
            else:
                values = np.zeros((which.stop - which.start, len(weights)))
                for part in parts:
                    values[:, part.rows] = part.influence(which)
            yield from (Scores(each, self.domain, len(parts)) for each in values)

    def regressions(self, weights: Floats, estimate: Floats) -> Iterator[Linear]:
        parts = self._parts_at(weights)
        for domain, part in enumerate(parts):
            if isinstance(part.outcome, Solution) and part.outcome.estimable.any():
                rows = slice(None) if part.rows is None else part.rows
                x, residuals, back = standardized(part.problem, part.outcome, weights[rows])
                places = np.arange(domain, len(estimate), len(parts))
                yield Linear(domain, rows, places[None], [residuals], back, x, x)
