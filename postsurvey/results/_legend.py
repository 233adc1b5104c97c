"""What a fit's coefficients stand for, so that a table can put them into words."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from postsurvey._typing import Label
from postsurvey.formula._evaluate import evaluate
from postsurvey.formula._matrix import ModelMatrix, Predictor
from postsurvey.formula._syntax import Call, Node
from postsurvey.formula._values import Logical
from postsurvey.results._estimate import Estimate, figures_of
from postsurvey.results._fit import Fitted
from postsurvey.results._model import Kind, Model
from postsurvey.tables._columns import Columns


class Piece(NamedTuple):
    """A variable in a coefficient: a level's place among a factor's, or a column's name among a matrix's."""

    predictor: Predictor
    level: int | None = None
    part: str = ""
    #: Whether the level is compared with the factor's first.
    contrast: bool = False


@dataclass(frozen=True, eq=False)
class Legend:
    """A fit of another kind than a `Model` has only what it can say."""

    #: The pieces whose product is each coefficient's column, by its name. An intercept has none.
    pieces: dict[Label, tuple[Piece, ...]] = field(default_factory=dict)
    outcome: Node | None = None
    #: For an outcome of two kinds: the level that is not modelled, then those that are.
    levels: tuple[Label, ...] = ()
    #: What a coefficient's exponential is, if it is anything.
    ratio: str | None = "exp(coefficient)"
    columns: Columns | None = None
    #: For an outcome of several `levels`: whether they are in order. If not, each later one has a panel.
    ordered: bool | None = None
    #: The names of parameters that belong to no column, such as cut points.
    extras: frozenset[Label] = frozenset()
    #: Each coefficient's labels, if the fit's own index has them run together.
    index: pd.Index | None = None


def legend_of(fit: object) -> Legend:
    figures = figures_of(fit) if isinstance(fit, Estimate) else None
    if not isinstance(figures, Fitted):
        return Legend()
    model = figures.model
    if model.kind is not None:
        return _of_kind(figures, model.kind)
    levels = model.levels or _two_numbers(model)
    return Legend(pieces_of(model.matrix), model.outcome, levels, _ratio(model, levels), model.matrix.source)


def _of_kind(fit: Fitted, kind: Kind) -> Legend:
    model, index = fit.model, None
    if model.equations and fit.index.nlevels == 1:
        index = pd.MultiIndex.from_product([model.equations, model.matrix.r_names])
    names = fit.index.get_level_values(-1)[: len(model.columns)]
    pieces = pieces_of(model.matrix)
    levels, extras = () if kind.ordered is None else model.levels, frozenset(names[model.columns < 0])
    return Legend(pieces, model.outcome, levels, kind.ratio, model.matrix.source, kind.ordered, extras, index)


def _two_numbers(model: Model) -> tuple[Label, ...]:
    """Return the levels of an outcome that is true or false, or 0 or 1."""
    y = model.response if model.inside is None else model.response[model.inside]
    if getattr(model.outcome, "function", None) == "cbind" or not np.isin(y, (0, 1)).all():
        return ()
    return (False, True) if isinstance(evaluate(model.outcome, model.matrix.source), Logical) else (0, 1)


def pieces_of(matrix: ModelMatrix) -> dict[Label, tuple[Piece, ...]]:
    """Return the pieces of each column, under our name for it and under R's."""
    predictors = matrix.layout.predictors
    found = [tuple(_piece(predictors[j], full, k) for j, full, k in each) for each in matrix.layout.recipes()]
    return dict(zip([*matrix.r_names, *matrix.names], found * 2, strict=True))


def _piece(predictor: Predictor, full: bool, k: int) -> Piece:
    if predictor.levels is None:
        return Piece(predictor, part=str(k + 1) * (len(predictor.parts) > 1))
    if predictor.polynomial and not full:
        return Piece(predictor, part=("Linear", "Quadratic", "Cubic")[k] if k < 3 else f"Degree {k + 1}")
    if predictor.effects:
        return Piece(predictor, k)
    return Piece(predictor, k + (not full), contrast=not full)


def _ratio(model: Model, levels: tuple[Label, ...]) -> str | None:
    family, link = type(model.family).__name__, type(model.family.link).__name__
    if link == "Log":
        if levels or family == "Binomial":
            return "Risk ratio"
        return "Rate ratio" if family == "Poisson" else "Ratio of means"
    match model.outcome:
        case Call("log", (_,), ()) if link == "Identity":  # With another base, exp() does not undo it.
            return "Ratio of geometric means"
    return {"Logit": "Odds ratio", "CLogLog": "Hazard ratio"}.get(link)
