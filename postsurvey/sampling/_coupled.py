"""Conditioning strata that the poststrata cut across, through each stratum's own allocation.

Given those allocations the strata are independent again. A pass over the strata, whose state is the
counts so far, gives the chance of each stratum's allocation and of each pair of them.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from postsurvey._limits import check_limit
from postsurvey._typing import Floats, Ints
from postsurvey.sampling import _limits
from postsurvey.sampling._condition import Condition, Conditional, Impossible, checked_log, pick
from postsurvey.sampling._counters import FEWER
from postsurvey.sampling._equal import Equal
from postsurvey.sampling._independent import Independent
from postsurvey.sampling._law import Law, positions_by_code
from postsurvey.sampling._subsets import Block, batches
from postsurvey.tables._codes import compress


class Stratum:
    """A stratum's possible allocations, their probabilities, and its law given each."""

    def __init__(self, law: Law, codes: Ints, options: Block, given: Callable[[Law, Condition], Law]) -> None:
        self.law, self.codes, self.given = law, codes, given
        self.counts, self.p = options
        self.laws: dict[int, Law] = {}

    def law_given(self, option: int) -> Law:
        if option not in self.laws:
            condition = Condition(self.codes, self.counts[option], exact=True).among(np.arange(self.law.N))
            self.laws[option] = self.given(self.law, condition)
        return self.laws[option]

    def profiles(self, places: Ints) -> tuple[Floats, Ints]:
        """Return pi given each allocation for the kinds of unit among some, and each one's kind."""
        if not isinstance(self.law, Equal):
            return np.array([self.law_given(k).pi[places] for k in range(len(self.p))]), np.arange(
                len(places)
            )
        cells, kind = np.unique(self.codes[places], return_inverse=True)
        return self.counts[:, cells] / np.bincount(self.codes)[cells], kind

    def pairs(self, places: Ints, chances: Floats) -> Floats:
        """Return the joint probabilities of some units, given the chance of each allocation."""
        if not isinstance(self.law, Equal):
            return np.asarray(
                sum(chances[k] * self.law_given(k).joint(places) for k in chances.nonzero()[0].tolist())
            )
        sizes = np.bincount(self.codes, minlength=self.counts.shape[1])
        products = self.counts.T @ (chances[:, None] * self.counts)
        np.fill_diagonal(products, chances @ (self.counts * (self.counts - 1)))
        products /= (np.outer(sizes, sizes) - np.diag(sizes)).clip(min=1)
        return products[np.ix_(self.codes[places], self.codes[places])]


class Coupled(Conditional):
    """Independent strata given a condition on counts that add up across them."""

    def __init__(self, parent: Independent, condition: Condition, strata: list[Stratum]) -> None:
        super().__init__(parent, condition)
        self.whole, self.strata = parent, strata
        #: For each stratum, the next state by state and allocation. The last state is a dead end.
        self.moves, accepted = _moves(strata, condition)
        #: Before each stratum and after the last, the chance of meeting the condition from each state.
        self.ahead = [np.append(accepted, 0.0)]
        for stratum, moves in zip(strata[::-1], self.moves[::-1], strict=True):
            self.ahead.insert(0, np.append(self.ahead[0][moves] @ stratum.p, 0.0))
        self.log_chance = checked_log(float(self.ahead[0][0]))

    @cached_property
    def _reached(self) -> list[Floats]:
        """Before each stratum, the chance of each state, over the chance of the condition."""
        reached = [np.array([math.exp(-self.log_chance)])]
        for stratum, moves, ahead in zip(self.strata[:-1], self.moves, self.ahead[1:], strict=False):
            reached.append(
                np.bincount(moves.ravel(), np.outer(reached[-1], stratum.p).ravel(), len(ahead))[:-1]
            )
        return reached

    def _onward(self, g: int) -> Floats:
        """By state and allocation of stratum g, the chance of that allocation and then the condition."""
        return self.ahead[g + 1][self.moves[g]] * self.strata[g].p

    def first_order(self) -> Floats:
        pi = np.empty(self.N)
        for g, (units, _) in enumerate(self.whole.parts):
            profiles, kind = self.strata[g].profiles(np.arange(len(units)))
            pi[units] = (self._reached[g] @ self._onward(g) @ profiles)[kind]
        return pi

    def pairs(self, units: Ints) -> Floats:
        joint = np.zeros((len(units), len(units)))
        # A column of `forced` is the chance of each state and of one earlier kind of unit being taken.
        forced, earlier, column = np.zeros((1, 0)), np.zeros(0, np.intp), np.zeros(0, np.intp)
        for g, rows in enumerate(positions_by_code(self.whole.part[units], len(self.strata))):
            stratum, places, onward = self.strata[g], self.whole.place[units[rows]], self._onward(g)
            profiles, kind = stratum.profiles(places)
            joint[np.ix_(rows, rows)] = stratum.pairs(places, self._reached[g] @ onward)
            across = (forced.T @ (onward @ profiles))[np.ix_(column, kind)]
            joint[np.ix_(earlier, rows)], joint[np.ix_(rows, earlier)] = across, across.T
            earlier, column = np.append(earlier, rows), np.append(column, forced.shape[1] + kind)
            states = len(self.ahead[g + 1])
            carried = _scatter(self.moves[g], stratum.p, states) @ forced
            started = _scatter(self.moves[g].T, self._reached[g], states) @ (stratum.p[:, None] * profiles)
            forced = np.hstack([carried, started])[:-1]
        return joint

    def draw_directly(self, rng: np.random.Generator, count: int) -> Ints:
        state, pieces = np.zeros(count, dtype=np.intp), []
        for (units, law), stratum, moves, ahead in zip(
            self.whole.parts, self.strata, self.moves, self.ahead[1:], strict=True
        ):
            parts = batches(count, len(stratum.p))
            options = np.concatenate([pick(rng, ahead[moves[state[part]]] * stratum.p) for part in parts])
            state = moves[state, options]
            pieces.append(np.empty((count, law.n), dtype=np.intp))
            for option in np.unique(options).tolist():
                rows = (options == option).nonzero()[0]
                pieces[-1][rows] = units[stratum.law_given(option).draw(rng, len(rows))]
        return np.concatenate(pieces, axis=1)


def _moves(strata: list[Stratum], condition: Condition) -> tuple[list[Ints], Floats]:
    """Return each stratum's moves between states, and which final states meet the condition.

    A state is the counts so far, held to the condition's counts. It is dropped if the later strata
    cannot make up the rest.
    """
    goal = condition.counts
    span = math.prod((goal + 1).tolist())
    check_limit("This recursion", span, "states", 2**62, FEWER)
    radix = np.append(1, (goal + 1).cumprod()[:-1])
    room = np.sum([stratum.counts.max(axis=0) for stratum in strata], axis=0)
    states, tables, cells = np.zeros(1, dtype=np.int64), [], 0
    for stratum in strata:
        cells += len(states) * len(stratum.p)
        check_limit("This recursion", cells, "moves or more", _limits.CELLS // 4, FEWER)
        room = room - stratum.counts.max(axis=0)
        keys = np.zeros((len(states), len(stratum.p)), dtype=np.int64)
        alive = np.ones(keys.shape, dtype=bool)
        for h in range(len(goal)):
            counts = (states // radix[h] % (goal[h] + 1))[:, None] + stratum.counts[:, h]
            alive &= (counts + room[h] >= goal[h]) & ((counts <= goal[h]) | (not condition.exact))
            keys += np.minimum(counts, goal[h]) * radix[h]
        if not alive.any():
            raise Impossible
        codes, states, _ = compress(keys[alive], span)
        tables.append(np.full(keys.shape, len(states), dtype=np.int32))
        tables[-1][alive] = codes
    return tables, (states == span - 1).astype(float)


def _scatter(moves: Ints, weights: Floats, states: int) -> Any:
    """Return the sparse matrix whose column j sends weights[k] to state moves[j, k]."""
    from scipy import sparse

    entries = np.tile(weights, len(moves)), moves.ravel(), np.arange(0, moves.size + 1, len(weights))
    return sparse.csc_array(entries, shape=(states, len(moves)))
