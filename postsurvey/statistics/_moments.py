"""Population variances and covariances, and differences between two ratios."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.statistics._ratios import One, Ratios
from postsurvey.statistics._statistic import Linear, Statistic
from postsurvey.variance._scores import Scores


@dataclass(frozen=True, eq=False)
class Covariances(Statistic):
    """n/(n - 1) times the weighted mean of (x - mean x)(y - mean y), in each domain.

    The means add nothing to the influence, because the deviations from them have mean zero.
    """

    variables: tuple[Floats, ...]
    pairs: tuple[tuple[int, int], ...]
    #: Each domain's n, which stays that of the full sample in a replicate.
    sizes: Ints
    domain: Ints | None = None

    def estimate(self, weights: Floats) -> Floats:
        sizes = np.tile(self.sizes, len(self.pairs))
        values = np.concatenate([each.estimate(weights) for each in self._products(weights)])
        return np.where(sizes > 1, values, np.nan)

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        for each, values in zip(self._products(weights), estimate.reshape(len(self.pairs), -1), strict=True):
            yield from each.influence(weights, values)

    def regressions(self, weights: Floats, estimate: Floats) -> Iterator[Linear]:
        for k, each in enumerate(self._products(weights)):
            start = k * len(self.sizes)
            for linear in each.regressions(weights, estimate[start:]):
                yield replace(linear, places=linear.places + start)

    def _products(self, weights: Floats) -> Iterator[Ratios]:
        means = Ratios(tuple((each, One()) for each in self.variables), self.domain, len(self.sizes))
        centres = means.estimate(weights).reshape(len(self.variables), -1)
        centred = [
            each - means._to_rows(centre) for each, centre in zip(self.variables, centres, strict=True)
        ]
        correction = means._to_rows(self.sizes / np.maximum(self.sizes - 1, 1))
        for i, j in self.pairs:
            yield replace(means, pairs=((centred[i] * centred[j] * correction, One()),))


@dataclass(frozen=True, eq=False)
class Difference(Statistic):
    """The second of two ratios less the first, in each domain."""

    ratios: Ratios

    def estimate(self, weights: Floats) -> Floats:
        first, second = self.ratios.estimate(weights).reshape(2, -1)
        return second - first

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        first, second = self.ratios.influence(weights, self.ratios.estimate(weights))
        yield Scores(second.own - first.own, second.domain, second.width)

    def regressions(self, weights: Floats, estimate: Floats) -> Iterator[Linear]:
        """The denominators mark two separate groups, so this is the regression on them."""
        found = list(self.ratios.regressions(weights, self.ratios.estimate(weights)))
        for first, second in pairwise(found):
            if first.domain == second.domain and first.z is not None and second.z is not None:
                roots = np.sqrt(np.hstack([first.back, second.back]))
                x, residuals = (
                    np.vstack([first.z, second.z]) / roots.T,
                    sum([*first.residuals, *second.residuals]),
                )
                yield Linear(
                    first.domain, first.rows, first.places, [np.asarray(residuals)], roots * [-1, 1], x, x
                )
