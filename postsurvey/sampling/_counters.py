"""Vectors of sample counts, and the states through which a recursion counts a sample unit by unit."""

import math
from dataclasses import dataclass

import numpy as np

from postsurvey._limits import check_limit
from postsurvey._typing import Bools, Ints
from postsurvey.sampling import _limits
from postsurvey.sampling._condition import Condition

FEWER = f"Merge some poststrata, or {_limits.SIMULATE} and keep the samples that qualify."


def count_vectors(caps: Ints, n: int, *, exact: bool) -> int:
    """Count the vectors between 0 and `caps` that sum to n, or to n at most. Large counts are rounded."""
    n = min(n, int(caps.sum()) - n) if exact else n
    ways, doublings = np.ones(1), 0
    for cap in np.minimum(caps, n).tolist():
        ways = np.convolve(ways, np.ones(cap + 1))[: n + 1]
        exponent = math.frexp(ways.max())[1]
        ways, doublings = np.ldexp(ways, -exponent), doublings + exponent
    above, below = float(ways[-1] if exact else ways.sum()).as_integer_ratio()
    return (above << doublings) // below


def check_vectors(job: str, caps: Ints, n: int, *, exact: bool) -> None:
    """Refuse a table of more count vectors than can be held."""
    limit = min(_limits.STATES, _limits.CELLS // (4 * len(caps)))
    things = "allocations" if exact else "states"
    check_limit(job, count_vectors(caps, n, exact=exact), things, limit, FEWER)


def vectors(caps: Ints, n: int, *, exact: bool) -> Ints:
    """List those vectors in ascending order."""
    room_after = caps.sum() - caps.cumsum() if exact else np.full(len(caps), n)
    total = np.zeros(1, dtype=np.intp)
    levels = []
    for cap, room in zip(caps.tolist(), room_after.tolist(), strict=True):
        least = (n - total - room).clip(min=0)
        choices = np.minimum(n - total, cap) - least + 1
        row = np.arange(len(total)).repeat(choices)
        value = np.arange(len(row)) - (choices.cumsum() - choices - least)[row]
        total = total[row] + value
        levels.append((row, value))
    table, place = np.empty((len(total), len(caps)), dtype=np.intp), np.arange(len(total))
    for h, (row, value) in reversed(list(enumerate(levels))):
        table[:, h], place = value[place], row[place]
    return table


@dataclass(frozen=True, eq=False)
class Counter:
    """States that sum up the units taken so far, in ascending order of their number. State 0 is the start."""

    #: How many units each state stands for.
    total: Ints
    #: By poststratum and state, the state after taking a unit. One past the last state is a dead end.
    after: Ints
    #: The states at which a whole sample meets the condition.
    accepted: Bools


def vector_counter(caps: Ints, n: int) -> tuple[Counter, Ints]:
    """Return a counter whose states are the sample counts by poststratum, and those counts."""
    check_vectors("This recursion", caps, n, exact=False)
    table = vectors(caps, n, exact=False)
    table = table[np.argsort(table.sum(axis=1), kind="stable")]
    total = table.sum(axis=1)
    after = np.full((len(caps), len(table)), len(table))
    for h, cap in enumerate(caps):  # Adding a unit keeps the states' order.
        after[h, (table[:, h] < cap) & (total < n)] = table[:, h].nonzero()[0]
    return Counter(total, after, total == n), table


def condition_counter(condition: Condition, n: int) -> Counter:
    """Return a counter that tells whether a sample meets the condition."""
    if condition.exact:
        return vector_counter(condition.counts, n)[0]
    patterns = 1 << int(condition.counts.sum())
    check_limit("This recursion", (n + 1) * patterns, "states", _limits.STATES, FEWER)
    total, reached = np.divmod(np.arange((n + 1) * patterns), patterns)
    bit = condition.counts << (condition.counts.cumsum() - condition.counts)
    bits, kind = np.unique(bit, return_inverse=True)
    check_limit("This recursion", len(kind) * len(total), "numbers", _limits.CELLS, FEWER)
    after = np.minimum((total + 1) * patterns + (reached | bits[:, None]), len(total))
    return Counter(total, after[kind], (total == n) & (reached == patterns - 1))
