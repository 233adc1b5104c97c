"""The route that every model takes: from a formula to a matrix, and from coefficients to a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from postsurvey._limits import check_cost
from postsurvey._messages import counted, listing, show
from postsurvey._typing import Floats, Ints
from postsurvey.core._analysis import analyse
from postsurvey.core._reading import Scope, missing_note, require_rows
from postsurvey.core._state import State
from postsurvey.errors import SurveyError
from postsurvey.formula._matrix import ModelMatrix, fitting_cost, model_matrix
from postsurvey.formula._syntax import deparse
from postsurvey.formula._terms import Formula, read_formula
from postsurvey.models._domains import Coefficients, DomainFit
from postsurvey.models._likelihood import Likelihood, Maximum, maximize
from postsurvey.models._newton import NoFit
from postsurvey.results._figures import Figures, extended, read_df
from postsurvey.results._fit import Fitted, Model
from postsurvey.statistics._cautions import spending, with_confined
from postsurvey.tables._codes import Coded, object_array


@dataclass(frozen=True, eq=False)
class Source:
    """What a fit was made from, so that it can be compared with others, or averaged over its rows."""

    state: State
    scope: Scope
    statistic: Coefficients[Any]
    variance: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Sourced(Fitted):
    """A fit, with its source."""

    source: Source


def read_model(state: State, formula: str) -> Formula:
    """Read a formula that must have a left side."""
    read = read_formula(formula, state.columns)
    if read.response is None:
        raise SurveyError(f"A model needs an outcome on the left of ~, as in 'y ~ x', but got {formula!r}.")
    if (read.response,) in read.terms:
        raise SurveyError(
            f"The outcome {deparse(read.response)!r} is also a predictor. Remove it from the right."
        )
    return read


def read_matrix(
    state: State, formula: Formula, scope: Scope, dropna: bool, lenient: bool = False
) -> tuple[ModelMatrix, Scope]:
    """Build a formula's right side. With `dropna`, rows that lack any of it leave the scope.

    For a model that absorbs the constant, pass a formula with an intercept, and use the other columns.
    """
    matrix = model_matrix(formula, state.columns, scope.inside, lenient)
    if matrix.missing is not None:
        notes = [missing_note(name, count, dropna) for name, count in matrix.missing_counts.items()]
        scope = scope.keeping(~matrix.missing, *notes)
    require_rows(scope, "a model")
    if scope.inside is not None or scope.domains is not None:  # The rows of the fit are copied.
        rows = int(scope.sizes(len(matrix.values)).sum())
        matrix.layout.check(rows, numbers=matrix.values.size + rows * len(matrix.names))
    for predictor in matrix.layout.predictors:
        if predictor.levels is not None and len(predictor.levels) == 1:
            raise SurveyError(
                f"{deparse(predictor.node)!r} is {show(predictor.levels[0])} in every row of the fit, so it "
                "is collinear with a constant. Remove it from the model."
            )
    if not matrix.names:
        raise SurveyError("The model has no coefficients. Add a term, or an intercept: 'y ~ 1'.")
    names = (deparse(each.node) for each in matrix.layout.predictors if each.polynomial)
    notes = [
        f"{name!r} is an ordered categorical, so as in R it has polynomial contrasts. To compare each level "
        f"with the first, write factor({name}, ordered = FALSE)."
        for name in names
    ]
    return matrix, scope.keeping(None, *notes)


@dataclass(frozen=True, eq=False)
class Maximized(DomainFit):
    """A likelihood on one domain's rows, its weights there, and its maximum or the reason for none."""

    likelihood: Likelihood
    weights: Floats | None = None
    outcome: Maximum | str = ""

    @property
    def shape(self) -> tuple[int, int]:
        return self.likelihood.width, self.likelihood.x.shape[1]

    def refit(self, weights: Floats) -> "Maximized":
        weights, near = self.own(weights), None if isinstance(self.outcome, str) else self.outcome
        try:
            return replace(self, weights=weights, outcome=maximize(self.likelihood, weights, near))
        except NoFit as failure:
            return replace(self, weights=weights, outcome=str(failure))

    def values(self) -> Floats:
        return np.full(self.shape[0], np.nan) if isinstance(self.outcome, str) else self.outcome.values

    def influence(self, which: slice) -> Floats:
        if isinstance(self.outcome, str) or self.weights is None:
            return np.zeros(self.shape)[which]
        return self.outcome.influence(self.weights)[which]

    def trouble(self, names: list[str]) -> str:
        found = self.outcome
        if isinstance(found, str):
            return f"{found}. Look for levels with very few rows or events, or use fewer terms"
        if found.aliased:
            return collinearity(names, found.aliased, self.likelihood.absorbs_constant)
        lost = listing(names[k] for k in np.flatnonzero(~found.estimable))
        if found.separated:
            return (
                f"there is separation. The likelihood rises without limit, so there is no finite estimate "
                f"of {lost}. {self.likelihood.separation}"
            )
        if not found.estimable.all():
            return f"its terms are collinear: the rows hold no information on {lost}. Remove a term"
        return ""


def collinearity(names: Sequence[str], aliased: dict[int, Ints], constant: bool = False) -> str:
    """Say which columns are combinations of which. With `constant`, they may also involve one."""
    phrases = [
        f"{names[column]!r} is a combination of {listing(names[k] for k in others)}"
        if len(others)
        else f"{names[column]!r} is {'the same' if constant else 'zero'} in every row"
        for column, others in aliased.items()
    ]
    more = f", and {len(phrases) - 3:,} more" if len(phrases) > 3 else ""
    return f"its terms are collinear: {'; '.join(phrases[:3])}{more}. Remove a term, or merge levels"


def fit_likelihood(
    state: State,
    scope: Scope,
    likelihood: Likelihood,
    model: Model,
    title: str,
    names: Sequence[str],
    variance: str | None = None,
    df: float | None = None,
    spent: int | None = None,
) -> Sourced:
    """Fit a likelihood that has every row of the design. The rest is as for `estimate_fit`."""
    rows, width = int(scope.sizes(state.columns.rows).sum()), likelihood.width
    check_cost(
        f"A model of {counted(width, 'coefficient')} on {counted(rows, 'row')}",
        "Merge levels of the outcome or of a predictor, or use fewer terms.",
        numbers=(state.columns.rows + 2 * rows + 8 * width) * width,
        products=fitting_cost(rows, width),
    )
    statistic = Coefficients.of(
        lambda rows: Maximized(rows, likelihood if rows is None else likelihood.take(rows)),
        state.weights_within(scope.inside),
        scope.inside,
        scope.codes,
        scope.width,
    )
    return estimate_fit(Source(state, scope, statistic, variance), model, title, names, df, spent)


def estimate_fit(
    source: Source,
    model: Model,
    title: str,
    names: Sequence[str],
    df: float | None = None,
    spent: int | None = None,
    tolerant: bool = False,
) -> Sourced:
    """Estimate the variance of coefficients, which have these `names`, and warn where it means little.

    `df` replaces the residual degrees of freedom: the design's, plus one, less `spent`, which is by
    default the number of coefficients. A single fit in trouble is refused, unless `tolerant`.
    """
    state, scope, df = source.state, source.scope, None if df is None else read_df(df)
    why = _check_parts(source.statistic.parts, list(names), scope, tolerant)
    labels = [(name,) for name in names]
    result: Figures = analyse(state, source.statistic, scope, title, labels, source.variance, ("term",), why)
    if df is None:
        result = spending(result, scope, len(names) if spent is None else spent)
    else:
        result = replace(result, given_degf=df, freedoms=None)
    for predictor, codes in zip(model.matrix.layout.predictors, model.matrix.inputs, strict=True):
        if predictor.levels is not None:
            column = Coded(codes, object_array(predictor.levels))
            result = with_confined(result, state, scope, deparse(predictor.node), column)
    return extended(result, Sourced, model=model, source=source)


def _check_parts(parts: Sequence[DomainFit], names: list[str], scope: Scope, tolerant: bool) -> str:
    """Refuse a single fit that is in trouble. Otherwise say why a coefficient is undefined."""
    troubles = [(k, trouble) for k, part in enumerate(parts) if (trouble := part.trouble(names))]
    if not troubles:
        return ""
    first, trouble = troubles[0]
    if scope.domains is not None:
        return f"in the domain {show(scope.domains.named()[first])}, {trouble}"
    if tolerant:
        return trouble
    raise SurveyError(f"Cannot fit the model: {trouble}.")
