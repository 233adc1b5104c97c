"""Poststrata, and the population that a sample was drawn from as a source of their counts and totals."""

from dataclasses import dataclass

import numpy as np

from postsurvey._messages import counted
from postsurvey._typing import Bools, Floats, Ints, Label
from postsurvey.core._inputs import read_groups
from postsurvey.errors import FormulaError, SurveyError
from postsurvey.formula._evaluate import evaluate_numbers
from postsurvey.formula._syntax import Name, Node, parse
from postsurvey.tables._codes import Groups, object_array
from postsurvey.tables._columns import Columns
from postsurvey.tables._population import Cells, locate
from postsurvey.tables._shapes import title_of

#: The name and the label of the only poststratum of ``"y ~ 1"``.
EVERYONE = "(all)"


def read_poststrata(nodes: list[Node], columns: Columns, keep: Bools | None = None) -> Groups:
    """Cross the poststratum variables. Without any, all rows make one poststratum."""
    if nodes:
        return read_groups(nodes, columns, "poststratum", keep)
    count = columns.count(keep)
    return Groups(
        np.zeros(columns.rows, np.intp), np.array([count]), (EVERYONE,), (object_array([EVERYONE]),)
    )


@dataclass(frozen=True, eq=False)
class Frame:
    """A row for every unit of the population, and the position in it of each row of the sample."""

    columns: Columns
    positions: Ints

    def cells(self, nodes: list[Node], sample: Groups) -> Cells:
        """Count the population by poststratum."""
        try:
            groups = read_poststrata(nodes, self.columns)
        except SurveyError as error:
            raise type(error)(f"The population frame cannot be counted. {error}") from None
        codes = groups.codes[self.positions]
        if not np.array_equal(locate(sample, groups)[sample.codes], codes):
            raise _changed(title_of(sample.names), "counts")
        seen = Groups(codes, np.bincount(codes, minlength=groups.size), groups.names, groups.labels)
        return Cells(seen, groups.counts.astype(float))

    def codes(self, cells: Cells) -> Ints | None:
        """Return each population unit's poststratum, or None if the frame does not tell."""
        try:
            names = [name for name in cells.groups.names if name != EVERYONE]
            nodes = [Name(name) if name in self.columns else parse(str(name)) for name in names]
            groups = read_poststrata(nodes, self.columns)
            codes = locate(groups, cells.groups)[groups.codes]
        except SurveyError:
            return None
        complete = codes.min() >= 0 and np.bincount(codes, minlength=cells.groups.size).all()
        return codes if complete and np.array_equal(codes[self.positions], cells.groups.codes) else None

    def totals(self, node: Node, name: Label, sampled: Floats, cells: Cells) -> Floats | float:
        """Return a variable's totals by poststratum, or failing that its one total."""
        try:
            values = evaluate_numbers(node, self.columns)
        except FormulaError as error:
            raise FormulaError(f"The population frame has no total of {name!r}. {error}") from None
        if bad := int(np.count_nonzero(~np.isfinite(values))):
            raise SurveyError(
                f"The auxiliary variable {name!r} is missing or infinite in {counted(bad, 'row')} of the "
                f"population frame. Fill it in, or give its total: auxiliary={{{name!r}: total}}."
            )
        if not np.allclose(values[self.positions], sampled, rtol=1e-9, atol=0):
            raise _changed(repr(name), "total")
        codes = self.codes(cells)
        return float(values.sum()) if codes is None else np.bincount(codes, values, cells.groups.size)


def _changed(title: str, figure: str) -> SurveyError:
    return SurveyError(
        f"The sample's values of {title} differ from the population frame's for the same units, as "
        "after assign() or with an expression that depends on the other rows. Make the column in the "
        f"population frame before from_sample(), or give its {figure}."
    )
