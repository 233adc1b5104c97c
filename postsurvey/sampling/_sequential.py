"""A law rewritten as a Markov chain that decides on one unit after another.

Each p(s) here is a product of factors that are sums over a run of units. A flag records whether the
current factor's term has been chosen yet, so the state is the flag and the number of units taken.
The raw weights grow like C(N, n). Dividing by the weight still to come, found in logarithms, turns
them into transition probabilities, which cannot overflow.
"""

from collections.abc import Iterator

import numpy as np

from postsurvey._limits import check_limit
from postsurvey._typing import Floats
from postsurvey.sampling import _limits
from postsurvey.sampling._elimination import Elimination
from postsurvey.sampling._equal import Equal
from postsurvey.sampling._law import Law, log
from postsurvey.sampling._product import Product

SEQUENTIAL = (Equal, Product, Elimination)


def transitions(law: Law) -> Floats:
    """Return probabilities by unit, number taken, flag, whether the unit is taken, and next flag.

    The chain starts and ends with the flag set.
    """
    remedy = f"Use a smaller population or sample, or {_limits.SIMULATE}."
    check_limit("This recursion", 8 * law.N * (law.n + 1), "numbers", _limits.CELLS, remedy)
    terms, openings = _elimination_weights(law) if isinstance(law, Elimination) else _product_weights(law)
    table = np.repeat(terms[:, None], law.n + 1, axis=1)
    for unit, carried, base in openings:
        unset, done = terms[unit]
        table[unit, :, 0] = -np.inf
        table[unit, :, 1] = carried[:, None, None] + np.logaddexp(unset, base[:, None, None] + done)
    return _normalised(table)


#: Where a factor starts: the unit, and by number taken the logarithms of the factors that hold no
#: unit and come just before, and of the new factor's constant term.
Openings = Iterator[tuple[int, Floats, Floats]]


def _terms(if_skipped: Floats | float, if_taken: Floats | float, N: int) -> Floats:
    """Return log weights by unit, flag, taken and next flag, given what each unit adds to its factor."""
    weights = np.zeros((N, 2, 2, 2))
    weights[:, 0, :, 0] = weights[:, 1, :, 1] = 1
    weights[:, 0, 0, 1], weights[:, 0, 1, 1] = if_skipped, if_taken
    return log(weights)


def _product_weights(law: Law) -> tuple[Floats, Openings]:
    marks = law.marks if isinstance(law, Product) else None
    terms = _terms(0.0, 0.0 if marks is None else marks, law.N)
    if isinstance(law, Product):
        terms[:, :, 1] += law.log_odds[:, None, None]
    return terms, iter([(0, np.zeros(law.n + 1), np.full(law.n + 1, 0.0 if marks is None else -np.inf))])


def _elimination_weights(law: Elimination) -> tuple[Floats, Openings]:
    def openings() -> Openings:
        taken, carried = np.arange(law.n + 1), np.zeros(law.n + 1)
        for t in range(law.step[-1] + 1):
            base = log(law.rho[t] * (law.pool[t] - taken).clip(min=0))
            if law.new[t]:
                yield int(law.first[t]), carried, base
            carried = np.zeros(law.n + 1) if law.new[t] else carried + base

    return _terms(law.d, 0.0, law.N), openings()


def _normalised(table: Floats) -> Floats:
    """Turn log weights into transition probabilities, in place."""
    to_come = np.full((table.shape[1] + 1, 2), -np.inf)
    to_come[-2, 1] = 0
    for weights in table[::-1]:
        weights[:, :, 0] += to_come[:-1, None]
        weights[:, :, 1] += to_come[1:, None]
        flat = weights.reshape(-1, 2, 4)
        largest = flat.max(axis=2).clip(min=-1e300)
        np.exp(flat - largest[:, :, None], out=flat)
        total = flat.sum(axis=2)
        flat /= total.clip(min=1)[:, :, None]
        to_come[:-1] = log(total) + largest
        to_come -= to_come.max()
    return table
