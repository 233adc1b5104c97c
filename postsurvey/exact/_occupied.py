"""Stratified random sampling given that no poststratum is empty, by inclusion and exclusion.

Given that a set of poststrata is empty, the sample is a stratified one from the others.
"""

from functools import cached_property

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.exact._form import classes, members
from postsurvey.exact._stratified import cell_counts, empty_sets
from postsurvey.sampling import Scheme
from postsurvey.sampling._law import Law
from postsurvey.sampling._scheme import Origin, law_of, sample_count, simple_groups, title_of_scheme

_MAX_SETS = 2_000


class Occupied(Scheme):
    """The conditioned scheme. Its recursion, which is slow in large strata, is run only if needed."""

    def __init__(self, parent: Scheme, codes: Ints, empties: dict[tuple[int, ...], float]) -> None:
        self._parent, self._codes, self._empties = parent, codes, empties
        self._origin = Origin(parent, codes)
        self._title = f"{title_of_scheme(parent)}, given that no poststratum is empty"

    @cached_property
    def _law(self) -> Law:  # type: ignore[override]
        return law_of(self._parent.given(self._codes, "nonempty"))

    @property
    def N(self) -> int:
        return self._parent.N

    @property
    def n(self) -> int:
        return self._parent.n

    @property
    def pi(self) -> Floats:
        codes, mean, _ = self.cell_moments
        return (mean / np.bincount(codes))[codes]

    def _count(self) -> int:
        return sample_count(self._parent)

    def _srs_groups(self) -> None:
        return None

    @cached_property
    def cell_moments(self) -> tuple[Ints, Floats, Floats]:
        """Each unit's cell, then the means of the cells' sample counts and of their products."""
        groups = simple_groups(self._parent)
        assert groups is not None
        codes = classes(groups[0], self._codes)
        stratum, cell, sizes = groups[0][members(codes)], self._codes[members(codes)], np.bincount(codes)
        n, together = groups[1][stratum], stratum[:, None] == stratum
        mass, mean, products = 0.0, np.zeros(len(sizes)), np.zeros(together.shape)
        for empty, chance in self._empties.items():
            left = np.where(np.isin(cell, empty), 0, sizes)
            room = np.bincount(stratum, left)[stratum]
            share, spread = left / room, n * (room - n) / np.maximum(room - 1, 1)
            covariance = spread * (np.diag(share) - np.outer(share, share) * together)
            weight = (-1) ** len(empty) * chance
            mass += weight
            mean += weight * n * share
            products += weight * (np.outer(n * share, n * share) + covariance)
        drawn = mean > 1e-13  # The condition can rule a cell out.
        return codes, mean * drawn / mass, products * np.outer(drawn, drawn) / mass


def given_occupied(scheme: Scheme, codes: Ints) -> Scheme:
    """Condition a scheme on no poststratum being empty."""
    groups = simple_groups(scheme)
    if (
        groups is not None
        and len(groups[1]) > 1
        and groups[1].all()
        and classes(groups[0], codes).max() < 500
    ):
        empties = empty_sets(cell_counts(groups[0], codes), groups[1], _MAX_SETS)
        # Where an empty poststratum is likely, too many digits would cancel.
        if empties is not None and sum(empties.values()) < 1.9:
            return Occupied(scheme, codes, empties)
    return scheme.given(codes, "nonempty")
