"""Applying a rule to a labelled table of cells, and saying what it did. No row is needed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import counted, listing, show, suggestion
from postsurvey._typing import Floats, Ints, Label
from postsurvey.errors import SurveyError
from postsurvey.formula._terms import read_names
from postsurvey.poststrata.collapsing._merging import Axis, Limits, cell_sums, factors_of, merge_cells
from postsurvey.poststrata.collapsing._rule import Collapse, describe_rule, limits_of
from postsurvey.tables._aligning import pooled
from postsurvey.tables._codes import Groups, code, object_array
from postsurvey.tables._labels import caption, match_labels
from postsurvey.tables._order import natural_ranks
from postsurvey.tables._population import Cells
from postsurvey.tables._shapes import title_of

# The most levels that a merged cell's label spells out.
_SPELLED = 3


@dataclass(frozen=True, eq=False)
class Collapsed:
    cells: Cells
    #: The merged cell of each original one.
    place: Ints
    merges: pd.DataFrame
    #: The rule and its effect in a sentence, and where it fell short.
    account: str
    cautions: tuple[str, ...]


class _Variable(NamedTuple):
    name: Any
    #: The labels, in the order that `axis.levels` count them.
    labels: NDArray[Any]
    axis: Axis


def collapse_table(
    cells: Cells, estimated: Floats, rule: Collapse, declared: Callable[[Any], Sequence[Label] | None]
) -> Collapsed:
    """Merge cells, given their sums of weights. `declared` gives a variable's levels if it is ordered."""
    groups = cells.groups
    given = {_position(name, groups.names, "order"): levels for name, levels in (rule.order or {}).items()}
    variables = [
        _given(name, labels, given[k]) if k in given else _inferred(name, labels, declared(name))
        for k, (name, labels) in enumerate(zip(groups.names, groups.labels, strict=True))
    ]
    free = _free(variables, rule.variables)
    kept = [each for k, each in enumerate(variables) if k not in free]
    levels = np.column_stack([np.zeros(groups.size, dtype=np.intp), *(each.axis.levels for each in kept)])
    blocks = np.unique(levels, axis=0, return_inverse=True)[1].ravel()
    sums = cell_sums(groups.counts, cells.known, estimated)
    place = merge_cells(sums, [variables[k].axis for k in free], blocks, limits_of(rule))
    merged = cells
    if place.max() + 1 < groups.size:
        place = _in_level_order(place, variables)
        labels = tuple(_merged_labels(each, place) for each in variables)
        counts = np.bincount(place, groups.counts).astype(np.intp)
        joined = Groups(place[groups.codes], counts, groups.names, labels)
        merged = Cells(joined, np.bincount(place, cells.known), pooled(cells.matched, place))
    after = cell_sums(merged.groups.counts, merged.known, np.bincount(place, estimated))
    return Collapsed(
        merged,
        place,
        _merges(cells, merged, place, sums, limits_of(rule)),
        _account(cells, merged, rule, [variables[k] for k in free]),
        tuple(_cautions(cells, merged, after, rule, [each.name for each in kept])),
    )


def _position(name: Label, names: Sequence[Label], setting: str) -> int:
    found = int(match_labels([name], names, f"{setting}=")[0])
    if found < 0:
        raise SurveyError(
            f"The collapsing rule's {setting}= names {show(name)}, which is not one of the poststratum "
            f"variables. {suggestion(name, names)}"
        )
    return found


def _variable(name: Label, labels: NDArray[Any], codes: Ints, ranks: Ints | None) -> _Variable:
    if ranks is None:
        return _Variable(name, labels, Axis(codes))
    order = np.argsort(ranks, kind="stable")
    return _Variable(name, labels[order], Axis(np.argsort(order)[codes], True))


def _given(name: Label, labels: NDArray[Any], order: Sequence[Label] | None) -> _Variable:
    coded = code(labels)
    ranks = None if order is None else match_labels(coded.levels.tolist(), order, f"column {name!r}")
    if ranks is not None and (ranks < 0).any():
        raise SurveyError(
            f"The order given for {name!r} lacks {listing(coded.levels[ranks < 0])}. List every level."
        )
    return _variable(name, coded.levels, coded.codes, ranks)


def level_ranks(name: Label, levels: Sequence[Label], declared: Sequence[Label] | None) -> Ints | None:
    """Rank levels by the declared order if it has them all, or else by their labels."""
    ranks = None if declared is None else match_labels(levels, declared, f"column {name!r}")
    return natural_ranks(levels) if ranks is None or (ranks < 0).any() else ranks


def _inferred(name: Label, labels: NDArray[Any], declared: Sequence[Label] | None) -> _Variable:
    coded = code(labels)
    ranks = level_ranks(name, coded.levels.tolist(), declared)
    if ranks is None and declared is not None:
        raise SurveyError(
            f"The population has levels of {name!r} that its ordered categories, {listing(declared)}, lack. "
            f"Add them to the categories, or give the whole order: collapse={{'order': {{{name!r}: [...]}}}}."
        )
    return _variable(name, coded.levels, coded.codes, ranks)


def _free(variables: list[_Variable], chosen: str | Sequence[str] | None) -> list[int]:
    """Return the positions of the variables that may merge, the readiest first."""
    names = [each.name for each in variables]
    if chosen is None:
        readiness = [(each.axis.ordered and len(each.labels) > 2, len(each.labels)) for each in variables]
        return sorted(range(len(names)), key=readiness.__getitem__)[::-1]
    if isinstance(chosen, str):
        chosen = read_names(chosen, names)
    return list(dict.fromkeys(_position(name, names, "variables") for name in chosen))


def _in_level_order(place: Ints, variables: list[_Variable]) -> Ints:
    """Renumber the merged cells by their lowest members."""
    order = np.lexsort([each.axis.levels for each in reversed(variables)])
    renumbered = np.empty_like(place)
    renumbered[order] = pd.factorize(place[order])[0]
    return renumbered


def _merged_labels(variable: _Variable, place: Ints) -> NDArray[Any]:
    """Label each merged cell. If any of a variable's levels merged, all its labels become text."""
    width = len(variable.labels)
    cell, level = np.divmod(np.unique(place * width + variable.axis.levels), width)
    if len(cell) == cell[-1] + 1:
        return variable.labels[level]
    texts = object_array([caption(label) for label in variable.labels])[level].tolist()
    ends = np.cumsum(np.bincount(cell)).tolist()
    spans = zip([0, *ends[:-1]], ends, strict=True)
    return object_array([_label(texts[start:end], variable.axis.ordered) for start, end in spans])


def _label(texts: list[str], ordered: bool) -> str:
    if len(texts) <= _SPELLED:
        return " + ".join(texts)
    if ordered:
        return f"{texts[0]} to {texts[-1]}"
    return f"{' + '.join(texts[: _SPELLED - 1])} + {len(texts) - _SPELLED + 1:,} more"


def _merges(cells: Cells, merged: Cells, place: Ints, sums: Floats, limits: Limits) -> pd.DataFrame:
    """List the original cells that merged, those of one merged cell together."""
    rows = np.flatnonzero(np.bincount(place)[place] > 1)
    rows = rows[np.argsort(place[rows], kind="stable")]
    counts, factors = cells.groups.counts[rows], factors_of(sums)[rows]
    into = list(map(caption, merged.groups.named(place[rows])))
    reasons = [_reason(count, factor, limits) for count, factor in zip(counts, factors, strict=True)]
    table = {
        "known": cells.known[rows],
        "sample": counts,
        "relative_factor": np.where(np.isinf(factors), np.nan, factors),
        "into": np.array(into, dtype=str),
        "reason": np.array(reasons, dtype=str),
    }
    return pd.DataFrame(table, cells.groups.index()[rows])


def _reason(count: int, factor: float, limits: Limits) -> str:
    if count == 0:
        return "empty"
    if count < limits.min_count:
        return f"fewer than {limits.min_count:,} rows"
    if limits.allows(np.array(factor)):
        return "partner"
    return f"factor above {limits.max_factor:.3g}" if factor > 1 else f"factor below {limits.min_factor:.3g}"


def _account(cells: Cells, merged: Cells, rule: Collapse, free: list[_Variable]) -> str:
    before = f"{counted(cells.groups.size, 'cell')} of {cells.title}"
    if merged is cells:
        return f"None of the {before} was merged. The rule: {describe_rule(rule)}."
    ways = ", then ".join(f"{each.name!r} ({'' if each.axis.ordered else 'un'}ordered)" for each in free)
    return (
        f"The {before} were merged into {merged.groups.size:,}, as .merges lists. "
        f"The rule: {describe_rule(rule)}; merging {ways}."
    )


def _cautions(cells: Cells, merged: Cells, after: Floats, rule: Collapse, kept: list[Label]) -> Iterator[str]:
    groups, limits = merged.groups, limits_of(rule)
    empty = cells.groups.counts == 0
    share = cells.known[empty].sum() / cells.known.sum()
    # Of the chance that so many rows all miss a cell, or a few, of such a size.
    largest = np.sort(cells.known[empty])[::-1][:20].sum() / cells.known.sum()
    if share > 0.05 and (1 - largest) ** cells.groups.counts.sum() < 1e-9:
        yield (
            f"No row stands for {cells.title} {listing(cells.groups.named(empty))}, {share:.0%} of the "
            "population, and other rows were weighted up in their place. If those counts repeat others, or "
            "are of people outside the survey's scope, leave them out."
        )
    thin, extreme = groups.counts < limits.min_count, ~limits.allows(factors_of(after))
    if thin.any() and not kept:
        yield (
            f"The collapsing rule cannot be met: it asks for {limits.min_count:,} rows in a poststratum, "
            f"and the whole sample has {groups.counts.sum():,}. Lower min_count."
        )
    elif groups.size == 1 < cells.groups.size:
        yield (
            f"The collapsing rule ({describe_rule(rule)}) merged every cell of {cells.title} into one, so "
            "the weights are only scaled to the population's size. Loosen the rule."
        )
    for which, fault in (thin, "too few rows"), (extreme & ~thin, "too extreme a factor"):
        if which.any() and kept:
            yield (
                f"The collapsing rule ({describe_rule(rule)}) cannot be met for {cells.title} "
                f"{listing(groups.named(which))}: {title_of(kept)} may not merge, and all the cells of "
                f"that level together have {fault}. Add to variables=, or loosen the rule."
            )
