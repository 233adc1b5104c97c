"""Coefficients or odds ratios, a row for each level."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from postsurvey.errors import SurveyError
from postsurvey.plots._canvas import (
    GREY,
    folded,
    legend,
    log_ticks,
    marker_size,
    offsets,
    plain_numbers,
    row_axes,
    style,
)
from postsurvey.plots._estimates import draw_intervals
from postsurvey.publish._labels import ValueLabels, VariableLabels
from postsurvey.publish._models import models
from postsurvey.results import GLMFit
from postsurvey.results._legend import legend_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INTERCEPTS = ("Intercept", "(Intercept)")


def forest(
    fits: GLMFit | Sequence[GLMFit] | Mapping[str, GLMFit],
    ax: "Axes | None" = None,
    *,
    exponentiate: bool = False,
    level: float = 0.95,
    intercept: bool = False,
    labels: VariableLabels | None = None,
    value_labels: ValueLabels | None = None,
) -> "Axes":
    """Plot the coefficients of one or several fits, with their intervals and reference levels.

    Parameters
    ----------
    fits : fit, list of fits, or dict of them by name
        A fit by domain has a series for each domain.
    ax : Axes, optional
    exponentiate : bool
        Show odds ratios, risk ratios or rate ratios, as the link implies, on a logarithmic axis.
    level : float
        The confidence level.
    intercept : bool
        Show it too.
    labels, value_labels : dict, optional
        Words for variables, and for each one's values, in place of those in the frame's `attrs`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> from postsurvey import plots
    >>> frame = pd.DataFrame({"sex": list("ffffmmmm") * 5, "votes": list("yyynynnn") * 5})
    >>> ax = plots.forest(ps.SurveyDesign(frame).glm("votes ~ sex", "binomial"), exponentiate=True)
    >>> [label.get_text() for label in ax.get_yticklabels()], ax.get_xlabel()
    (['sex', 'f', 'm'], 'Odds ratio for votes: y, with 95% interval')
    """
    try:
        made = models(fits, bool(exponentiate), level=level, labels=labels, value_labels=value_labels)
    except SurveyError as error:
        raise SurveyError(str(error).replace("models()", "forest()")) from None
    table = made.to_frame()
    each = fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Sequence) else [fits]
    baselines = [*_INTERCEPTS, *(name for fit in each for name in legend_of(fit).extras)]
    table = table if intercept else table[~table["term"].isin(baselines)]
    if table.empty:
        raise SurveyError("The model is only an intercept. Pass intercept=True to plot that.")
    table, rows, headings = _in_rows(table)
    series = dict(list(table.groupby("model", sort=False)))
    ax = row_axes(ax, rows, len(series))
    for place, label in zip(ax.get_yticks(), ax.get_yticklabels(), strict=True):
        label.set_fontweight("bold" if place in headings else "normal")
    ax.axvline(float(exponentiate), color=GREY, linewidth=0.8)
    size, entries = marker_size(len(rows)), []
    several = table["outcome"].nunique() > 1
    for k, (name, own) in enumerate(series.items()):
        own = own[~own["reference"]]
        y = own["row"].to_numpy() + offsets(len(series))[k]
        points = draw_intervals(ax, own, y, style(k) | {"markersize": size})
        named = f"{name} ({own['outcome'].iloc[0]})" if several and len(own) else name
        entries += [(points, named)] if len(series) > 1 else []
    if len(bases := table[table["reference"]]):
        shared = (
            bases.groupby("row")["model"].transform("size") == table.groupby("row").size()[bases["row"]].array
        )
        shift = np.where(
            shared, 0.0, offsets(len(series))[pd.Index(list(series)).get_indexer(bases["model"])]
        )
        marks = ax.plot(bases["estimate"], bases["row"] + shift, "s", color=GREY, markersize=0.8 * size)
        entries.append((marks[0], "reference level"))
    if entries:
        legend(ax, entries)
    measure = " or ".join(table["measure"].unique())
    outcome = "" if several or not table["outcome"].iloc[0] else f" for {table['outcome'].iloc[0]}"
    ax.set_xlabel(folded(f"{measure}{outcome}, with {100 * level:g}% interval", 55))
    if exponentiate:
        ax.set_xscale("log")
        log_ticks(ax.xaxis, *ax.get_xlim())
    else:
        plain_numbers(ax)
    return ax


def _in_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str], set[int]]:
    """Give each figure its `row`. Return also the rows' labels, and those that name a variable."""
    table = table.assign(twin=table.groupby(["model", "variable", "level"]).cumcount(), row=0)
    rows, headings = list[str](), set[int]()
    crossed = table["variable"].str.count("\N{MULTIPLICATION SIGN}")
    for variable, own in table.loc[crossed.sort_values(kind="stable").index].groupby("variable", sort=False):
        headings.add(len(rows))
        rows += [str(variable)] if own["level"].iloc[0] else []
        for (level, _), each in own.groupby(["level", "twin"], sort=False):
            table.loc[each.index, "row"] = len(rows)
            rows.append(str(level or variable))
    return table, rows, headings
