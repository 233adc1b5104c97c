"""The records that R's functions return."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from postsurvey._display import Record
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.results import Estimate


def picked(values: Floats, order: Ints) -> Floats:
    """Take values in some order, with NaN for the position -1."""
    return np.append(values, np.nan)[order]


def _picked_matrix(source: Estimate, order: Ints) -> Floats:
    return np.pad(source._matrix, (0, 1), constant_values=np.nan)[np.ix_(order, order)]


def _picked_reference(source: Callable[..., Any], order: Ints, replace: bool = False) -> Any:
    return tuple(picked(each, order) for each in source(replace))


def _operator(function: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    return lambda *operands: function(*(operands[::-1] if reflected else operands))


class Svystat(Estimate):
    """Estimates under R's names and in R's order, with normal intervals unless they have their own.

    Arithmetic gives bare numbers. R keeps the old standard errors beside them, which no longer fit.
    """

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __neg__, __abs__ = _operator(np.negative), _operator(np.absolute)

    #: The design effects, if they were asked for.
    _effects: Floats | None = None
    #: The confidence level that was asked for, and the labels if the estimates form a matrix.
    _level: float = 0.95
    _axes: tuple[list[Any], list[Any]] | None = None

    @classmethod
    def _of(cls, source: Estimate, names: Sequence[Any], order: Ints | None = None, **state: Any) -> Self:
        """Rename some estimates, taken in a given order."""
        order = np.arange(len(names)) if order is None else order
        result = cls(
            _statistic=source._statistic,
            _values=picked(source._values, order),
            _variances=picked(source._variances, order),
            _index=partial(pd.Index, list(names), dtype=object, tupleize_cols=False),
            _method=source._method,
            _degf=np.inf,
            _covariance=source._covariance and partial(_picked_matrix, source, order),
            _reference=source._reference and partial(_picked_reference, source._reference, order),
            _notes=source._notes,
        )
        return result._replace(**state)

    @classmethod
    def _plain(
        cls, title: str, names: Sequence[Any], values: Any, variances: Any, method: str = "none"
    ) -> Self:
        """Hold figures that come without covariances."""
        return cls(
            _statistic=title,
            _values=np.asarray(values, dtype=float),
            _variances=np.broadcast_to(np.asarray(variances, dtype=float), len(names)),
            _index=partial(pd.Index, list(names), dtype=object, tupleize_cols=False),
            _method=method,
            _degf=np.inf,
        )

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **keywords: Any) -> Any:
        # As in R, operands are paired by position, and the first gives the names.
        result = getattr(function, method)(*map(np.asarray, operands), **keywords)
        first = next(each for each in operands if isinstance(each, Svystat | pd.Series))
        index = first.index if isinstance(first, pd.Series) else self._index
        return pd.Series(result, index.copy()) if np.shape(result) == index.shape else result

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self._values, dtype)

    def __float__(self) -> float:
        return float(self._values.item())

    def __round__(self, digits: int = 0) -> pd.Series:
        return self.estimate.round(digits)

    def _grid(self, values: Floats) -> Any:
        if self._axes is None:
            return pd.Series(np.array(values), self._index.copy())
        rows, columns = self._axes
        return pd.DataFrame(values.reshape(len(columns), len(rows)).T, rows, columns, copy=True)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        table = self.to_frame(self._level)
        title = self._title() + ("" if self._level == 0.95 else f", {self._level:.4g} intervals")
        return title, table if self._effects is None else table.assign(deff=self._effects), self._notes


def without(count: int, blank: Bools) -> Ints:
    """Return an order that keeps every estimate in place, but blanks some."""
    return np.where(blank, -1, np.arange(count))


class Svyratio(Svystat):
    """Ratios, each numerator in turn over the first denominator, then over the next."""

    #: With ``separate=True``: the strata, whose ratios follow each other.
    _strata: list[Any] | None = None
    #: The numerators and denominators of each of those strata.
    _each: tuple[list[Any], list[Any]] | None = None

    @property
    def ratio(self) -> Any:
        """The ratios, numerators by denominators."""
        return self._grid(self._values)

    @property
    def var(self) -> Any:
        """Their variances, numerators by denominators."""
        return self._grid(self._variances)


class Svyby(pd.DataFrame):
    """The table that `svyby` gives. `coef`, `SE` and the like read it; what is derived from it is plain."""

    _metadata: ClassVar[list[str]] = ["_estimates"]
    _estimates: Svystat


class Components(Record):
    """An R list, whose components are attributes: ``res$p.value`` is ``res.p_value``."""

    def __init__(self, title: str, table: pd.DataFrame, notes: Sequence[str] = (), **components: Any) -> None:
        self._title, self._table, self._notes, self._components = title, table, tuple(notes), components

    def __getattr__(self, name: str) -> Any:
        components = vars(self).get("_components", {})
        if name not in components:
            raise AttributeError(f"There is no component {name!r}. There are {', '.join(components)}.")
        value = components[name]
        return value.copy() if hasattr(value, "copy") else value

    def __dir__(self) -> list[str]:
        return [*self._components, "to_frame"]

    def to_frame(self) -> pd.DataFrame:
        """Return the figures as a table, at full precision."""
        return self._table.copy()

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        return self._title, self._table, self._notes
