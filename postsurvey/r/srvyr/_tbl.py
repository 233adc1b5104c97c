"""A design with dplyr's verbs."""

from collections.abc import Mapping
from typing import Any, Self

import pandas as pd

from postsurvey._display import Display
from postsurvey._messages import check_choice, listing
from postsurvey.core._holder import state_of, with_state
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import Call, Literal, Name
from postsurvey.r._arguments import ported
from postsurvey.r._objects import ReplicateDesign, SurveyDesign
from postsurvey.r._view import Env, handed_back, history, seeing
from postsurvey.r.srvyr._selection import nodes_from, read_named, selection
from postsurvey.r.srvyr._summarise import cascaded, summarised
from postsurvey.r.srvyr._verbs import filtered, grouped, mutated, regrouped, selected, with_groups
from postsurvey.tables._columns import Columns


class tbl_svy(SurveyDesign):
    """A design with srvyr's verbs as methods, as `as_survey_design` gives. Their arguments are R text.

    Every verb takes ``env=``, a dict of outside values for that text.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.as_survey(pd.DataFrame({"y": [3, 8, 4, 10], "g": list("abab"), "w": 10}), weights="w")
    >>> d.filter("y < 9").mutate(big="y > 3").summarise(share="survey_mean(big)").round(3)
       share  share_se
    0  0.667     0.314
    """

    @ported
    def filter(self, *conditions: Any, _by: Any = None, env: Env = None) -> Self:
        """Keep the rows that meet every condition, as a domain. Summaries in one are taken by group.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> d = r.as_survey(pd.DataFrame({"y": [3, 8, 4, 10], "g": list("abab"), "w": 10}), weights="w")
        >>> d.group_by("g").filter("y > mean(y)").pull("y").tolist()
        [4, 10]
        """
        return handed_back(self, filtered(grouped(self, env, _by), conditions))

    @ported
    def drop_na(self, *columns: Any, env: Env = None) -> Self:
        """Keep the rows that have all these columns, or all columns if none is given.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> len(r.as_survey_design(pd.DataFrame({"y": [3, None, 4], "w": 10}), weights="w").drop_na("y"))
        2
        """
        on = grouped(self, env)
        names = selection(nodes_from(columns or ["everything()"], on.view.columns), on.view.columns)
        return self.filter(on.view.columns.frame[names].notna().all(axis=1).to_numpy())

    @ported
    def mutate(self, /, *unnamed: str, _by: Any = None, env: Env = None, **columns: Any) -> Self:
        """Add or replace columns, in turn, from R text or values. None removes one.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> d = r.as_survey_design(pd.DataFrame({"y": [3, 8, 4], "w": 10}), weights="w")
        >>> d.mutate(size="case_when(y < 4 ~ 'small', TRUE ~ 'large')").pull("size").tolist()
        ['small', 'large', 'large']
        """
        return handed_back(self, mutated(grouped(self, env, _by), unnamed, columns)[0])

    @ported
    def transmute(self, /, *unnamed: str, env: Env = None, **columns: Any) -> Self:
        """Do as `mutate` does, and keep only those columns and the groups.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> d = r.as_survey_design(pd.DataFrame({"y": [3, 8], "w": 10}), weights="w")
        >>> list(d.transmute(half="y / 2").variables)
        ['half']
        """
        state, names = mutated(grouped(self, env), unnamed, columns)
        return handed_back(self, selected(state, {name: name for name in names}))

    @ported
    def select(self, /, *columns: Any, env: Env = None, **renamed: str) -> Self:
        """Keep some columns, and the groups. The design needs none of them any more.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> d = r.as_survey_design(pd.DataFrame({"y1": [3, 8], "y2": [1, 2], "w": 10}), weights="w")
        >>> list(d.select("starts_with('y')").variables)
        ['y1', 'y2']
        """
        own = (state := grouped(self, env).state).columns
        new = _renaming(renamed, own)
        chosen = {name: name for name in selection(nodes_from(columns, own), own) if name not in new.values()}
        return handed_back(self, selected(state, _distinct([*chosen.items(), *new.items()])))

    @ported
    def rename(self, /, **columns: str) -> Self:
        """Give columns new names, as ``new="old"``.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> list(r.as_survey(pd.DataFrame({"y": [3, 8], "w": 10}), weights="w").rename(pay="y").variables)
        ['pay', 'w']
        """
        own = (state := state_of(self)).columns
        new = {old: name for name, old in _renaming(columns, own).items()}
        return with_state(self, selected(state, _distinct([(new.get(old, old), old) for old in own.places])))

    @ported
    def pull(self, var: str) -> pd.Series:
        """Return one column.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> r.as_survey_design(pd.DataFrame({"y": [3, 8], "w": 10}), weights="w").pull("y").tolist()
        [3, 8]
        """
        return self.variables[state_of(self).columns.resolve(var)]

    @ported
    def group_by(
        self, /, *groups: Any, _add: bool = False, _drop: bool | None = None, env: Env = None, **columns: Any
    ) -> Self:
        """Set the groups: columns, expressions, or ``"interact(a, b)"`` for shares of their crossing.

        A missing value makes a group of its own. With ``_drop=False``, so does a level without rows.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> d = r.as_survey_design(pd.DataFrame({"y": [3, 8, 4, 10], "w": 10}), weights="w")
        >>> d.group_by(big="y > 3").summarise(share="survey_mean(vartype = NULL)")
             big  share
        0  False   0.25
        1   True   0.75
        """
        return handed_back(self, with_groups(grouped(self, env), groups, columns, _add, _drop))

    @ported
    def ungroup(self, *groups: Any) -> Self:
        """Remove the groups.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> d = r.as_survey_design(pd.DataFrame({"g": list("abab"), "w": 10}), weights="w")
        >>> d.group_by("g").ungroup().survey_tally(vartype=None)
              n
        0  40.0
        """
        if groups:
            raise SurveyError("srvyr's ungroup() removes all groups. To keep some, name them in group_by().")
        return with_state(self, regrouped(state_of(self), (), True))

    @ported
    def summarise(
        self, /, *unnamed: str, _by: Any = None, _groups: str | None = None, env: Env = None, **summaries: str
    ) -> pd.DataFrame:
        """Return a row for each group, with the columns of each summary.

        Parameters
        ----------
        *unnamed : str
            Such as ``"across(c(a, b), ~ survey_mean(.x))"``.
        _by : str or list of str, optional
            Groups for this call alone.
        _groups : str, optional
            It has no effect, as the result is a plain DataFrame.
        **summaries : str
            R text with ``survey_mean``, ``survey_prop``, ``survey_total``, ``survey_ratio``,
            ``survey_median``, ``survey_quantile``, ``survey_var``, ``survey_sd``, ``survey_corr``,
            ``unweighted`` or ``n``.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> d = r.as_survey(pd.DataFrame({"y": [3, 8, 4, 10], "g": list("abab"), "w": 10}), weights="w")
        >>> d.group_by("g").summarise(pay="survey_mean(y, vartype = 'ci')", rows="n()").round(1)
           g  pay  pay_low  pay_upp  rows
        0  a  3.5      2.2      4.8     2
        1  b  9.0      6.4     11.6     2
        """
        if _groups is not None:
            check_choice("_groups", _groups, ("drop_last", "drop", "keep", "rowwise"))
        on = grouped(self, env, _by)
        return summarised(on, read_named(on.view.columns, unnamed, summaries), on.names)

    summarize = summarise

    @ported
    def cascade(
        self,
        /,
        *unnamed: str,
        _fill: Any = None,
        _fill_level_top: bool = False,
        env: Env = None,
        **summaries: str,
    ) -> pd.DataFrame:
        """Summarise by the groups, then without the last, and so on. Subtotals are labelled `_fill`.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> d = r.as_survey(pd.DataFrame({"y": [3, 8, 4, 10], "g": list("abab"), "w": 10}), weights="w")
        >>> d.group_by("g").cascade(pay="survey_mean(y, vartype = NULL)", _fill="All")
             g   pay
        0    a  3.50
        1    b  9.00
        2  All  6.25
        """
        on = grouped(self, env)
        return cascaded(on, read_named(on.view.columns, unnamed, summaries), _fill, _fill_level_top)

    @ported
    def survey_tally(
        self,
        wt: str | None = None,
        sort: bool = False,
        name: str = "n",
        vartype: Any = "se",
        *,
        env: Env = None,
    ) -> pd.DataFrame:
        """Estimate each group's size, or its total of `wt`. With `sort`, the largest comes first.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> r.as_survey_design(pd.DataFrame({"y": [3, 8], "w": 10}), weights="w").survey_tally("y")
               n  n_se
        0  110.0  50.0
        """
        on = grouped(seeing(self, {".vartype": [] if vartype is None else vartype}), env)
        options = ("na.rm", Literal(True, "TRUE")), ("vartype", Name(".vartype"))
        call = Call("survey_total", tuple(nodes_from([] if wt is None else [wt], on.view.columns)), options)
        table = summarised(on, [(name, call)], on.names)
        return table.sort_values(name, ascending=False, kind="stable", ignore_index=True) if sort else table

    @ported
    def survey_count(
        self,
        /,
        *groups: Any,
        wt: str | None = None,
        sort: bool = False,
        name: str = "n",
        vartype: Any = "se",
        _drop: bool | None = None,
        env: Env = None,
        **columns: Any,
    ) -> pd.DataFrame:
        """Add some groups, and do as `survey_tally` does.

        Examples
        --------
        >>> import pandas as pd; from postsurvey import r
        >>> r.as_survey_design(pd.DataFrame({"g": list("abbb"), "w": 10}), weights="w").survey_count("g")
           g     n  n_se
        0  a  10.0  10.0
        1  b  30.0  10.0
        """
        design = self.group_by(*groups, _add=True, _drop=_drop, env=env, **columns)
        return design.survey_tally(wt, sort, name, vartype, env=env)

    def _display(self) -> Display:
        title, table, notes = super()._display()
        names = [name for term in history(state_of(self)).groups for name in term]
        return f"{title}\nGroups, for srvyr's verbs: {listing(names)}" if names else title, table, notes


class tbl_svyrep(tbl_svy, ReplicateDesign):
    """A replicate design with srvyr's verbs."""


def _renaming(columns: Mapping[str, str], own: Columns) -> dict[Any, Any]:
    return {new: own.resolve(old) for new, old in columns.items()}


def _distinct(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    if (twice := pd.Index([new for new, _ in pairs]).duplicated()).any():
        raise SurveyError(f"Two columns would be named {pairs[twice.argmax()][0]!r}. Choose another name.")
    return dict(pairs)
