"""Quantiles, variances and proportions of a design's variables."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from postsurvey._messages import counted, listing, show
from postsurvey._typing import Floats, Spec
from postsurvey.design._analyses._freedom import cautioned
from postsurvey.design._analysis import analyse, choose_method
from postsurvey.design._base import DesignBase
from postsurvey.design._outcomes import Variable, outcome_terms, read_numbers, read_variables
from postsurvey.design._scope import Scope, read_scope
from postsurvey.errors import SurveyError
from postsurvey.results import Estimate
from postsurvey.results._estimate import critical_values
from postsurvey.statistics._moments import Covariances
from postsurvey.statistics._proportions import Proportions
from postsurvey.statistics._quantiles import Quantiles, Ranking, Rule
from postsurvey.statistics._ratios import Indicator, One, Ratios
from postsurvey.tables._codes import Coded

#: Each interval for a quantile, with the interval for a proportion that it inverts.
QUANTILE_INTERVALS = {"woodruff": "wald", "logit": "logit", "korn_graubard": "korn_graubard", "direct": ""}


def quantiles(
    design: DesignBase,
    formula: Spec | None,
    q: Any,
    by: Spec | None,
    variance: str | None,
    dropna: bool,
    rule: Rule,
    interval: str,
    level: float = 0.95,
    df: float | None = None,
) -> Estimate:
    """Estimate quantiles. A standard error is the width of the interval at `level` and `df`, over 2 t."""
    statistic, scope, names = read_quantiles(design, formula, q, by, dropna, rule)
    labels: list[Any] = list(product(names, statistic.shares.tolist())) if np.ndim(q) else names
    levels: tuple[str, ...] | None = ("variable", "quantile") if np.ndim(q) else None
    title = "Quantile" if np.ndim(q) else "Median" if q == 0.5 else f"Quantile {show(q)}"
    if levels and scope.domains is not None and len(names) == 1:
        labels, levels, title = [each[1:] for each in labels], levels[1:], f"Quantile of {names[0]}"
    if interval == "direct":
        result = analyse(design, statistic, scope, title, labels, variance, levels)
        return _direct(result, choose_method(design, variance)[0])
    weights = design._weights_within(scope.inside)
    values = statistic.estimate(weights)
    below = tuple((Indicator(each.view(np.int8), 1), One()) for each in statistic.below(values))
    shares = analyse(design, Ratios(below, scope.codes, scope.width), scope, title, labels, variance, levels)
    shares = shares if df is None else shares._replace(degf=df, freedoms=None)
    known = Proportions(shares._values, shares._errors, np.repeat(scope.sizes(len(weights)), len(labels)))
    limits = partial(_inverted, statistic, weights, partial(known.limits, QUANTILE_INTERVALS[interval]))
    return _woodruff(shares, values.reshape(-1, scope.width).T.ravel(), limits, level)


def read_quantiles(
    design: DesignBase, formula: Spec | None, q: Any, by: Spec | None, dropna: bool, rule: Rule
) -> tuple[Quantiles, Scope, list[Any]]:
    """Return the statistic, its scope and the names of its variables."""
    try:
        shares = np.atleast_1d(np.asarray(q, dtype=float))
    except (TypeError, ValueError):
        shares = np.array([np.nan])
    if shares.ndim > 1 or not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
        raise SurveyError(f"q={q!r:.100} must be a number from 0 to 1, such as 0.5, or a list of them.")
    terms = outcome_terms(design, formula)
    numbers, scope = read_numbers(design, terms, read_scope(design, by, dropna), dropna, "A quantile")
    sizes = scope.sizes(design._columns.rows)
    rankings = tuple(Ranking.of(each, scope.inside, scope.codes, sizes, rule) for each in numbers.values())
    return Quantiles(rankings, shares, rule, scope.codes, scope.width), scope, list(numbers)


def _inverted(
    statistic: Quantiles, weights: Floats, limits: Any, level: float, df: Any
) -> tuple[Floats, Floats]:
    """Return the quantiles at the limits for the share at or below each estimate (Woodruff 1952)."""
    both = np.concatenate([each.reshape(statistic.grid.shape) for each in limits(level, df)], axis=2)
    lower, upper = np.split(statistic.at(weights, both), 2, axis=2)
    return lower.ravel(), upper.ravel()


def _woodruff(shares: Estimate, values: Floats, limits: Any, level: float) -> Estimate:
    """Turn estimated shares into quantiles, which keep the shares' correlations and design effects."""
    lower, upper = limits(level, shares._freedom)
    critical = critical_values(level, shares._freedom)
    errors = (upper - lower) / (2 * critical)
    stretch = errors / np.where(shares._errors > 0, shares._errors, np.inf)
    result = shares._stretched(values, stretch)._replace(variances=errors**2, interval=limits)
    if (unbounded := np.isnan(errors) & ~np.isnan(shares._errors * critical)).any():
        result = cautioned(
            result,
            f"The interval for {listing(shares._index[unbounded])} reaches past the sample's values, so it "
            "lacks a limit and a standard error. Use a less extreme quantile, or a larger domain.",
        )
    if (flat := errors == 0).any():
        result = cautioned(
            result,
            f"The interval for {listing(shares._index[flat])} has no width, as when the quantile is the "
            "largest value or many rows share it. Its standard error of zero means nothing.",
        )
    return result


def _direct(result: Estimate, method: str) -> Estimate:
    if method != "jackknife":
        return result
    return cautioned(result, "The jackknife is not consistent for a quantile. Use interval='woodruff'.")


def covariances(
    design: DesignBase, formula: Spec | None, by: Spec | None, variance: str | None, dropna: bool, pairs: bool
) -> Estimate:
    """Estimate each variable's variance; with `pairs`, the whole covariance matrix, row by row."""
    terms = outcome_terms(design, formula)
    numbers, scope = read_numbers(design, terms, read_scope(design, by, dropna), dropna, "A variance")
    names, places = list(numbers), range(len(numbers))
    cells = tuple(product(places, places) if pairs else zip(places, places, strict=True))
    statistic = Covariances(tuple(numbers.values()), cells, scope.sizes(design._columns.rows), scope.codes)
    why = "it has fewer than two rows"
    if not pairs:
        return analyse(design, statistic, scope, "Variance", names, variance, None, why)
    labels = list(product(names, names))
    return analyse(design, statistic, scope, "Covariance", labels, variance, ("variable", "with"), why)


def proportions(
    design: DesignBase,
    formula: Spec | None,
    by: Spec | None,
    variance: str | None,
    dropna: bool,
    interval: str,
) -> Estimate:
    """Estimate proportions, with intervals that suit them."""
    terms = outcome_terms(design, formula)
    variables, scope = read_variables(design, terms, read_scope(design, by, dropna), dropna)
    for variable in variables:
        _check_binary(variable, scope)
    measures = [each for variable in variables for each in variable.measures()]
    if not measures:
        raise SurveyError(f"Column {variables[0].name!r} is missing in every row.")
    statistic = Ratios(tuple((y, One()) for _, y in measures), scope.codes, scope.width)
    result = analyse(design, statistic, scope, "Proportion", [name for name, _ in measures], variance)
    sizes = np.repeat(scope.sizes(design._columns.rows), len(measures))
    known = Proportions(result._values, result._errors, sizes)
    result = result._replace(
        interval=partial(known.limits, interval), statistic=f"{result._statistic}, with {interval} intervals"
    )
    if interval in ("logit", "wald") and (ends := known.p * (1 - known.p) == 0).any():
        result = cautioned(
            result,
            f"The proportion for {listing(result._index[ends])} is 0 or 1, where a {interval} interval "
            "says nothing. Use interval='korn_graubard'.",
        )
    if (outside := np.isnan(known.p) & ~np.isnan(known.values)).any():
        caution = f"Negative weights put the proportion for {listing(result._index[outside])} outside 0 to 1."
        result = cautioned(result, f"{caution} Calibrate with bounds.")
    return result


def _check_binary(variable: Variable, scope: Scope) -> None:
    if isinstance(variable.values, Coded):
        return
    values = variable.values if scope.inside is None else variable.values[scope.inside]
    if len(others := values[(values != 0) & (values != 1)]):
        raise SurveyError(
            f"A proportion needs true or false, 0 or 1, or labels, but {variable.name!r} has "
            f"{counted(len(others), 'other value')}: {listing(np.unique(others))}. Write a "
            "condition, such as "
            f"I({variable.name} == 1), or factor({variable.name}) for the share of each value."
        )
