"""Statistics that are one function of each domain's weighted rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.core._reading import Scope
from postsurvey.core._scores import Scores
from postsurvey.core._statistic import One, Ratios, Statistic
from postsurvey.tables._sums import split_by


class Functional(ABC):
    """A function of one domain's values and weights. The rows are on the last axis, and sum w is above 0."""

    #: Whether it needs the rows in ascending order.
    ranked = False

    @abstractmethod
    def value(self, y: Floats, weights: Floats) -> float:
        """Return the value, or anything that is not finite where it is undefined."""

    @abstractmethod
    def influence(self, y: Floats, weights: Floats, value: float) -> Floats:
        """Return the derivative of a finite value by each row's weight."""


@dataclass(frozen=True, eq=False)
class ByDomain(Statistic):
    """A functional of each of some variables, in every domain."""

    functional: Functional
    #: For each variable and domain: the rows, and their values.
    parts: tuple[tuple[tuple[Ints, Floats], ...], ...]
    domain: Ints | None

    @classmethod
    def of(cls, functional: Functional, variables: Iterable[Floats], scope: Scope) -> Self:
        parts = []
        for y in variables:
            rows = np.arange(y.shape[-1]) if scope.inside is None else np.flatnonzero(scope.inside)
            rows = rows[np.argsort(y[rows])] if functional.ranked else rows
            groups = [rows] if scope.codes is None else split_by(rows, scope.codes[rows], scope.width)
            parts.append(tuple((each, y.take(each, -1)) for each in groups))
        return cls(functional, tuple(parts), scope.codes)

    def estimate(self, weights: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = [
                self.functional.value(y, own) if (own := weights[rows]).sum() > 0 else np.nan
                for variable in self.parts
                for rows, y in variable
            ]
        return np.where(np.isfinite(values), values, np.nan)

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        for variable, values in zip(self.parts, estimate.reshape(len(self.parts), -1), strict=True):
            scores = np.zeros(len(weights))
            for (rows, y), value in zip(variable, values, strict=True):
                if not np.isnan(value):
                    scores[rows] = self.functional.influence(y, weights[rows], value)
            yield Scores(scores, self.domain, len(variable))


def linearized(statistic: Statistic, weights: Floats) -> Ratios:
    """Return the means that have a statistic's values and influence, without domains.

    For a function of means, their replicates give the delta method's variance, and spare refitting.
    """
    values = statistic.estimate(weights)
    scores = statistic.influence(weights, values)
    rows = (value + weights.sum() * each.own for value, each in zip(values, scores, strict=True))
    return Ratios(tuple((each, One()) for each in rows))
