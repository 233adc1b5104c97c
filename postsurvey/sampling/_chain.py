"""Conditioning by a forward and a backward pass over the units.

The chain of `_sequential` runs beside a counter. The backward pass gives the chance of meeting the
condition from each state, and the forward pass the chance of each state. Their product across the
moves that take unit i is P(i is in s, and the condition holds). For pairs, a copy of the forward
pass is started at each unit with that unit taken.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from postsurvey._limits import check_limit
from postsurvey._typing import Floats, Ints
from postsurvey.sampling import _limits
from postsurvey.sampling._condition import Condition, Conditional, checked_log, pick
from postsurvey.sampling._counters import FEWER, Counter, condition_counter, vector_counter
from postsurvey.sampling._independent import parts_of
from postsurvey.sampling._law import Law
from postsurvey.sampling._sequential import transitions
from postsurvey.sampling._subsets import Block, positive

#: Numbers kept from the backward pass before it is worth keeping only some and recomputing the rest.
_KEPT = 1 << 23


class Walk:
    """The chain joined to a counter. Entry 2 s + flag of a vector belongs to the counter's state s."""

    def __init__(self, parts: Sequence[tuple[Ints, Law]], codes: Ints, counter: Counter) -> None:
        self.counter, self.width = counter, 2 * len(counter.total) + 2
        #: The units, in the order in which they are visited.
        self.units = np.concatenate([units for units, _ in parts])
        self.codes = codes[self.units]
        self.starts = counter.total.searchsorted(np.arange(counter.total[-1] + 2))
        sizes, counts = np.array([(law.n, law.N) for _, law in parts]).T
        before = sizes.cumsum() - sizes
        #: For each visit, the number of units that earlier parts took.
        self.before = before.repeat(counts).tolist()
        self.updates = int(counts @ (self.starts[before + sizes + 1] - self.starts[before]))
        check_limit("This recursion", self.updates, "updates of a state", _limits.UPDATES, FEWER)
        held = 2 * math.isqrt(len(self.units)) * self.width
        check_limit("This recursion", held, "numbers", _limits.CELLS, FEWER)
        self.tables = [table for _, law in parts for table in transitions(law)]
        state = np.arange(len(counter.total))
        #: By poststratum and state, the entries reached by the four moves: taken or not, and next flag.
        self.targets = np.empty((*counter.after.shape, 4), dtype=np.int32)
        self.targets[..., :2] = 2 * state[:, None] + [0, 1]
        self.targets[..., 2:] = 2 * counter.after[..., None] + [0, 1]

    def start(self) -> Floats:
        vector = np.zeros(self.width)
        vector[1] = 1
        return vector

    def end(self) -> Floats:
        vector = np.zeros(self.width)
        vector[1:-2:2] = self.counter.accepted
        return vector


class Moves:
    """A walk's moves as sparse matrices, for one pass. Each is built once, and refilled at every visit."""

    def __init__(self, walk: Walk) -> None:
        self.walk, self.span = walk, (0, 0)

    def load(self, visit: int) -> None:
        walk = self.walk
        span = walk.before[visit], walk.before[visit] + len(walk.tables[visit])
        if span != self.span:
            self.span, edges = span, walk.starts[span[0] : span[1] + 1]
            self.levels, self.states = np.diff(edges), slice(edges[0], edges[-1])
            #: The entries of a vector that can be reached in this part.
            self.live = slice(2 * edges[0], 2 * edges[-1])
            self.built: dict[tuple[int, int, bool], Any] = {}
        self.code = int(walk.codes[visit])
        self.data = walk.tables[visit].repeat(self.levels, axis=0).ravel()

    def _matrix(self, per_row: int, *, transposed: bool = False) -> Any:
        key = self.code, per_row, transposed
        if key not in self.built:
            from scipy import sparse

            columns = self.walk.targets[self.code, self.states].repeat(2, axis=0).ravel()
            rows = np.arange(0, len(columns) + 1, per_row, dtype=np.int32)
            matrix = sparse.csr_array((self.data, columns, rows), shape=(len(rows) - 1, self.walk.width))
            if len(self.built) * len(columns) > _KEPT:
                self.built.clear()
            self.built[key] = matrix.T if transposed else matrix
        self.built[key].data = self.data
        return self.built[key]

    def back(self, ahead: Floats) -> Floats:
        """Return the chance of meeting the condition from before the visit, given that from after it."""
        result = np.zeros(self.walk.width)
        result[self.live] = self._matrix(4) @ ahead
        return result

    def back_by_choice(self, ahead: Floats) -> Floats:
        """Split that chance, for the live entries, into a row for skipping the unit and one for taking it."""
        return (self._matrix(2) @ ahead).reshape(-1, 2).T

    def forward(self, reached: Floats) -> Floats:
        return self._matrix(4, transposed=True) @ reached[self.live]

    def forward_taking(self, reached: Floats) -> Floats:
        return self._matrix(2, transposed=True) @ np.outer(reached[self.live], [0, 1]).ravel()


class Chained(Conditional):
    """Tillé's or Chao's scheme, or strata that each have a sequential form, given a condition."""

    def __init__(self, parent: Law, condition: Condition) -> None:
        super().__init__(parent, condition)
        self.walk = Walk(parts_of(parent), condition.codes, condition_counter(condition, self.n))
        self.stride = 1 if self.N * self.walk.width <= _KEPT else math.isqrt(self.N)
        ahead, moves = self.walk.end(), Moves(self.walk)
        self.kept = {self.N: ahead}
        for visit in reversed(range(self.N)):
            moves.load(visit)
            ahead = moves.back(ahead)
            if visit % self.stride == 0:
                self.kept[visit] = ahead
        self.log_chance = checked_log(float(ahead[1]))

    def __reduce__(self) -> tuple[type, tuple[Law, Condition]]:
        """Repeat the backward pass on unpickling: its tables run to tens of megabytes."""
        return Chained, (self.parent, self.condition)

    def _ahead(self) -> Iterator[Floats]:
        """Yield, for each visit in turn, the chance of meeting the condition from each state after it."""
        moves = Moves(self.walk)
        for start in range(0, self.N, self.stride):
            stop = min(start + self.stride, self.N)
            run = [self.kept[stop]]
            for visit in range(stop - 1, start, -1):
                moves.load(visit)
                run.append(moves.back(run[-1]))
            yield from reversed(run)

    def first_order(self) -> Floats:
        pi, reached, moves = np.empty(self.N), self.walk.start(), Moves(self.walk)
        for visit, ahead in enumerate(self._ahead()):
            moves.load(visit)
            skipped, taken = moves.back_by_choice(ahead) @ reached[moves.live]
            pi[self.walk.units[visit]] = taken / (skipped + taken)
            reached = moves.forward(reached)
        return pi

    def pairs(self, units: Ints) -> Floats:
        job = f"Finding the conditional joint probabilities of {len(units):,} units"
        check_limit(job, self.walk.updates * len(units) // 8, "updates of a state", _limits.UPDATES, FEWER)
        visits = np.argsort(self.walk.units)[units]
        ordered = np.sort(visits)
        upper = np.zeros((len(units), len(units)))
        copies = max(_KEPT // 4 // self.walk.width, 8)
        for first in range(0, len(units) - 1, copies):
            upper[first : first + copies, first:] = self._later_pairs(ordered[first:], copies)
        rank = ordered.searchsorted(visits)
        return (upper + upper.T)[np.ix_(rank, rank)] / math.exp(self.log_chance)

    def _later_pairs(self, visits: Ints, copies: int) -> Floats:
        """Return the mass of each of the first few visits' units together with every later one's."""
        masses = np.zeros((min(copies, len(visits)), len(visits)))
        reached, moves = self.walk.start()[:, None], Moves(self.walk)
        k = 0
        for visit, ahead in zip(range(visits[-1] + 1), self._ahead(), strict=False):
            moves.load(visit)
            before, reached = reached, moves.forward(reached)
            if visit == visits[k]:
                taking = np.ascontiguousarray(moves.back_by_choice(ahead)[1])
                masses[: before.shape[1] - 1, k] = (taking @ before[moves.live])[1:]
                if k < copies:
                    reached = np.column_stack([reached, moves.forward_taking(before[:, 0])])
                k += 1
        return masses

    def draw_directly(self, rng: np.random.Generator, count: int) -> Ints:
        walk, rows = self.walk, np.arange(count)
        entry = np.ones(count, dtype=np.intp)
        samples = np.empty((count, self.n + 1), dtype=np.intp)
        for visit, ahead in enumerate(self._ahead()):
            state = entry >> 1
            total, targets = walk.counter.total[state], walk.targets[walk.codes[visit], state]
            chances = walk.tables[visit][total - walk.before[visit], entry & 1].reshape(count, 4)
            entry = targets[rows, pick(rng, chances * ahead[targets])]
            samples[rows, total] = walk.units[visit]  # The next unit overwrites one that is not taken.
        return samples[:, : self.n]


def chained_allocations(law: Law, codes: Ints) -> Block:
    """Return the allocations and their probabilities, by one forward pass."""
    counter, table = vector_counter(np.bincount(codes), law.n)
    walk = Walk(parts_of(law), codes, counter)
    reached, moves = walk.start(), Moves(walk)
    for visit in range(law.N):
        moves.load(visit)
        reached = moves.forward(reached)
    return positive(table, reached[1:-2:2] * counter.accepted)
