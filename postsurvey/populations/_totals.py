"""Totals: finding them, taking a dimension at its total, and checking the counts against them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from postsurvey._messages import listing, show
from postsurvey._typing import Floats
from postsurvey.populations._dimensions import Dimension
from postsurvey.populations._facts import Facts
from postsurvey.populations._vocabulary import ALL_OF_THEM, EVERYONE
from postsurvey.tables._labels import loose_text
from postsurvey.tables._nesting import Figures
from postsurvey.tables._totals import says_total

#: Agencies round and perturb their figures. A total may be off by this share, or by this many people.
_SHARE, _PEOPLE = 0.002, 0.5
#: So many people do not go missing by chance.
_MANY = 30
_SUBTOTAL = re.compile(r"(?:sub-?)?total,? (.+)|(.+) (?:sub-?)?total|sub-? ?total", re.IGNORECASE)


def find_total(facts: Facts, dimension: Dimension) -> None:
    """Find the level that is the sum of a dimension's others, by its label or, for a code, by its figures."""
    selection, levels = facts.selection, facts.levels(dimension)
    if len(levels) < 2 and dimension not in facts.by:
        return
    # With two levels, any column that has two looks like another spelling.
    spellings = selection.spellings(dimension) if len(levels) > 2 else [dimension.labels]
    names = set(map(loose_text, dimension.labels))
    found = {k: _SUBTOTAL.fullmatch(dimension.labels[k]) for k in levels}
    partial = [
        k
        for k, each in found.items()
        if each and (not each.lastindex or loose_text(each[each.lastindex]) in names)
    ]
    facts.drop(dimension, partial, "subtotals")
    levels = [k for k in levels if k not in partial]
    table = facts.across(facts.codes[dimension], dimension)
    sure = [
        k
        for k in levels
        if not dimension.labels[k] and (dimension.outlined or not dimension.names or dimension.axis)
    ]
    sure += [k for k in levels if any(_says_everyone(each[k], dimension.kind) for each in spellings)]
    if (
        not sure
        and dimension.kind == "sex"
        and sorted(dimension.labels[k] for k in levels) == ["0", "1", "2"]
    ):
        sure = [dimension.labels.index("0")]
    if not sure and len(levels) > 2 and (not dimension.is_worded or dimension.kind == "other"):
        figures = Figures(table[levels])
        largest = int(figures.sizes.argmax())
        label, rest = dimension.labels[levels[largest]], np.delete(np.arange(len(levels)), largest)
        whole = figures.compare(largest, rest.tolist())
        coded = whole is not None and whole.chance < 0.01 and not (label and dimension.is_worded)
        vast = figures.sizes[rest].sum() < figures.sizes[largest] * (1 + _SHARE)
        if coded or (whole and says_total(label)) or (vast and ALL_OF_THEM.fullmatch(label)):
            sure = [levels[largest]]
    if sure:
        total = max(sure, key=lambda k: (not dimension.labels[k], np.nanmax(table[k], initial=0)))
        facts.drop(dimension, [k for k in dict.fromkeys(sure) if k != total], "totals")
        facts.totals[dimension] = total


def _says_everyone(label: str, kind: str) -> bool:
    coded = {"age": "999", "sex": "T"}.get(kind)
    return (
        label == coded
        or bool(EVERYONE.fullmatch(label))
        or (coded is not None and (says_total(label) or label.lower() == "both"))
    )


def take_total(facts: Facts, dimension: Dimension) -> bool:
    """Keep only a dimension's total, if the table gives that for every cell. Otherwise leave it out."""
    total, wanted, cells = facts.is_total(dimension), facts.wanted, facts.key(facts.by)
    ranged = dimension in facts.selection.ranges
    with_total, with_parts = (len(pd.unique(cells[wanted & rows])) for rows in (total, ~total))
    if ranged or not with_total or with_total < with_parts:
        facts.keep(~total)
        return False
    label, parts = dimension.labels[facts.totals[dimension]], facts.levels(dimension, wanted)
    table = facts.across(facts.codes[dimension], dimension)
    divides = label or dimension.kind in ("age", "sex")
    if divides and parts and (table[parts] > table[facts.totals[dimension]] * (1 + _SHARE) + _PEOPLE).any():
        raise facts.selection.source.error(
            f"Its {dimension.title!r} {show(label or 'total')} is less than one of its parts. Correct it, "
            f"or choose levels with where={{{dimension.title!r}: [...]}}."
        )
    if label or (parts and dimension.kind != "other"):
        facts.selection.kept.append(f"{dimension.title} at its total" + (f", {show(label)}" if label else ""))
    elif parts:
        facts.drop(dimension, parts, "other figures")
    facts.keep(facts.is_total(dimension))
    return True


def against_totals(facts: Facts, dimension: Dimension) -> tuple[Floats, Floats]:
    """Return, for each figure, the total over a dimension that covers it, and the sum of its parts."""
    slices, total = facts.key([each for each in facts.by if each is not dimension]), facts.is_total(dimension)
    given = np.bincount(slices, np.where(total, facts.values, 0))
    given[np.bincount(slices, total) == 0] = np.nan
    return given[slices], np.bincount(slices, np.where(total, 0, np.nan_to_num(facts.values)))[slices]


def fill_zeros(facts: Facts) -> None:
    """Where the other counts already make up a total, one that is not given is 0."""
    for dimension in facts.by:
        total, parts = against_totals(facts, dimension)
        facts.values = np.where(
            np.isnan(facts.values) & (total == parts) & ~facts.is_total(dimension), 0, facts.values
        )


def check_totals(facts: Facts) -> None:
    """Refuse counts that exceed their total, or fall short of it for want of a cell that others have."""
    source, wanted = facts.selection.source, facts.wanted
    unit = Figures(facts.values[:, None]).unit
    for dimension in facts.by:
        total, parts = against_totals(facts, dimension)
        levels = facts.levels(dimension, wanted)
        slack = np.maximum(_SHARE * total, np.minimum(max(unit, 4) * (len(levels) + 1) / 2, 0.02 * total))
        off = wanted & (np.abs(parts - total) > slack)
        if not off.any():
            continue
        row = int(off.argmax())
        slices = facts.key([each for each in facts.by if each is not dimension])
        within = [each.labels[facts.codes[each][row]] for each in facts.by if each is not dimension]
        fault = (
            f"The counts by {dimension.title!r}{f' for {listing(within)}' if within else ''} add to "
            f"{parts[row]:,.12g}, but the table's total is {total[row]:,.12g}."
        )
        if parts[row] > total[row]:
            raise source.error(f"{fault} Correct it, or name levels that do not overlap in where=.")
        if absent := set(levels).difference(facts.levels(dimension, slices == slices[row])):
            lacking = listing(dimension.labels[k] for k in sorted(absent))
            raise source.error(f"{fault} There is no count for {lacking}: add it.")
        source.warn(f"{fault} If it leaves some people out on purpose, name its levels in where=.")


def check_absent(facts: Facts, dimension: Dimension, order: Sequence[int]) -> None:
    """With no total to tell, look for an age or a sex that has no row where many people would be expected."""
    place = np.full(len(dimension.labels), -1)
    place[list(order)] = np.arange(len(order))
    rows = facts.wanted & (place[facts.codes[dimension]] >= 0)
    others = facts.others(dimension)
    slices, levels = pd.factorize(facts.key(others)[rows])[0], place[facts.codes[dimension][rows]]
    if not rows.any() or len(slices) == (slices.max() + 1) * len(order):
        return
    sizes, by_level = (
        np.bincount(slices, facts.values[rows]),
        np.bincount(levels, facts.values[rows], len(order)),
    )
    for k in np.flatnonzero((np.bincount(slices) < len(order)) & (sizes >= _MANY))[:100]:
        has = levels[slices == k]
        expected = sizes[k] * by_level / by_level[has].sum()
        if len(absent := np.setdiff1d(np.flatnonzero(expected >= _MANY), has)):
            row = np.flatnonzero(rows)[(slices == k).argmax()]
            within = listing(filter(None, (each.labels[facts.codes[each][row]] for each in others)))
            fault = (
                f"It has no count for {listing(dimension.labels[order[j]] for j in absent)} with {within}."
            )
            if dimension.kind == "sex" or ((has.min() < absent) & (absent < has.max())).any():
                raise facts.selection.source.error(f"{fault} Add it, as 0 if there is no one.")
            facts.selection.source.warn(f"{fault} It was taken as 0: add it to confirm that.")
            return
