"""The coverage of intervals, given how the sample fell among the poststrata."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from postsurvey._messages import counted, show
from postsurvey.errors import SurveyError
from postsurvey.plots._canvas import folded, legend, marker_size, offsets, row_axes, style
from postsurvey.simulation import Study
from postsurvey.tables._labels import caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXACT = {"coverage_conditional": "conditional variance", "coverage_unconditional": "unconditional variance"}


class _Coverage(NamedTuple):
    #: Allocations by methods: the coverage, and its Monte Carlo error if it was simulated.
    values: pd.DataFrame
    errors: pd.DataFrame | None
    #: Each allocation's probability or number of draws, and what an allocation's label counts.
    frequency: pd.Series
    title: str


def coverage(result: Any, ax: "Axes | None" = None, *, level: float | None = None, most: int = 25) -> "Axes":
    """Plot the coverage of intervals given each allocation of the sample to the poststrata.

    Each allocation's label ends with its probability, or its number of draws. Simulated coverage has bars
    of two Monte Carlo errors either way.

    Parameters
    ----------
    result : DataFrame or Study
        The table from ``by_allocation()`` of an `exact.Strategy` or of a `simulation.Study`, or the study.
    ax : Axes, optional
    level : float, optional
        The nominal coverage, to mark with a line. By default the result's own, if it says.
    most : int
        Of more allocations than this, only the likeliest are drawn, and the axis says so.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from postsurvey import exact, plots, sampling
    >>> strategy = exact.Strategy("T_st", sampling.SRS(12, 5), list("ab" * 6), given="nonempty")
    >>> ax = plots.coverage(strategy.by_allocation([3, 20, 4, 31, 2, 12, 5, 45, 3, 27, 4, 18]))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['1, 4 (12%)', '2, 3 (38%)', '3, 2 (38%)', '4, 1 (12%)']
    """
    if not (isinstance(most, int | np.integer) and most >= 1):
        raise SurveyError(f"most={show(most)} must be a whole number of allocations, 1 or more.")
    if level is not None and not 0 < level < 1:
        raise SurveyError(f"level={show(level)} must lie between 0 and 1, such as 0.95.")
    table = result.by_allocation() if isinstance(result, Study) else result
    found = _read(table)
    if isinstance(result, Study):
        found = found._replace(title=_rows_in(result.allocations.columns))
    level = table.attrs.get("level") if level is None else level
    rows = np.sort(np.argsort(-found.frequency.to_numpy(), kind="stable")[:most])
    often = _chance if found.errors is None else lambda draws: counted(int(draws), "draw")
    labels = [f"{caption(key)} ({often(each)})" for key, each in found.frequency.iloc[rows].items()]
    ax = row_axes(ax, labels, found.values.shape[1])
    entries = []
    for k, offset in enumerate(offsets(found.values.shape[1])):
        value, y = found.values.iloc[rows, k], np.arange(len(rows)) + offset
        if found.errors is not None:
            reach = 2 * found.errors.iloc[rows, k]
            ax.hlines(
                y, (value - reach).clip(0), (value + reach).clip(upper=1), style(k)["color"], linewidth=1
            )
        (points,) = ax.plot(value, y, linestyle="none", markersize=marker_size(len(rows)), **style(k))
        entries.append((points, found.values.columns[k]))
    if level is not None:
        entries.append((ax.axvline(level, color="black", linestyle="--", linewidth=1), "nominal"))
    legend(ax, entries)
    _percent_axis(ax)
    ax.set_xlabel("Coverage" if found.errors is None else "Coverage, with two Monte Carlo errors either way")
    cut = (
        ""
        if len(rows) == len(found.frequency)
        else f"\nthe likeliest {len(rows):,} of {len(found.frequency):,}"
    )
    ax.set_ylabel(folded(found.title, 30 if len(rows) < 8 else 40) + cut)
    return ax


def _read(result: object) -> _Coverage:
    if isinstance(result, pd.DataFrame) and len(result):
        if {"coverage", "coverage_mcse", "draws"} <= set(result) and "allocation" in result.index.names:
            return _simulated(result)
        if "probability" in result and (names := [name for name in _EXACT if name in result]):
            values = result[names].rename(columns=_EXACT)
            return _Coverage(values, None, result["probability"], _rows_in(result.index.names))
    raise SurveyError(
        "coverage() takes a table with coverage by allocation: strategy.by_allocation(y) from "
        "postsurvey.exact, or study.by_allocation() from postsurvey.simulation."
    )


def _simulated(table: pd.DataFrame) -> _Coverage:
    row, allocations = pd.factorize(table.index.get_level_values("allocation"))
    rest = table.index.droplevel("allocation").to_flat_index() if table.index.nlevels > 1 else None
    column, methods = pd.factorize(pd.Index(["simulated"] * len(table)) if rest is None else rest)
    grids = np.full((3, len(allocations), len(methods)), np.nan)
    grids[:, row, column] = table[["coverage", "coverage_mcse", "draws"]].to_numpy().T
    values, errors, draws = (pd.DataFrame(grid, allocations, methods) for grid in grids)
    return _Coverage(values, errors, draws.max(axis=1), "Allocation")


def _rows_in(levels: Any) -> str:
    return f"Sample size in {', '.join(map(caption, levels))}"


def _chance(share: float) -> str:
    return "<0.1%" if share < 0.001 else f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"


def _percent_axis(ax: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    low = min(ax.get_xlim()[0], 0.9)
    ax.set_xlim(low, 1 + 0.03 * (1 - low))
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
