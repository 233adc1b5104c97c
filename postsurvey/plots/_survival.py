"""Survival curves, with their bands."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from postsurvey._limits import check_limit
from postsurvey._messages import listing
from postsurvey._typing import Floats
from postsurvey.errors import FormulaError, SurveyError
from postsurvey.formula._syntax import Call, Name, Node, parse
from postsurvey.models import SurvivalCurves
from postsurvey.plots._canvas import COLOURS, axes, folded, legend, plain_numbers
from postsurvey.publish._labels import ValueLabels, VariableLabels, Wording
from postsurvey.tables._codes import code
from postsurvey.tables._columns import Columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", (0, (5, 1.5)))


def survival(
    curves: SurvivalCurves,
    ax: "Axes | None" = None,
    *,
    level: float | None = 0.95,
    incidence: bool = False,
    labels: VariableLabels | None = None,
    value_labels: ValueLabels | None = None,
) -> "Axes":
    """Plot survival curves as steps, each as far as its longest follow-up.

    Parameters
    ----------
    curves : SurvivalCurves
        From `models.kaplan_meier`, with up to 12 groups.
    ax : Axes, optional
    level : float or None
        The confidence level of the band, which holds at each time alone. None draws no band.
    incidence : bool
        Draw the share that has had the event, which shows a rare one better.
    labels, value_labels : dict, optional
        As for `forest`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> from postsurvey import models, plots
    >>> design = ps.SurveyDesign(pd.DataFrame({"years": range(1, 41), "died": [1, 1, 1, 0] * 10}))
    >>> plots.survival(models.kaplan_meier(design, "Surv(years, died) ~ 1")).get_ylabel()
    'Percent without the event, with 95% band'
    """
    if not isinstance(curves, SurvivalCurves):
        raise SurveyError(
            f"survival() takes the result of models.kaplan_meier(), not a {type(curves).__name__}."
        )
    table = curves.to_frame(0.95 if level is None else level)
    words, index = replace(Wording.of(Columns(table), labels, value_labels), columns=None), table.index
    nodes = [_node(name) for name in index.names[:-1]]
    coded = [code(index.get_level_values(k)) for k in range(len(nodes))]
    changes = np.any([np.diff(each.codes) != 0 for each in coded], axis=0) if coded else []
    starts = np.r_[0, np.flatnonzero(changes) + 1]
    texts = [words.levels(node, each.levels) for node, each in zip(nodes, coded, strict=True)]
    names = [", ".join(own[each.codes[k]] for own, each in zip(texts, coded, strict=True)) for k in starts]
    most, remedy = len(COLOURS) * len(_DASHES), "Estimate fewer curves at a time, on subsets."
    check_limit(f"Telling apart {listing(names)}", len(names), "kinds of line", most, remedy)
    columns = ["estimate", "lower", "upper"] if level is not None and "se" in table else ["estimate"]
    ax, entries = axes(ax, 4.2), []
    for k, (start, end) in enumerate(zip(starts, [*starts[1:], len(table)], strict=True)):
        times, heights = _steps(table[columns].iloc[start:end], incidence)
        colour, dashes = COLOURS[k % len(COLOURS)], _DASHES[k // len(COLOURS)]
        (line,) = ax.step(times, heights[0], where="post", color=colour, linestyle=dashes, linewidth=1.6)
        entries.append((line, names[k]))
        if columns[1:]:
            ax.fill_between(times, heights[1], heights[2], step="post", color=colour, alpha=0.16, linewidth=0)
    if nodes:
        legend(ax, entries, ", ".join(words.variable((node,)) for node in nodes))
    ax.set_xlabel(folded(words.variable((_node(table.attrs["time"]),)), 70))
    banded = f", with {100 * level:g}% band" if level is not None and columns[1:] else ""
    ax.set_ylabel(f"Percent {'with' if incidence else 'without'} the event{banded}")
    ax.set(xlim=(table.attrs["start"], None), ylim=(0, None if incidence else 102))
    ax.grid(axis="y", color="#E4E4E4")
    ax.set_axisbelow(True)
    plain_numbers(ax)
    return ax


def _node(name: str) -> Node:
    """Read a variable's name again, so that ``factor(x)`` finds the labels of x."""
    try:
        return node if isinstance(node := parse(str(name)), Call) else Name(name)
    except FormulaError:
        return Name(name)


def _steps(table: pd.DataFrame, incidence: bool) -> tuple[Floats, Floats]:
    """Return the corners in percent, from the start. A band goes on to the drop where the curve ends."""
    times = np.r_[table.attrs["start"], table.index.get_level_values(-1)]
    heights = np.vstack([np.ones(table.shape[1]), table.to_numpy()])
    heights[heights[:, 0] == 0] = 0.0
    return times, 100 * (1 - heights if incidence else heights).T
