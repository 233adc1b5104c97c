"""Poverty below a line that is itself estimated, from the whole population (Deville 1999; Osier 2009)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.core._scores import Scores
from postsurvey.core._statistic import Statistic
from postsurvey.formula._precision import at_or_below
from postsurvey.inequality._incomes import deviation, kernel, quantiles_of


def shortfalls(y: Floats, line: float | Floats, power: float, single: bool = False) -> Floats:
    """Return (1 - y / L)^g [y <= L] (Foster, Greer and Thorbecke 1984). `single` is for a float32 column."""
    poor = at_or_below(y, line, single)
    return np.where(np.isnan(line), np.nan, np.maximum(1 - y / line, 0) ** power * poor)


@dataclass(frozen=True)
class RelativeLine:
    """A fraction of the quantile at `share`, or without one of the mean. Incomes come in ascending order."""

    fraction: float
    share: float | None

    def value(self, y: Floats, weights: Floats) -> float:
        """Return the line, or NaN if it is not above 0."""
        if not (size := weights.sum()) > 0:
            return np.nan
        centre = weights @ y / size if self.share is None else quantiles_of(y, weights, self.share)[0]
        line = self.fraction * float(centre) if centre > 0 else np.nan
        return max(line, float(f"{line:.15g}"))  # 0.7 * 11000 falls just short of an income of 7700.

    def influence(self, y: Floats, weights: Floats) -> Floats:
        """A quantile q at the share a has the influence (a - [y <= q]) / (N f(q))."""
        if self.share is None:
            return (self.fraction * y - self.value(y, weights)) / weights.sum()
        (q,) = quantiles_of(y, weights, self.share)
        mass = weights @ kernel(y, q, self.bandwidth(y, weights))
        return self.fraction * (self.share - (y <= q)) / (mass or np.inf)

    def bandwidth(self, y: Floats, weights: Floats) -> float:
        """Silverman's rule, 0.9 min(sd, IQR / 1.34) n^(-1/5), with Kish's effective n."""
        low, high = quantiles_of(y, weights, 0.25, 0.75)
        spread = min(deviation(y, weights), (high - low) / 1.34 or np.inf)
        return 0.9 * spread * (weights.sum() ** 2 / (weights @ weights)) ** -0.2


@dataclass(frozen=True, eq=False)
class RelativePoverty(Statistic):
    """Each domain's mean shortfall t, with influence [domain] (a - t) / N_domain + (dt / dL) z_L.

    The weights are those of the whole population. For the headcount, dt / dL is the domain's density at L.
    """

    line: RelativeLine
    power: float
    #: For each variable: every row's income, and the rows that set the line, in ascending order.
    variables: tuple[tuple[Floats, Ints], ...]
    #: Each domain's rows.
    members: list[Ints]

    def lines(self, weights: Floats) -> list[float]:
        return [self.line.value(y[rows], weights[rows]) for y, rows in self.variables]

    def estimate(self, weights: Floats) -> Floats:
        sizes = np.array([weights[rows].sum() for rows in self.members])
        sums = [
            [weights[rows] @ shortfalls(y[rows], line, self.power) for rows in self.members]
            for (y, _), line in zip(self.variables, self.lines(weights), strict=True)
        ]
        return (sums / np.where(sizes > 0, sizes, np.nan)).ravel()

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        """Every row has a part in every domain's influence, so the domains come one at a time."""
        found = estimate.reshape(len(self.variables), -1)
        for (y, ranked), line, values in zip(self.variables, self.lines(weights), found, strict=True):
            moves = np.zeros(len(y))
            if not np.isnan(line):
                moves[ranked] = self.line.influence(y[ranked], weights[ranked])
            for rows, value in zip(self.members, values, strict=True):
                if np.isnan(value):
                    yield Scores(np.zeros(len(y)))
                    continue
                scores = moves * self._slope(y[rows], weights[rows], line)
                scores[rows] += (shortfalls(y[rows], line, self.power) - value) / weights[rows].sum()
                yield Scores(scores)

    def _slope(self, y: Floats, weights: Floats, line: float) -> float:
        if self.power == 0:
            order = np.argsort(y)
            slopes = kernel(y, line, self.line.bandwidth(y[order], weights[order]))
        else:
            slopes = self.power * shortfalls(y, line, self.power - 1) * y / line**2
        return float(np.average(slopes, weights=weights))
