"""A requirement on the sample counts of the poststrata, and what all conditioned laws share."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.errors import SurveyError
from postsurvey.sampling import _limits
from postsurvey.sampling._law import Law, positions_by_code, tally
from postsurvey.sampling._subsets import Block, batches, crossed, positive, subsets


class Impossible(Exception):
    """A condition of probability zero."""


@dataclass(frozen=True, eq=False)
class Condition:
    """Poststratum h has `counts[h]` sampled units if `exact`, and otherwise at least that many: 0 or 1."""

    codes: Ints
    counts: Ints
    exact: bool

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.counts))

    @cached_property
    def members(self) -> list[Ints]:
        return positions_by_code(self.codes, len(self.counts))

    def allows(self, allocations: Ints) -> Bools:
        """Say which rows of counts meet the condition."""
        return np.asarray(
            (allocations == self.counts if self.exact else allocations >= self.counts).all(axis=1)
        )

    def holds(self, samples: Ints) -> Bools:
        """Say which samples meet the condition."""
        H = len(self.counts)
        parts = batches(len(samples), H)
        return np.concatenate(
            [np.zeros(0, bool), *(self.allows(tally(self.codes[samples[k]], H)) for k in parts)]
        )

    def count(self, n: int) -> int:
        """Return an upper bound on the number of samples that meet the condition."""
        if not self.exact:
            return math.comb(len(self.codes), n)
        return math.prod(map(math.comb, self.sizes.tolist(), self.counts.tolist()))

    def among(self, units: Ints) -> "Condition":
        """Return the condition on the poststrata of some units, as one on those units alone."""
        used, codes = np.unique(self.codes[units], return_inverse=True)
        return Condition(codes, self.counts[used], self.exact)

    def simplified(self, n: int) -> "Condition | None":
        """Return the plainest equivalent for samples of n units, or None if every sample meets it."""
        N, needed = len(self.codes), int(self.counts.sum())
        if needed > n or (self.exact and needed < n) or (self.counts > self.sizes).any():
            raise Impossible
        if n in (0, N) or len(self.counts) == 1:
            return None
        if needed == n:
            return Condition(self.codes, self.counts, exact=True)
        counts = self.counts * (N - self.sizes >= n)
        return Condition(self.codes, counts, exact=False) if counts.any() else None


def coarsening(fine: Ints, coarse: Ints) -> Ints | None:
    """Return the coarse code of each fine code, or None if a fine group spans several."""
    within = np.zeros(fine.max() + 1, dtype=np.intp)
    within[fine] = coarse
    return within if (within[fine] == coarse).all() else None


def pooled(allocations: Ints, within: Ints) -> Ints:
    """Add up the columns of counts that lie within each coarser group."""
    order = np.argsort(within, kind="stable")
    return np.add.reduceat(allocations[:, order], within[order].searchsorted(np.unique(within)), axis=1)


def checked_log(chance: float) -> float:
    """Return the logarithm of a condition's probability, if that is large enough to divide by."""
    if chance == 0:
        raise Impossible
    if chance < 1e-280:
        raise SurveyError(
            f"The condition has probability {chance:.0e}, too small to compute with. Check the counts."
        )
    return math.log(chance)


class Conditional(Law):
    """The law of `parent` given a condition, whose probability is exp(`log_chance`)."""

    log_chance: float

    def __init__(self, parent: Law, condition: Condition) -> None:
        self.parent, self.condition = parent, condition
        self.N, self.n = parent.N, parent.n

    @abstractmethod
    def draw_directly(self, rng: np.random.Generator, count: int) -> Ints:
        """Draw without rejection, however unlikely the condition."""

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        chance = math.exp(self.log_chance)
        if chance < 0.2:
            return self.draw_directly(rng, count)
        found = []
        while count > 0:
            samples = self.parent.draw(rng, round(count / chance))
            found.append(samples[self.condition.holds(samples)][:count])
            count -= len(found[-1])
        return np.concatenate(found)

    def log_p(self, samples: Ints) -> Floats:
        return np.where(self.condition.holds(samples), self.parent.log_p(samples) - self.log_chance, -np.inf)

    def count(self) -> int:
        return min(self.parent.count(), self.condition.count(self.n))

    def blocks(self) -> Iterator[Block]:
        if self.parent.count() <= min(3 * self.count(), _limits.SAMPLES) or not self.condition.exact:
            for samples, p in self.parent.blocks():
                yield positive(samples, p * self.condition.holds(samples) / math.exp(self.log_chance))
            return
        cells = zip(self.condition.members, self.condition.counts.tolist(), strict=True)
        for samples, _ in crossed([partial(subsets, units, k) for units, k in cells]):
            yield positive(samples, np.exp(self.parent.log_p(samples) - self.log_chance))


def pick(rng: np.random.Generator, weights: Floats) -> Ints:
    """Draw a column of each row, with probabilities in proportion to the weights."""
    running = weights.cumsum(axis=1)
    return np.asarray((running <= rng.random((len(weights), 1)) * running[:, -1:]).sum(axis=1))
