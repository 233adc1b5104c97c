"""The rows that an analysis uses, and their domains."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from postsurvey._messages import counted, warn
from postsurvey._typing import Bools, Ints, Spec
from postsurvey.design._base import DesignBase
from postsurvey.design._inputs import both
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import evaluate_labels
from postsurvey.formula._syntax import deparse
from postsurvey.formula._terms import read_terms
from postsurvey.tables._codes import Groups, cross


@dataclass(frozen=True, eq=False)
class Scope:
    """The rows that an analysis uses (None for all), and their domains."""

    inside: Bools | None
    domains: Groups | None = None
    notes: tuple[str, ...] = ()

    @property
    def codes(self) -> Ints | None:
        return None if self.domains is None else self.domains.codes

    @property
    def width(self) -> int:
        return 1 if self.domains is None else self.domains.size

    def degf(self, design: DesignBase) -> int:
        """Return the degrees of freedom of these rows: the same as those of a subset."""
        return (design if self.inside is design._active else design._replace(inside=self.inside))._degf

    def sizes(self, rows: int) -> Ints:
        """Count the rows in each domain, out of the sample's `rows`."""
        if self.codes is None:
            return np.array([rows if self.inside is None else np.count_nonzero(self.inside)])
        return np.bincount(
            self.codes if self.inside is None else self.codes[self.inside], minlength=self.width
        )

    def each(self) -> Iterator["Scope"]:
        """Yield every domain as a scope of its own."""
        if self.codes is None:
            yield self
            return
        for domain in range(self.width):
            yield Scope(both(self.inside, self.codes == domain), None, self.notes)

    def keeping(self, rows: Bools | None, *notes: str) -> "Scope":
        return Scope(both(self.inside, rows), self.domains, self.notes + notes)


def read_scope(design: DesignBase, by: Spec | None, dropna: bool) -> Scope:
    """Find the domains among a design's active rows. A row without a label is in none."""
    scope = Scope(design._active)
    terms = () if by is None else read_terms(by, design._columns)
    nodes = list(dict.fromkeys(node for term in terms for node in term))
    if not nodes:
        return scope
    coded = [evaluate_labels(node, design._columns) for node in nodes]
    for node, column in zip(nodes, coded, strict=True):
        missing = column.missing()
        if missing is not None and (count := design._columns.count(missing, scope.inside)):
            note = f"{counted(int(count), 'row')} with a missing {deparse(node)!r} left out of every domain."
            scope = scope.keeping(~missing, note)
            if not dropna:
                warn(f"{note} Give them a label, or pass dropna=True to accept this.")
    if scope.inside is not None and not scope.inside.any():
        raise SurveyError(f"No weighted row has a label for by={by!r}, so there are no domains.")
    return Scope(scope.inside, cross(coded, list(map(deparse, nodes)), scope.inside), scope.notes)
