"""Averages of a model's predictions over its rows, as a statistic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.core._scores import Scores
from postsurvey.core._statistic import Statistic
from postsurvey.models._domains import Coefficients
from postsurvey.models._levels import LevelModel
from postsurvey.models._scenarios import Scenario
from postsurvey.results._fit import combined
from postsurvey.results._model import Model


@dataclass(frozen=True, eq=False)
class Averages(Statistic):
    """theta = sum w m(b) / sum w, with influence (m - theta) / sum w + G A^-1 u, where G is d theta / d b.

    Each effect m is a sum of predictions under scenarios, and has a value for each level of a `LevelModel`.
    With `fixed`, the coefficients b count as known.
    """

    model: Model
    coefficients: Coefficients[Any]
    #: For each domain, for each effect, its scenarios on that domain's rows.
    effects: list[list[list[Scenario]]]
    fixed: bool = False

    @classmethod
    def of(
        cls, model: Model, coefficients: Coefficients[Any], effects: Sequence[Sequence[Scenario]], rows: Ints
    ) -> "Averages":
        """`effects` are on `rows`, those of the whole fit."""
        parts = coefficients.parts
        places = [slice(None) if len(parts) == 1 else np.searchsorted(rows, each.rows) for each in parts]
        return cls(model, coefficients, [[[s.take(k) for s in each] for each in effects] for k in places])

    @property
    def products(self) -> int:
        return self.coefficients.products

    def _predictions(self, scenario: Scenario, b: Floats) -> Floats:
        model, x, offset = self.model, scenario.values[:, :-1], scenario.values[:, -1]
        if isinstance(model, LevelModel):
            return model.probabilities(x, offset, b) * scenario.factor
        return model.link.inverse(self._linear(x, b) + offset)[None] * scenario.factor

    def _linear(self, x: Floats, b: Floats) -> Floats:
        padded = np.zeros(x.shape[1])
        padded[self.model.columns] = b
        return combined(x, padded)

    def _gradient(self, scenario: Scenario, b: Floats, shares: Floats) -> Floats:
        model, x, offset = self.model, scenario.values[:, :-1], scenario.values[:, -1]
        shares = shares * scenario.factor
        if isinstance(model, LevelModel):
            return np.array([shares @ np.nan_to_num(each) for each in model.gradients(x, offset, b)])
        slopes = np.nan_to_num(model.link.inverse_deriv(self._linear(x, b) + offset))
        return ((shares * slopes) @ x)[None, model.columns]

    def _values(self, domain: int, b: Floats) -> Floats:
        """Return m: the effects, each with its levels, by the domain's rows."""
        return np.vstack([sum(self._predictions(s, b) for s in each) for each in self.effects[domain]])

    def gradients(self, domain: int, b: Floats, weights: Floats) -> Floats:
        """Return G, for the weights of the domain's rows."""
        shares = weights / weights.sum()
        return np.vstack([sum(self._gradient(s, b, shares) for s in each) for each in self.effects[domain]])

    def _parts(self, weights: Floats) -> tuple[Any, ...]:
        return self.coefficients.parts if self.fixed else self.coefficients.parts_at(weights)

    def estimate(self, weights: Floats) -> Floats:
        found = []
        for domain, part in enumerate(self._parts(weights)):
            own = part.own(weights)
            values = np.where(own == 0, 0.0, self._values(domain, part.values()))
            found.append(values @ own / (own.sum() or np.nan))
        return np.column_stack(found).ravel()

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        parts = self._parts(weights)
        means = estimate.reshape(-1, len(parts))
        found = np.zeros((len(means), len(weights)))
        for domain, part in enumerate(parts):
            if not (defined := ~np.isnan(means[:, [domain]])).any():
                continue
            own, b = part.own(weights), part.values()
            values = (self._values(domain, b) - means[:, [domain]]) / own.sum()
            if not self.fixed:
                values += self.gradients(domain, b, own) @ part.influence(slice(None))
            found[:, slice(None) if part.rows is None else part.rows] = np.nan_to_num(values) * defined
        yield from (Scores(each, self.coefficients.domain, len(parts)) for each in found)
