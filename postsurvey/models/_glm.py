"""From a model formula on a design to a fitted generalized linear model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from postsurvey._messages import counted, listing, show
from postsurvey._typing import Floats, Ints, Label, Spec
from postsurvey.core._analysis import analyse
from postsurvey.core._inputs import check_iteration
from postsurvey.core._reading import Scope, Variable, missing_note, read_scope, read_variables, require_rows
from postsurvey.core._state import State
from postsurvey.errors import SurveyError
from postsurvey.formula._matrix import ModelMatrix, model_matrix
from postsurvey.formula._syntax import Call, Node, deparse
from postsurvey.formula._terms import Formula, read_formula
from postsurvey.models._families import Family
from postsurvey.models._irls import Problem, Solution
from postsurvey.models._regression import Part, Regression
from postsurvey.results._figures import Figures, extended, read_df
from postsurvey.results._fit import Fitted, Model
from postsurvey.statistics._cautions import cautioned, spending, with_confined
from postsurvey.tables._codes import Coded, levels_in_use, object_array


def fit_glm(
    state: State,
    formula: str,
    family: Family,
    by: Spec | None = None,
    variance: str | None = None,
    dropna: bool = False,
    tol: float = 1e-8,
    max_iter: int = 100,
    lenient: bool = False,
    revise: Callable[[Regression], Regression] | None = None,
    df: float | None = None,
) -> Fitted:
    """Fit a model.

    `lenient` takes R's ways: its columns and their names, aliased columns dropped, every label
    but the first a success, and a warning for separation. `revise` may change the residuals that the
    variance is taken from. `df` replaces the residual degrees of freedom.
    """
    check_iteration(tol, max_iter)
    df = None if df is None else read_df(df)
    read = _read_model(state, formula)
    assert read.response is not None
    terms = [(node,) for node in _outcome_nodes(read.response, family)]
    outcomes, scope = read_variables(state, terms, read_scope(state, by, dropna), dropna)
    matrix = model_matrix(read, state.columns, scope.inside, lenient)
    if matrix.missing is not None:
        notes = [missing_note(name, count, dropna) for name, count in matrix.missing_counts.items()]
        scope = scope.keeping(~matrix.missing, *notes)
    _check_matrix(matrix, scope)
    values, trials = (outcomes[0].values, None) if len(outcomes) == 1 else _proportions(outcomes, scope)
    y, subject = _response(deparse(read.response), values, family, scope, lenient)
    problem = Problem(matrix.values.T, y, matrix.offset, family, tol, max_iter, trials=trials)
    weights, columns = state.weights_within(scope.inside), np.arange(len(matrix.names))
    statistic = Regression.fit(problem, weights, scope.inside, scope.codes, scope.width)
    if lenient and (aliased := _always_aliased(statistic.parts)):
        columns = np.delete(columns, aliased)
        problem = replace(problem, x=problem.x[columns])
        statistic = Regression.fit(problem, weights, scope.inside, scope.codes, scope.width)
    names = [(matrix.r_names if lenient else matrix.names)[k] for k in columns]
    why = _check_parts(statistic.parts, names, scope, lenient)
    labels = [(name,) for name in names]
    statistic = statistic if revise is None else revise(statistic)
    scope = scope.keeping(None, *_contrast_notes(matrix))
    result = analyse(state, statistic, scope, f"Regression of {subject}", labels, variance, ("term",), why)
    result = (
        spending(result, scope, len(names)) if df is None else replace(result, given_degf=df, freedoms=None)
    )
    result = _with_cautions(result, state, scope, matrix, statistic.parts)
    levels = tuple(levels_in_use(values, scope.inside).levels.tolist()) if isinstance(values, Coded) else ()
    model = Model(
        matrix, columns, y, family.model, scope.inside, scope.domains, read.response, levels, trials
    )
    return extended(result, Fitted, model=model)


def _with_cautions(
    result: Figures, state: State, scope: Scope, matrix: ModelMatrix, parts: Sequence[Part]
) -> Figures:
    """Warn where the coefficients' errors mean little."""
    for predictor, codes in zip(matrix.layout.predictors, matrix.inputs, strict=True):
        if predictor.levels is not None:
            column = Coded(codes, object_array(predictor.levels))
            result = with_confined(result, state, scope, deparse(predictor.node), column)
    if any(isinstance(part.outcome, Solution) and part.outcome.exact for part in parts):
        result = cautioned(result, "The model fits every row exactly, so its standard errors mean nothing.")
    return result


def _read_model(state: State, formula: str) -> Formula:
    read = read_formula(formula, state.columns)
    if read.response is None:
        raise SurveyError(f"A model needs an outcome on the left of ~, as in 'y ~ x', but got {formula!r}.")
    if (read.response,) in read.terms:
        raise SurveyError(
            f"The outcome {deparse(read.response)!r} is also a predictor. Remove it from the right."
        )
    return read


def _check_matrix(matrix: ModelMatrix, scope: Scope) -> None:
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


def _contrast_notes(matrix: ModelMatrix) -> list[str]:
    names = (deparse(each.node) for each in matrix.layout.predictors if each.polynomial)
    return [
        f"{name!r} is an ordered categorical, so as in R it has polynomial contrasts. To compare each level "
        f"with the first, write factor({name}, ordered = FALSE)."
        for name in names
    ]


def _outcome_nodes(response: Node, family: Family) -> tuple[Node, ...]:
    """Return the outcome, or the two counts of ``cbind(successes, failures)``."""
    if not (isinstance(response, Call) and response.name == "cbind"):
        return (response,)
    nodes = (*response.arguments, *(node for _, node in response.keywords))
    if len(nodes) != 2 or family.high != 1:
        raise SurveyError(
            f"The outcome {deparse(response)} must be cbind(successes, failures), with a binomial family. "
            "For several outcomes, fit a model to each."
        )
    return nodes


def _proportions(counts: Sequence[Variable], scope: Scope) -> tuple[Floats, Floats]:
    """Return each row's share of successes, and its number of trials."""
    columns = []
    for each in counts:
        if isinstance(each.values, Coded):
            raise SurveyError(
                f"{each.name!r} must be counts, but has the labels {listing(each.values.levels)}."
            )
        columns.append(values := each.values if scope.inside is None else each.values * scope.inside)
        if values.min() < 0:
            raise SurveyError(
                f"{each.name!r} must be counts, but has {listing(np.unique(values[values < 0]))}. Write "
                "cbind(successes, trials - successes), and make codes for missing values missing."
            )
    trials = columns[0] + columns[1]
    if not trials.any():
        raise SurveyError(
            f"{listing(each.name for each in counts)} are 0 in every row, so there are no trials."
        )
    return columns[0] / np.where(trials == 0, 1.0, trials), trials


def _response(
    name: Label, values: Floats | Coded, family: Family, scope: Scope, lenient: bool
) -> tuple[Floats, str]:
    """Return the outcome as numbers, and a phrase that says what is modelled."""
    if isinstance(values, Coded):
        labels = levels_in_use(values, scope.inside)
        if family.high != 1 or not (len(labels.levels) == 2 or (lenient and len(labels.levels) > 2)):
            raise SurveyError(
                f"The outcome {name!r} holds the labels {listing(labels.levels)}. Labels can be an outcome "
                f"only if there are two, with family='binomial'. Write a condition, such as I({name} == "
                f"{show(labels.levels[-1])}), or convert numbers with pd.to_numeric."
            )
        return (labels.codes > 0).astype(float), f"{name} = {listing(labels.levels[1:])}"
    used = values if scope.inside is None else values[scope.inside]
    if not family.allows(np.array([used.min(), used.max()])).all():
        wrong = used[~family.allows(used)]
        need = "from 0 to 1" if family.high == 1 else "0 or more" if family.closed else "above 0"
        raise SurveyError(
            f"The {family.name} family needs an outcome that is {need}, but {name!r} has "
            f"{counted(len(wrong), 'other value')}: {listing(np.unique(wrong))}. Recode it, or "
            "choose another family."
        )
    return values, str(name)


def _always_aliased(parts: Sequence[Part]) -> list[int]:
    solved = [part.outcome for part in parts if isinstance(part.outcome, Solution)]
    found = [set(each.aliased) for each in solved if each.separated is None or each.aliased]
    return sorted(set.intersection(*found)) if found else []


def _check_parts(parts: Sequence[Part], names: list[str], scope: Scope, lenient: bool) -> str:
    """Refuse a single fit that is in trouble. Otherwise say why a coefficient is undefined."""
    troubles = [(k, trouble) for k, part in enumerate(parts) if (trouble := _trouble(part.outcome, names))]
    if not troubles:
        return ""
    first, trouble = troubles[0]
    if scope.domains is not None:
        return f"in the domain {show(scope.domains.named()[first])}, {trouble}"
    if lenient and isinstance(parts[0].outcome, Solution):
        return trouble
    raise SurveyError(f"Cannot fit the model: {trouble}.")


def _trouble(outcome: Solution | str, names: list[str]) -> str:
    if isinstance(outcome, str):
        return (
            f"{outcome}. Its best fit may lie at the edge of the mean's range. Try the family's default link "
            "(for risk ratios, family='poisson'), fewer terms, or a larger max_iter"
        )
    if outcome.aliased:
        phrases = [_dependence(names, column, others) for column, others in outcome.aliased.items()]
        more = f", and {len(phrases) - 3:,} more" if len(phrases) > 3 else ""
        return f"its terms are collinear: {'; '.join(phrases[:3])}{more}. Remove a term, or merge levels"
    if outcome.separated is not None:
        diverging = listing(names[k] for k in np.flatnonzero(~outcome.estimable))
        return (
            f"there is separation. The outcome of {counted(int(outcome.separated.sum()), 'row')} is "
            f"predicted perfectly, so there is no finite estimate of {diverging}. Merge the levels in which "
            "the outcome never varies, leave out their rows, or remove the term"
        )
    return ""


def _dependence(names: list[str], column: int, others: Ints) -> str:
    if not len(others):
        return f"{names[column]!r} is zero in every row"
    return f"{names[column]!r} is a combination of {listing(names[k] for k in others)}"
