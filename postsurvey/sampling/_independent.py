"""Independent samples from disjoint parts of the population."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.sampling._equal import Equal
from postsurvey.sampling._law import Law, positions_by_code, tally
from postsurvey.sampling._subsets import Block, crossed


class Independent(Law):
    """p(s) is the product of the parts' probabilities.

    A part is the positions of its units and a law on them. Parts that have parts are unpacked.
    """

    def __init__(self, parts: Sequence[tuple[Ints, Law]]) -> None:
        self.parts: list[tuple[Ints, Law]] = []
        for units, law in parts:
            if isinstance(law, Independent):
                self.parts += [(units[inner], each) for inner, each in law.parts]
            elif len(units):
                self.parts.append((units, law))
        self.sizes = np.array([law.n for _, law in self.parts], dtype=np.intp)
        self.N, self.n = sum(law.N for _, law in self.parts), int(self.sizes.sum())
        #: Each unit's part, and its position there.
        self.part, self.place = np.empty((2, self.N), dtype=np.intp)
        for g, (units, _) in enumerate(self.parts):
            self.part[units], self.place[units] = g, np.arange(len(units))

    def first_order(self) -> Floats:
        pi = np.empty(self.N)
        for units, law in self.parts:
            pi[units] = law.pi
        return pi

    def pairs(self, units: Ints) -> Floats:
        joint = np.outer(self.pi[units], self.pi[units])
        for (_, law), rows in zip(
            self.parts, positions_by_code(self.part[units], len(self.parts)), strict=True
        ):
            joint[np.ix_(rows, rows)] = law.joint(self.place[units[rows]])
        return joint

    def log_p(self, samples: Ints) -> Floats:
        part = self.part[samples]
        fits = (tally(part, len(self.parts)) == self.sizes).all(axis=1)
        places = self.place[np.take_along_axis(samples[fits], part[fits].argsort(axis=1), axis=1)]
        pieces = np.split(places, self.sizes.cumsum()[:-1], axis=1)
        result = np.full(len(samples), -np.inf)
        result[fits] = sum(law.log_p(piece) for (_, law), piece in zip(self.parts, pieces, strict=True))
        return result

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        return np.concatenate([units[law.draw(rng, count)] for units, law in self.parts], axis=1)

    def count(self) -> int:
        return math.prod(law.count() for _, law in self.parts)

    def blocks(self) -> Iterator[Block]:
        return crossed([partial(_placed, units, law) for units, law in self.parts])


def _placed(units: Ints, law: Law) -> Iterator[Block]:
    return ((units[samples], p) for samples, p in law.blocks())


def parts_of(law: Law) -> list[tuple[Ints, Law]]:
    """Return a law's independent parts: itself, if it has no others."""
    return law.parts if isinstance(law, Independent) else [(np.arange(law.N), law)]


def srs_groups(law: Law) -> tuple[Ints, Ints] | None:
    """Return each unit's stratum and each stratum's n, if the law is stratified SRS."""
    if isinstance(law, Equal):
        return np.zeros(law.N, dtype=np.intp), np.array([law.n])
    if isinstance(law, Independent) and all(isinstance(each, Equal) for _, each in law.parts):
        return law.part.copy(), law.sizes.copy()
    return None
