"""Weighted histograms, box plots and bar charts."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from postsurvey._limits import check_limit
from postsurvey._messages import check_choice, counted, listing, warn
from postsurvey._typing import Floats, Spec
from postsurvey.core._holder import state_of
from postsurvey.core._reading import Scope, outcome_terms, read_scope, read_variables
from postsurvey.core._state import State
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import Call, written
from postsurvey.formula._terms import Term, read_nodes
from postsurvey.plots._canvas import COLOURS, GREY, axes, folded, legend, offsets, plain_numbers, row_axes
from postsurvey.publish._characteristics import numbers_in
from postsurvey.publish._labels import ValueLabels, VariableLabels, Wording
from postsurvey.statistics._distributions import Distribution
from postsurvey.tables._codes import Coded, code
from postsurvey.weighting._standardize import standardization_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCALES = {"percent": "Percent", "density": "Density", "count": "Estimated number"}
_MOST_BINS, _MOST_ROWS = 1_000, 1_000
_DARK = "#222222"
_FIGURES = ["estimate", "lower", "upper"]


def histogram(
    design: SurveyDesign,
    formula: Spec | None = None,
    by: Spec | None = None,
    ax: "Axes | None" = None,
    *,
    bins: ArrayLike | None = None,
    right: bool = False,
    scale: str | None = None,
    level: float | None = None,
    dropna: bool = False,
    labels: VariableLabels | None = None,
    value_labels: ValueLabels | None = None,
) -> "Axes":
    """Plot the estimated distribution of a numeric variable.

    Parameters
    ----------
    design : SurveyDesign
    formula, by, dropna
        As for `SurveyDesign.mean`, with one variable. Up to six domains are drawn as outlines.
    ax : Axes, optional
    bins : int or list of float, optional
        About how many, or their edges. By default a few whole numbers get a bin each.
    right : bool
        A bin holds its right edge, and not its left.
    scale : {"percent", "density", "count"}, optional
        By default the percent of each domain, or the density if the bins are unequal.
    level : float, optional
        Draw each bin's confidence interval at this level.
    labels, value_labels : dict, optional
        As for `forest`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> from postsurvey import plots
    >>> design = ps.SurveyDesign(pd.DataFrame({"rooms": [1, 2, 2, 3], "w": [5, 1, 2, 2]}), weights="w")
    >>> [round(bar.get_height()) for bar in plots.histogram(design, "rooms").patches]
    [50, 30, 20]
    """
    found = Distribution.read(_state(design, "histogram"), formula, by, dropna, "A histogram")
    words = Wording.of(found.state.columns, labels, value_labels)
    title, names = _domains(found.state, by, found.scope, words)
    _check_series(names, "Use box() for more.")
    edges = _edges(found.values[found.rows], bins, right)
    widths = np.diff(edges)
    scale = scale or ("percent" if np.allclose(widths, widths[0], 1e-6, 0) else "density")
    check_choice("scale", scale, _SCALES)
    statistic = found.binned(edges, right, scale != "count")
    factor = {"percent": 100, "density": 1 / widths, "count": 1}[scale]
    heights, ax, entries = found.heights(statistic) * factor, axes(ax, 3.8), []
    for own, name, colour in zip(heights, names, COLOURS, strict=False):
        if len(names) == 1:
            ax.bar(edges[:-1], own, widths, align="edge", color=colour, edgecolor="white", linewidth=0.5)
        else:
            entries.append((ax.stairs(own, edges, color=colour, linewidth=1.6), name))
    if level is not None:
        estimated = found.estimated(statistic)
        limits = np.maximum(estimated.limits(level, estimated.freedom), 0).reshape(2, len(names), -1) * factor
        for k, shift in enumerate(offsets(len(names))):
            colour = COLOURS[k] if entries else _DARK
            ax.vlines(edges[:-1] + widths * (0.5 + shift), *limits[:, k], color=colour, linewidth=1)
    if entries:
        legend(ax, entries, title)
    ax.set_xlabel(folded(words.variable(found.term), 70) + _standardized(found.state, found.scope, words))
    ax.set_ylabel(_SCALES[scale] + _with(level))
    ax.yaxis.set_major_formatter("{x:,.12g}")
    plain_numbers(ax)
    return ax


def _edges(values: Floats, bins: ArrayLike | None, right: bool) -> Floats:
    from matplotlib.ticker import MaxNLocator

    low, high = values.min(), values.max()
    whole = (values == np.rint(values)).all()
    if (low == high and isinstance(bins, int | None)) or (bins is None and whole and high - low <= 40):
        return np.arange(low - 0.5, high + 1)
    if bins is None:
        bins = int(np.clip(2 * len(values) ** (1 / 3), 5, 40))
    if isinstance(bins, int | np.integer) and 0 < bins <= _MOST_BINS:
        if whole:  # Or else an end bin could hold one whole number more than the others.
            low, high = low - right, high + (not right)
        return np.asarray(MaxNLocator(int(bins), steps=[1, 2, 5, 10], integer=whole).tick_values(low, high))
    edges = np.asarray(bins)
    usable = edges.dtype.kind in "iuf" and edges.ndim == 1 and 1 < len(edges) <= _MOST_BINS + 1
    if not (usable and np.isfinite(edges).all() and (np.diff(edges.astype(float)) > 0).all()):
        raise SurveyError(
            f"bins={bins!r:.80} must be a whole number up to {_MOST_BINS:,}, or finite edges in rising order."
        )
    if outside := np.count_nonzero((values < edges[0]) | (values > edges[-1])):
        warn(f"The bins leave out {counted(outside, 'row')}, which still count in the base of every share.")
    return edges.astype(float)


def box(
    design: SurveyDesign,
    formula: Spec | None = None,
    by: Spec | None = None,
    ax: "Axes | None" = None,
    *,
    level: float | None = None,
    outliers: bool = True,
    dropna: bool = False,
    labels: VariableLabels | None = None,
    value_labels: ValueLabels | None = None,
) -> "Axes":
    """Plot a numeric variable's estimated quartiles in each domain.

    A whisker ends at the last sampled value within 1.5 times the box's length.

    Parameters
    ----------
    design : SurveyDesign
    formula, by, dropna
        As for `SurveyDesign.quantile`, with one variable.
    ax : Axes, optional
    level : float, optional
        Draw each median's confidence interval at this level.
    outliers : bool
        Mark the sampled values beyond the whiskers, whatever their weights.
    labels, value_labels : dict, optional
        As for `forest`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> from postsurvey import plots
    >>> design = ps.SurveyDesign(pd.DataFrame({"y": [3, 8, 4, 10, 5, 6], "g": list("ababab")}))
    >>> [label.get_text() for label in plots.box(design, "y", by="g").get_yticklabels()]
    ['a', 'b']
    """
    found = Distribution.read(_state(design, "box"), formula, by, dropna, "A box plot")
    words = Wording.of(found.state.columns, labels, value_labels)
    title, names = _domains(found.state, by, found.scope, words)
    figures, beyond = zip(*found.boxes(), strict=True)
    least, low, middle, high, greatest = np.transpose(figures)
    ax, y = row_axes(ax, names, 1, 0.4), np.arange(len(names))
    ax.hlines(y, least, greatest, color=COLOURS[0], linewidth=1)
    ax.use_sticky_edges = False
    ax.barh(y, high - low, 0.6, low, color="#CCE3F0", edgecolor=COLOURS[0], zorder=2.1)
    ax.vlines(middle, y - 0.3, y + 0.3, color=COLOURS[0], linewidth=2.2, zorder=3)
    if outliers:
        rows = np.repeat(y, list(map(len, beyond)))
        ax.plot(np.concatenate(beyond), rows, "o", color=GREY, markersize=2.5, alpha=0.6, markeredgewidth=0)
    if level is not None:
        limits = design.quantile(formula, by=by, dropna=dropna).confint(level)
        line = ax.hlines(y, limits["lower"], limits["upper"], color=COLOURS[1], linewidth=2.5, zorder=4)
        legend(ax, [(line, f"{100 * level:g}% interval of the median")])
    ax.set_xlabel(folded(words.variable(found.term), 55) + _standardized(found.state, found.scope, words))
    ax.set_ylabel(folded(title, 20 if len(names) < 5 else 30))
    plain_numbers(ax)
    return ax


def bars(
    design: SurveyDesign,
    formula: Spec | None = None,
    by: Spec | None = None,
    ax: "Axes | None" = None,
    *,
    level: float = 0.95,
    interval: str = "korn_graubard",
    dropna: bool = False,
    labels: VariableLabels | None = None,
    value_labels: ValueLabels | None = None,
) -> "Axes":
    """Plot percents, or the means of numbers, as bars with confidence intervals.

    Parameters
    ----------
    design : SurveyDesign
    formula, by, dropna
        As for `SurveyDesign.mean`. Labels, codes that all have labels, conditions and variables of 0 and 1
        give percents of each domain. Up to six domains are colours within each row; more are rows themselves.
    ax : Axes, optional
    level : float
        The confidence level.
    interval : str
        For percents, as in `SurveyDesign.proportion`.
    labels, value_labels : dict, optional
        As for `forest`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> from postsurvey import plots
    >>> design = ps.SurveyDesign(pd.DataFrame({"votes": list("yyyn") * 10}))
    >>> plots.bars(design, "votes").containers[0].datavalues.tolist()
    [25.0, 75.0]
    """
    state = _state(design, "bars")
    words, terms = Wording.of(state.columns, labels, value_labels), outcome_terms(state, formula)
    if (read := tuple(_as_labelled(state, term, words) for term in terms)) != terms:
        terms, formula = read, "~" + " + ".join(":".join(map(written, term)) for term in read)
    variables, scope = read_variables(state, terms, read_scope(state, by, True), dropna)
    title, domains = _domains(state, by, scope, words)
    names, shares = [], []
    for term, variable in zip(terms, variables, strict=True):
        values, name = variable.values, words.variable(term)
        if isinstance(values, Coded):
            names += [
                f"{name}: {each}" if terms[1:] else each for each in words.levels(term[0], values.levels)
            ]
            shares.append(True)
        else:
            names.append(name)
            shares.append(
                bool(np.isin(values if scope.inside is None else values[scope.inside], (0, 1)).all())
            )
    if any(shares) and not all(shares):
        raise SurveyError(f"{formula!r} would mix percents and means on one axis. Plot them apart.")
    subject = words.variable(terms[0]) if len(terms) == 1 else ""
    turned = len(domains) > 1 and (len(names) == 1 or len(domains) > len(COLOURS))
    rows, series = (domains, names) if turned else (names, domains)
    _check_series(series, "Merge levels, or plot fewer at a time.")
    _check_rows(rows)
    if shares[0]:
        table = (
            100 * design.proportion(formula, by, None, dropna, interval=interval).to_frame(level)[_FIGURES]
        )
    else:
        table = design.mean(formula, by, None, dropna).to_frame(level)[_FIGURES]
    figures = table.to_numpy().reshape(len(domains), len(names), 3)
    ax, entries = row_axes(ax, rows, len(series), 0.12 + 0.2 * len(series)), []
    for own, name, colour, shift in zip(
        figures.swapaxes(0, 1) if turned else figures,
        series,
        COLOURS,
        offsets(len(series), 0.76),
        strict=False,
    ):
        y = np.arange(len(rows)) + shift
        entries.append((ax.barh(y, own[:, 0], 0.7 / len(series), color=colour, alpha=0.85), name))
        ax.hlines(y, own[:, 1], own[:, 2], color=_DARK, linewidth=1.1)
        for place, value in zip(y[np.isnan(own[:, 1])], own[np.isnan(own[:, 1]), 0], strict=True):
            lacking = "no estimate" if np.isnan(value) else "no interval"
            ax.text(np.nan_to_num(value), place, f" {lacking}", va="center", color=GREY, size="small")
    if len(series) > 1:
        legend(ax, entries, subject if turned else title)
    measure = "Percent" if shares[0] else "Mean"
    beside = title if turned else subject * (len(names) > 1)
    above = ""
    if len(subject) > 40 and (len(names) == 1) == turned:  # A question has more room along the bars.
        above, beside = folded(subject, 55) + "\n", beside * turned
    elif turned and len(names) == 1:
        measure = f"{measure}{':' if shares[0] else ' of'} {subject}"
    ax.set_xlabel(above + folded(measure + _with(level), 55) + _standardized(state, scope, words))
    ax.set_ylabel(folded(beside, 20 if len(rows) < 5 else 30))
    plain_numbers(ax)
    return ax


def _as_labelled(state: State, term: Term, words: Wording) -> Term:
    """Make a factor of codes that all have labels, as their mean says nothing."""
    found = numbers_in(state, term) if len(term) == 1 and words.codes(term[0]) else None
    return (Call("factor", term),) if found is not None and words.are_codes(term, found) else term


def _standardized(state: State, scope: Scope, words: Wording) -> str:
    """Return a line for an axis's label, if each domain is standardized."""
    last, domains = standardization_of(state.within(scope.inside)), scope.domains
    if last is None or any(each.warns for each in last.mismatch(domains)):
        return ""
    if domains is not None and last.is_moot_in(domains):
        return ""
    names = (words.variables.get(name) or str(name) for name in last.standard.groups.names)
    return "\n" + folded(f"Standardized by {', '.join(names)}", 55)


def _state(design: object, function: str) -> State:
    if not isinstance(design, SurveyDesign):
        raise SurveyError(
            f"{function}() takes a SurveyDesign and a variable, not a {type(design).__name__}. To plot a "
            "result, use estimates()."
        )
    return state_of(design)


def _domains(state: State, by: Spec | None, scope: Scope, words: Wording) -> tuple[str, list[str]]:
    """Return the words for the variables of `by`, and for each domain."""
    if scope.domains is None:
        return "", ["All"]
    nodes, parts = read_nodes(by, state.columns), []
    for node, labels in zip(nodes, scope.domains.labels, strict=True):
        coded = code(labels)
        parts.append(np.array(words.levels(node, coded.levels), dtype=object)[coded.codes])
    _check_rows(names := list(map(", ".join, zip(*parts, strict=True))))
    return ", ".join(words.variable((node,)) for node in nodes), names


def _check_series(names: list[str], remedy: str) -> None:
    check_limit(f"Telling apart {listing(names)}", len(names), "colours", len(COLOURS), remedy)


def _check_rows(names: list[str]) -> None:
    check_limit(f"Plotting {listing(names)}", len(names), "rows", _MOST_ROWS, "Use estimates() for more.")


def _with(level: float | None) -> str:
    return "" if level is None else f", with {100 * level:g}% interval"
