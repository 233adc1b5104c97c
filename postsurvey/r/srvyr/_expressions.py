"""Expressions with summaries in them, such as ``100 * survey_mean(x)``, by group or by row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing, warn
from postsurvey.core._subsets import column_of
from postsurvey.errors import SurveyError
from postsurvey.formula._aggregates import AGGREGATES
from postsurvey.formula._evaluate import evaluate, learns_from_rows
from postsurvey.formula._recoding import chosen
from postsurvey.formula._syntax import (
    Call,
    Name,
    Node,
    Operation,
    Unary,
    deparse,
    names_in,
    parts_of,
    substituted,
)
from postsurvey.formula._values import Value, taken
from postsurvey.r._contents import doubt_pool
from postsurvey.r._view import drops_rows
from postsurvey.r.srvyr._groups import Grouped
from postsurvey.r.srvyr._statistics import summary
from postsurvey.tables._columns import Columns

#: A summary's value in each group, by the suffix of its column's name: ``""``, ``"_se"`` and so on.
Suffixed = Mapping[str, Value]


class Lifted:
    """An expression in which each summary has been computed, and replaced by a name."""

    def __init__(self, node: Node, on: Grouped, earlier: Mapping[str, Suffixed], by_row: bool) -> None:
        self.whole, self.text, self.earlier, self.by_row = node, deparse(node)[:200], earlier, by_row
        self.on = on.seeing({"cur_svy_wts()": on.view.weights_within(on.view.inside)})
        self.parts: dict[str, Suffixed] = {}
        self.node = substituted(substituted(node, _weights), self._lifted)

    def _named(self, part: Node, values: Suffixed) -> Name:
        self.parts[name := f"({deparse(part)})"] = values
        return Name(name)

    def _lifted(self, part: Node) -> Node | None:
        match part:
            case Name(name) if name in self.earlier:
                return self._named(part, self.earlier[name])
            case Call("unweighted", (inner,), ()):
                return substituted(inner, self._unweighted)
            case Call(name) if name.startswith("survey_"):
                doubt_pool(self.on.view, [part])
                return self._named(part, summary(part, self._with_earlier(part)))
            case Call(name) if name in AGGREGATES:
                if again := [each for each in names_in(part) if each in self.earlier]:
                    raise SurveyError(
                        f"In {self.text}, {again[0]!r} is an earlier summary, with one value in each group. "
                        "Give that summary another name, or work on the table that summarise() returns."
                    )
                doubt_pool(self.on.view, [part])
                return None if self.by_row else self._named(part, {"": self._pooled(part, self.on.columns)})
        return None

    def _unweighted(self, part: Node) -> Node | None:
        if not (isinstance(part, Call) and part.name in AGGREGATES):
            return None
        view = self.on.view
        columns = self.on.columns.reading(True, view.inside if drops_rows(view) else view.active)
        return self._named(Call("unweighted", (part,)), {"": self._pooled(part, columns)})

    def _pooled(self, call: Call, columns: Columns) -> Value:
        """Return an unweighted summary's value in each group, whether or not it has rows."""
        rows = np.array([each[0] if len(each) else -1 for each in self.on.members])
        if learns_from_rows(call) and self.on.terms:
            raise SurveyError(f"In {self.text}, compute the column with mutate() first.")
        found = taken(evaluate(call, columns), rows)
        if rows.min() >= 0:
            return found
        nothing = columns.reading(True, np.zeros(columns.rows, dtype=bool)).within(columns.env)
        return chosen((rows < 0).astype(np.intp), [found, taken(evaluate(call, nothing), rows)])

    def _with_earlier(self, call: Call) -> Grouped:
        """Let the arguments of a summary see the earlier summaries, each row that of its group."""
        used = [name for name in names_in(call) if name in self.earlier]
        if twice := [name for name in used if name in self.on.view.columns or "" not in self.earlier[name]]:
            raise SurveyError(
                f"In {self.text}, {twice[0]!r} now means the earlier summary of that name, not the column. "
                "Give that summary another name."
            )
        return self.on.seeing({name: taken(self.earlier[name][""], self.on.codes) for name in used})

    def _each(self) -> dict[str, dict[Any, Value]]:
        """Return the summaries' values for each column of the result. As in R, columns pair by position."""
        wide = {name: list(each) for name, each in self.parts.items() if list(each) != [""]}
        suffixes = next(iter(wide.values()), [""])
        if any(len(each) not in (1, len(suffixes)) for each in wide.values()):
            raise SurveyError(f"In {self.text}, the summaries have different columns. Give them one vartype.")
        if _spoils(self.node, wide, suffixes):
            warn(
                f"As in srvyr, {self.text} is applied to each of the columns {listing(suffixes)}, which does "
                "not give the result's precision. Calculate within the summary, or use svycontrast()."
            )
        return {
            suffix: {name: list(each.values())[min(k, len(each) - 1)] for name, each in self.parts.items()}
            for k, suffix in enumerate(suffixes)
        }

    def title(self, name: str | None, suffix: str) -> str:
        """Name a column of the result. Without a name, srvyr calls an estimate ``coef``."""
        if name is not None:
            return name + suffix
        estimated = any(
            isinstance(part, Call) and part.name.startswith("survey_") for part in parts_of(self.whole)
        )
        return (suffix or "coef") if estimated else deparse(self.whole)

    def by_group(self, table: Columns) -> dict[str, Any]:
        """Return the result's columns, by suffix. `table` has the groups' labels and the earlier results."""
        if loose := [
            name for name in names_in(self.node) if name in self.on.view.columns and name not in table
        ]:
            raise SurveyError(
                f"In {self.text}, {loose[0]!r} has a value for each row, not for each group. Put it in a "
                f"summary, such as survey_mean({loose[0]}) or unweighted(mean({loose[0]}))."
            )
        if learns_from_rows(self.node):
            raise SurveyError(
                f"{self.text} would mix the groups. Work on the table that summarise() returns."
            )
        env = self.on.view.columns.env
        return {
            suffix: column_of(self.node, table.within({**env, **each}))
            for suffix, each in self._each().items()
        }

    def rows(self) -> dict[str, pd.Series]:
        """Return the result's columns with a value for each row, by suffix."""
        codes = self.on.codes
        return {
            suffix: self.on.seeing({name: taken(each, codes) for name, each in values.items()}).column(
                self.node
            )
            for suffix, values in self._each().items()
        }


def _weights(part: Node) -> Node | None:
    return Name("cur_svy_wts()") if isinstance(part, Call) and part.name == "cur_svy_wts" else None


def _spoils(node: Node, wide: Mapping[str, object], suffixes: list[str]) -> bool:
    """Tell whether an expression leaves a column that no longer measures the result's precision."""
    kinds = {each.rpartition("_")[2] for each in suffixes}
    if kinds & {"var", "deff"} and any(isinstance(part, Operation) for part in parts_of(node)):
        return True
    return bool(kinds & {"se", "var", "cv", "deff"}) and not _scales(node, wide)


def _scales(node: Node, wide: Mapping[str, object]) -> bool:
    """Tell whether an expression only rescales, rounds or blanks a summary, so that its errors still fit."""

    def has(part: Node) -> bool:
        return any(name in wide for name in names_in(part))

    match node:
        case Unary("(" | "+", inner) | Call("round" | "as.numeric" | "I", (inner, *_)):
            return _scales(inner, wide)
        case Operation(operands, operators) if operators[0] in "*/":
            marked = [(each, by) for each, by in zip(operands, ("*", *operators), strict=True) if has(each)]
            return len(marked) == 1 and marked[0][1] == "*" and _scales(marked[0][0], wide)
        case Call("if_else" | "ifelse", (test, *branches)):
            return not has(test) and all(_scales(each, wide) for each in branches)
    return isinstance(node, Name) or not has(node)
