"""What is found by listing samples."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from postsurvey._limits import check_limit
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.sampling import _limits
from postsurvey.sampling._condition import Impossible
from postsurvey.sampling._law import Law
from postsurvey.sampling._subsets import Block, gathered, joined
from postsurvey.sampling._table import Table, row_keys
from postsurvey.tables._codes import compress


def listed(law: Law) -> Iterator[Block]:
    """List the support in blocks, each sample in ascending order. Too many are refused at once."""
    remedy = f"Use a smaller population or sample, or {_limits.SIMULATE}."
    check_limit("Listing this scheme", law.count(), "samples", _limits.SAMPLES, remedy)
    return ((np.sort(samples, axis=1), p) for samples, p in gathered(law.blocks()))


def most_held(law: Law) -> int:
    """Return the most samples of a law that fit in memory."""
    return _limits.CELLS // max(2 * law.n, 8)


def restricted(law: Law, keep: Callable[[Ints], Bools]) -> Table:
    """Return the law given that the sample is one to keep."""
    remedy = f"Use a smaller population or sample, or {_limits.SIMULATE} and keep the samples that qualify."
    check_limit("Holding a list of this scheme's samples", law.count(), "samples", most_held(law), remedy)
    kept = [(samples[wanted], p[wanted]) for samples, p in listed(law) if (wanted := keep(samples)).any()]
    if not kept:
        raise Impossible
    return Table(*joined(kept), law.N)


def merged(rows: Ints, p: Floats) -> Block:
    """Return the distinct rows, in ascending order, with the sum of p for each."""
    spans = (rows.max(axis=0) + 1).tolist()
    if math.prod(spans) < 2**62:
        keys = rows @ np.cumprod([1, *spans[:0:-1]])[::-1]
        codes, _, counts = compress(keys, math.prod(spans))
    else:
        _, codes, counts = np.unique(row_keys(rows), return_inverse=True, return_counts=True)
    example = np.empty(len(counts), dtype=np.intp)
    example[codes] = np.arange(len(codes))
    return rows[example], np.bincount(codes, p)
