"""The Table 1 of R's package gtsummary."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self, TypeAlias

import pandas as pd

from postsurvey._messages import check_choice, counted, listing, warn
from postsurvey.core._inputs import both
from postsurvey.core._state import State
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import Call, Literal, Name, Node, Operation, Unary, deparse, parse
from postsurvey.publish._characteristics import Entry, Plan, numbers_in, of_labels, of_numbers
from postsurvey.publish._labels import Wording, one_line
from postsurvey.publish._layout import check_digits
from postsurvey.publish._reading import read_factor, read_groups
from postsurvey.r._arguments import choose, ported
from postsurvey.r._table_one import Names, Summaries, names_in
from postsurvey.r._view import as_r
from postsurvey.tables._codes import Coded
from postsurvey.tables._labels import match_labels

#: R text such as ``"age ~ 'continuous'"``, a list of those, or a dict by column.
Settings: TypeAlias = str | Sequence[str] | Mapping[str, object] | None

_SELECTORS = {
    "all_continuous": ("continuous",),
    "all_categorical": ("categorical", "dichotomous"),
    "all_dichotomous": ("dichotomous",),
    "everything": ("continuous", "categorical", "dichotomous"),
}
_OF_NUMBERS = {
    "svy.wilcox.test": "wilcoxon",
    "svy.kruskal.test": "wilcoxon",
    "svy.t.test": "means",
    "svy.vanderwaerden.test": "van_der_waerden",
    "svy.median.test": "median",
}
_OF_LABELS = {
    "svy.chisq.test": "F",
    "svy.adj.chisq.test": "chisq",
    "svy.wald.test": "wald",
    "svy.adj.wald.test": "adjusted_wald",
}


class SummaryTable(Summaries):
    """What `tbl_svysummary` returns. Its methods return a new table."""

    _NAMES: ClassVar[Mapping[str, str]] = {
        "n": "weighted_count",
        "n_unweighted": "count",
        "p": "share",
        "p.std.error": "share_se",
        "N": "weighted_base",
        "N_unweighted": "base",
        "N_obs": "weighted_size",
        "N_nonmiss": "weighted_n",
        "N_nonmiss_unweighted": "n",
        "N_miss": "weighted_missing",
        "N_miss_unweighted": "missing",
        "mean": "mean",
        "mean.std.error": "se",
        "sd": "sd",
        "median": "median",
        "p25": "q1",
        "p75": "q3",
    }

    def _levels(self, entry: Entry, table: pd.DataFrame) -> pd.DataFrame:
        return table if entry.only is None else table.iloc[[entry.only]]

    @classmethod
    def showing(cls, entry: Entry, statistic: object) -> Entry:
        """Give a variable the cells that R's text describes, such as ``"{n} ({p}%)"``."""

        def ours(found: re.Match[str]) -> str:
            check_choice("statistic", found[1], cls.offered(entry))
            return f"{{{cls._NAMES[found[1]]}}}{'' if found[1] == 'p' else found[2]}"

        spaced = re.sub(r"\}([-/\u00b1\u2013])\{", r"} \1 {", one_line(statistic))
        return replace(entry, template=re.sub(r"\{([^{}]*)\}(%?)", ours, spaced))

    @ported
    def add_overall(self) -> Self:
        """Add a first column for all the groups together."""
        return type(self)(replace(self._plan, overall=True))

    @ported
    def add_p(self, test: Settings = None) -> Self:
        """Add p-values: by default from `svyranktest` for numbers, and `svychisq` for categories."""
        plan = self._plan
        if plan.groups is None:
            raise SurveyError("add_p() needs groups to compare. Give tbl_svysummary() a by=.")
        chosen, entries = _assigned("test", test, _kinds(plan.entries), plan.state), []
        for entry in plan.entries:
            if (name := chosen.get(str(entry.subject.name))) is not None:
                tests = _OF_LABELS if isinstance(entry.subject.values, Coded) else _OF_NUMBERS
                check_choice("test", name, tests)
                entry = replace(entry, subject=replace(entry.subject, test=tests[str(name)]))
            entries.append(entry)
        return type(self)(replace(plan, entries=tuple(entries), tests=True))

    @ported
    def modify_caption(self, caption: str) -> Self:
        """Give the table a title, which is plain text."""
        return type(self)(replace(self._plan, title=caption))


@ported
def tbl_svysummary(
    data: SurveyDesign,
    by: str | None = None,
    label: Settings = None,
    statistic: Settings = None,
    digits: Settings = None,
    type: Settings = None,
    value: Settings = None,
    missing: str = "ifany",
    *,
    percent: str = "column",
    include: Names = None,
) -> SummaryTable:
    """Make a Table 1 as the package gtsummary does. `publish.describe` is the native way.

    Parameters
    ----------
    data : SurveyDesign
    by : str, optional
        The groups. Rows without one are left out.
    label, statistic, digits, type, value : list of str, or dict by column
        Settings such as ``["age ~ 'continuous'"]`` or ``["all_continuous() ~ '{mean} ({sd})'"]``. By
        default, numbers with under 10 values are categories, and 0/1 and No/Yes show only their second
        level. `digits` takes one number for a variable.
    missing : {"ifany", "no", "always"}
    percent : {"column", "row", "cell"}
    include : list of str, optional
        By default every column.

    Returns
    -------
    Table
        With ``add_overall()``, ``add_p(test=)``, ``modify_caption(text)``, ``p_value`` and
        ``stat(variable, name)``. The names are R's: ``n``, ``p``, ``p.std.error``, ``n_unweighted``,
        ``N_miss``, ``mean``, ``mean.std.error``, ``sd``, ``median``, ``p25``, ``p75`` and their like.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [0, 1, 0, 1, 1, 1], "g": list("ababab")}))
    >>> r.tbl_svysummary(d, by="g").add_overall().stat("y", "n").to_numpy()
    array([[40., 10., 30.]])
    """
    view, percent = as_r(data), choose("percent", percent, ("column", "row", "cell"))
    missing = choose("missing", missing, ("ifany", "no", "always"))
    view.require_rows("there is nothing to put in a table")
    wording, groups = Wording.of(view.columns, None, None), None
    if len(grouping := names_in(view, by)) > 1:
        raise SurveyError(f"by= takes one column, not {listing(grouping)}.")
    if grouping:
        groups = read_groups(view, (Name(grouping[0]),), wording)
        if (gaps := groups.coded.missing()) is not None and (count := view.columns.count(gaps, view.active)):
            warn(f"{counted(count, 'row')} with a missing {grouping[0]!r} left out of the table.")
            view = replace(view, inside=both(view.inside, ~gaps))
    names = [each for each in names_in(view, include or list(view.columns.frame)) if each not in grouping]
    if not names:
        raise SurveyError("The table has no variables. Name some in include=.")
    kinds = {name: _kind(view, name) for name in names}
    levels = _assigned("value", value, kinds, view)
    kinds |= dict.fromkeys(levels, "dichotomous")
    kinds |= {
        name: str(kind).removesuffix("2") for name, kind in _assigned("type", type, kinds, view).items()
    }
    labels, shown, places = (
        _assigned(*each, kinds, view)
        for each in (("label", label), ("statistic", statistic), ("digits", digits))
    )
    entries = []
    for name, kind in kinds.items():
        entry = _entry(view, name, kind, levels.get(name), wording)
        entry = entry if name not in shown else SummaryTable.showing(entry, shown[name])
        entries.append(
            replace(
                entry,
                subject=replace(entry.subject, percent=percent),
                label=one_line(labels.get(name, entry.label)),
                digits=_digits(places.get(name)),
            )
        )
    return SummaryTable(
        Plan(view, wording, tuple(entries), groups, False, False, False, weighted=True, missing=missing)
    )


def _digits(given: object) -> int | None:
    whole = int(given) if isinstance(given, float) and given.is_integer() else given
    check_digits(whole)
    return whole if isinstance(whole, int) else None


def _kind(view: State, name: str) -> str:
    if (numbers := numbers_in(view, (Name(name),))) is not None:
        found = set(numbers.tolist())
        return "dichotomous" if found == {0, 1} else "categorical" if len(found) < 10 else "continuous"
    levels = view.columns.coded(name).in_full().levels
    is_flag = levels.dtype == bool or sorted(str(each).casefold() for each in levels[:3]) == ["no", "yes"]
    return "dichotomous" if is_flag else "categorical"


def _entry(view: State, name: str, kind: str, level: object, wording: Wording) -> Entry:
    check_choice("type", kind, _SELECTORS["everything"])
    term = (Name(name),)
    if kind == "continuous":
        if numbers_in(view, term) is None:
            raise SurveyError(f"{name!r} holds labels, so it cannot be continuous.")
        return of_numbers(view, term, wording, "{median} ({q1}, {q3})", "wilcoxon")
    factor, only = read_factor(view, term, wording, unused=True), None
    if kind == "dichotomous":
        levels = factor.coded.levels.tolist()
        if (place := match_labels([1, "yes"] if level is None else [level], levels, "value=").max()) < 0:
            raise SurveyError(f"Give value= the level of {name!r} to show, one of {listing(levels)}.")
        only = levels[place]
    return of_labels(factor, "{weighted_count} ({share})", only)


def _kinds(entries: Sequence[Entry]) -> dict[str, str]:
    return {
        str(each.subject.name): "continuous"
        if not isinstance(each.subject.values, Coded)
        else ("categorical", "dichotomous")[each.only is not None]
        for each in entries
    }


def _assigned(argument: str, settings: Settings, kinds: Mapping[str, str], view: State) -> dict[str, object]:
    """Return each variable's setting. A later one wins."""
    if isinstance(settings, Mapping):
        return {
            view.columns.resolve(name): each
            for name, each in settings.items()
            if view.columns.resolve(name) in kinds
        }
    found: dict[str, object] = {}
    for text in [] if settings is None else [settings] if isinstance(settings, str) else settings:
        match parse(text):
            case Operation((left, Literal(setting)), ("~",)):
                found |= dict.fromkeys(_selected(left, kinds, view), setting)
            case Unary("~", Literal(setting)):
                found |= dict.fromkeys(kinds, setting)
            case _:
                raise SurveyError(
                    f"{argument}= takes columns, ~ and one value, as in \"age ~ 'text'\", not {text!r}."
                )
    return found


def _selected(node: Node, kinds: Mapping[str, str], view: State) -> Iterator[str]:
    match node:
        case Name(name) | Literal(str(name)):
            yield from {view.columns.resolve(name)} & set(kinds)
        case Call("c" | "all_of", arguments, ()):
            for each in arguments:
                yield from _selected(each, kinds, view)
        case Call(function, (), ()) if function in _SELECTORS:
            yield from (name for name, kind in kinds.items() if kind in _SELECTORS[function])
        case _:
            raise SurveyError(
                f"{deparse(node)} selects no columns. Use names, c(), or one of {listing(_SELECTORS)}."
            )
