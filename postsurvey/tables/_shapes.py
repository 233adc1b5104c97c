"""The shapes that a population table comes in, each reduced to columns of labels and one of figures."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from postsurvey._messages import counted, listing, show, warn
from postsurvey._typing import Floats, Label
from postsurvey.errors import SurveyError
from postsurvey.tables._codes import object_array
from postsurvey.tables._columns import as_pandas, floats, kind_of
from postsurvey.tables._labels import loose_text, match_labels
from postsurvey.tables._numbers import read_number
from postsurvey.tables._totals import says_total

#: The most cells that a population table, or the sample's crossing, may have.
MAX_CELLS = 1_000_000
COUNT = "population count"

_COUNT_NAMES = {"count", "counts", "freq", "frequency", "n", "pop", "population", "total"}
_UNNAMED = re.compile(r"column \d+|Unnamed: \d+|index|")

Long: TypeAlias = tuple[list[Any], Floats]


def title_of(names: Sequence[Label]) -> str:
    return " by ".join(repr(name) for name in names)


def check_size(cells: int, names: Sequence[Label]) -> None:
    if cells > MAX_CELLS:
        raise SurveyError(
            f"Crossing {title_of(names)} gives {cells:,} cells, and the limit is {MAX_CELLS:,}. "
            "Use fewer variables or wider levels, or rake to the margins."
        )


def long_form(table: object, names: Sequence[Label], what: str, sampled: Sequence[Sequence[Label]]) -> Long:
    """Return a table's label columns, in the order of `names`, and its figures (NaN if unreadable).

    `sampled` holds the sample's labels for each name, by which a grid's headings are recognised.
    """
    table = as_pandas(table)
    if not isinstance(table, pd.DataFrame | pd.Series | Mapping):
        raise SurveyError(
            f"The {what}s must be a Series, a dict or a pandas DataFrame, not a {type(table).__name__}: "
            "they are matched by label, never by position."
        )
    check_size(len(table), names)
    if isinstance(table, pd.DataFrame):
        return _from_frame(table, names, what, sampled)
    if isinstance(table, pd.Series):
        return _from_series(table, names, what)
    keys = [key if isinstance(key, tuple) else (key,) for key in table]
    if wrong := [key for key in keys if len(key) != len(names)]:
        raise SurveyError(
            f"Each key of the {what}s needs a label for {title_of(names)}, but got "
            f"{listing(wrong)}. For crossed variables use tuples as keys."
        )
    columns = [object_array([key[k] for key in keys]) for k in range(len(names))]
    return columns, _figures(pd.Series(list(table.values())))


def _figures(column: pd.Series) -> Floats:
    """Read numbers, also from text such as '12,500'."""
    if kind_of(column) != "labels":
        return floats(column)
    values = [read_number(each.strip(), ".") if isinstance(each, str) else each for each in column]
    return floats(pd.to_numeric(pd.Series(values, dtype=object), errors="coerce"))


def _from_series(series: pd.Series, names: Sequence[Label], what: str) -> Long:
    index = series.index
    if index.nlevels != len(names):
        raise SurveyError(
            f"The {what}s are indexed by {counted(index.nlevels, 'variable')} "
            f"({listing(index.names)}), but the cells are {title_of(names)}. Index them by these."
        )
    in_order = len(names) == 1 or all(name is None for name in index.names)
    order = range(len(names)) if in_order else _pair_off(names, list(index.names), what)
    return [index.get_level_values(k) for k in order], _figures(series)


def _pair_off(names: Sequence[Label], levels: list[Label], what: str) -> list[int]:
    """Find each variable among an index's levels; one left over on each side make a pair."""
    found = match_labels(names, levels, "the formula").tolist()
    if found.count(-1) > 1:
        raise SurveyError(
            f"The {what}s are indexed by {listing(levels)}, but the cells are {title_of(names)}. "
            "Rename the index levels to match."
        )
    spare = [k for k in range(len(levels)) if k not in found]
    return [k if k >= 0 else spare[0] for k in found]


def _from_frame(
    frame: pd.DataFrame, names: Sequence[Label], what: str, sampled: Sequence[Sequence[Label]]
) -> Long:
    if frame.columns.has_duplicates:
        twice = listing(frame.columns[frame.columns.duplicated()].unique())
        raise SurveyError(f"The table of {what}s has duplicate columns named {twice}. Rename or remove them.")
    plain = frame.columns.nlevels == 1
    crosstab = any(name is not None for name in frame.columns.names) and not any(
        name in frame for name in names
    )
    if plain and frame.shape[1] == 1 and not (crosstab and frame.index.nlevels < len(names)):
        return _from_series(frame.iloc[:, 0], names, what)
    if crosstab:
        check_size(frame.size, names)
        return _from_series(frame.stack(list(range(frame.columns.nlevels)), future_stack=True), names, what)
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    found = match_labels(names, list(frame.columns), "the formula").tolist()
    if -1 in found and frame.index.dtype.kind == "O" and frame.index.names == [None] and "index" not in frame:
        frame = frame.reset_index()
        found = [k + (k >= 0) for k in found]
    rest = [k for k in range(frame.shape[1]) if k not in found]
    if -1 in found and (grid := _from_grid(frame, names, found, rest, sampled)) is not None:
        return grid
    if found.count(-1) == 1 and len(rest) == 2:
        # An expression such as cut(age, ...) has no column, and a saved index has no name.
        absent = found.index(-1)
        if "(" in str(names[absent]) or _UNNAMED.fullmatch(str(frame.columns[rest[0]])):
            found[absent] = rest.pop(0)
    if -1 in found or (chosen := _figure_column(frame, rest, what)) is None:
        grids = ", or a column for each level of one of them" if len(names) > 1 else ""
        raise SurveyError(
            f"The table of {what}s needs the columns {listing(names)} and one column of figures{grids}, "
            f"but it has {listing(frame.columns)}. Rename or select its columns."
        )
    return [frame.iloc[:, k] for k in found], _figures(frame.iloc[:, chosen])


def _figure_column(frame: pd.DataFrame, rest: list[int], what: str) -> int | None:
    """Choose the only column with numbers, or else the only one that is called a count."""
    if len(rest) == 1:
        return rest[0]
    called = [k for k in rest if what == COUNT and loose_text(frame.columns[k]) in _COUNT_NAMES]
    numeric = [k for k in rest if k in called or not np.isnan(_figures(frame.iloc[:, k])).all()]
    if len(numeric) == 1:
        return numeric[0]
    if len(called) != 1:
        return None
    others = listing(frame.columns[k] for k in numeric if k not in called)
    warn(
        f"The {what}s are taken from the column {show(frame.columns[called[0]])}, not from {others}. "
        "To choose, select the table's columns."
    )
    return called[0]


def _from_grid(
    frame: pd.DataFrame,
    names: Sequence[Label],
    found: list[int],
    rest: list[int],
    sampled: Sequence[Sequence[Label]],
) -> Long | None:
    """Unfold a table whose headings are the levels of one variable; None if it is no such table."""
    absent = [j for j, k in enumerate(found) if k < 0]
    if len(absent) > 2 or not rest:
        return None
    stub, rest = (rest[0], rest[1:]) if len(absent) == 2 else (-1, rest)
    headings = [frame.columns[k] for k in rest]
    across = [j for j in absent if _overlap(headings, sampled[j])]
    if len(absent) == 2:
        across = _orient(frame.iloc[:, stub], headings, absent, across, names, sampled)
    if not across:
        return None
    levels = set(map(loose_text, sampled[across[0]]))
    columns = {k: _figures(frame.iloc[:, k]) for k in rest}
    # A column of remarks is no level. One with any number in it is, sampled or not.
    rest = [k for k in rest if loose_text(frame.columns[k]) in levels or not np.isnan(columns[k]).all()]
    check_size(len(frame) * len(rest), names)
    rows = np.tile(np.arange(len(frame)), len(rest))
    keys = [
        object_array([frame.columns[k] for k in rest]).repeat(len(frame))
        if j == across[0]
        else frame.iloc[rows, position if position >= 0 else stub]
        for j, position in enumerate(found)
    ]
    return keys, np.concatenate([columns[k] for k in rest])


def _orient(
    stub: pd.Series,
    headings: list[Label],
    absent: list[int],
    across: list[int],
    names: Sequence[Label],
    sampled: Sequence[Sequence[Label]],
) -> list[int]:
    """Keep the variables that can run across a grid whose corner names neither."""
    down = {j: sum(absent) - j for j in across}
    across = [j for j in across if _overlap(list(stub), sampled[down[j]])]
    if len(across) == 2:
        across = [
            j for j in across if _covers(headings, sampled[j]) and _covers(list(stub), sampled[down[j]])
        ] or across
    if len(across) == 2:
        raise SurveyError(
            f"The grid of {title_of([names[j] for j in absent])} could be read either way round, since both "
            f"have the labels {listing(each for each in headings if not says_total(each))}. "
            "Name its first column after the variable that runs down it."
        )
    return across


def _overlap(labels: Sequence[Label], sampled: Sequence[Label]) -> bool:
    return not set(map(loose_text, labels)).isdisjoint(map(loose_text, sampled))


def _covers(labels: Sequence[Label], sampled: Sequence[Label]) -> bool:
    return set(map(loose_text, labels)).issuperset(map(loose_text, sampled))
