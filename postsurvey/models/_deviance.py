"""A fit's deviances, and the information criteria of Lumley and Scott (2015)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from postsurvey._typing import Floats
from postsurvey.errors import SurveyError
from postsurvey.models._families import read_family
from postsurvey.models._irls import Problem, solve
from postsurvey.models._newton import NoFit
from postsurvey.results._fit import Fitted


@dataclass(frozen=True, eq=False)
class Deviance:
    """One fit without domains, and a weight for every row. All figures are on the scale of those weights."""

    fit: Fitted
    weights: Floats

    @cached_property
    def _fitted(self) -> tuple[Problem, Floats]:
        model = self.fit.model
        matrix = model.matrix
        whole = Problem(
            matrix.values.T[model.columns],
            model.response,
            matrix.offset,
            read_family(model.family, None),
            trials=model.trials,
        )
        rows = np.arange(len(self.weights)) if model.inside is None else np.flatnonzero(model.inside)
        rows = rows[whole.by_trials(self.weights)[rows] != 0]
        return whole.take(rows), whole.by_trials(self.weights)[rows]

    @property
    def rows(self) -> int:
        return len(self._fitted[1])

    @property
    def has_intercept(self) -> bool:
        return () in self.fit.model.matrix.terms

    @cached_property
    def residual(self) -> float:
        problem, weights = self._fitted
        return problem.deviance(self.fit.values, weights)

    @property
    def null(self) -> float:
        """The deviance with only the intercept and the offset that the model has."""
        problem, weights = self._fitted
        problem = replace(problem, x=np.ones((1, self.rows)))
        try:
            return problem.deviance(
                solve(problem, weights).values if self.has_intercept else np.zeros(1), weights
            )
        except NoFit:
            return np.nan

    def effective_parameters(self) -> tuple[float, int]:
        """Return the trace of V0^-1 V over all coefficients but the intercept, and their number.

        V is their design-based covariance, and V0 their block of the inverse information.
        """
        if not self.has_intercept:
            raise SurveyError("The AIC is for a model with an intercept. Take the 0 or the - 1 out.")
        problem, weights = self._fitted
        working = problem.working(problem.linear(self.fit.values), slice(None))
        if working is None:
            return np.nan, len(problem.x) - 1
        weights = weights * working[1]
        centred = problem.x[1:] - (problem.x[1:] @ weights / weights.sum())[:, None]
        information = (centred * weights) @ centred.T
        return float((information * self.fit.joint("The AIC")[1:, 1:]).sum()), len(centred)

    @property
    def aic(self) -> float:
        return self.residual + 2 * self.effective_parameters()[0]

    @property
    def bic(self) -> float:
        """The BIC of the model as its own maximal one."""
        return float(self.residual + len(self.fit.values) * np.log(self.rows))
