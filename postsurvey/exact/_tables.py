"""Under simple random sampling, listing how many units each class gets instead of which ones."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.exact._form import classes, members
from postsurvey.exact._limits import BLOCK
from postsurvey.exact._srs import log_choose
from postsurvey.sampling import Scheme
from postsurvey.sampling._scheme import origin_of, simple_groups


@dataclass(frozen=True, eq=False)
class Groups:
    """Simple random samples of `n` from each stratum, perhaps given a condition on the `cell` counts."""

    stratum: Ints
    n: Ints
    cell: Ints | None = None
    #: The counts of the cells, or None if the condition is that none is empty.
    allocation: Ints | None = None

    def classes(self, *columns: Floats | Ints) -> Ints:
        """Code the units that the scheme treats alike and that agree in the columns."""
        return classes(self.stratum, *(() if self.cell is None else (self.cell,)), *columns)


def srs_groups(scheme: Scheme) -> Groups | None:
    """Describe a scheme that is simple or stratified random sampling, conditioned or not."""
    if (own := simple_groups(scheme)) is not None:
        return Groups(*own)
    origin = origin_of(scheme)
    if origin is None or (wider := simple_groups(origin.parent)) is None:
        return None
    return Groups(*wider, origin.codes, origin.allocation)


def ways_to_take(sizes: Ints, n: int) -> int:
    """Count the ways to take n units from classes of these sizes."""
    ways = np.zeros(n + 1, dtype=object)
    ways[0] = 1
    for size in sizes:
        ways = ways.cumsum()
        ways[size + 1 :] = ways[size + 1 :] - ways[: max(n - size, 0)]
    return int(ways[n])


@dataclass(frozen=True, eq=False)
class Tables:
    """All the counts that the classes can get. `codes` come from `groups.classes`."""

    groups: Groups
    codes: Ints

    @cached_property
    def _units(self) -> Ints:
        return members(self.codes)

    @cached_property
    def _sizes(self) -> Ints:
        return np.bincount(self.codes)

    @cached_property
    def _margins(self) -> list[tuple[Ints, Ints]]:
        """For each set of fixed totals: the one to which each class adds, and their values."""
        groups = self.groups
        margins = [(groups.stratum[self._units], groups.n)]
        if groups.cell is not None and groups.allocation is not None:
            margins.append((groups.cell[self._units], groups.allocation))
        return margins

    @cached_property
    def count(self) -> int:
        """An upper bound on the number of tables."""
        crossing = len(self._margins) == 2 and len(self._sizes) == self.groups.classes().max() + 1
        bounds = []
        for which, totals in self._margins:
            ways = [ways_to_take(self._sizes[which == k], int(n)) for k, n in enumerate(totals)]
            bounds.append(math.prod(ways) // (max(ways) if crossing else 1))
        return min(bounds)

    def blocks(self) -> Iterator[tuple[Ints, Floats]]:
        """Yield, for each table, a sample that repeats one unit of each class, and the table's weight."""
        groups, n = self.groups, int(self.groups.n.sum())
        rows = max(BLOCK // max(n, len(self._sizes)), 16)
        if groups.allocation is None:
            whole = sum(each[-1] for each in map(log_choose, np.bincount(groups.stratum), groups.n))
        else:  # The chance of the allocation itself may be too small for a float.
            whole = max(logs.max() for _, logs in self._walk(rows))
        for counts, logs in self._walk(rows):
            if groups.cell is not None and groups.allocation is None:
                belongs = groups.cell[self._units][:, None] == np.arange(groups.cell.max() + 1)
                occupied = (counts @ belongs > 0).all(axis=1)
                counts, logs = counts[occupied], logs[occupied]
            if len(counts):
                samples = np.tile(self._units, len(counts)).repeat(counts.ravel()).reshape(-1, n)
                yield samples, np.exp((logs - whole).astype(float))

    def _walk(self, rows: int) -> Iterator[tuple[Ints, Floats]]:
        """Fill in the classes one by one, depth first, so that few rows are held at once."""
        logs = [log_choose(size, min(size, self.groups.n.max())) for size in self._sizes]
        stack = [(np.zeros((1, 0), dtype=np.intp), np.zeros(1, dtype=np.longdouble))]
        while stack:
            counts, weight = stack.pop()
            c = counts.shape[1]
            if c == len(self._sizes):
                yield counts, weight
                continue
            low, high = self._range(counts)
            choices = np.maximum(high - low + 1, 0)
            row = np.arange(len(counts)).repeat(choices)
            value = np.arange(len(row)) - (choices.cumsum() - choices - low)[row]
            counts, weight = np.column_stack([counts[row], value]), weight[row] + logs[c][value]
            stack += [(counts[k : k + rows], weight[k : k + rows]) for k in range(0, len(row), rows)]

    def _range(self, counts: Ints) -> tuple[Ints, Ints]:
        """Return the least and greatest count that the next class can get."""
        c = counts.shape[1]
        low, high = np.zeros(len(counts), dtype=np.intp), np.full(len(counts), self._sizes[c])
        for which, totals in self._margins:
            same = which == which[c]
            left = totals[which[c]] - counts[:, same[:c]].sum(axis=1)
            low = np.maximum(low, left - self._sizes[c + 1 :][same[c + 1 :]].sum())
            high = np.minimum(high, left)
        return low, high
