"""Direct standardization: weights under which every group has one distribution of, say, age."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from postsurvey._messages import NotApplicable, held_warnings, listing
from postsurvey._typing import Bools, Counts, Floats, Ints, Spec
from postsurvey.core._chain import Adjustment, Link, Remark
from postsurvey.core._frame import read_poststrata
from postsurvey.core._gains import Gain
from postsurvey.core._inputs import read_groups
from postsurvey.core._scores import Fit, Scores
from postsurvey.core._state import State
from postsurvey.errors import SurveyError
from postsurvey.formula._terms import read_nodes
from postsurvey.tables._bands import read_band
from postsurvey.tables._codes import Groups, nest
from postsurvey.tables._population import Cells, match_population, read_by_label
from postsurvey.tables._shapes import COUNT, check_size, title_of


@dataclass(frozen=True, eq=False)
class Standardization(Adjustment):
    """The factor s_a N_g / N_ga at level a of group g, where each N is a sum of the weights.

    The s_a are the standard's shares among the levels that the `rows` have.
    """

    standard: Cells
    over: Groups | None
    #: The rows that are standardized. The others get no weight.
    rows: Bools
    #: The levels that the rows may lack without a warning, as a sample of adults lacks the children's.
    excused: Bools
    is_final = True

    @property
    def groups(self) -> int:
        return 1 if self.over is None else self.over.size

    @cached_property
    def cell(self) -> Ints:
        levels = self.standard.groups
        return levels.codes if self.over is None else self.over.codes * levels.size + levels.codes

    def table(self, weights: Floats | Bools) -> Floats:
        """Sum the rows by group and level."""
        sums = np.bincount(self.cell, weights * self.rows, self.groups * self.standard.groups.size)
        return sums.reshape(self.groups, -1)

    @cached_property
    def counts(self) -> Ints:
        return self.table(self.rows).astype(np.intp)

    @cached_property
    def shares(self) -> Floats:
        known = self.standard.known * self.counts.any(axis=0)
        return known / (known.sum() or 1.0)

    @property
    def cells(self) -> Cells:
        """Every level in every group, with the standard's counts."""
        levels, over = self.standard.groups, self.over
        outer = () if over is None else tuple(np.repeat(each, levels.size) for each in over.labels)
        labels = (*outer, *(np.tile(each, self.groups) for each in levels.labels))
        names = (*(() if over is None else over.names), *levels.names)
        return Cells(Groups(self.cell, self.counts.ravel(), names, labels), np.full(self.counts.size, np.inf))

    def targets(self, weights: Floats) -> Floats:
        """Return what the weights are to add to, by group and level."""
        return self.table(weights).sum(axis=1, keepdims=True) * self.shares

    def factor(self, weights: Floats) -> Floats:
        estimated, targets = self.table(weights), self.targets(weights)
        if (empty := ((estimated == 0) & (targets != 0)).ravel()).any():
            raise self._empty(empty)
        return (targets / np.where(estimated == 0, 1.0, estimated)).ravel().take(self.cell) * self.rows

    def _empty(self, which: Bools) -> SurveyError:
        cells = self.cells
        named = f"{cells.title} {listing(cells.groups.named(which))}"
        if cells.groups.counts[which].all():
            return NotApplicable(
                f"A replicate leaves out every row with {named}, so it cannot be standardized. Use wider "
                "bands, Fay's replicates, or the design's linearization."
            )
        return SurveyError(
            f"No row of this analysis has {named}, so that group has no standardized figure. Use wider "
            "bands, merge groups, or leave the group out with subset() before standardize()."
        )

    def residuals(self, scores: Scores, link: Link, gain: Gain) -> Scores:
        """Return f (u - its cell's mean) + its group's standardized mean.

        No variance may take f for 1, as `gain` would: it does not approach 1 in large samples.
        """
        estimated = self.table(link.before).reshape(-1, 1)
        sums = scores.times(link.before * self.rows).totals(self.cell, len(estimated))
        means = sums / np.where(estimated == 0, 1.0, estimated)
        whole = self.shares @ means.reshape(self.groups, len(self.shares), -1)
        group = Fit(-whole, self.cell // len(self.shares), self.rows.astype(float))
        return scores.minus(Fit(means, self.cell)).times(link.factor).minus(group)

    def within(self, rows: Bools) -> "Standardization":
        return replace(self, rows=self.rows & rows) if (self.rows & ~rows).any() else self

    def remarks(self, domains: Groups | None, confined: Callable[[Cells, Bools], Bools]) -> Iterator[Remark]:
        levels, cells = self.standard.groups, self.cells
        yield Remark(f"{self.description}.")
        if (lost := (self.shares == 0) & ~self.excused).any() and self.rows.any():
            yield Remark(
                f"No row of this analysis has {self.standard.title} {listing(levels.named(lost))}, so the "
                "figures are standardized over the other levels only. If that is meant, leave these out of "
                "the standard.",
                warns=True,
            )
        if (alone := confined(cells, self.rows)).any():
            yield Remark(
                f"The cell {listing(cells.groups.named(alone))} of {cells.title} has only one unit (a single "
                "row or PSU), so the standard error is too small. Use wider bands.",
                warns=True,
            )
        yield from self.mismatch(domains)

    def is_moot_in(self, domains: Groups) -> bool:
        """Whether there are several levels, and each domain lies within one of them."""
        levels = self.standard.groups
        domain, level = domains.codes[self.rows], levels.codes[self.rows]
        pairs = np.unique(domain * levels.size + level)
        return bool(len(pairs) == len(np.unique(domain)) and np.count_nonzero(self.shares) > 1)

    def mismatch(self, domains: Groups | None) -> Iterator[Remark]:
        """Say so if the domains are not the groups, or single levels within them."""
        levels = len(self.shares)
        if domains is None:
            domain, cell = np.zeros(np.count_nonzero(self.counts), np.intp), np.flatnonzero(self.counts)
        else:
            pairs = domains.codes[self.rows], domains.size, self.cell[self.rows], self.counts.size
            _, domain, cell, _ = nest(*pairs)
        if not len(cell):
            return
        parts = np.unique(domain * self.groups + cell // levels)
        pooled = len(parts) > len(np.unique(domain))
        if len(parts) == len(np.unique(cell // levels)):  # No group is split.
            if pooled and self.over is not None:
                yield Remark(
                    f"This pools groups of {title_of(self.over.names)} that were standardized apart. To "
                    "standardize them as one, leave them out of over=."
                )
        elif domains is None or len(cell) == len(np.unique(domain)):
            return
        elif len(np.unique(domain * levels + cell % levels)) == len(np.unique(domain)):
            yield Remark(
                f"For figures by {self.standard.title}, use the design from before standardize().", True
            )
        else:
            yield Remark(
                f"The figures by {title_of(domains.names)} are not standardized, because those are not the "
                "groups of over=. Give standardize() the same variables as over=.",
                warns=True,
            )

    @property
    def description(self) -> str:  # type: ignore[override]
        named = listing(self.standard.groups.named(self.shares > 0))
        within = "" if self.over is None else f", within each {title_of(self.over.names)}"
        return f"Standardized by {self.standard.title} ({named}){within}"


def standardize(state: State, formula: Spec, standard: Counts, over: Spec | None) -> State:
    chain = state.chain_to_adjust()
    return replace(state, chain=chain.then(read_standard(state, formula, standard, over)))


def read_standard(state: State, formula: Spec, standard: Counts, over: Spec | None) -> Standardization:
    nodes, outer = read_nodes(formula, state.columns), read_nodes(over, state.columns)
    if not nodes or any(node in nodes for node in outer):
        raise SurveyError(
            f"Cannot standardize by {formula!r} over {over!r}. Name the variable of the standard, such as "
            "'~age', and in over= any others whose groups are to be compared."
        )
    sample = read_poststrata(nodes, state.columns, state.active)
    with held_warnings():  # They come again from the matching.
        total = read_by_label(standard, sample.names, COUNT, sample)[1].sum()
    try:
        cells = match_population(sample, standard, shares=abs(total - 1) <= 0.05)
    except SurveyError as error:
        if "count is absent" not in str(error):
            raise
        raise SurveyError(f"{error} To leave those rows out, call subset() before standardize().") from None
    groups = read_groups(outer, state.columns, "group", state.active, blanks=True) if outer else None
    if groups is not None:
        check_size(groups.size * cells.groups.size, (*groups.names, *sample.names))
    rows = np.ones(state.columns.rows, dtype=bool) if state.active is None else state.active
    return Standardization(cells, groups, rows, _children(cells.groups))


def _children(levels: Groups) -> Bools:
    """Return the ages below the sample's, if it starts where surveys of teenagers or adults do."""
    for labels in levels.labels:
        starts = np.array([np.nan if band is None else band.low for band in map(read_band, labels)])
        if 10 <= (first := starts[levels.counts > 0].min()) <= 21:
            return starts < first
    return np.zeros(levels.size, dtype=bool)


def standardization_of(state: State) -> Standardization | None:
    return last if isinstance(last := state.chain.last, Standardization) else None
