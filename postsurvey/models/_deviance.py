"""A fit's deviances, and the tests, criteria and intervals that design effects make of them.

V is the design-based covariance of the coefficients, and V0 the inverse of their information. The
eigenvalues of V0^-1 V are the design effects (Rao and Scott 1984; Lumley and Scott 2014, 2015).
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import eigh

from postsurvey._messages import NotApplicable
from postsurvey._typing import Floats
from postsurvey.errors import SurveyError
from postsurvey.models._domains import Held, LikelihoodFit
from postsurvey.models._fitting import Sourced
from postsurvey.results._hypothesis import wald_statistic


@dataclass(frozen=True, eq=False)
class Deviance:
    """One domain's fit. All figures are for its weights times `scale`. `rows` are combinations to test."""

    fit: Sourced
    domain: int
    part: LikelihoodFit
    scale: float

    @classmethod
    def of(cls, fit: Sourced, purpose: str, domain: int = 0, scale: float | None = None) -> "Deviance":
        """By default the weights average 1 over the rows of the fit."""
        statistic = fit.source.statistic
        if not isinstance(part := statistic.parts[domain], LikelihoodFit):
            raise NotApplicable(
                f"{purpose} needs a likelihood, which this model does not have. Use a Wald test of its terms."
            )
        weights = part.own(statistic.weights)
        return cls(fit, domain, part, scale or np.count_nonzero(weights) / (weights.sum() or 1.0))

    @cached_property
    def weights(self) -> Floats:
        return self.part.own(self.fit.source.statistic.weights) * self.scale

    @property
    def rows(self) -> int:
        return self.part.counted(self.fit.source.statistic.weights)

    @property
    def width(self) -> int:
        return len(self.fit.model.columns)

    @property
    def has_intercept(self) -> bool:
        return () in self.fit.model.matrix.terms

    @property
    def slopes(self) -> Floats:
        """A row for each coefficient of a term that the domain has: not the intercept, or a cut point."""
        model = self.fit.model
        absent = np.isnan(self.fit.values[self.fit.blocks[self.domain]])
        absent[absent] = [not self._occurs(column) for column in model.columns[absent]]
        return np.eye(self.width)[(model.columns >= self.has_intercept) & ~absent]

    def _occurs(self, column: int) -> bool:
        return bool(self.part.own(self.fit.model.matrix.values[:, column]).any())

    @cached_property
    def residual(self) -> float:
        return self.part.deviance(self.weights)

    @property
    def null(self) -> float:
        """The deviance with only the intercept and the offset that the model has."""
        return self.held(self.slopes)

    def held(self, rows: Floats, values: Floats | float = 0.0) -> float:
        """Return the least deviance at which the combinations have these values."""
        if not len(rows):
            return self.residual
        return self.part.deviance(self.weights, Held(rows, np.zeros(len(rows)) + values))

    @property
    def dispersion(self) -> float | None:
        """The mean deviance, in a family that has a dispersion."""
        free = self.fit.model.family is not None and not self.part.discrete
        return self.residual / self.weights.sum() if free else None

    @cached_property
    def _naive(self) -> Floats:
        return self.part.inverse_information() / self.scale

    def naive(self, rows: Floats) -> Floats:
        return rows @ self._naive @ rows.T

    def effects(self, rows: Floats) -> Floats:
        """Return the eigenvalues of V0^-1 V, largest first."""
        covariance, naive = self.fit.combinations(self.domain, rows)[1], self.naive(rows)
        if not (np.isfinite(covariance).all() and np.isfinite(naive).all()):
            return np.full(len(rows), np.nan)
        try:
            return eigh(covariance, naive, eigvals_only=True)[::-1] if len(rows) else np.zeros(0)
        except np.linalg.LinAlgError:  # Negative weights can do it.
            return np.full(len(rows), np.nan)

    def statistic(self, rows: Floats, lrt: bool, values: Floats | float = 0.0) -> float:
        """Return the rise in deviance with the combinations held at `values`, or else b' V0^-1 b."""
        gaps = self.fit.combinations(self.domain, rows)[0] - values
        if np.isnan(gaps).any() or not len(rows):
            return np.nan
        if lrt:
            return float(np.maximum(self.held(rows, values) - self.residual, 0.0))
        return float(gaps @ np.linalg.solve(self.naive(rows), gaps))

    def effective_parameters(self) -> tuple[float, int]:
        """Return the sum of the slopes' design effects, and their number."""
        if not self.has_intercept:
            raise SurveyError("The AIC is for a model with an intercept. Take the 0 or the - 1 out.")
        effects = self.effects(self.slopes)
        return float(effects.sum()), len(effects)

    def bic(self, rows: Floats, dispersion: float = 1.0) -> tuple[float, float]:
        """Return the BIC of the model in which the combinations are zero, and its effective sample size."""
        base = self.residual / dispersion + (self.width - len(rows)) * np.log(self.rows)
        if not len(rows):
            return float(base), np.nan
        wald = wald_statistic(*self.fit.combinations(self.domain, rows)[:2])
        if np.isnan(wald):
            return np.nan, np.nan
        logs = np.log(self.effects(rows) / dispersion)
        return float(base + wald + logs.sum()), float(self.rows / np.exp(logs.mean()))

    def pseudo_r2(self, nagelkerke: bool) -> float:
        """Return Cox and Snell's R^2, or its share of the most that it can be (Lumley 2017)."""
        if nagelkerke and not self.part.discrete:
            raise NotApplicable(
                "Nagelkerke's R-squared is for an outcome of categories or counts. Use Cox and Snell's."
            )
        if self.dispersion is not None:
            return 1 - self.residual / self.null
        trials = self.fit.model.trials
        total = self.weights.sum() if trials is None else self.weights @ self.part.own(trials)
        null = self.null / total
        return float(-np.expm1(self.residual / total - null) / (-np.expm1(-null) if nagelkerke else 1.0))

    def interval(self, place: int, t: float) -> tuple[float, float]:
        """Return where a coefficient's profiled deviance has risen by t^2 V / V0, or NaN."""
        row = np.eye(self.width)[[place]]
        (value,), ((variance,),), _ = self.fit.combinations(self.domain, row)
        if not (variance > 0 and np.isfinite(t)):
            return np.nan, np.nan
        half, rise = t * np.sqrt(variance), t**2 * variance / self.naive(row).item()
        return self._limit(row, value, -half, rise), self._limit(row, value, half, rise)

    def _limit(self, row: Floats, value: float, half: float, rise: float) -> float:
        """Search in multiples of Wald's half-width, in which the root of the rise is almost linear."""
        from scipy.optimize import brentq

        @cache
        def excess(steps: float) -> float:
            return np.sqrt(self.statistic(row, True, value + steps * half) / rise) - 1 if steps else -1.0

        near, far = 0.0, 1.0
        for _ in range(16):
            if excess(far) >= 0:
                with suppress(ValueError):  # No fit at some point between.
                    return value + half * float(brentq(excess, near, far, xtol=1e-9))
                break
            near, far = (near, (near + far) / 2) if np.isnan(excess(far)) else (far, 2 * far - near / 2)
        return np.nan
