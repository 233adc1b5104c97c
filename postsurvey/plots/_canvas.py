"""What the plots share: axes, colours, and labels that stay text."""

from collections.abc import Sequence
from textwrap import wrap
from typing import TYPE_CHECKING, Any

import numpy as np

from postsurvey._messages import import_extra
from postsurvey._typing import Floats, Label
from postsurvey.errors import SurveyError
from postsurvey.tables._labels import caption

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "osD^vP"
GREY = "#6B6B6B"

WIDTH = 7.0
# Rows beyond which they are set close in small type, and beyond which not each has a label.
_ROOMY = 40
_MOST_LABELS = 250
# The characters on a line of a label, and on a line of a legend.
_LINE = 34
_LEGEND = 70


def axes(ax: "Axes | None", height: float) -> "Axes":
    """Return the caller's axes, or those of a new figure."""
    pyplot = import_extra("matplotlib.pyplot", "plots", "Plotting")
    if ax is None:
        ax = pyplot.subplots(figsize=(WIDTH, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, pyplot.Axes):
        raise SurveyError(f"ax= must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def text(label: Label) -> str:
    """Write a label so that matplotlib shows it as it is, with no "$" starting a formula."""
    return caption(label).replace("$", r"\$")


def folded(label: Label, width: int = _LINE, lines: int = 3) -> str:
    """Write a label on a few lines. A longer one loses its middle, where labels differ least."""
    parts = wrap(caption(label), width) or [""]
    if len(parts) > lines:
        parts = [*parts[: lines - 1], "…" + " ".join(parts)[-(width - 1) :]]
    return text("\n".join(parts))


def row_axes(ax: "Axes | None", labels: Sequence[Label], series: int = 1, least: float = 0.0) -> "Axes":
    """Return axes with a row for each label, from the top down at y = 0, 1, 2, ...

    On a new figure, a row takes at `least` so many inches.
    """
    step = -(-len(labels) // _MOST_LABELS)
    shown = [folded(label) for label in labels[::step]]
    lines = max(label.count("\n") + 1 for label in shown)
    scale = 1.0 if len(labels) <= _ROOMY else 0.65
    ax = axes(ax, 1.4 + scale * len(shown) * max(0.07 + 0.17 * lines, 0.08 + 0.13 * series, least))
    ax.set_yticks(range(0, len(labels), step), shown)
    if scale < 1:
        ax.tick_params(axis="y", labelsize="x-small")
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0 if step == 1 else 3)
    ax.grid(axis="both" if series == 1 else "x", color="#E4E4E4")
    for row in range(0, len(labels), 2) if series > 1 and step == 1 else ():
        ax.axhspan(row - 0.5, row + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
    ax.set_axisbelow(True)
    return ax


def marker_size(rows: int) -> float:
    return 5.0 if rows <= _ROOMY else 3.5 if rows <= _MOST_LABELS else 1.5


def style(k: int) -> dict[str, Any]:
    """Return the colour and marker of the kth series. The first 36 all differ."""
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[(k + k // len(COLOURS)) % len(MARKERS)]}


def legend(ax: "Axes", entries: Sequence[tuple[Any, Any]], title: str = "") -> None:
    """Put a legend of artists and their labels above the axes, where it hides nothing."""
    labels = [folded(label, 50, 2) for _, label in entries]
    lengths = [max(map(len, label.split("\n"))) + 7 for label in labels]
    box = ax.legend(
        [artist for artist, _ in entries],
        ["-"] * len(entries),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=len(entries) if sum(lengths) <= _LEGEND else max(1, _LEGEND // max(lengths)),
        title=folded(title, 60, 2) or None,
        alignment="right",
        frameon=False,
        borderaxespad=0.1,
        handletextpad=0.5,
        columnspacing=1.2,
    )
    for shown, label in zip(box.get_texts(), labels, strict=True):
        shown.set_text(label)  # Older matplotlib drops an entry that begins with "_".


def plain_numbers(ax: "Axes") -> None:
    """Write the x axis in full figures with thousands separators, and never as offsets."""
    from matplotlib.ticker import MaxNLocator

    longest = len(f"{max(map(abs, ax.get_xlim())):,.0f}")
    ax.xaxis.set_major_locator(
        MaxNLocator(8 if longest < 5 else 6 if longest < 7 else 4 if longest < 11 else 3, steps=[1, 2, 5, 10])
    )
    ax.xaxis.set_major_formatter("{x:,.12g}" if longest < 16 else "{x:.3g}")


def offsets(series: int, span: float = 0.6) -> Floats:
    """Return how far above or below its row each of several series lies."""
    return (np.arange(series) - (series - 1) / 2) * span / series


def log_ticks(axis: Any, low: float, high: float) -> None:
    """Mark a logarithmic axis in plain numbers, as closely as its range allows."""
    from matplotlib.ticker import LogLocator, NullFormatter

    spread = high / low
    steps = (1, 1.25, 1.5, 2, 3, 4, 5, 6, 8) if spread < 8 else (1, 2, 5) if spread < 2000 else (1,)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter(NullFormatter())
