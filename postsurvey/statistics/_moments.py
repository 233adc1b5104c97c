"""Population variances and covariances."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from postsurvey._typing import Floats, Ints, Spec
from postsurvey.core._analysis import analyse
from postsurvey.core._reading import outcome_terms, read_numbers, read_scope
from postsurvey.core._scores import Scores
from postsurvey.core._state import State
from postsurvey.core._statistic import Linear, One, Ratios, Statistic
from postsurvey.results._figures import Figures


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
        centred = [each - means.to_rows(centre) for each, centre in zip(self.variables, centres, strict=True)]
        correction = means.to_rows(self.sizes / np.maximum(self.sizes - 1, 1))
        for i, j in self.pairs:
            yield replace(means, pairs=((centred[i] * centred[j] * correction, One()),))


def covariances(
    state: State, formula: Spec | None, by: Spec | None, variance: str | None, dropna: bool, pairs: bool
) -> Figures:
    """Estimate each variable's variance; with `pairs`, the whole covariance matrix, row by row."""
    terms = outcome_terms(state, formula)
    numbers, scope = read_numbers(state, terms, read_scope(state, by, dropna), dropna, "A variance")
    names, places = list(numbers), range(len(numbers))
    cells = tuple(product(places, places) if pairs else zip(places, places, strict=True))
    statistic = Covariances(tuple(numbers.values()), cells, scope.sizes(state.columns.rows), scope.codes)
    why = "it has fewer than two rows"
    if not pairs:
        return analyse(state, statistic, scope, "Variance", names, variance, None, why)
    labels = list(product(names, names))
    return analyse(state, statistic, scope, "Covariance", labels, variance, ("variable", "with"), why)
