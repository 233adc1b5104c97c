"""Which cells to merge, decided from their counts and sums of weights alone."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.tables._sums import group_sums, split_by

# Sums of weights differ in their last digits with the order of the rows. No decision may see that.
_DIGITS = 9


@dataclass(frozen=True)
class Limits:
    """What a cell must have. Factors are relative to that of the whole table."""

    min_count: int = 1
    min_factor: float = 0.0
    max_factor: float = math.inf

    def broken(self, sums: Floats) -> Bools:
        """Tell which rows of `cell_sums` break a limit."""
        factors = factors_of(sums)
        return (sums[:, 0] < self.min_count) | ~self.allows(factors)

    def allows(self, factors: Floats) -> Bools:
        return (factors >= round(self.min_factor, _DIGITS)) & (factors <= round(self.max_factor, _DIGITS))


class Axis(NamedTuple):
    """A variable: each cell's level, and whether only successive levels are neighbours."""

    levels: Ints
    ordered: bool = False


def cell_sums(counts: Ints, known: Floats, estimated: Floats) -> Floats:
    """Return a row for each cell: its sample count, known share and estimated share."""
    return np.column_stack([counts, known / known.sum(), estimated / estimated.sum()])


def factors_of(sums: Floats) -> Floats:
    """Return known over estimated share, which is infinite for an empty cell."""
    factors = np.divide(sums[:, 1], sums[:, 2], out=np.full(len(sums), np.inf), where=sums[:, 2] > 0)
    return factors.round(_DIGITS)


def merge_cells(sums: Floats, axes: Sequence[Axis], blocks: Ints, limits: Limits) -> Ints:
    """Return each cell's merged cell, numbered in the order of their first members.

    `axes` are the variables that may merge, the first most readily, and cells of different `blocks`
    never merge. The work goes from the last axis to the first: a level merges only if all its cells
    together break a limit, since then no merging within it could help. A union of cells within the
    limits is within them too, so every block that meets the limits as a whole is split into cells
    that do. A block that does not is held to the count alone.
    """
    first = np.arange(len(sums))
    for cells in split_by(np.arange(len(sums)), blocks, blocks.max() + 1):
        possible = limits.allows(factors_of(sums[cells].sum(axis=0, keepdims=True)))[0]
        own = limits if possible else replace(limits, min_factor=0.0, max_factor=math.inf)
        broken = own.broken(sums[cells])
        local = [Axis(axis.levels[cells], axis.ordered) for axis in axes]
        for merged in _split(np.arange(len(cells)), sums[cells], broken, local, own):
            first[cells[merged]] = cells[merged[0]]
    return np.unique(first, return_inverse=True)[1]


def _split(cells: Ints, sums: Floats, broken: Bools, axes: Sequence[Axis], limits: Limits) -> Iterator[Ints]:
    """Yield the sets of these cells that must merge."""
    if len(cells) == 1 or not broken[cells].any():
        return
    if not axes:
        yield cells
        return
    level = np.unique(axes[-1].levels[cells], return_inverse=True)[1]
    by_level = group_sums(sums[cells], level, level.max() + 1)
    group = (_merge_ordered if axes[-1].ordered else _merge_unordered)(by_level, limits)
    for part in split_by(cells, group[level], group.max() + 1):
        yield from _split(part, sums, broken, axes[:-1], limits)


class _Run(NamedTuple):
    """The sums of some levels that have merged."""

    rows: float
    known: float
    estimated: float

    @property
    def factor(self) -> float:
        return round(self.known / self.estimated, _DIGITS) if self.estimated > 0 else math.inf

    def joined(self, other: "_Run") -> "_Run":
        return _Run(self.rows + other.rows, self.known + other.known, self.estimated + other.estimated)

    def urgency(self, limits: Limits) -> tuple[int, float] | None:
        """Return its place in the queue, fewest rows and then wildest factor, or None if it is sound."""
        if self.rows < limits.min_count:
            return 0, self.rows
        if round(limits.min_factor, _DIGITS) <= self.factor <= round(limits.max_factor, _DIGITS):
            return None
        return 1, -_distance(self.factor, 1.0)

    def reluctance(self, other: "_Run", limits: Limits) -> tuple[bool, float, float]:
        """Rank a partner: a thin one, then the nearest factor, then the mildest merged factor."""
        merged = self.joined(other).factor
        return other.rows >= limits.min_count, _distance(self.factor, other.factor), _distance(merged, 1.0)


def _distance(a: float, b: float) -> float:
    return round(abs(math.log(a / b)), _DIGITS - 3) if 0 < a < math.inf and 0 < b < math.inf else math.inf


def _merge_ordered(sums: Floats, limits: Limits) -> Ints:
    """Merge the worst level with a neighbour until none breaks a limit. Return each level's group."""
    runs = {start: _Run(*row) for start, row in enumerate(sums.tolist())}
    before, after = list(range(-1, len(sums))), list(range(1, len(sums) + 1))
    queue = [(urgency, start, run) for start, run in runs.items() if (urgency := run.urgency(limits))]
    heapq.heapify(queue)
    while queue and len(runs) > 1:
        _, start, run = heapq.heappop(queue)
        if runs.get(start) is not run:
            continue
        sides = [side for side in (before[start], after[start]) if side in runs]
        partner = min((run.reluctance(runs[side], limits), side) for side in sides)[1]
        left, right = sorted((start, partner))
        runs[left] = runs[left].joined(runs.pop(right))
        after[left], before[after[right]] = after[right], left
        if urgency := runs[left].urgency(limits):
            heapq.heappush(queue, (urgency, left, runs[left]))
    return np.cumsum([start in runs for start in range(len(sums))]) - 1


def _merge_unordered(sums: Floats, limits: Limits) -> Ints:
    """Pool the thin levels. Then levels are neighbours if their factors are."""
    group = np.arange(len(sums))
    thin = sums[:, 0] < limits.min_count
    if thin.any():
        group[thin] = thin.argmax()
        pool = _Run(*sums[thin].sum(axis=0).tolist())
        if pool.rows < limits.min_count and not thin.all():
            others = zip(np.flatnonzero(~thin), sums[~thin].tolist(), strict=True)
            group[thin] = min((pool.reluctance(_Run(*row), limits), level) for level, row in others)[1]
        group = np.unique(group, return_inverse=True)[1]
        sums = group_sums(sums, group, group.max() + 1)
    order = np.argsort(factors_of(sums), kind="stable")
    return _merge_ordered(sums[order], limits)[np.argsort(order)][group]
