"""Estimates with their intervals."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing
from postsurvey._typing import Bools
from postsurvey.errors import SurveyError
from postsurvey.plots._canvas import (
    GREY,
    folded,
    legend,
    marker_size,
    offsets,
    plain_numbers,
    row_axes,
    style,
)
from postsurvey.results import Estimate
from postsurvey.results._estimate import figures_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURES = ["estimate", "lower", "upper"]
_LABELS = ["estimator", "variance", "variable"]


def estimates(
    result: object, ax: "Axes | None" = None, *, level: float | None = None, reference: float | None = None
) -> "Axes":
    """Plot estimates with their confidence intervals, by domain or by estimator.

    An estimate without an interval is drawn hollow, and a row without an estimate says so.

    Parameters
    ----------
    result : Estimate, DataFrame or dict
        What a design's statistics return, or a table with the columns ``estimate``, ``lower`` and
        ``upper``, such as that of `SurveyDesign.estimators` or a sorted ``to_frame()``. A dict of
        these draws them side by side under its keys.
    ax : Axes, optional
        By default a new figure is made, as tall as its rows need.
    level : float, optional
        The confidence level for an Estimate, 0.95 by default. A table brings its own intervals.
    reference : float, optional
        A value to mark with a line, such as the true one.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> from postsurvey import plots
    >>> frame = pd.DataFrame({"area": list("rrruuu"), "y": [2, 4, 3, 7, 9, 8]})
    >>> plots.estimates(ps.SurveyDesign(frame).mean("y", by="area")).get_xlabel()
    'Mean of y, with 95% interval'
    """
    results = dict(result) if isinstance(result, Mapping) else {None: result}
    tables = {name: _table(each, level) for name, each in results.items()}
    if not any(map(len, tables.values())):
        raise SurveyError("There are no estimates to plot.")
    titles = {_title(each, level) for each in results.values()}
    if len(tables) > 1 and len({label for table in tables.values() for label in table.index}) == 1:
        tables = {None: pd.concat(tables.values()).set_axis(pd.Index(list(tables), tupleize_cols=False))}
    labels = list(dict.fromkeys(label for table in tables.values() for label in table.index))
    ax = row_axes(ax, labels, len(tables))
    row = {label: k for k, label in enumerate(labels)}
    entries = []
    for k, (name, table) in enumerate(tables.items()):
        y = np.array([row[label] for label in table.index]) + offsets(len(tables))[k]
        points = draw_intervals(ax, table, y, style(k) | {"markersize": marker_size(len(labels))})
        entries += [] if name is None else [(points, name)]
    if any((~_has_interval(table) & table["estimate"].notna()).any() for table in tables.values()):
        entries.append((ax.plot([], [], "o", color=GREY, markerfacecolor="white")[0], "no interval"))
    if reference is not None:
        line = ax.axvline(reference, color=GREY, linestyle="--", linewidth=1)
        entries.append((line, "reference"))
    if entries:
        legend(ax, entries)
    ax.set_xlabel(folded(titles.pop() if len(titles) == 1 else "Estimate, with interval", 55))
    names = [name for name in next(iter(tables.values())).index.names if name not in (None, *_LABELS)]
    ax.set_ylabel(folded(tuple(names), 30 if len(labels) < 10 else 50))
    plain_numbers(ax)
    return ax


def _table(result: object, level: float | None) -> pd.DataFrame:
    if isinstance(result, Estimate):
        return result.to_frame(0.95 if level is None else level)
    if level is not None:
        raise SurveyError(
            "level= cannot change a table's intervals. Give it to the call that made the table."
        )
    if not isinstance(result, pd.DataFrame) or not set(_FIGURES) <= set(result.columns):
        got = (
            f"has {listing(result.columns)}"
            if isinstance(result, pd.DataFrame)
            else f"is a {type(result).__name__}"
        )
        raise SurveyError(
            "estimates() takes a result such as design.mean('y', by='g'), or a table with the columns "
            f"{listing(_FIGURES)} such as design.estimators(). This {got}."
        )
    table = result
    if result.index.names == [None] and pd.api.types.is_integer_dtype(result.index):
        names = [name for name in result if not pd.api.types.is_float_dtype(result[name])]
        names = [name for name in names if name not in (*_FIGURES, "se", "n")]
        table = result.set_index(names) if names else result
    if not table.index.is_unique:
        raise SurveyError(
            f"The table has several rows labelled {listing(table.index[table.index.duplicated()].unique())}. "
            "Index it by columns that tell its rows apart."
        )
    return table


def _title(result: object, level: float | None) -> str:
    if not isinstance(result, Estimate):
        return "Estimate, with interval"
    index, title = result.estimate.index, figures_of(result).statistic
    if index.names == ["variable"] and len(index) == 1:
        title = f"{title} of {index[0]}"
    return f"{title}, with {100 * (level or 0.95):g}% interval"


def _has_interval(table: pd.DataFrame) -> Bools:
    """An interval of no width does not count: it comes as often from a single row as from a known total."""
    value, lower, upper = (table[name].to_numpy(float, na_value=np.nan) for name in _FIGURES)
    return np.isfinite(lower) & np.isfinite(upper) & (upper > lower + 1e-11 * np.abs(value))


def draw_intervals(ax: "Axes", table: pd.DataFrame, y: Any, look: dict[str, Any]) -> Any:
    value, lower, upper = (table[name].to_numpy(float, na_value=np.nan) for name in _FIGURES)
    sure = _has_interval(table)
    ax.hlines(y[sure], lower[sure], upper[sure], color=look["color"], linewidth=look["markersize"] / 3.5)
    ax.plot(value[~sure], y[~sure], linestyle="none", markerfacecolor="white", **look)
    for place in y[np.isnan(value)]:
        where = ax.get_yaxis_transform()
        ax.text(0.01, place, "no estimate", transform=where, va="center", color=look["color"], size="small")
    return ax.plot(value[sure], y[sure], linestyle="none", **look)[0]
