"""The outcomes for which one strategy is sure to be at least as good as another."""

from collections.abc import Mapping, Sequence
from itertools import combinations, permutations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from postsurvey._messages import check_choice
from postsurvey._typing import Label
from postsurvey.errors import SurveyError
from postsurvey.exact import Comparison, Condition
from postsurvey.exact._condition import variable_of
from postsurvey.plots._canvas import GREY, MARKERS, axes, folded, legend, log_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TINTS = ("#A9CFE8", "#F6C9A6")
_TIE = "#CFCFCF"
# The height in inches of a plot with one measure.
_STRIP = 2.0


class _Band(NamedTuple):
    """A range along one axis, and which of the two strategies is at least as good there."""

    winner: int
    axis: int
    low: float
    high: float


def region(
    comparison: Comparison,
    ax: "Axes | None" = None,
    *,
    y: ArrayLike | None = None,
    variable: str | None = None,
) -> "Axes":
    """Plot the outcomes for which each of two strategies is sure to be at least as good.

    The axes are the one or two measures that the conditions use: a coefficient of variation, or the share
    of the variation that lies within poststrata. The conditions are sufficient, not necessary, so in the
    unshaded part either strategy may win.

    Parameters
    ----------
    comparison : exact.Comparison
    ax : Axes, optional
    y : array-like or dict, optional
        An outcome to mark, with a value for each unit of the population, or several by name.
    variable : {"y", "y/x"}, optional
        Draw only the conditions on this. By default, of more than two measures, the first of each
        strategy is drawn.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from postsurvey import exact, plots, sampling
    >>> scheme, labels = sampling.SRS(20, 4), list("ab" * 10)
    >>> pair = exact.Strategy("T_D", scheme, labels), exact.Strategy("T_0", scheme)
    >>> ax = plots.region(exact.compare(*pair))
    >>> [entry.get_text() for entry in ax.get_legend().get_texts()]
    ['T_D at least as good', 'T_0 at least as good']
    """
    if not isinstance(comparison, Comparison):
        raise SurveyError(f"region() takes what exact.compare() returns, not a {type(comparison).__name__}.")
    if variable is not None:
        check_choice("variable", variable, ("y", "y/x"))
    if always := [each.better for each in comparison.conditions if each.measure == "none"]:
        return _everywhere(axes(ax, _STRIP), always, comparison.names)
    measures = _measures(comparison, variable)
    outcomes = {} if y is None else dict(y) if isinstance(y, Mapping) else {"y": y}
    points = {name: [each[0].measured(values) for each in measures] for name, values in outcomes.items()}
    ax = axes(ax, _STRIP if len(measures) == 1 else 4.4)
    if len(measures) == 1:
        ax.set(yticks=[], ylim=(0, 1))
    for k, conditions in enumerate(measures):
        values = [each.threshold for each in conditions] + [point[k] for point in points.values()]
        _scale(ax, "xy"[k], conditions[0], values)
    entries = _shade(ax, _bands(measures, comparison.names), comparison.names)
    for k, (name, point) in enumerate(points.items()):
        x, height = (*point, 0.5)[:2]
        (mark,) = ax.plot(x, height, MARKERS[k % len(MARKERS)], color="black", clip_on=False, zorder=4)
        entries.append((mark, name if np.isfinite(point).all() else f"{name} (undefined)"))
    legend(ax, entries)
    return ax


def _everywhere(ax: "Axes", winners: list[str], names: tuple[str, str]) -> "Axes":
    ax.set(xticks=[], yticks=[], ylim=(0, 1), xlabel="Every outcome")
    tie = len(winners) > 1
    patch = ax.axhspan(0, 1, color=_TIE if tie else _TINTS[names.index(winners[0])], linewidth=0)
    legend(ax, [(patch, f"{' and '.join(winners)} {'equally good' if tie else 'at least as good'}")])
    return ax


def _measures(comparison: Comparison, variable: str | None) -> list[list[Condition]]:
    """Return the conditions of each axis."""
    found: dict[str, list[Condition]] = {}
    for each in comparison.conditions:
        if each.measure in ("cv", "within share") and variable in (None, each.variable):
            found.setdefault(_title(each), []).append(each)
    if not found:
        raise SurveyError(
            f"No condition on {variable or 'the outcome'} favours either strategy, so there is no region to "
            "draw. Print the comparison to see why."
        )
    first, *rest = found.values()
    favoured = {each.better for each in first}
    rest.sort(key=lambda conditions: {each.better for each in conditions} <= favoured)
    return [first, *rest[:1]]


def _title(condition: Condition) -> str:
    variable = variable_of(condition)
    if condition.measure == "cv":
        return f"Coefficient of variation of {variable.phrase}"
    return f"Share of the variation of {variable.phrase} within {variable.cells}"


def _bands(measures: Sequence[Sequence[Condition]], names: tuple[str, str]) -> list[_Band]:
    """Return each strategy's widest band at each end of each axis."""
    edges: dict[tuple[int, int, bool], list[float]] = {}
    for axis, conditions in enumerate(measures):
        for each in conditions:
            winner, below = names.index(each.better), each.relation == "<="
            edges.setdefault((winner, axis, below), []).append(each.threshold)
            if each.necessary:
                edges.setdefault((1 - winner, axis, not below), []).append(each.threshold)
    return [
        _Band(winner, axis, *((0.0, max(found)) if below else (min(found), np.inf)))
        for (winner, axis, below), found in sorted(edges.items())
    ]


def _scale(ax: "Axes", side: str, condition: Condition, values: Sequence[float]) -> None:
    """Set up one axis so that it takes in the thresholds and the outcomes."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    limits, form = (0.0, 1.0), "{x:.0%}"
    if condition.measure == "cv":
        sizes = [value for value in values if 0 < value < np.inf] or [1.0]
        limits, form = (0.0, 1.5 * max(sizes)), "{x:g}"
        if max(sizes) > 15 * min(sizes):
            ax.set(**{f"{side}scale": "log"})
            limits = min(sizes) / 3, max(sizes) * 3
            log_ticks(axis, *limits)
    ax.set(**{f"{side}lim": limits})
    axis.set_major_formatter(form)
    axis.set_label_text(folded(_title(condition), 60 if side == "x" else 36))


def _shade(ax: "Axes", bands: list[_Band], names: tuple[str, str]) -> list[tuple[Label, str]]:
    """Draw the bands, and where those of the two strategies cross. Return the legend's entries."""
    from matplotlib.patches import Patch, Rectangle

    def fill(colour: str, *within: _Band) -> Any:
        box = np.array([ax.get_xlim(), ax.get_ylim()])
        for band in within:
            box[band.axis] = np.clip([band.low, band.high], *box[band.axis])
        (left, right), (bottom, top) = box
        return ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, color=colour, linewidth=0))

    entries = {f"{names[each.winner]} at least as good": fill(_TINTS[each.winner], each) for each in bands}
    for a, b in combinations(bands, 2):
        if a.winner != b.winner and a.axis != b.axis:
            entries["a tie, or no such outcome"] = fill(_TIE, a, b)
    meeting = (
        a.axis == b.axis and a.low == 0 and b.high == np.inf and a.high * (1 + 1e-6) >= b.low
        for a, b in permutations(bands, 2)
    )
    if not any(meeting):
        entries["either may win"] = Patch(facecolor="white", edgecolor=GREY)
    return [(patch, label) for label, patch in entries.items()]
