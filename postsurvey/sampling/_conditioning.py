"""Choosing how to condition a law."""

import numpy as np

from postsurvey._limits import TooLarge
from postsurvey._typing import Ints
from postsurvey.sampling._allocations import allocations
from postsurvey.sampling._chain import Chained
from postsurvey.sampling._condition import Condition, Conditional, Impossible, coarsening, pooled
from postsurvey.sampling._coupled import Coupled, Stratum
from postsurvey.sampling._elimination import Elimination
from postsurvey.sampling._equal import Equal
from postsurvey.sampling._independent import Independent
from postsurvey.sampling._law import Law
from postsurvey.sampling._listing import most_held, restricted
from postsurvey.sampling._product import Product
from postsurvey.sampling._product_given import Occupied, allocated
from postsurvey.sampling._sequential import SEQUENTIAL
from postsurvey.sampling._subsets import positive

Part = tuple[Ints, Law]


def conditioned(law: Law, condition: Condition) -> Law:
    """Return the law given the condition, or raise `Impossible`. Samples are listed as a last resort."""
    simple = condition.simplified(law.n)
    if simple is None:
        return law
    try:
        result = _by_recursion(law, simple)
    except TooLarge:
        if law.count() > most_held(law):
            raise
        result = None
    return result or restricted(law, simple.holds)


def _by_recursion(law: Law, condition: Condition) -> Law | None:
    if isinstance(law, Equal | Product):
        return allocated(law, condition) if condition.exact else Occupied(law, condition)
    if isinstance(law, Elimination):
        return Chained(law, condition)
    if isinstance(law, Independent):
        return _by_parts(law, condition)
    return _again(law, condition) if isinstance(law, Conditional) else None


def _again(law: Conditional, new: Condition) -> Law | None:
    """Condition a second time, where one of the two conditions settles the other."""
    old = law.condition
    for fine, coarse in (old, new), (new, old):
        within = coarsening(fine.codes, coarse.codes)
        if within is None:
            continue
        met = coarse.allows(pooled(fine.counts[None], within))[0]
        if fine.exact and not met:
            raise Impossible
        if met:
            return law if fine is old else conditioned(law.parent, new)
    return None


def _by_parts(law: Independent, condition: Condition) -> Law:
    """Set aside the parts whose counts are fixed, and condition each linked set of the others."""
    fixed: list[Part] = []
    free: list[Part] = []
    left = condition.counts.copy()
    for units, part in law.parts:
        codes = condition.codes[units]
        settled = part.n in (0, part.N) or (codes == codes[0]).all()
        (fixed if settled else free).append((units, part))
        if settled:
            np.subtract.at(left, codes[: part.n], 1)
    reachable = np.zeros(len(left), dtype=bool)
    for units, _ in free:
        reachable[condition.codes[units]] = True
    if (left[~reachable] > 0).any() or (condition.exact and (left < 0).any()):
        raise Impossible
    rest = Condition(condition.codes, left.clip(min=0), condition.exact)
    linked = _linked(free, rest)
    if len(linked) == 1 and len(free) > 1 and not fixed:
        return _across_strata(law, condition)
    return Independent(fixed + [_conditioned_together(parts, rest) for parts in linked])


def _linked(parts: list[Part], condition: Condition) -> list[list[Part]]:
    """Group the parts that are tied together by poststrata which still need units."""
    groups: list[tuple[set[int], list[Part]]] = []
    for part in parts:
        codes = np.unique(condition.codes[part[0]])
        needy = set(codes[condition.counts[codes] > 0].tolist())
        tied = [group for group in groups if group[0] & needy]
        groups = [group for group in groups if not group[0] & needy]
        together = [each for _, group in tied for each in group]
        groups.append((needy.union(*(shared for shared, _ in tied)), [*together, part]))
    return [group for _, group in groups]


def _conditioned_together(parts: list[Part], condition: Condition) -> Part:
    units = np.concatenate([units for units, _ in parts])
    places = np.split(np.arange(len(units)), np.cumsum([law.N for _, law in parts])[:-1])
    laws = [law for _, law in parts]
    law = laws[0] if len(laws) == 1 else Independent(list(zip(places, laws, strict=True)))
    return units, conditioned(law, condition.among(units))


def _across_strata(law: Independent, condition: Condition) -> Law:
    """Go unit by unit where every stratum can, except that stratified SRS is quicker by whole strata."""
    if not all(isinstance(part, SEQUENTIAL) for _, part in law.parts):
        return _coupled(law, condition)
    if condition.exact and all(isinstance(part, Equal) for _, part in law.parts):
        try:
            return _coupled(law, condition)
        except TooLarge:
            pass
    return Chained(law, condition)


def _coupled(law: Independent, condition: Condition) -> Law:
    strata = []
    for units, part in law.parts:
        codes = condition.codes[units]
        counts, p = allocations(part, codes, len(condition.counts))
        fits = (counts <= condition.counts).all(axis=1) | (not condition.exact)
        if not (p * fits).any():
            raise Impossible
        strata.append(Stratum(part, codes, positive(counts, p * fits), conditioned))
    return Coupled(law, condition, strata)
