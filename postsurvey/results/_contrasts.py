"""Reading contrasts, and the delta method."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._limits import check_cost
from postsurvey._messages import counted, listing, show, suggestion, warn
from postsurvey._typing import Floats, Label
from postsurvey.errors import FormulaError, SurveyError
from postsurvey.formula._derivative import differentiate
from postsurvey.formula._syntax import Name, Node, parse
from postsurvey.tables._labels import label_text, match_labels

# A variance this small beside the terms that add up to it is zero but for rounding.
_CANCELLED = 1e-14


def read_contrasts(contrasts: object, index: pd.Index, values: Floats) -> tuple[list[Label], Floats, Floats]:
    """Return each contrast's name, value and gradient."""
    named = _named(contrasts)
    if not named:
        raise SurveyError("No contrast is given. Pass an expression such as 'a - b', or coefficients.")
    check_cost(
        f"A set of {counted(len(named), 'contrast')} of {len(values):,} estimates",
        "Ask for fewer at a time.",
        numbers=4 * len(named) * len(values),
        products=2 * len(named) * len(values) ** 2,
    )
    labels = _Labels(index)
    found = [
        _expression(each, labels, values) if isinstance(each, str) else _linear(each, labels, values)
        for _, each in named
    ]
    names, estimates = [name for name, _ in named], np.array([value for value, _ in found])
    gradients = np.array([gradient for _, gradient in found])
    if (undefined := ~np.isfinite(estimates + gradients.sum(axis=1))).any():
        warn(
            f"The contrast {listing(names[k] for k in np.flatnonzero(undefined))} is undefined, or has no "
            "derivative, at these estimates. Check for a missing estimate, a zero or a negative value."
        )
        estimates[undefined], gradients[undefined] = np.nan, np.nan
    return names, estimates, gradients


def delta_variances(gradients: Floats, covariance: Floats) -> Floats:
    """Return the diagonal of G V G'. An unknown entry of V spoils only the rows that involve it."""
    unknown = np.isnan(covariance)
    known = np.where(unknown, 0.0, covariance)

    def quadratic(rows: Floats, matrix: Floats) -> Floats:
        return np.einsum("ij,ij->i", rows @ matrix, rows)

    variances, sizes = quadratic(gradients, known), np.abs(gradients)
    variances[np.abs(variances) <= _CANCELLED * quadratic(sizes, np.abs(known))] = 0.0
    return np.where(quadratic(sizes, unknown) > 0, np.nan, variances) if unknown.any() else variances


def delta_covariance(gradients: Floats, covariance: Floats) -> Floats:
    """Return G V G'. An unknown entry of V spoils only the entries that involve it."""
    unknown, sizes = np.isnan(covariance), np.abs(gradients)
    matrix = gradients @ np.where(unknown, 0.0, covariance) @ gradients.T
    return np.where(sizes @ unknown @ sizes.T > 0, np.nan, matrix) if unknown.any() else matrix


class _Labels:
    """Finds an estimate by its label. The parts of a label may be a tuple, or joined by colons."""

    def __init__(self, index: pd.Index) -> None:
        self.texts = list(map(_text, index))
        self.places = {text: k for k, text in enumerate(self.texts)}

    def read(self, text: str) -> Node:
        """Parse an expression. A label such as ``sex[T.m]`` or ``sex=m`` needs no backticks."""
        if text in self.places:
            return Name(text)
        odd = sorted((each for each in self.places if each in text and re.search(r"[\[=]", each)), key=len)
        choices = "|".join(map(re.escape, reversed(odd))) or "(?!)"
        quoted = re.sub(
            rf"`[^`]*`|(?<![\w.])({choices})(?![\w.])", lambda m: f"`{m[1]}`" if m[1] else m[0], text
        )
        try:
            return parse(quoted)
        except FormulaError:
            raise FormulaError(
                f"Cannot read the contrast {text[:200]!r}. Write arithmetic in the labels "
                f"{listing(self.texts)}, with any unusual one in `backticks`."
            ) from None

    def position(self, label: Label) -> int:
        text = _text(label)
        found = (
            self.places[text] if text in self.places else match_labels([text], self.texts, "the contrast")[0]
        )
        if found < 0:
            raise SurveyError(
                f"No estimate is labelled {show(label)}. {suggestion(text, self.texts)} "
                "In an expression, put an unusual label in `backticks`."
            )
        if len(self.places) < len(self.texts) and self.texts.count(self.texts[found]) > 1:
            raise SurveyError(
                f"Several estimates are labelled {text!r}. Give a coefficient for each estimate."
            )
        return int(found)


def _text(label: Label) -> str:
    return ":".join(map(label_text, label if isinstance(label, tuple) else (label,)))


def _named(contrasts: Any) -> list[tuple[Any, Any]]:
    if isinstance(contrasts, str):
        return [(contrasts, contrasts)]
    if isinstance(contrasts, pd.DataFrame):
        by_position = isinstance(contrasts.columns, pd.RangeIndex)
        return [(name, row.to_numpy() if by_position else row) for name, row in contrasts.iterrows()]
    if isinstance(contrasts, Mapping | pd.Series):
        pairs = list(contrasts.items())
    elif isinstance(contrasts, list | tuple) or np.ndim(contrasts):
        pairs = [
            (each if isinstance(each, str) else f"contrast {k}", each) for k, each in enumerate(contrasts, 1)
        ]
    else:
        raise SurveyError(f"A contrast is an expression or coefficients, not a {type(contrasts).__name__}.")
    return [("contrast", contrasts)] if pairs and all(isinstance(each, Real) for _, each in pairs) else pairs


def _expression(text: str, labels: _Labels, values: Floats) -> tuple[float, Floats]:
    value, slopes = differentiate(labels.read(text), values, labels.position)
    if not slopes:
        raise SurveyError(
            f"The contrast {text!r} involves no estimate. Put a label that is a number in `backticks`."
        )
    gradient = np.zeros(len(values))
    gradient[list(slopes)] = list(slopes.values())
    return float(value), gradient


def _linear(coefficients: object, labels: _Labels, values: Floats) -> tuple[float, Floats]:
    if isinstance(coefficients, Mapping | pd.Series):
        pairs = list(coefficients.items())
        places = [labels.position(label) for label, _ in pairs]
        gradient = np.bincount(
            np.array(places, dtype=np.intp), _numbers([each for _, each in pairs]), len(values)
        )
    elif len(gradient := _numbers(coefficients)) != len(values):
        raise SurveyError(
            f"The contrast has {counted(len(gradient), 'coefficient')} for "
            f"{counted(len(values), 'estimate')}: {listing(labels.texts)}. Give one for each, or a "
            "dict by label."
        )
    return float(gradient @ np.where(gradient == 0, 0.0, values)), gradient


def _numbers(coefficients: object) -> Floats:
    try:
        numbers = np.array(coefficients, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != 1 or not np.isfinite(numbers).all():
        raise SurveyError(
            f"A contrast's coefficients must be a list of finite numbers, not {coefficients!r:.100}."
        )
    return numbers
