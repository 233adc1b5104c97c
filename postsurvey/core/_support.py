"""What each domain's variance rests on, and so how many degrees of freedom it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.tables._sums import DENSE_CELLS, row_blocks


class Support(ABC):
    """The parts of a sample that vary, in each of some domains."""

    #: The domains that rest on one sampling unit.
    single: Bools

    @abstractmethod
    def degf(self) -> Ints:
        """Return each domain's degrees of freedom."""

    @abstractmethod
    def joint(self, domains: Bools) -> int:
        """Return the degrees of freedom of some domains together."""

    def lacking(self) -> Bools:
        """Return the domains that vary, but have no degrees of freedom."""
        return self.single


@dataclass(frozen=True, eq=False)
class Units(Support):
    """Sampling units less their strata. Each entry is `count` units of one stratum in one domain.

    Entries with the same `unit` are the same units. Certain units have no entry.
    """

    domain: Ints
    unit: Ints
    stratum: Ints
    count: Floats
    width: int
    #: What a domain of certain units has: none, unless an adjustment ties it to the rest of the sample.
    otherwise: int = 0
    most: int = 2**62

    @cached_property
    def units(self) -> Ints:
        return np.rint(np.bincount(self.domain, self.count, self.width)).astype(np.intp)

    @property
    def single(self) -> Bools:  # type: ignore[override]
        return self.units == 1

    @cached_property
    def _spare(self) -> Ints:
        touched, _ = pairs_present(self.domain, self.width, self.stratum, self.stratum.max(initial=0) + 1)
        return self.units - np.bincount(touched, minlength=self.width)

    def degf(self) -> Ints:
        return np.minimum(np.where(self.units == 0, self.otherwise, self._spare), self.most)

    def joint(self, domains: Bools) -> int:
        entries = np.flatnonzero(domains[self.domain])
        entries = entries[np.unique(self.unit[entries], return_index=True)[1]]
        spare = round(self.count[entries].sum()) - len(np.unique(self.stratum[entries]))
        return min(spare if len(entries) else self.otherwise, self.most)

    def lacking(self) -> Bools:
        return (self.units > 0) & (self._spare == 0)


@dataclass(frozen=True, eq=False)
class Ranks(Support):
    """The rank of the replicate weights, less 1. `rank` takes a list of domains, and must pickle."""

    rank: Callable[[Ints], int]
    single: Bools
    given: int | None = None

    def degf(self) -> Ints:
        return np.array([self.joint(np.arange(len(self.single)) == k) for k in range(len(self.single))])

    def joint(self, domains: Bools) -> int:
        chosen = np.flatnonzero(domains)
        if len(chosen) == 1 and self.single[chosen[0]]:
            return 0
        return max(self.rank(chosen) - 1, 0) if self.given is None else self.given


def pairs_present(outer: Ints, outers: int, inner: Ints, inners: int) -> tuple[Ints, Ints]:
    """Return the outer and the inner code of each pair that occurs."""
    if outers * inners > min(8 * DENSE_CELLS, 64 * len(outer) + 4096):
        return np.divmod(np.unique(outer * inners + inner), inners)
    seen = np.zeros(outers * inners, dtype=bool)
    for rows in row_blocks(len(outer)):
        seen[outer[rows] * inners + inner[rows]] = True
    return np.divmod(np.flatnonzero(seen), inners)
