"""The distribution of the sample counts by poststratum."""

from collections.abc import Iterator

import numpy as np

from postsurvey._limits import TooLarge, check_limit, magnitude
from postsurvey._typing import Floats, Ints
from postsurvey.sampling import _limits
from postsurvey.sampling._chain import chained_allocations
from postsurvey.sampling._condition import Conditional, coarsening, pooled
from postsurvey.sampling._counters import FEWER, count_vectors
from postsurvey.sampling._elimination import Elimination
from postsurvey.sampling._equal import Equal
from postsurvey.sampling._independent import Independent
from postsurvey.sampling._law import Law, tally
from postsurvey.sampling._listing import listed, merged
from postsurvey.sampling._product import Product
from postsurvey.sampling._product_given import product_allocations
from postsurvey.sampling._subsets import Block, batches, joined
from postsurvey.tables._codes import nest


def allocations(law: Law, codes: Ints, size: int) -> Block:
    """Return the allocations to the codes 0..size-1 that can occur, ascending, and their probabilities."""
    used, local = np.unique(codes, return_inverse=True)
    try:
        found, p = _by_recursion(law, local)
    except TooLarge:
        if law.count() * (law.n + len(used)) > _limits.CELLS:
            raise
        found, p = _by_listing(law, local)
    table = np.zeros((len(p), size), dtype=np.intp)
    table[:, used] = found
    return table, p


def induced(law: Law, units: Ints) -> tuple[list[tuple[int, ...]], Floats]:
    """Return the parts of a sample that can fall among some units, and their probabilities."""
    alone = np.full(law.N, len(units))
    alone[units] = np.arange(len(units))
    try:
        counts, p = allocations(law, alone, len(units) + 1)
    except TooLarge:
        subsets = count_vectors(np.array([1] * len(units) + [law.N - len(units)]), law.n, exact=True)
        raise TooLarge(
            f"The design induced on these {len(units):,} units, with up to {magnitude(subsets)} "
            f"subsets, is too large to list. Use pi and joint, or {_limits.SIMULATE}."
        ) from None
    return [tuple(units[row].tolist()) for row in counts[:, :-1] > 0], p


def _by_recursion(law: Law, codes: Ints) -> Block:
    size = int(codes.max()) + 1
    if size == 1 or law.n in (0, law.N):
        return np.bincount(codes[: law.n], minlength=size)[None], np.ones(1)
    if isinstance(law, Equal | Product):
        return product_allocations(law, codes)
    if isinstance(law, Elimination):
        return chained_allocations(law, codes)
    if isinstance(law, Independent):
        total = np.zeros((1, size), dtype=np.intp), np.ones(1)
        for units, part in law.parts:
            total = _added(total, allocations(part, codes[units], size))
        return total
    return _given(law, codes) if isinstance(law, Conditional) else _by_listing(law, codes)


def _added(first: Block, second: Block) -> Block:
    """Return the distribution of the sum of two independent allocations."""
    (left, left_p), (right, right_p) = first, second
    check_limit("This table", len(left) * len(right), "sums or more", _limits.SAMPLES // 4, FEWER)
    sums = (
        ((left[part, None] + right).reshape(-1, right.shape[1]), np.outer(left_p[part], right_p).ravel())
        for part in batches(len(left), right.size)
    )
    return _accumulated(sums)


def _given(law: Conditional, codes: Ints) -> Block:
    """Find the parent's allocations to both sets of poststrata crossed, and keep those that qualify."""
    condition = law.condition
    if condition.exact and (within := coarsening(condition.codes, codes)) is not None:
        return pooled(condition.counts[None], within), np.ones(1)
    cells, asked, given, _ = nest(codes, int(codes.max()) + 1, condition.codes, len(condition.counts))
    table, p = allocations(law.parent, cells, len(asked))
    keep = condition.allows(pooled(table, given))
    if p[keep].sum() < 1e-280:
        return _by_listing(law, codes)
    return merged(pooled(table[keep], asked), p[keep] / p[keep].sum())


def _by_listing(law: Law, codes: Ints) -> Block:
    size = int(codes.max()) + 1
    return _accumulated(
        (tally(codes[samples[part]], size), p[part])
        for samples, p in listed(law)
        for part in batches(len(p), size)
    )


def _accumulated(blocks: Iterator[Block]) -> Block:
    """Sum the probabilities of equal rows, without holding all the rows at once."""
    held: list[Block] = []
    for block in blocks:
        held.append(merged(*block))
        if sum(len(p) for _, p in held[1:]) > len(held[0][1]):
            held = [merged(*joined(held))]
            limit = min(_limits.STATES, _limits.CELLS // (4 * block[0].shape[1]))
            check_limit("This table", len(held[0][1]), "allocations or more", limit, FEWER)
    return merged(*joined(held))
