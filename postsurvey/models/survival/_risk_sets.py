"""Who is at risk at each event time. Every sum over the risk sets is a running sum, so none is quadratic."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from postsurvey._typing import Bools, Floats, Ints


class Ties:
    """The steps that the event times take, `count` each."""

    def __init__(self, count: Ints, events: Any) -> None:
        self.count, self.time = count, np.repeat(np.arange(len(count)), count)
        rank = np.arange(len(self.time)) - (np.cumsum(count) - count)[self.time]
        #: The steps after their time's first, and the events of the times that have any.
        self.later, self.tied = np.flatnonzero(rank), events.tocsr()[count > 1]
        time = self.time[self.later]
        places = np.arange(len(time)), (np.cumsum(count > 1) - 1)[time]
        #: Those steps by those times: the share k/d of the events that is no longer at risk.
        self.fractions = sparse.csr_array(
            (rank[self.later] / count[time], places), (len(time), self.tied.shape[0])
        )

    def each(self, by_time: Floats) -> Floats:
        return by_time.take(self.time) if len(self.later) else by_time

    def by_time(self, by_step: Floats) -> Floats:
        return np.bincount(self.time, by_step) if len(self.later) else by_step


class RiskSets:
    """The distinct event times of each stratum in turn. A row is at risk at those from `first` to `last`.

    Times are whole numbers, and a row is at risk if start < t <= stop. Rows that are not `used` never are.
    Arrays have the rows or the times on their first axis.
    """

    def __init__(
        self, start: Ints, stop: Ints, event: Bools, stratum: Ints | None = None, used: Bools | None = None
    ) -> None:
        used = np.ones(len(stop), dtype=bool) if used is None else used
        self.row_stratum = np.zeros(len(stop), dtype=np.intp) if stratum is None else stratum
        self.event, self.span = event & used, int(stop.max(initial=0)) + 2
        base = self.row_stratum * self.span + 1
        self.keys, self.counts = np.unique((base + stop)[self.event], return_counts=True)
        self.stratum, self.time = self.keys // self.span, self.keys % self.span - 1
        #: Where each stratum's times begin.
        self.bounds = np.searchsorted(self.stratum, np.arange(self.row_stratum.max(initial=0) + 2))
        self.first = self._passed(base + start)
        self.last = np.where(used, self._passed(base + stop), self.first) - 1
        self.size = len(self.keys)

    def _passed(self, keys: Ints) -> Ints:
        """Count the event times up to each key. Where it fits, a table is much faster than a search."""
        if (span := int(keys.max(initial=0)) + 1) > 8 * keys.size:
            return np.searchsorted(self.keys, keys, "right")
        return np.cumsum(np.bincount(self.keys, minlength=span)).take(keys)

    def latest(self, stratum: Ints, time: Ints) -> Ints:
        """Return each stratum's last event time up to a time, or -1 if it has had none."""
        keys = stratum * self.span + 1 + np.minimum(time, self.span - 2)
        place = self._passed(keys) - 1
        return np.where(np.append(self.stratum, -1)[place] == stratum, place, -1)

    def _table(self, rows: Bools, times: Ints) -> Any:
        return sparse.csc_array(
            (np.ones(np.count_nonzero(rows)), times[rows], np.r_[0, np.cumsum(rows)]), (self.size, len(rows))
        )

    @cached_property
    def events(self) -> Any:
        """Times by rows, with 1 for each event."""
        return self._table(self.event, self.last)

    @cached_property
    def _ends(self) -> Any:
        """Times by rows, with 1 at a row's last time at risk, and -1 just before a late entry."""
        ever = self.last >= self.first
        late = ever & (self.first > self.bounds[self.row_stratum])
        return self._table(ever, self.last) - self._table(late, self.first - 1)

    @cached_property
    def efron(self) -> Ties:
        return Ties(self.counts, self.events)

    @cached_property
    def breslow(self) -> Ties:
        return Ties(np.ones_like(self.counts), self.events)

    def at_risk(self, values: Floats) -> Floats:
        """Sum the rows' values over each time's risk set."""
        return self.running(self._ends @ values, backward=True)

    def while_at_risk(self, values: Floats) -> Floats:
        """Sum the times' values over each row's follow-up."""
        return self._ends.T @ self.running(values)

    def before(self, values: Floats, initial: float) -> Floats:
        """Give each time the value of the one before it in its stratum."""
        return np.where(np.diff(self.stratum, prepend=-1) > 0, initial, np.roll(values, 1))

    def running(self, values: Floats, how: np.ufunc = np.add, backward: bool = False) -> Floats:
        """Accumulate within each stratum. Differences of one running sum would lose the small strata."""
        if len(self.bounds) == 2:
            return how.accumulate(values[::-1])[::-1] if backward else how.accumulate(values)
        padded = np.concatenate([values, np.zeros((1, *values.shape[1:]))])
        for places in self._grids[backward]:
            padded[places] = how.accumulate(padded[places], axis=1)
            padded[-1] = 0.0
        return padded[:-1]

    @cached_property
    def _grids(self) -> tuple[list[Ints], list[Ints]]:
        """The places of strata of like length, a row each and padded with -1: forward, and backward."""
        lengths, forward, backward = np.diff(self.bounds), [], []
        scales = np.frexp(lengths)[1]
        for scale in np.unique(scales[lengths > 1]):
            which = np.flatnonzero(scales == scale)[:, None]
            steps = np.arange(lengths[which].max())
            forward.append(np.where(steps < lengths[which], self.bounds[which] + steps, -1))
            backward.append(np.where(steps < lengths[which], self.bounds[which + 1] - 1 - steps, -1))
        return forward, backward


class Hazard:
    """The steps of the partial likelihood (Therneau and Grambsch 2000, ch. 3 and 7).

    An event time with d event rows of weight W has steps k = 0..d-1. Under Efron's rule, its events count
    1 - k/d among the rows at risk; under Breslow's the steps are alike, and are taken as one. A step has
    S = sum c w r, the mean of x, sum c w r x / S, and the hazard (W/d) / S.
    """

    def __init__(self, sets: RiskSets, weights: Floats, risk: Floats, x: Floats, efron: bool) -> None:
        """`x` has a row for each variable. They are taken one at a time, so as to stay in the cache."""
        self.sets, self.risk, self.x = sets, risk, x
        self.ties = sets.efron if efron else sets.breslow
        self.weight, mass = self.ties.each(sets.events @ weights / self.ties.count), weights * risk
        size = self._at_risk(mass)
        self.size = np.where((self.weight == 0) & (size <= 0), 1.0, size)  # A replicate may leave no weight.
        self.hazard, self.mean = self.weight / self.size, np.empty((len(x), len(size)))
        for mean, values in zip(self.mean, x, strict=True):
            np.divide(self._at_risk(mass * values), self.size, out=mean)

    def _at_risk(self, values: Floats) -> Floats:
        """Return sum c v at each step."""
        ties = self.ties
        sums = ties.each(self.sets.at_risk(values))
        sums[ties.later] -= ties.fractions @ (ties.tied @ values)
        return sums

    def exposed(self, by_step: Floats) -> Floats:
        """Return the sum of c times the steps' values over each row's follow-up."""
        ties = self.ties
        sums = self.sets.while_at_risk(ties.by_time(by_step))
        return sums - ties.tied.T @ (ties.fractions.T @ by_step[ties.later]) if len(ties.later) else sums

    def expected(self, variable: int) -> Floats:
        """Return a variable's mean at each time, averaged over the steps."""
        return self.ties.by_time(self.mean[variable]) / self.ties.count

    def scores(self, emphasis: Floats | None = None) -> Floats:
        """Return event (x - its time's expected x) - r sum c h (x - mean): the score's derivative by w.

        An `emphasis` multiplies each time's terms.
        """
        g = np.ones(self.sets.size) if emphasis is None else emphasis
        scores, events, hazard = np.empty(self.x.shape), self.sets.events.T, self.hazard * self.ties.each(g)
        residual = events @ g - self.risk * self.exposed(hazard)
        for k, (values, mean) in enumerate(zip(self.x, self.mean, strict=True)):
            scores[k] = values * residual - events @ (g * self.expected(k))
            scores[k] += self.risk * self.exposed(mean * hazard)
        return scores
