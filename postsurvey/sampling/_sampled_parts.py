"""A drawn sample as its independent parts, and what variance estimators need to know of each."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.sampling._elimination import Elimination
from postsurvey.sampling._equal import Equal
from postsurvey.sampling._independent import Independent
from postsurvey.sampling._law import Law, positions_by_code
from postsurvey.sampling._product import Product
from postsurvey.sampling._table import Enumerated, Madow

# The most units whose pairs are all looked at in search of a zero: in general, and by recursion.
_SEARCHED = 2_000
_SEARCHED_SLOWLY = 60


@dataclass(frozen=True, eq=False)
class Part:
    """A stratum, or any other part that is drawn independently of the rest, less its certain units."""

    law: Law
    #: The part's whole sample, as positions in the law.
    sample: Ints
    #: The sampled units that were not certain: their rows in the data, and their positions in the law.
    rows: Ints
    places: Ints

    @property
    def is_srs(self) -> bool:
        return isinstance(self.law, Equal)

    @cached_property
    def units(self) -> Ints:
        """The positions in the law of all the units that may or may not be drawn."""
        return _uncertain(self.law)

    @property
    def pi(self) -> Floats:
        return self.law.pi[self.units]

    @cached_property
    def joint(self) -> Floats:
        """The joint probabilities of `rows`."""
        return self.law.joint(self.places)

    def log_probability(self) -> float:
        return float(self.law.log_p(self.sample[None])[0])

    def population_joint(self) -> Floats:
        """Return the joint probabilities of `units`."""
        return self.law.joint(self.units)

    def has_every_sample(self) -> bool:
        """Tell whether every sample that holds the certain units is known to be possible."""
        law = self.law
        if isinstance(law, Elimination):  # A step must have some unit outside the sample to remove.
            return bool((law.new + law.pool * (law.rho > 1e-14) > law.n).all())
        if isinstance(law, Enumerated):
            return law.count() == math.comb(len(self.units), len(self.rows))
        return isinstance(law, Equal | Product)


def sampled_parts(law: Law, positions: Ints) -> list[Part]:
    """Split a sample, given in the order of the data's rows. Parts taken in full are dropped."""
    pieces = [(law, np.arange(len(positions)), positions)]
    if isinstance(law, Independent):
        rows_of = positions_by_code(law.part[positions], len(law.parts))
        pieces = [
            (each, rows, law.place[positions[rows]])
            for (_, each), rows in zip(law.parts, rows_of, strict=True)
        ]
    parts = []
    for each, rows, places in pieces:
        if (free := each.pi[places] < 1).any():
            parts.append(Part(each, np.sort(places), rows[free], places[free]))
    return parts


def _uncertain(law: Law) -> Ints:
    return np.flatnonzero((law.pi > 0) & (law.pi < 1))


@lru_cache(maxsize=64)
def overlap(law: Law) -> float:
    """Return the population's sum over pairs of (pi_i pi_j - pi_ij) pi_ij."""
    pi = law.pi
    if isinstance(law, Equal):
        return float(pi @ (1 - pi) / 2 * law.joint(np.arange(2))[0, 1])
    joint = law.joint(np.arange(law.N))
    return float((pi @ joint @ pi - np.vdot(joint, joint) + pi**2 @ (1 - pi)) / 2)


@lru_cache(maxsize=64)
def misses_pairs(law: Law) -> bool:
    """Tell whether two units are known never to be drawn together."""
    if isinstance(law, Equal | Product):
        return False
    units = _uncertain(law)
    if isinstance(law, Elimination):  # Such pairs are among the first to be released.
        units = units[:_SEARCHED]
    elif len(units) > (_SEARCHED if isinstance(law, Enumerated) else _SEARCHED_SLOWLY):
        return isinstance(law, Madow)
    return bool((law.joint(units) <= 1e-12 * np.outer(law.pi[units], law.pi[units])).any())
