"""From a table's cells to the counts that were asked for."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from postsurvey._messages import counted, listing
from postsurvey._typing import Floats, Label
from postsurvey.files._layout import Sheet
from postsurvey.files._source import Source
from postsurvey.populations._areas import keep_one_level, nested_groups
from postsurvey.populations._bands import keep_finest_bands
from postsurvey.populations._dimensions import COLUMNS, Dimension, dimensions_of
from postsurvey.populations._facts import Facts, facts_of
from postsurvey.populations._figures import read_counts
from postsurvey.populations._grid import as_sheet, find_grid
from postsurvey.populations._selection import (
    Selection,
    choices,
    choose,
    dividing,
    find_by,
    has_bands,
    keep_counts,
)
from postsurvey.populations._totals import check_absent, check_totals, fill_zeros, find_total, take_total
from postsurvey.populations._vocabulary import IN_THOUSANDS, NOT_A_COUNT, THOUSANDS
from postsurvey.tables._labels import loose_text
from postsurvey.tables._shapes import check_size

#: The most figures that may be left once where= has chosen.
MAX_FIGURES = 20_000_000


def counts_in(
    source: Source, table: Sheet | pd.DataFrame, by: Sequence[str], where: Mapping[str, object]
) -> tuple[pd.Series, str]:
    """Return the counts, and an account of what was kept and left out."""
    sheet = table if isinstance(table, Sheet) else as_sheet(table)
    grid = find_grid(sheet, source, {loose_text(name) for name in [*by, *where]})
    dimensions, rows = dimensions_of(grid)
    selection = Selection(source, dimensions, [np.flatnonzero(rows), np.arange(grid.cells.shape[1])])
    choose(selection, where, grid.titles)
    keep_counts(selection)
    wanted = find_by(selection, by)
    others = dividing(selection, wanted)
    if (size := len(selection.places[0]) * len(selection.places[1])) > MAX_FIGURES:
        raise source.error(
            f"It has {size:,} figures, and the limit is {MAX_FIGURES:,}. Choose fewer with where=."
        )
    cells = grid.cells[np.ix_(*selection.places)]
    values = read_counts(cells, grid.cells, grid.separator, source)
    facts = facts_of(selection, wanted, others, values, cells)
    _refuse_dates(facts)
    orders = _reduce(facts)
    counts = _series(facts, by, orders, _scale(selection, grid.titles))
    return counts, _account(facts, by, counts)


def _refuse_dates(facts: Facts) -> None:
    for each in facts.others(*facts.by):
        labels = sorted(filter(None, (each.labels[k] for k in facts.levels(each))), key=_by_year)
        if each.kind == "time" and len(labels) > 1:
            raise facts.selection.source.error(
                f"It has counts for several dates, which are never added up: {choices(labels)}. Choose one "
                f"with where={{{each.title!r}: {labels[-1]!r}}}."
            )


def _by_year(label: str) -> tuple[str, int, str]:
    return label[-4:] if label[-4:].isdecimal() and not label[:4].isdecimal() else "", len(label), label


def _reduce(facts: Facts) -> dict[Dimension, list[int]]:
    """Leave figures that count everyone once. Return the order of the levels that are bands."""
    selection = facts.selection
    for each in list(facts.codes):
        find_total(facts, each)
    # Other figures go first: a column of households is not the total of the sexes beside it.
    others = sorted(facts.others(*facts.by), key=lambda each: each.kind != "other")
    summed = [each for each in others if not take_total(facts, each)]
    _refuse_repeats(facts)
    open_ = [each for each in [*facts.by, *summed] if each.kind != "time"]
    orders = {each: keep_finest_bands(facts, each) for each in open_ if has_bands(each)}
    for group in nested_groups(
        facts, [each for each in open_ if each not in orders and each.kind == "other"]
    ):
        keep_one_level(facts, group)
        _refuse_namesakes(facts, group)
    for each in summed:
        _note_sum(facts, each, each in orders)
    fill_zeros(facts)
    if (lacking := facts.wanted & np.isnan(facts.values)).any():
        marks = listing(dict.fromkeys(facts.cells[lacking]))
        raise selection.source.error(
            f"The count for {facts.named(lacking)} is missing or suppressed: it reads {marks}. Fill it in, "
            "choose other levels with where=, or use a coarser table."
        )
    for each in [*selection.chosen, *selection.ranges]:
        if each in facts.by:
            facts.keep(~facts.is_total(each))
    check_totals(facts)
    for each in sorted(open_, key=lambda each: each.kind != "sex"):
        if each.kind in ("age", "sex") and not facts.is_total(each).any():
            check_absent(facts, each, orders.get(each) or facts.levels(each))
    facts.keep(facts.wanted)
    return orders


def _refuse_repeats(facts: Facts) -> None:
    """An outline may print a figure twice. Elsewhere, two with the same labels are an error."""
    keys = facts.key(list(facts.codes))
    firsts = np.unique(keys, return_index=True)[1]
    again = np.arange(len(keys)) != firsts[keys]
    mixed = any(each.outlined or not each.names for each in facts.by)
    clash = again & facts.wanted & ((facts.cells != facts.cells[firsts[keys]]) | (not mixed))
    if clash.any():
        raise facts.selection.source.error(
            f"It has duplicate counts for {facts.named(clash)}. Remove or add up the repeats, or give them a "
            "column that tells them apart."
        )
    facts.keep(~again)


def _refuse_namesakes(facts: Facts, group: list[Dimension]) -> None:
    """Two states' counties of one name are not one county."""
    asked, wanted = [each for each in group if each in facts.by], facts.wanted
    if not asked or len(asked) == len(group):
        return
    keys, places = facts.key(asked)[wanted], facts.key(group)[wanted]
    uses = pd.Series(places).groupby(keys).nunique()
    if 0 < (uses > 1).mean() < 0.5:
        other = next(each for each in group if each not in asked)
        shared = dict.fromkeys(
            asked[-1].labels[k] for k in facts.codes[asked[-1]][wanted][uses[keys].to_numpy() > 1]
        )
        raise facts.selection.source.error(
            f"Its {asked[-1].title!r} {listing(shared)} stands under several of {other.title!r}. Add "
            f"{other.title!r} to by=, or choose one with where=."
        )


def _note_sum(facts: Facts, dimension: Dimension, banded: bool) -> None:
    """Say that a dimension's levels are added up, or refuse if they may be different measures."""
    selection, name = facts.selection, dimension.title
    labels = [dimension.labels[k] for k in facts.levels(dimension, facts.wanted)]
    if len(labels) < 2 or dimension.kind == "time":
        selection.kept += [f"{name} {listing(labels)}"] if labels else []
        return
    selection.kept.append(f"the sum over {name} {listing(labels)}")
    if dimension in selection.chosen or banded or dimension.kind == "sex":
        return
    advice = f"Choose one, or a list to add up, with where={{{name!r}: {labels[0]!r}}}."
    unnamed = dimension.axis == COLUMNS and not dimension.names and not dimension.outlined
    if unnamed or dimension.kind in ("unit", "measure"):
        raise selection.source.error(f"It has several kinds of figures: {choices(labels)}. {advice}")
    selection.source.warn(f"It has no total over {name!r}, so its {listing(labels)} were added up. {advice}")


def _scale(selection: Selection, titles: Sequence[str]) -> float:
    """Return 1,000 for a table whose unit is a thousand. Warn of other figures that may not be people."""
    source, scale = selection.source, 1.0
    constant = [(each, selection.labels(each)) for each in selection.dimensions]
    for each, labels in constant:
        if len(labels) == 1 and each.kind == "unit" and THOUSANDS.fullmatch(labels[0]):
            scale = 1000.0
        elif each.title.upper() == "UNIT_MULT" and labels in (["3"], ["6"]):
            scale = 10.0 ** int(labels[0])
        elif each.kind == "unit" and any(map(THOUSANDS.fullmatch, labels)):
            raise source.error(
                f"Its figures are in several units. Choose one with where={{{each.title!r}: ...}}."
            )
        elif (
            source.options.counts
            and each.kind in ("unit", "measure")
            and all(map(NOT_A_COUNT.search, labels))
        ):
            source.warn(f"Its figures are {labels[0]!r}, not counts. For shares, weight with shares=True.")
    texts = [*titles, *(labels[0] for _, labels in constant if len(labels) == 1)]
    if scale > 1:
        selection.kept.append(f"its figures times {scale:,.0f}, their unit")
    elif said := next(filter(IN_THOUSANDS.search, texts), None):
        source.warn(f"Its figures seem to be thousands or millions ({said!r}). Multiply them out.")
    return scale


def _series(
    facts: Facts, by: Sequence[str], orders: Mapping[Dimension, list[int]], scale: float
) -> pd.Series:
    keys = facts.key(facts.by)
    check_size(keys.max() + 1, by)
    firsts = np.unique(keys, return_index=True)[1]
    ranks, levels = [], []
    for each in facts.by:
        present = dict.fromkeys(facts.levels(each))
        order = [k for k in orders.get(each, present) if k in present]
        rank = np.zeros(len(each.labels), dtype=np.intp)
        rank[order] = np.arange(len(order))
        ranks.append(rank[facts.codes[each][firsts]])
        levels.append(_typed([each.labels[k] for k in order]))
    rows = np.lexsort(ranks[::-1])
    columns = [level.take(rank[rows]) for level, rank in zip(levels, ranks, strict=True)]
    index = pd.MultiIndex.from_arrays(columns, names=by) if len(by) > 1 else columns[0].rename(by[0])
    return pd.Series(_whole(np.bincount(keys, facts.values)[rows] * scale), index, name="count")


def _typed(labels: list[str]) -> pd.Index:
    """Make numbers of labels that are numbers, unless a leading zero shows codes."""
    numbers: list[Label] = [
        int(each) for each in labels if each.isascii() and each.isdecimal() and len(each) < 16
    ]
    return pd.Index(numbers if list(map(str, numbers)) == labels else labels)


def _whole(values: Floats) -> Floats:
    rounded = values.round()
    return (
        rounded.astype(np.int64)
        if np.allclose(values, rounded, 1e-14, 0) and values.max() < 2**53
        else values
    )


def _account(facts: Facts, by: Sequence[str], counts: pd.Series) -> str:
    sizes = " by ".join(
        f"{name} ({len(facts.levels(each))})" for name, each in zip(by, facts.by, strict=True)
    )
    totals = [
        f"{each.title} {each.labels[k]!r}: the total"
        for each, k in facts.totals.items()
        if each in facts.by and each.labels[k]
    ]
    lines = [f"{counted(len(counts), 'count')} by {sizes}, adding to {counts.sum():,.12g}"]
    lines += [f"Kept {each}" for each in facts.selection.kept]
    return "\n".join([*lines, *(f"Left out {each}" for each in [*totals, *facts.selection.left_out])])
