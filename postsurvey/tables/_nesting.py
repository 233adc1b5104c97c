"""Levels that are sums of other levels, as a country is of its regions, found from their figures.

Figures also agree by chance, and small or round ones often. So each sum comes with that chance.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from postsurvey._typing import Floats, Ints

#: Sums are looked for in any order among up to this many levels, and among more only in runs.
_FEW = 16
#: The most figures of each level that are compared.
_COLUMNS = 24
#: The most parts that a run may have.
_LONGEST = 20_000
#: Among more levels than this, a sum is found only beside its parts or by its code.
_MANY = 5_000
#: However figures were rounded or perturbed, a sum is within this share of its parts.
_MOST_OFF = 0.02


@dataclass(frozen=True)
class Sum:
    whole: int
    parts: tuple[int, ...]
    #: The chance that unrelated figures would agree as well, on one try. Equal neighbours prove nothing: 1.
    chance: float


class Figures:
    """Levels by columns: each level's count at every level of whatever else the table has."""

    def __init__(self, values: Floats) -> None:
        known = np.isfinite(values)
        complete = known[known.any(axis=1)].all(axis=0)
        values = values[:, complete if complete.any() else [known.sum(axis=0).argmax()]]
        largest = np.argsort(-np.nansum(values, axis=0), kind="stable")
        self.values = values[:, largest[:: -(-len(largest) // _COLUMNS)]]
        self.every, self.most_off = values, _MOST_OFF
        self.sizes = np.nan_to_num(self.values[:, 0])
        finite = self.values[np.isfinite(self.values)]
        digits = next((k for k in range(7) if np.allclose(finite.round(k), finite, 1e-12, 0)), 7)
        whole = np.rint(np.minimum(np.abs(finite) * 10.0**digits, 2.0**62)).astype(np.int64)
        #: What the figures are rounded to.
        self.unit = max(int(np.gcd.reduce(whole, initial=0)), 1) / 10**digits

    def exactly(self) -> "Figures":
        """Return them as figures that were not rounded, among which fewer agree by chance."""
        same = copy(self)
        same.most_off = 0.0
        return same

    def layers(self) -> int:
        """Return k if the figures add to k times the largest, as those of a tree of k layers do; else 0."""
        top, total = self.sizes.max(), self.sizes.sum()
        shares = total > 0 and abs(math.log10(total) - round(math.log10(total))) < 1e-9
        if len(self.sizes) < 5 or shares or top < 16 * self.unit:
            return 0
        sums, tops = np.nansum(self.values, axis=0), self.values[self.sizes.argmax()]
        layers = round(total / top)
        return layers if layers > 1 and np.allclose(sums, layers * tops, 2e-5, 0) else 0

    def allowance(self, size: Floats | float, parts: Ints | int) -> Floats:
        """Return how far rounding, or the noise that protects privacy, may move a sum from its parts."""
        moved = np.maximum(self.unit * (parts + 1) / 2, 6 * min(self.unit, 1) * np.sqrt(parts + 1))
        return np.minimum(moved, self.most_off * np.asarray(size)) + 1e-9 * np.asarray(size)

    def compare(self, whole: int, parts: Sequence[int], tries: int = 1) -> Sum | None:
        """Return the sum, if the parts add to the whole in every column."""
        total = self.values[whole]
        miss = np.abs(self.values[list(parts)].sum(axis=0) - total)
        if not (total[0] > 0 and (miss <= self.allowance(total, len(parts))).all()):
            return None
        # Running sums step by a part's size. Further columns follow the first to within some 5%.
        spread = np.append(total[0] / len(parts), 0.05 * total[1:]) + 1e-300
        chances = np.minimum((2 * miss + self.unit) / spread, 1)
        return Sum(whole, tuple(parts), min(tries * float(chances.prod()), 1.0))

    def is_copy(self, found: Sum) -> bool:
        """Tell whether a level may be its only part again. Areas are often drawn to be nearly equal."""
        same = np.array_equal(self.values[found.whole], self.values[found.parts[0]])
        return found.chance < 0.01 and (same or self.values.shape[1] >= 8)


def find_sums(figures: Figures, codes: Sequence[Sequence[str]] = ()) -> list[list[Sum]]:
    """Return the sums that each way of looking finds. `codes` holds, for each spelling, every level's text.

    The parts follow their whole, come before it, have codes that begin with its own, are a run of
    the smaller levels, are the list's next layer, or in a short table are anywhere.
    """
    order = np.flatnonzero(figures.sizes > 0).tolist()
    ways = [_adjacent(figures, order[::-1]), _adjacent(figures, order), _elsewhere(figures, order)]
    ways += [_elsewhere(figures.exactly(), order)] if len(order) <= 4 * _FEW else []
    ways += [_in_layers(figures, each) for each in (order, sorted(order, key=figures.sizes.__getitem__))]
    ways += [_by_prefix(figures, each) for each in codes]
    return [found for found in map(list, ways) if found]


def _adjacent(figures: Figures, order: list[int]) -> Iterator[Sum]:
    """Compare each level with the latest ones that are not yet part of a sum, as in an outline."""
    roots: list[int] = []
    running = [0.0]
    for level in order:
        size, found = figures.sizes[level], None
        end = bisect_left(running, running[-1] - size)
        near = [k for k in (end, end - 1) if max(len(roots) - _LONGEST, 0) <= k < len(roots)]
        for start in sorted(near, key=lambda k: abs(running[-1] - running[k] - size))[:1]:
            if abs(running[-1] - running[start] - size) <= _MOST_OFF * size:
                found = figures.compare(level, roots[start:])
        if found is not None and (len(found.parts) > 1 or figures.is_copy(found)):
            del roots[-len(found.parts) :], running[-len(found.parts) :]
            yield found if len(found.parts) > 1 else replace(found, chance=1.0)
        roots.append(level)
        running.append(running[-1] + size)


def _in_layers(figures: Figures, order: list[int]) -> Iterator[Sum]:
    """Cut the list where its running sum reaches equal shares, as that of regions and then districts does."""
    running = np.cumsum(figures.sizes[order])
    for count in range(min(len(order) // 2, 5), 1, -1):
        marks = running[-1] * np.arange(1, count) / count
        cuts = np.searchsorted(running, marks)
        layers = sorted((each.tolist() for each in np.split(np.array(order), cuts + 1)), key=len)
        if (running[cuts] != marks).any() or len(set(map(len, layers))) < count or len(layers[-1]) > _LONGEST:
            continue
        if not np.allclose(*(figures.values[each].sum(axis=0) for each in (layers[0], layers[-1]))):
            continue
        chance = (figures.unit * len(order) / running[-1]) ** (count - 1)
        if chance < 1e-3:
            for upper, lower in pairwise(layers):
                yield from (Sum(each, tuple(lower), chance) for each in upper)
            return


def _elsewhere(figures: Figures, order: list[int]) -> Iterator[Sum]:
    """From the smallest level up, look for its parts among those that are not yet part of a sum."""
    if len(order) > _MANY:
        return
    free = np.zeros(len(figures.sizes), dtype=bool)
    # The top of a tree has a large share of all its figures.
    fit = figures.every.shape[1] >= 8 and len(order) <= 1000 and 7 * figures.sizes.max() > figures.sizes.sum()
    for level in sorted(order, key=figures.sizes.__getitem__):
        size, others = figures.sizes[level], np.flatnonzero(free)
        if len(others) <= _FEW:
            options = list(_subsets(figures, others, size))
        else:
            largest = others[np.argsort(-figures.sizes[others])]
            options = [*_runs(figures, others, size), *_runs(figures, largest, size)]
            options += _fitted(figures, others, level) if fit else []
        found = (figures.compare(level, parts, tries) for parts, tries in options)
        best = min(filter(None, found), key=lambda each: (each.chance, -len(each.parts)), default=None)
        if best is not None and (best.chance < 1e-3 or len(order) <= _FEW):
            free[list(best.parts)] = False
            yield best if len(best.parts) > 1 else replace(best, chance=1.0)
        free[level] = True


def _fitted(figures: Figures, others: Ints, level: int) -> list[tuple[Sequence[int], int]]:
    """With many columns, the parts are the levels that get a coefficient of 1 in a fit of the whole."""
    from scipy.optimize import nnls

    values = np.nan_to_num(figures.every)
    try:
        parts = others[nnls(values[others].T, values[level])[0] > 0.5].tolist()
    except (RuntimeError, np.linalg.LinAlgError):
        return []
    return [(parts, min(math.comb(len(others), len(parts)), 10**9))] if parts else []


def _subsets(figures: Figures, others: Ints, size: float) -> Iterator[tuple[Sequence[int], int]]:
    sums, counts = np.zeros(1), np.zeros(1, dtype=int)  # Of each subset, whose members are its number's bits.
    for each in figures.sizes[others]:
        sums, counts = np.append(sums, sums + each), np.append(counts, counts + 1)
    for subset in np.flatnonzero((counts > 1) & (np.abs(sums - size) <= figures.allowance(size, counts)))[
        :50
    ]:
        parts = others[(subset >> np.arange(len(others))) & 1 == 1].tolist()
        yield parts, math.comb(len(others), len(parts))


def _runs(figures: Figures, others: Ints, size: float) -> Iterator[tuple[Sequence[int], int]]:
    running = np.append(0, np.cumsum(figures.sizes[others]))
    ends = np.searchsorted((running[1:] + running[:-1]) / 2, running[:-1] + size)
    counts = ends - np.arange(len(others))
    close = np.abs(running[ends] - running[:-1] - size) <= figures.allowance(size, np.maximum(counts, 0))
    for start in np.flatnonzero(close & (counts > 1))[:20]:
        yield list(map(int, others[start : ends[start]])), len(others)


def _by_prefix(figures: Figures, codes: Sequence[str]) -> Iterator[Sum]:
    for whole, parts in code_parts(codes).items():
        if found := figures.compare(whole, parts):
            yield Sum(whole, found.parts, found.chance / 100)


def code_parts(codes: Sequence[str]) -> dict[int, list[int]]:
    """Return the codes under each that begins them, as "AT11" is under "AT1". Plain numbers do not nest."""
    place = {code: k for k, code in enumerate(codes)}
    parts = defaultdict(list)
    for code, k in place.items():
        if code.isalnum() and code.isupper() and len(code) < 12:
            starts = (code[:size] for size in range(len(code) - 1, 1, -1))
            if (whole := next((place[each] for each in starts if each in place), None)) is not None:
                parts[whole].append(k)
    return dict(parts)
