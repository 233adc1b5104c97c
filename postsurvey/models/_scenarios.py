"""A fit's rows as they would be if some variables had other values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postsurvey._messages import NotApplicable, held_warnings, listing, show
from postsurvey._typing import Floats, Ints, Label
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import TRUTHS, evaluate
from postsurvey.formula._syntax import Name, Node, deparse, names_in
from postsurvey.results._model import Model
from postsurvey.tables._columns import Columns
from postsurvey.tables._labels import match_labels

# The step of a difference, in standard deviations, and how often it may shrink tenfold.
_STEP, _SHRINKINGS = 1e-4, 9


class Scenario(NamedTuple):
    """Rows by the matrix's columns and then the offset, and what multiplies each row's prediction."""

    values: Floats
    factor: Floats

    def take(self, rows: Ints | slice) -> "Scenario":
        return Scenario(self.values[rows], self.factor[rows])

    def negated(self) -> "Scenario":
        return Scenario(self.values, -self.factor)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """It makes scenarios for the rows of a fit."""

    model: Model

    @cached_property
    def rows(self) -> Ints:
        return self.model.rows

    @property
    def columns(self) -> Columns:
        return self.model.matrix.source

    def _names_in(self, node: Node) -> list[Label]:
        known = [name for name in names_in(node) if not self.columns.is_outside(name)]
        return [self.columns.resolve(name) for name in known if name in self.columns or name not in TRUTHS]

    @cached_property
    def predictors(self) -> list[Label]:
        """The columns of the frame that the terms use."""
        nodes = (each.node for each in self.model.matrix.layout.predictors)
        return list(dict.fromkeys(name for node in nodes for name in self._names_in(node)))

    @cached_property
    def variables(self) -> list[Label]:
        offsets = (name for node in self.model.matrix.layout.offsets for name in self._names_in(node))
        return list(dict.fromkeys([*self.predictors, *offsets]))

    def numbers(self, name: Any) -> Floats | None:
        values = evaluate(Name(name), self.columns)
        return values if isinstance(values, np.ndarray) else None

    def examples(self, name: Label) -> dict[Label, int]:
        """Return the variable's values in ascending order, each with its first row in the fit."""
        coded = self.columns.coded(name)
        codes, first = np.unique(coded.codes[self.rows], return_index=True)
        known = codes >= 0
        return dict(zip(coded.levels[codes[known]].tolist(), self.rows[first[known]].tolist(), strict=True))

    def is_discrete(self, name: Label) -> bool:
        """Tell whether the variable holds labels, or numbers that the model takes only as labels."""
        uses = [each for each in self.model.matrix.layout.predictors if name in self._names_in(each.node)]
        if self.numbers(name) is None or not uses or any(each.levels is None for each in uses):
            return self.numbers(name) is None
        return len(self.examples(name)) == max(len(each.levels or ()) for each in uses)

    def filled(self, name: Label, values: list[Any]) -> list[pd.Series]:
        """Return a column for each of a variable's values. Labels must occur in the fit."""
        if not self.is_discrete(name):
            if wrong := [
                each for each in values if not (isinstance(each, Real) and np.isfinite(float(each)))
            ]:
                raise SurveyError(f"{name!r} holds numbers, so it cannot be set to {listing(wrong)}.")
            return [pd.Series(np.full(len(self.rows), float(each))) for each in values]
        examples = self.examples(name)
        places, rows = (
            match_labels(values, list(examples), f"the values of {name!r}"),
            list(examples.values()),
        )
        if unknown := [each for each, place in zip(values, places, strict=True) if place < 0]:
            raise SurveyError(
                f"No row of the fit has {name!r} = {listing(unknown)}. It has {listing(examples)}."
            )
        return [self.columns.series(name).iloc[np.full(len(self.rows), rows[k])] for k in places]

    def _matrix(self, changes: Mapping[Label, pd.Series], source: Columns) -> Floats:
        """Return the matrix and the offset with some columns changed, and NaN where a term is undefined."""
        matrix, rows = self.model.matrix, self.rows
        if changes:
            given = {name: source.series(name).iloc[rows] for name in self.variables} | dict(changes)
            frame = pd.DataFrame({name: each.reset_index(drop=True) for name, each in given.items()})
            matrix, rows = replace(matrix, source=source).for_new_data(Columns(frame)), np.arange(len(rows))
        offset = np.zeros(len(rows)) if matrix.offset is None else matrix.offset[rows]
        values = np.column_stack([matrix.values[rows], offset])
        if matrix.missing is not None:
            values[matrix.missing[rows]] = np.nan
        return values

    def setting(self, changes: Mapping[Label, pd.Series]) -> Scenario:
        if np.isnan(values := self._matrix(changes, self.columns)).any():
            told = ", ".join(f"{name} = {show(each.iloc[0])}" for name, each in changes.items())
            raise SurveyError(f"A term of the model is undefined at {told}. Choose values within its range.")
        return Scenario(values, np.ones(len(values)))

    def derivative(self, name: Label) -> tuple[Scenario, Scenario]:
        """Return a central difference of the prediction, along the derivative of each row's columns."""
        for each in self.model.matrix.layout.predictors:
            if each.levels is not None and name in self._names_in(each.node):
                raise self._no_slope(name, f"{deparse(each.node)!r} changes in steps")
        values, slopes = self._matrix({}, self.columns), self._slopes(name)
        spread = values.std(axis=0)
        reach = np.abs(slopes) @ (1 / np.where(spread > 0, spread, 1.0))
        step = _STEP / np.where(reach > 0, reach, 1.0)
        shift = slopes * step[:, None]
        return Scenario(values + shift, 0.5 / step), Scenario(values - shift, -0.5 / step)

    def _slopes(self, name: Label) -> Floats:
        """Differentiate the columns. Each row's step shrinks until two differences agree."""
        numbers = self.numbers(name)
        assert numbers is not None
        at, source = numbers[self.rows], self.columns.assign({name: numbers})  # No float32 holds the steps.
        step = _STEP * (np.nanstd(at) or 1.0)
        found = before = np.full((len(at), 1), np.nan)
        for _ in range(_SHRINKINGS):
            with held_warnings(), np.errstate(all="ignore"):
                up, down = (self._matrix({name: pd.Series(at + h)}, source) for h in (step, -step))
                now = (up - down) / ((at + step) - (at - step))[:, None]
            typical = np.nan_to_num(np.abs(now)).mean(axis=0)
            settled = np.abs(now - before) <= 1e-5 * (np.abs(now) + typical)
            found = np.where(np.isnan(found) & settled, now + (now - before) / 99, found)
            if not np.isnan(found).any():
                return found
            step, before = step / 10, now
        raise self._no_slope(
            name, f"a term has none at {listing(np.unique(at[np.isnan(found).any(axis=1)]))}"
        )

    @staticmethod
    def _no_slope(name: Label, why: str) -> NotApplicable:
        return NotApplicable(
            f"The model has no slope in {name!r}: {why}. Compare its predictions at chosen values, with "
            f"margins(fit, at={{{name!r}: [...]}})."
        )
