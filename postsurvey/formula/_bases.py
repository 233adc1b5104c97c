"""The functions of formulas that expand or rescale a predictor, with R's arguments.

Each learns its centre, scale or knots from the rows that are `seen`, unweighted, and applies them to all.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from postsurvey._messages import counted, listing, warn
from postsurvey._typing import Bools, Floats
from postsurvey.errors import FormulaError
from postsurvey.formula._values import Logical, Matrix, Value, as_numbers, constants, flag

MAX_BASIS = 100


def seen_numbers(numbers: Floats, seen: Bools | None) -> Floats:
    known = numbers[np.isfinite(numbers) if seen is None else np.isfinite(numbers) & seen]
    if not len(known):
        raise FormulaError("Every value is missing.")
    return known


def scale(seen: Bools | None, /, x: Value, center: Value | None = None, scale: Value | None = None) -> Floats:
    """Subtract the mean, then divide by sqrt(sum x^2 / (n - 1)). A number stands in for either."""
    numbers = as_numbers(x)
    if center is None or isinstance(center, Logical):
        numbers = numbers - (seen_numbers(numbers, seen).mean() if flag(center, True) else 0.0)
    else:
        numbers = numbers - _one(center)
    if scale is not None and not isinstance(scale, Logical):
        return numbers / _one(scale)
    if not flag(scale, True):
        return numbers
    known = seen_numbers(numbers, seen)
    if known.min() == known.max() and (flag(center, True) or not known.any()):
        raise FormulaError("The values are all the same, so they have no scale. Remove the term.")
    return numbers / np.sqrt(known @ known / max(len(known) - 1, 1))


def poly(seen: Bools | None, /, x: Value, degree: Value | None = None, *, raw: Value | None = None) -> Matrix:
    """Return the powers, or the polynomials that are orthonormal on the rows seen (Forsythe 1957)."""
    numbers, top = _readable(x), _count("degree", degree, 1, 1)
    if flag(raw, False):
        return _numbered(numbers**power for power in range(1, top + 1))
    known = seen_numbers(numbers, seen)
    if top >= (distinct := len(np.unique(known))):
        raise FormulaError(f"The degree must be less than the number of distinct values, {distinct:,}.")
    numbers = numbers - known.mean()
    rows = ~np.isnan(numbers) if seen is None else ~np.isnan(numbers) & seen
    columns = [np.full(len(numbers), len(known) ** -0.5)]
    for _ in range(top):
        column = numbers * columns[-1]
        for earlier in columns[::-1]:
            column = column - (column[rows] @ earlier[rows]) * earlier
        columns.append(column / np.linalg.norm(column[rows]))
    return _numbered(columns[1:])


def bs(
    seen: Bools | None,
    /,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Matrix:
    """Return the B-splines (de Boor 1978). Past the boundary knots, the end pieces go on."""
    numbers, top, skip = _readable(x), _count("degree", degree, 3, 1), int(not flag(intercept, False))
    splines = _splines(numbers, seen, df, knots, Boundary_knots, top, top + 1 - skip)
    low, high = splines.t[[0, -1]]
    beyond = (numbers < low) | (numbers > high)
    if beyond.any():
        warn(f"Values lie beyond the boundary knots {listing((low, high))}, where the curve is unreliable.")
    return _numbered(splines(numbers).T[skip:])


def ns(
    seen: Bools | None,
    /,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Matrix:
    """Return the cubic splines that are straight from the boundary knots outward.

    They are the B-splines times the null space of their second derivatives at those knots, as a
    Householder QR gives it.
    """
    numbers, skip = _readable(x), int(not flag(intercept, False))
    splines = _splines(numbers, seen, df, knots, Boundary_knots, 3, 2 - skip)
    ends = splines.t[[0, -1]]
    within = np.clip(numbers, *ends)
    slopes = splines(ends, 1)[(numbers > within).astype(np.intp)]
    values = splines(within) + (numbers - within)[:, None] * slopes
    free = np.linalg.qr(splines(ends, 2).T[skip:], mode="complete")[0][:, 2:]
    return _numbered(free.T @ values.T[skip:])


def _splines(
    numbers: Floats,
    seen: Bools | None,
    df: Value | None,
    knots: Value | None,
    boundary: Value | None,
    degree: int,
    least: int,
) -> Any:
    """Return all the B-splines as one function. With no inner knot, the basis has `least` columns."""
    from scipy.interpolate import BSpline

    known = seen_numbers(numbers, seen)
    ends = np.array([known.min(), known.max()]) if boundary is None else _several(boundary)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise FormulaError(f"A spline needs two different boundary knots, but has {listing(ends)}.")
    if knots is None:
        count = _count("df", df, least, least) - least
        known = known[(known >= ends[0]) & (known <= ends[1])]
        inner = np.quantile(known, np.linspace(0, 1, count + 2)[1:-1])
    else:
        inner = _several(knots)
    if len(inner) > MAX_BASIS:
        raise FormulaError(f"There are {counted(len(inner), 'knot')}, past the limit of {MAX_BASIS}.")
    if not np.all((inner > ends[0]) & (inner < ends[1])):
        raise FormulaError(
            f"The knots {listing(inner)} must lie strictly between {listing(ends)}. Choose them with "
            "knots = c(...), or lower df."
        )
    every = np.r_[[ends[0]] * (degree + 1), inner, [ends[1]] * (degree + 1)]
    return BSpline(every, np.eye(len(inner) + degree + 1), degree)


def _readable(x: Value) -> Floats:
    numbers = as_numbers(x)
    if np.isinf(numbers).any():
        raise FormulaError("There are infinite values. Correct them, or make them missing.")
    return numbers


def _several(value: Value) -> Floats:
    return np.sort(np.array(constants(value), dtype=float))


def _one(value: Value) -> float:
    (number,) = constants(as_numbers(value))
    return float(number)


def _count(argument: str, value: Value | None, default: int, least: int) -> int:
    number = default if value is None else _one(value)
    if not least <= number <= MAX_BASIS or number % 1:
        raise FormulaError(f"{argument} must be a whole number from {least} to {MAX_BASIS}.")
    return int(number)


def _numbered(columns: Iterable[Floats]) -> Matrix:
    values = np.array(list(columns))
    return Matrix(values, tuple(str(k + 1) for k in range(len(values))))
