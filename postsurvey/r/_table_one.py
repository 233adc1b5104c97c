"""The Table 1 of R's package tableone, and what it shares with that of gtsummary."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from postsurvey._messages import check_choice, listing, suggestion, warn
from postsurvey.core._state import State
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import Name
from postsurvey.publish._characteristics import (
    Entry,
    Plan,
    numbers_in,
    of_labels,
    of_numbers,
    summaries,
    tabulate,
)
from postsurvey.publish._labels import Wording
from postsurvey.publish._reading import read_factor, read_groups
from postsurvey.publish._table import Table
from postsurvey.r._arguments import ported
from postsurvey.r._view import as_r, held_rows
from postsurvey.statistics._summaries import OF_NUMBERS
from postsurvey.tables._codes import Coded
from postsurvey.variance.multistage._clustered import Clustered

Names: TypeAlias = str | Sequence[str] | None

_MEAN, _MEDIAN = "{mean} ({sd})", "{median} [{q1}, {q3}]"


class Summaries(Table):
    """A `publish.Table` whose figures can also be read under R's names."""

    #: R's name for each figure, and ours.
    _NAMES: ClassVar[Mapping[str, str]]

    def __init__(self, _plan: Plan, /) -> None:
        view = _plan.state  # svychisq() counts degrees of freedom before it leaves out missing values.
        df = view.sampling.degf(held_rows(view)) if isinstance(view.sampling, Clustered) else view.degf
        self._plan = replace(_plan, df=df)
        self._summaries, remarks = summaries(self._plan)
        super().__init__(*tabulate(self._plan, (self._summaries, remarks)))

    def _by_variable(self, name: str, values: list[float]) -> pd.Series:
        return pd.Series(values, [each.subject.name for each in self._plan.entries], name=name)

    @property
    def p_value(self) -> pd.Series:
        """Each variable's p-value."""
        return self._by_variable("p_value", [each.pvalue for each in self._summaries])

    @property
    def smd(self) -> pd.Series:
        """Each variable's standardized mean difference."""
        return self._by_variable("smd", [each.smd for each in self._summaries])

    def stat(self, variable: str, name: str) -> pd.Series | pd.DataFrame:
        """Return a figure for each column, or for each level in each column, unrounded."""
        names = [each.subject.name for each in self._plan.entries]
        if variable not in names:
            raise SurveyError(f"The table has no variable {variable!r}. {suggestion(variable, names)}")
        entry, figures = self._plan.entries[k := names.index(variable)], self._summaries[k].figures
        check_choice("name", name, self.offered(entry))
        values = figures[self._NAMES[name].removeprefix("share_")] * (100 if name == "percent" else 1)
        columns = [each.label for each in self._plan.columns]
        if values.ndim == 1:
            return pd.Series(values, columns, name=name)
        assert isinstance(entry.subject.values, Coded)
        return self._levels(entry, pd.DataFrame(values, entry.subject.values.levels, columns))

    def _levels(self, entry: Entry, table: pd.DataFrame) -> pd.DataFrame:
        return table

    @classmethod
    def offered(cls, entry: Entry) -> list[str]:
        """Return R's names for the figures that a variable has."""
        of_levels = ("count", "weighted_count", "base", "weighted_base", "share", "share_se")
        lacking = OF_NUMBERS if isinstance(entry.subject.values, Coded) else of_levels
        return [theirs for theirs, ours in cls._NAMES.items() if ours not in lacking]


class TableOne(Summaries):
    """What `svyCreateTableOne` returns."""

    _NAMES: ClassVar[Mapping[str, str]] = {
        "n": "weighted_size",
        "miss": "weighted_missing",
        "freq": "weighted_count",
        "percent": "share",
        "mean": "mean",
        "sd": "sd",
        "median": "median",
        "p25": "q1",
        "p75": "q3",
    }

    @ported
    def print(
        self,
        *,
        nonnormal: Names | bool = None,
        showAllLevels: bool = False,
        test: bool = True,
        smd: bool = False,
    ) -> Self:
        """Return the table as R's ``print(tab, ...)`` would show it."""
        plan = self._plan
        entries = [_shown(each, showAllLevels) for each in plan.entries]
        entries = entries if nonnormal is None else _ranked(entries, nonnormal, plan.state)
        return type(self)(replace(plan, entries=tuple(entries), tests=test and plan.tests, smd=smd))


def names_in(view: State, names: Names) -> list[str]:
    listed = [] if names is None else [names] if isinstance(names, str) else list(names)
    return list(dict.fromkeys(map(view.columns.resolve, listed)))


@ported
def svyCreateTableOne(
    vars: Names = None,
    strata: Names = None,
    data: SurveyDesign | None = None,
    factorVars: Names = None,
    includeNA: bool = False,
    test: bool = True,
    *,
    smd: bool = True,
    addOverall: bool = False,
    nonnormal: Names | bool = None,
) -> TableOne:
    """Make a Table 1 as the package tableone does. `publish.describe` is the native way.

    Parameters
    ----------
    vars : list of str
        By default every column.
    strata : str or list of str, optional
        The groups. Several are crossed, the first varying fastest.
    data : SurveyDesign
    factorVars : list of str, optional
        Numbers to take as categories.
    includeNA : bool
        Make a category's missing values a last level.
    test, smd, addOverall : bool
    nonnormal : list of str or True, optional
        The numbers to show as medians, and to test by `svyranktest`. R gives this to ``print``.

    Returns
    -------
    Table
        With ``stat(variable, name)``, ``p_value``, ``smd``, and ``print(nonnormal=, showAllLevels=, test=,
        smd=)``. The names are ``n``, ``miss``, ``freq``, ``percent``, ``mean``, ``sd``, ``median``, ``p25``
        and ``p75``.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10, 5, 6], "g": list("ababab")}))
    >>> r.svyCreateTableOne(["y"], "g", d).stat("y", "mean").to_dict()
    {'a': 4.0, 'b': 8.0}
    """
    view = as_r(data)
    view.require_rows("there is nothing to put in a table")
    wording, entries = Wording.of(view.columns, None, None), []
    factors = names_in(view, _present(view, factorVars, "factorVars"))
    for name in names_in(view, list(view.columns.frame) if vars is None else _present(view, vars, "vars")):
        term = (Name(name),)
        if name not in factors and numbers_in(view, term) is not None:
            entries.append(of_numbers(view, term, wording, _MEAN, "means", "hf4"))
            continue
        factor = read_factor(view, term, wording, unused=True)
        factor = factor.with_missing(view, "NA") if includeNA else factor
        entries.append(_shown(of_labels(factor, "{weighted_count} ({share})"), False))
    if not entries:
        raise SurveyError("vars= names no column of the design.")
    groups = None
    if crossed := tuple(map(Name, names_in(view, strata))):
        slowest_first = read_groups(view, crossed[::-1], wording)
        groups = read_groups(view, crossed, wording)
        if len(crossed) > 1:
            place = {level: k for k, level in enumerate(groups.coded.levels)}
            groups = groups.in_order(np.array([place[each[::-1]] for each in slowest_first.coded.levels]))
    entries = _ranked(entries, nonnormal, view)
    return TableOne(
        Plan(view, wording, tuple(entries), groups, addOverall, test, smd, weighted=True, missing="no")
    )


def _present(view: State, names: Names, argument: str) -> list[str]:
    """As in R, a name that is not a column is dropped with a warning."""
    listed = [] if names is None else [names] if isinstance(names, str) else list(names)
    if absent := [each for each in listed if each not in view.columns]:
        warn(f"{argument}= has {listing(absent)}, which the design lacks. The table goes without.")
    return [each for each in listed if each not in absent]


def _shown(entry: Entry, every_level: bool) -> Entry:
    return replace(entry, only=1 if len(entry.texts) == 2 and not every_level else None)


def _ranked(entries: list[Entry], nonnormal: Names | bool, view: State) -> list[Entry]:
    """Show some numbers as medians, and test their ranks."""
    named = [] if isinstance(nonnormal, bool) else names_in(view, nonnormal)

    def chosen(entry: Entry) -> Entry:
        template, test = (
            (_MEDIAN, "wilcoxon") if nonnormal is True or entry.subject.name in named else (_MEAN, "means")
        )
        return replace(entry, template=template, subject=replace(entry.subject, test=test))

    return [each if isinstance(each.subject.values, Coded) else chosen(each) for each in entries]
