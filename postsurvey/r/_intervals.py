"""R's quantiles and proportions, which come with intervals of their own."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from postsurvey._messages import listing, show, warn
from postsurvey._typing import Floats, Ints, Spec
from postsurvey.core._analysis import analyse
from postsurvey.core._holder import with_state
from postsurvey.core._reading import Scope
from postsurvey.core._scores import Scores
from postsurvey.core._state import State
from postsurvey.core._statistic import One, Ratios, Statistic, numbers
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import deparse
from postsurvey.r._arguments import choose, ported
from postsurvey.r._contents import nrow
from postsurvey.r._results import Svystat, plain, renamed
from postsurvey.r._summaries import Plan
from postsurvey.r._variables import complete, nodes_of, read_columns, spoiled, value_of
from postsurvey.r._view import as_held, as_r, read_design
from postsurvey.results._figures import Figures, critical_values
from postsurvey.statistics._proportions import Proportions
from postsurvey.statistics._quantiles import QUANTILE_RULES, inverted, read_quantiles, stepped, woodruff
from postsurvey.tables._codes import Coded
from postsurvey.variance.replicates._replicated import Replicated

_QUANTILE_INTERVALS = {
    "mean": "wald",
    "beta": "korn_graubard",
    "xlogit": "logit",
    "asin": "arcsine",
    "quantile": "direct",
}
_PROPORTION_INTERVALS = {
    "logit": "logit",
    "likelihood": "likelihood",
    "asin": "arcsine",
    "beta": "korn_graubard",
    "mean": "wald",
    "xlogit": "logit",
    "wilson": "wilson",
}


@ported
def svyquantile(
    x: Spec,
    design: SurveyDesign,
    quantiles: ArrayLike,
    alpha: float = 0.05,
    interval_type: str = "mean",
    na_rm: bool = False,
    ci: bool = True,
    se: bool | None = None,
    qrule: str = "math",
    df: float | None = None,
) -> Svystat:
    """Estimate quantiles, with Woodruff's intervals.

    Parameters
    ----------
    x : formula
    design : SurveyDesign
    quantiles : float or list of float
    alpha : float
        One less the confidence level. A standard error is that interval's width over 2 t.
    interval_type : {"mean", "beta", "xlogit", "asin", "quantile"}
        The interval for a proportion that is inverted. The last needs replicates, and uses their spread.
    na_rm : bool
        Leave out the rows that lack any of the variables. Otherwise they are an error.
    ci, se : bool
        If neither, the standard errors are missing.
    qrule : {"math", "school", "hf1", ..., "hf9"}
    df : float, optional
        The degrees of freedom, by default the design's.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": range(1, 101)}))
    >>> r.confint(r.svyquantile("~y", d, 0.5))
       2.5 %  97.5 %
    y   41.0    60.0
    """
    view, rule = as_r(design), QUANTILE_RULES[choose("qrule", qrule, QUANTILE_RULES)]
    if rule is QUANTILE_RULES["hf3"]:  # R's is not the nearest order statistic, but the next.
        rule = partial(stepped, at_tie=_next_if_odd)
    interval = _QUANTILE_INTERVALS[choose("interval_type", interval_type, _QUANTILE_INTERVALS)]
    if interval == "direct" and not isinstance(view.sampling, Replicated):
        raise SurveyError("interval_type='quantile' needs a replicate design.")
    if not 0 < alpha < 1:
        raise SurveyError(f"alpha={show(alpha)} must lie between 0 and 1, such as 0.05.")
    shares, variables = np.atleast_1d(quantiles), [deparse(node) for node in nodes_of(view, x)]
    names = variables if len(shares) == 1 else [f"{name}.{show(p)}" for name in variables for p in shares]
    statistic, scope, _ = read_quantiles(view, x, shares, None, na_rm, rule)
    if not (ci or se):
        return Svystat(
            plain("Quantile", names, statistic.estimate(view.weights_within(scope.inside)), np.nan)
        )
    rows = rows_with(read_design(design), x)
    df = as_r(with_state(design, rows)).degf if df is None else df
    if interval == "direct":
        result = analyse(view, statistic, scope, "Quantile", names, None)
    else:
        weights = view.weights_within(scope.inside)
        values = statistic.estimate(weights)
        below = Ratios(tuple((each.astype(float), One()) for each in statistic.below(values)))
        found = replace(analyse(view, below, scope, "Quantile", names, None), given_degf=df)
        known = Proportions(found.values, found.errors, np.full(len(names), as_held(rows).size))
        result = woodruff(
            found, values, partial(inverted, statistic, weights, partial(known.limits, interval)), 1 - alpha
        )
    return Svystat(renamed(result, names, interval=result.interval, given_degf=df, level=1 - alpha))


def rows_with(design: State, formula: Spec) -> State:
    """Return the subset that has every variable."""
    inside = complete(Scope(design.inside), read_columns(design, formula, Scope(design.active))).inside
    return design if inside is design.inside else replace(design, inside=inside)


def _next_if_odd(k: Ints) -> Ints:
    return k % 2


@ported
def svyciprop(
    formula: Spec,
    design: SurveyDesign,
    method: str = "logit",
    level: float = 0.95,
    df: float | None = None,
    *,
    na_rm: bool = False,
) -> Svystat:
    """Estimate a proportion, with an interval that suits one.

    Parameters
    ----------
    formula : formula
        A condition, a variable of 0 and 1, or one with two labels, of which the second counts.
    design : SurveyDesign
    method : {"logit", "likelihood", "asin", "beta", "mean", "xlogit", "wilson"}
    level : float
    df : float, optional
        The degrees of freedom, by default the design's.
    na_rm : bool
        Leave out the rows that lack the variable. As in R, the first two methods always do.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": range(1, 101)}))
    >>> r.confint(r.svyciprop("~I(y > 90)", d)).round(3)
               2.5 %  97.5 %
    I(y > 90)  0.054   0.178
    """
    view, method = as_r(design), choose("method", method, _PROPORTION_INTERVALS)
    critical_values(level, 1)  # It refuses a level outside 0 to 1.
    plan = _proportion(view, formula, na_rm or method in ("logit", "likelihood"))
    result = plan.run(view)
    if result.values[0] in (0, 1) and method in ("logit", "xlogit", "mean"):
        warn(f"The proportion is 0 or 1, where method={method!r} gives no interval. Use method='beta'.")
    sizes = np.array([nrow(design)]) if method == "beta" else plan.scope.sizes(view.columns.rows)
    limits: Any = partial(
        Proportions(result.values, result.errors, sizes).limits, _PROPORTION_INTERVALS[method]
    )
    if (
        isinstance(view.sampling, Replicated)
        and method in ("logit", "likelihood")
        and 0 < result.values[0] < 1
    ):
        limits = _replicated_limits(view, plan, result, method, sizes)
    return Svystat(
        replace(
            result,
            statistic="Proportion",
            interval=limits,
            given_degf=view.degf if df is None else df,
            level=level,
        )
    )


def _proportion(view: State, formula: Spec, na_rm: bool) -> Plan:
    scope, nodes = Scope(view.active), nodes_of(view, formula)
    columns = read_columns(view, formula, scope)
    labelled = isinstance(value_of(view, nodes[0]), Coded)
    y = numbers(columns[-1].measure, view.columns.rows)
    used = y if scope.inside is None else y[scope.inside]
    if len(nodes) > 1 or len(columns) != 1 + labelled or not ((used >= 0) & (used <= 1)).all():
        raise SurveyError(
            f"svyciprop() needs one condition, or one variable of 0 and 1 or of two labels, but got "
            f"{listing(each.name for each in columns)}. Write a condition, such as '~I(x == 1)'."
        )
    scope = complete(scope, columns) if na_rm else scope
    return Plan(
        "Proportion", [columns[-1].variable], Ratios(((y, One()),)), scope, spoiled(scope, columns[-1:])
    )


def _replicated_limits(view: State, plan: Plan, result: Figures, method: str, sizes: Any) -> Any:
    """R fits a logistic model in each replicate, so its interval rests on the spread of their logits."""
    spread = Plan(plan.title, plan.names, _Logit(plan.statistic), plan.scope, plan.blank).run(view)
    p = result.values
    return partial(Proportions(p, spread.errors * p * (1 - p), sizes).limits, method)


class _Logit(Statistic):
    def __init__(self, proportion: Statistic) -> None:
        self.proportion = proportion

    def estimate(self, weights: Floats) -> Floats:
        return logit(self.proportion.estimate(weights))

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        p = expit(estimate)
        return (
            each.times(np.full(len(weights), 1 / (p * (1 - p))))
            for each in self.proportion.influence(weights, p)
        )
