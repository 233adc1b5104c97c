"""Tables of summaries by group, with or without subtotals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import show
from postsurvey._typing import Ints
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import evaluate
from postsurvey.formula._syntax import Call, Name, Node
from postsurvey.r.srvyr._expressions import Lifted, Suffixed
from postsurvey.r.srvyr._groups import Grouped, Terms
from postsurvey.r.srvyr._selection import Named, expanded
from postsurvey.tables._columns import Columns

#: In place of a level: the subtotal over all of them.
_ALL = -1


def summarised(on: Grouped, summaries: Sequence[Named], grouped: Sequence[str]) -> pd.DataFrame:
    """Return the groups' labels, then each summary's columns. Later summaries can use earlier ones."""
    table, earlier = on.key_frame(), dict[str, Suffixed]()
    for each in summaries:
        seen, known = Columns(table).reading(True, None), dict(earlier)
        for name, node in expanded(each, on.view.columns, grouped).items():
            lifted = Lifted(node, on, known, by_row=False)
            found = lifted.by_group(seen)
            columns = {lifted.title(name, suffix): _tidied(node, values) for suffix, values in found.items()}
            if taken := [title for title in columns if title in grouped]:
                raise SurveyError(f"{taken[0]!r} is a grouping variable. Give the summary another name.")
            new = pd.DataFrame(columns, table.index)
            table = pd.concat([table.drop(columns=list(columns), errors="ignore"), new], axis=1)
            if name is None and any(title in seen for title in columns):
                raise SurveyError(
                    "Several summaries have no name. Give each one, as in mean='survey_mean(x)'."
                )
            if name is not None:
                values = (evaluate(Name(title), Columns(new)) for title in columns)
                earlier[name] = dict(zip(found, values, strict=True))
    return table


def _tidied(node: Node, values: Any) -> Any:
    """Make a count of rows a whole number."""
    while isinstance(node, Call) and node.name == "unweighted":
        node = node.arguments[0]
    return (
        values.astype(int)
        if isinstance(node, Call) and node.name in ("n", "n_distinct", "length")
        else values
    )


def _coarser(terms: Terms) -> Iterator[Terms]:
    """Yield the terms, then without the last, and so on. ``interact`` gives each subset of its columns."""
    for k in reversed(range(len(terms))):
        for count in range(len(terms[k]), 0, -1):
            yield from ((*terms[:k], part) for part in combinations(terms[k], count))
    yield ()


def cascaded(on: Grouped, summaries: Sequence[Named], fill: Any, top: bool) -> pd.DataFrame:
    """Return the summaries with their subtotals, labelled `fill`."""
    if not on.terms:
        return summarised(on, summaries, [])
    tables, keys = [], []
    for terms in _coarser(on.terms):
        part = replace(on, terms=terms)
        tables.append(summarised(part, summaries, on.names).drop(columns=part.names))
        keys.append(np.full((part.size, len(on.names)), _ALL))
        keys[-1][:, [on.names.index(name) for name in part.names]] = part.keys
    labels, ranks = {}, []
    for k, (name, key) in enumerate(zip(on.names, np.vstack(keys).T, strict=True)):
        labels[name], rank = _filled(on, k, key, fill, top and name in on.terms[-1])
        ranks.append(rank)
    table = pd.concat([pd.DataFrame(labels), pd.concat(tables, ignore_index=True)], axis=1)
    return table.iloc[np.lexsort(ranks[::-1])].reset_index(drop=True)


def _filled(on: Grouped, k: int, key: Ints, fill: Any, first: bool) -> tuple[pd.Series, Any]:
    """Return one variable's labels, and numbers by which they sort."""
    levels, subtotal = on.factors[k].levels, key == _ALL
    labels = on.labels(k, np.where(subtotal, len(levels), key))
    if pd.isna(fill):
        return labels, np.where(subtotal, len(levels), key)
    if fill in levels.tolist():
        raise SurveyError(f"_fill={show(fill)} is a value of {on.names[k]!r}. Choose another label.")
    place = -1.0 if first else len(levels) - 0.5
    if isinstance(labels.dtype, pd.CategoricalDtype):
        own = labels.cat.categories.tolist()
        labels = labels.cat.set_categories([fill, *own] if first else [*own, fill])
        return labels.mask(subtotal, fill), np.where(subtotal, place, key)
    if isinstance(fill, Real) and levels.dtype.kind in "iuf":
        place = float(np.searchsorted(levels, float(fill))) - 0.5
    return pd.Series(np.array([*levels.tolist(), None, fill], dtype=object)[key].tolist()), np.where(
        subtotal, place, key
    )
