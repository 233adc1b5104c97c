"""An estimator as a function from a block of samples to their weights."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from postsurvey._messages import listing
from postsurvey._typing import Floats, Ints
from postsurvey.errors import SurveyError
from postsurvey.estimators._rules import Inputs, Rule
from postsurvey.estimators._steps import solve, sums_by_cell, to_units
from postsurvey.sampling import Scheme
from postsurvey.sampling._scheme import simple_groups


def reciprocal(pi: Floats) -> Floats:
    """Return 1/pi, with 0 for a unit that is never drawn."""
    return np.divide(1, pi, out=np.zeros(len(pi)), where=pi > 0)


def distinct_allocations(cell: Ints, cells: int) -> tuple[Ints, Ints]:
    """Return the allocations in a block of poststratum codes, and which of them each row has."""
    base = cell.shape[1] + 1
    if base**cells < 2**62:
        keys = (base ** np.arange(cells, dtype=np.int64)).take(cell).sum(axis=1)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    else:
        _, first, which = np.unique(np.sort(cell), axis=0, return_index=True, return_inverse=True)
    rows = cell[first]
    return sums_by_cell(np.ones(rows.shape), rows, cells).astype(np.intp), which.ravel()


@dataclass(frozen=True, eq=False)
class ByAllocation:
    """Design weights 1/pi*, with each sample conditioned on its own allocation."""

    scheme: Scheme
    cell: Ints
    _known: dict[bytes, Floats] = field(default_factory=dict)

    @cached_property
    def simple(self) -> bool:
        """Whether pi* is n_h/N_h."""
        groups = simple_groups(self.scheme)
        return groups is not None and len(groups[1]) == 1

    @cached_property
    def _counts(self) -> Ints:
        return np.bincount(self.cell)

    def __call__(self, samples: Ints) -> Floats:
        cell, cells = self.cell.take(samples), len(self._counts)
        if self.simple:
            taken = sums_by_cell(np.ones(cell.shape), cell, cells)
            return to_units(self._counts / np.maximum(taken, 1), cell, cell.shape)
        allocations, which = distinct_allocations(cell, cells)
        return np.array([self._given(counts) for counts in allocations])[which[:, None], samples]

    def _given(self, counts: Ints) -> Floats:
        key = counts.tobytes()
        if key not in self._known:
            if len(self._known) * len(self.cell) > 10**7:
                self._known.clear()
            self._known[key] = reciprocal(self.scheme.given(self.cell, dict(enumerate(counts))).pi)
        return self._known[key]


@dataclass(frozen=True, eq=False)
class OwnRule:
    """A user's function from a sample's positions to its weights."""

    function: Callable[[Any], Any]
    vectorized: bool

    def __call__(self, samples: Ints) -> Floats:
        order = samples.argsort(axis=1)
        ascending = np.take_along_axis(samples, order, axis=1)
        given = self.function(ascending) if self.vectorized else [self.function(row) for row in ascending]
        try:
            found = np.array(given, dtype=float)
        except (TypeError, ValueError):
            found = np.empty(0)
        if found.shape != samples.shape:
            raise SurveyError(
                f"A weight rule must return one number for each of a sample's {samples.shape[1]} units"
                + (", a row for each sample." if self.vectorized else ", in the order of their positions.")
            )
        weights = np.empty(samples.shape)
        np.put_along_axis(weights, order, found, axis=1)
        return weights


@dataclass(frozen=True, eq=False)
class Blup:
    """The best linear unbiased predictor."""

    x: Floats
    variance: Floats

    def __call__(self, samples: Ints) -> Floats:
        """Return 1 + (X - sum_s x)' (sum_s x x'/v)^-1 x_i / v_i, for y = x'beta + e with Var(e_i) ~ v_i."""
        x = self.x[samples]
        weighted = x / self.variance[samples][..., None]
        slope = solve(np.einsum("...ip,...iq->...pq", weighted, x), self.x.sum(axis=0) - x.sum(axis=-2))
        return 1 + np.einsum("...ip,...p->...i", weighted, slope)


@dataclass(frozen=True, eq=False)
class Weigher:
    """A rule and all that it may know of the population."""

    #: The rule's name in the table of rules, or "" if it is not there.
    name: str
    rule: Rule | Blup | OwnRule
    cell: Ints
    base: Floats | ByAllocation
    x: Floats | None = None
    occupancy: Floats | None = None
    #: A correction for bias: each unit's weight is multiplied by the first, then the second is added.
    correction: tuple[Floats, Floats] | None = None

    @cached_property
    def counts(self) -> Floats:
        return np.bincount(self.cell).astype(float)

    @cached_property
    def _totals(self) -> tuple[Floats | None, Floats | None]:
        return (None, None) if self.x is None else (self.x.sum(axis=0), np.bincount(self.cell, self.x[:, 0]))

    @property
    def columns(self) -> list[Floats] | None:
        """All by which the rule can tell units apart, or None if that is not known."""
        if isinstance(self.rule, OwnRule):
            return None
        columns = [self.cell, *(() if self.x is None else self.x.T), *(self.correction or ())]
        return [*columns, self.rule.variance] if isinstance(self.rule, Blup) else columns

    def inputs(self, samples: Ints) -> Inputs:
        base = self.base(samples) if isinstance(self.base, ByAllocation) else self.base.take(samples)
        x = None if self.x is None else self.x[samples]
        return Inputs(base, self.cell.take(samples), self.counts, x, *self._totals, self.occupancy)

    def weights(self, samples: Ints) -> Floats:
        """Return the weights of samples in rows, with NaN where the rule gives none."""
        weights = (
            self.rule.weights(self.inputs(samples)) if isinstance(self.rule, Rule) else self.rule(samples)
        )
        if self.correction is None:
            return weights
        return weights * self.correction[0].take(samples) + self.correction[1].take(samples)

    def __call__(self, samples: Ints) -> Floats:
        """Return the weights of samples that the scheme can draw, all of which must have some."""
        weights = self.weights(samples)
        if not np.isfinite(weights.sum()):
            sample = np.unique(samples[(~np.isfinite(weights)).any(axis=1).argmax()])
            cause = "" if isinstance(self.rule, OwnRule) else ": its x values do not determine a regression"
            raise SurveyError(
                f"The estimator has no weights for a sample that the scheme can draw, one of units like "
                f"{listing(sample)}{cause}. Leave such samples out with scheme.restrict(), or use another "
                "estimator."
            )
        return weights
