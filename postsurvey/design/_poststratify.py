"""A design's methods for poststratifying, and for looking at the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from postsurvey._messages import check_choice, warn
from postsurvey._typing import Spec
from postsurvey.design._analysis import choose_method
from postsurvey.design._auxiliary import read_auxiliary
from postsurvey.design._collapsing._request import collapse_request
from postsurvey.design._comparison import compare_estimators
from postsurvey.design._descriptive import Descriptive
from postsurvey.design._frame import EVERYONE, read_poststrata, whole_frame
from postsurvey.design._inputs import doubt_source, read_total
from postsurvey.design._poststrata import Poststratification, Request, apply_estimator, refuse_empty
from postsurvey.design._schemes._conditioned import PROBS, conditioned
from postsurvey.errors import SurveyError
from postsurvey.estimators._rules import RULES
from postsurvey.formula._syntax import Name
from postsurvey.formula._terms import Formula, read_formula, response_terms, term_name
from postsurvey.tables._population import match_population


class Poststratifiable(Descriptive):
    def poststratify(
        self,
        formula: Spec,
        population: Any = None,
        estimator: str | None = None,
        variance: str | None = None,
        *,
        shares: bool = False,
        auxiliary: Mapping[str, Any] | None = None,
        occupancy: Any = None,
        collapse: Any = None,
        probs: str = "design",
        total: float | None = None,
    ) -> Self:
        """Adjust the weights to known population counts.

        Parameters
        ----------
        formula : str or list of str
            The variables whose crossed levels are the poststrata: ``"~age + sex"``. A left side, as
            in ``"income ~ age + sex"``, is the default outcome of later calls. ``"income ~ 1"``
            applies a named estimator without poststrata; `population` is then the population's size.
        population : Series, dict or DataFrame
            Counts by poststratum, matched by label. A frame has the poststratum columns and one
            column of counts. After `subset`, these are the subset's counts. A design made by
            `from_sample` counts its own population by default.
        estimator : str, optional
            One of those in docs/methods.md. The default is ``"T_pst"``, for which an empty
            poststratum is then an error; an estimator that is named goes ahead with a warning.
        variance : str, optional
            The default variance method of later calls.
        shares : bool
            `population` holds shares, adding to 1 or 100. The weights keep their sum, whose error then
            counts in every total.
        auxiliary : dict, optional
            For the ratio and regression estimators: each variable's population total, or its totals
            by poststratum in any form that `population` takes. On a design made by `from_sample`,
            the variables' names are enough.
        occupancy : Series, dict or DataFrame, optional
            For ``"T_U"`` and ``"T_D"``: each poststratum's chance of being sampled, P(n_h > 0), if
            you know it better than the design does. `postsurvey.theory.occupancy` finds it for a
            two-stage plan.
        collapse : bool or rule, optional
            Merge small and empty poststrata first: True, or a rule; see docs/collapsing.md.
        probs : {"design", "conditional", "nonempty"}
            On a design made by `from_sample`, the inclusion probabilities that the weights start from:
            the scheme's own, those given the observed sample size of each poststratum, or those given
            that none is empty. The variances are then conditional too.
        total : float, optional
            With `shares`, the known population size, which the weights are to add to instead.

        Returns
        -------
        SurveyDesign
            A new design, whose weights carry into every later statistic.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"area": list("rruuu"), "y": [2, 4, 7, 9, 8], "w": 20})
        >>> design = ps.SurveyDesign(frame, weights="w")
        >>> adjusted = design.poststratify("y ~ area", {"r": 70, "u": 30})
        >>> adjusted.weights.tolist()
        [35.0, 35.0, 10.0, 10.0, 10.0]
        >>> adjusted.total().estimate.tolist()
        [450.0]
        """
        if estimator is not None:
            check_choice("estimator", estimator, RULES)
        check_choice("probs", probs, PROBS)
        parsed = read_formula(formula, self._columns)
        if not parsed.variables and estimator is None:
            raise SurveyError("The formula names no poststratum variable. Write '~age + sex'.")
        request = self._read_request(parsed, population, shares, auxiliary, occupancy, total)
        if collapse is not None and collapse is not False:
            request = collapse_request(self, request, collapse)
        if estimator is None:
            refuse_empty(request.cells)
        start = self if probs == "design" else conditioned(self, request, probs)
        design, cautions = apply_estimator(start, request, estimator or "T_pst")
        outcome = self._outcome if parsed.response is None else response_terms(parsed.response)
        for term in outcome:
            if isinstance(term[0], Name):
                self._columns.resolve(term[0].name)
        design = design._replace(outcome=outcome, variance=variance or self._variance)
        if variance is not None:
            choose_method(design, variance)
        for caution in cautions:
            warn(caution)
        return design

    def _read_request(
        self,
        formula: Formula,
        population: Any,
        shares: bool,
        auxiliary: Any,
        occupancy: Any,
        total: Any = None,
    ) -> Request:
        total = read_total(total, shares)
        if population is None and self._sampling.frame is None:
            wanted = "counts by poststratum, as a Series or a dict" if formula.variables else "size"
            raise SurveyError(f"Give the population's {wanted}.")
        if self._active is not None and not self._active.any():
            raise SurveyError("The subset has no weighted rows, so it cannot be poststratified.")
        sample = read_poststrata(formula.variables, self._columns, self._active)
        if population is None:
            cells, shares = (
                whole_frame(self, "the population's counts").cells(formula.variables, sample),
                False,
            )
        else:
            doubt_source(population, sample.names, self._columns)
            lone = not formula.variables and isinstance(population, Real)
            cells = match_population(sample, {EVERYONE: population} if lone else population, shares)
        if shares:
            size = total or self._weights_within(self._inside).sum()
            cells = replace(cells, known=cells.known * (size / cells.known.sum()))
        x, size_known = read_auxiliary(self, auxiliary, cells), not shares or total is not None
        return Request(cells, x, occupancy, size_known)

    @property
    def poststrata(self) -> pd.Series | None:
        """Each row's latest poststratum (a tuple if crossed; missing if it had no weight), or None."""
        record = self._poststratification
        if record is None:
            return None
        labels = self._labels(record.cells.groups, "poststratum")
        weighted = self._visible(record.before.weights != 0)
        return labels if weighted.all() else labels.where(weighted)

    @property
    def cells(self) -> pd.DataFrame:
        """The latest poststrata: ``known``, ``sample`` and ``estimated`` counts, and ``factor``.

        ``factor`` is R_c, the known count over the estimated one. Under T_U and T_D the column
        ``occupancy`` holds P(n_h > 0).
        """
        record = self._record()
        groups, known = record.cells.groups, record.cells.known
        estimated = np.bincount(groups.codes, record.before.weights, groups.size)
        factor = known / np.where(estimated == 0, np.nan, estimated)
        table = {"known": known, "sample": groups.counts, "estimated": estimated, "factor": factor}
        if record.occupancy is not None:
            table["occupancy"] = record.occupancy
        return pd.DataFrame(table, groups.index(), copy=True)

    def estimators(
        self,
        formula: Spec | None = None,
        *,
        statistic: str = "total",
        level: float = 0.95,
        dropna: bool = False,
    ) -> pd.DataFrame:
        """Compare the estimators and variances that apply to this poststratified design.

        The design's own estimator comes first. Left out are second names (T_HBs, T_HBsD),
        estimators that ignore weights which matter, variances that are undefined for this sample,
        and on a large sample a jackknife that must redo the weighting for every PSU.

        Parameters
        ----------
        formula : str or list of str, optional
            The outcome; by default the one given to `poststratify`.
        statistic : {"total", "mean"}
        level : float
            The confidence level.
        dropna : bool
            As for `total`.

        Returns
        -------
        DataFrame
            The columns ``estimator``, ``variance``, ``estimate``, ``se``, ``lower`` and ``upper``,
            and ``variable`` if there are several. ``attrs["notes"]`` holds what to beware of.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"area": list("rruuu"), "y": [2, 4, 7, 9, 8], "w": 20})
        >>> design = ps.SurveyDesign(frame, weights="w")
        >>> table = design.poststratify("y ~ area", {"r": 70, "u": 30}).estimators()
        >>> table.groupby("estimator")["estimate"].first()[["T_HT", "T_pst"]].tolist()
        [600.0, 450.0]
        """
        check_choice("statistic", statistic, ("total", "mean"))
        if self._record().after is not self._chain:
            raise SurveyError(
                "The weights were adjusted again after poststratifying, so the estimators cannot be "
                "swapped. Call estimators() on the design that poststratify() returned."
            )
        return compare_estimators(self, formula, statistic, level, dropna)

    def _record(self) -> Poststratification:
        if self._poststratification is None:
            raise NotPoststratified("This design has no poststrata. Call poststratify() first.")
        return self._poststratification

    def _display(self) -> tuple[str, pd.DataFrame | None, Sequence[str]]:
        title, _, notes = super()._display()
        record = self._poststratification
        if not self._outcome or record is None or record.after is not self._chain:
            return title, None, notes
        try:
            table = self.estimators()
        except SurveyError as error:
            return title, None, [*notes, f"No estimates. {error}"]
        labels = [name for name in ("estimator", "variance", "variable") if name in table]
        outcome = ", ".join(str(term_name(term)) for term in self._outcome)
        return f"{title}\nTotal of {outcome}:", table.set_index(labels), table.attrs["notes"]


class NotPoststratified(SurveyError, AttributeError):
    """Also an AttributeError, so that `hasattr` and completion in a notebook work."""
