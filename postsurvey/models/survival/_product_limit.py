"""Survival curves as statistics: at a few chosen times, or at every event time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from postsurvey._typing import Floats, Ints
from postsurvey.core._scores import Scores
from postsurvey.core._statistic import Statistic
from postsurvey.core._steps import Steps
from postsurvey.models.survival._risk_sets import RiskSets


class Path(NamedTuple):
    """The curves at their event times. Each array ends with the value before any event, for the place -1.

    A row's influence on S(t) is -S(t) times: `jump` at its event, if that is by t, less the rise in
    `level` over its follow-up to t.
    """

    survival: Floats
    jump: Floats
    level: Floats


def follow(sets: RiskSets, weights: Floats, exponential: bool = False) -> Path:
    """Return S = prod (1 - D/Y), or exp(-sum D/Y), for events of weight D among Y at risk.

    The jump is 1/(Y - D), or 1/Y, and the level rises by the jump times D/Y (Williams 1995).
    """
    at_risk, events, present = sets.at_risk(weights), sets.events @ weights, (weights != 0) * 1.0
    rows, leaving = sets.at_risk(present), sets.events @ present
    with np.errstate(all="ignore"):  # Counts of rows say what is exactly 0 or 1.
        hazard = np.where(leaving == 0, 0.0, np.where(leaving == rows, 1.0, events / at_risk))
        if exponential:
            survival, jump = np.exp(-sets.running(hazard)), np.where(rows == 0, 0.0, 1 / at_risk)
        else:
            survival = sets.running(1 - hazard, np.multiply)
            jump = np.where(leaving == rows, 0.0, 1 / (at_risk - events))
        level = sets.running(hazard * jump)
    return Path(np.append(survival, 1.0), np.append(jump, 0.0), np.append(level, 0.0))


@dataclass(frozen=True, eq=False)
class _Curves(Statistic):
    """A curve for each of the risk sets' strata, which are the domains."""

    sets: RiskSets
    domains: int
    exponential: bool

    def _values(self, weights: Floats, places: Ints, domain: Ints) -> Floats:
        present = np.bincount(self.sets.row_stratum, weights != 0, self.domains) > 0
        return np.where(
            present[domain], follow(self.sets, weights, self.exponential).survival[places], np.nan
        )

    def _entry_levels(self, path: Path) -> Floats:
        sets = self.sets
        return path.level[np.where(sets.first > sets.bounds[sets.row_stratum], sets.first - 1, -1)]


@dataclass(frozen=True, eq=False)
class AtTimes(_Curves):
    """The curves at some times."""

    #: Times by domains: the place of the latest event time, and whether the curve goes so far.
    places: Ints
    known: Floats

    def estimate(self, weights: Floats) -> Floats:
        return (self._values(weights, self.places, np.arange(self.domains)) * self.known).ravel()

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        sets, path = self.sets, follow(self.sets, weights, self.exponential)
        domain, entered = sets.row_stratum, self._entry_levels(path)
        jumps = np.where(sets.event, path.jump[sets.last], 0.0)
        for places in self.places:
            reached = np.minimum(places[domain], sets.last)
            values = path.level[reached] - entered - jumps * (reached == sets.last)
            values *= (reached >= sets.first) * path.survival[places][domain]
            yield Scores(values, domain if self.domains > 1 else None, self.domains)


@dataclass(frozen=True, eq=False)
class Throughout(_Curves):
    """Each curve at every one of its event times, as variables of a single domain."""

    #: The most times whose influence is held together, or 0 for one at a time as plain scores.
    block: int

    def estimate(self, weights: Floats) -> Floats:
        return self._values(weights, np.arange(self.sets.size), self.sets.stratum)

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        sets, path = self.sets, follow(self.sets, weights, self.exponential)
        entered, size = self._entry_levels(path), max(self.block, 1)
        left = np.where(sets.event, path.jump[sets.last], 0.0) - path.level[sets.last]
        ones = np.ones(len(weights))
        for k in np.flatnonzero(np.diff(sets.bounds)):
            outside = sets.row_stratum != k
            rows = np.flatnonzero(~outside & (sets.last >= sets.first))
            # At entry a = the level so far and b = -1. At exit, a takes its last value and b = 0.
            when, a = np.r_[sets.first[rows], sets.last[rows]], np.r_[entered[rows], left[rows]]
            who, b = np.r_[rows, rows], np.repeat([-1.0, 1.0], len(rows))
            for begin in range(sets.bounds[k], sets.bounds[k + 1], size):
                times = slice(begin, end := min(begin + size, sets.bounds[k + 1]))
                level, stretch, due = path.level[times], -path.survival[times], when < end
                if not self.block:
                    yield Scores(np.bincount(who, due * (a + level * b) * stretch, len(weights)))
                    continue
                column, width = np.maximum(when[due] - begin, 0), 2 * len(level)
                places = np.tile(who[due], 2), np.r_[column, column + len(level)]
                changes = sparse.csc_array((np.r_[a[due], b[due]], places), (len(weights), width))
                changes.eliminate_zeros()
                yield Steps(
                    ones, outside.astype(np.intp), width, changes=changes, level=level, stretch=stretch
                )
