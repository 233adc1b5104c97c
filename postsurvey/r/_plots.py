"""R's weighted histogram and box plot, drawn by `postsurvey.plots`, which loads only when they do."""

from typing import TYPE_CHECKING, Any

from postsurvey._typing import Spec
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._terms import read_formula
from postsurvey.r._arguments import ported
from postsurvey.r._view import read_design

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@ported
def svyhist(
    formula: Spec,
    design: SurveyDesign,
    breaks: Any = "Sturges",
    include_lowest: bool = True,
    right: bool = True,
    xlab: str | None = None,
    main: str | None = None,
    probability: bool = True,
    freq: bool | None = None,
    *,
    ylab: str | None = None,
    xlim: Any = None,
    ylim: Any = None,
    col: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot a weighted histogram, and return matplotlib's axes. Rows that lack the variable are left out.

    Parameters
    ----------
    formula : formula
    design : SurveyDesign
    breaks : int, list of float or str
        About how many bins, or their edges. With the name of a rule, the bins are not R's.
    include_lowest : bool
        It must be true.
    right : bool
        A bin holds its right edge.
    probability, freq : bool
        Show the density, or the estimated counts.
    xlab, ylab, main, xlim, ylim, col, ax : optional
        Titles, ranges, colours that matplotlib knows, and axes to draw on.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10]}))
    >>> [float(bar.get_height()) for bar in r.svyhist("~y", d, breaks=[0, 4, 8, 12], freq=True).patches]
    [20.0, 10.0, 10.0]
    """
    from postsurvey.plots import histogram

    read_design(design)
    if not include_lowest:
        raise SurveyError("svyhist() does not support include_lowest=False.")
    scale = "count" if (not probability if freq is None else freq) else "density"
    bins = None if isinstance(breaks, str) else breaks
    ax = histogram(design, formula, None, ax, bins=bins, right=right, scale=scale, dropna=True)
    return _dressed(ax, main, xlab, ylab, xlim, ylim, col)


@ported
def svyboxplot(
    formula: Spec,
    design: SurveyDesign,
    all_outliers: bool = False,
    *,
    main: str | None = None,
    xlab: str | None = None,
    ylab: str | None = None,
    ylim: Any = None,
    col: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot weighted box plots, and return matplotlib's axes. Rows that lack a variable are left out.

    Parameters
    ----------
    formula : formula
        ``"y ~ g"``, or ``"y ~ 1"`` for one box.
    design : SurveyDesign
    all_outliers : bool
        All are marked, whatever this is.
    main, xlab, ylab, ylim, col, ax : optional
        As for `svyhist`. The boxes lie on their side, so `ylab` and `ylim` go to the horizontal axis.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10], "g": list("abab")}))
    >>> r.svyboxplot("y ~ g", d, ylab="Score").get_xlabel()
    'Score'
    """
    from postsurvey.plots import box

    read = read_formula(formula, read_design(design).columns)
    if read.response is None:
        raise SurveyError(f"svyboxplot() takes a formula such as 'y ~ g' or 'y ~ 1', not {formula!r}.")
    left, _, right = str(formula).partition("~")
    ax = box(design, f"~{left}", f"~{right}" if read.variables else None, ax, dropna=True)
    return _dressed(ax, main, ylab, xlab, ylim, None, col)


def _dressed(ax: "Axes", main: Any, xlab: Any, ylab: Any, xlim: Any, ylim: Any, col: Any) -> "Axes":
    from matplotlib.colors import to_rgba_array

    from postsurvey.plots._canvas import text

    titles = {"title": main, "xlabel": xlab, "ylabel": ylab}
    ax.set(**{key: text(each) for key, each in titles.items() if each is not None})
    ax.set(**{key: tuple(each) for key, each in {"xlim": xlim, "ylim": ylim}.items() if each is not None})
    if col is not None:
        try:
            colours = to_rgba_array(col)
        except (ValueError, TypeError):
            raise SurveyError(
                f"col={col!r:.80} is no colour that matplotlib knows. Write '#RRGGBB'."
            ) from None
        for k, bar in enumerate(ax.containers[-1]):
            bar.set_facecolor(colours[k % len(colours)])
    return ax
