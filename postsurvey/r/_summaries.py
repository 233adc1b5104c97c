"""R's totals, means, ratios and variances.

Each has a private form for any scope, whose estimates run through one domain, then the next.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from postsurvey._messages import show, warn
from postsurvey._typing import Bools, Floats, Spec
from postsurvey.core._analysis import analyse
from postsurvey.core._reading import Scope
from postsurvey.core._state import State
from postsurvey.core._statistic import One, Ratios, Statistic, numbers
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.r._arguments import ported, unsupported
from postsurvey.r._kept import noting, replicates_of
from postsurvey.r._results import Named, Svyratio, Svystat, picked, plain, renamed
from postsurvey.r._variables import Column, complete, observed, read_columns, spoiled
from postsurvey.r._view import Env, as_r, seeing
from postsurvey.results._figures import Figures
from postsurvey.statistics._moments import Covariances
from postsurvey.tables._sums import group_sums
from postsurvey.variance.replicates._replicated import Replicated


@dataclass(frozen=True, eq=False)
class Plan:
    """A statistic that is ready to be estimated, and the estimates that a missing value spoils."""

    title: str
    names: list[Any]
    statistic: Statistic
    scope: Scope
    blank: Bools
    axes: tuple[list[Any], list[Any]] | None = None

    def run(self, view: State, deff: Any = False, return_replicates: bool = False) -> Named:
        if deff not in (True, False, "replace"):
            raise SurveyError(f"deff={show(deff)} must be True, False or 'replace'.")
        view = noting(view, return_replicates)
        result = analyse(view, self.statistic, self.scope, self.title, self.names, None)
        order = np.where(self.blank.ravel(), -1, np.arange(len(result.values)))
        kept, names = replicates_of(view, self.scope.width), self.names * self.scope.width
        effects = picked(self._effects(view, result, deff == "replace"), order) if deff else None
        return renamed(result, names, order, effects=effects, axes=self.axes, replicates=kept)

    def _effects(self, view: State, result: Figures, replace: bool) -> Floats:
        assert result.reference is not None
        sizes, variances = result.reference(True)
        if not replace:
            weights = group_sums(view.weights_within(self.scope.inside), self.scope.codes, self.scope.width)
            unsampled = 1 - sizes / np.repeat(np.where(weights == 0, np.nan, weights), len(self.names))
            if (unsampled <= 0).any():
                warn(
                    "The weights add to no more than the sample size, so deff is missing. Use deff='replace'."
                )
            variances = variances * unsampled
        if self.title == "Ratio" and isinstance(view.sampling, Replicated):
            result = self._linearized(view)  # R takes a ratio's deff from the total of its residuals.
        return result.variances / np.where(variances > 0, variances, np.nan)

    def _linearized(self, view: State) -> Figures:
        weights = view.weights_within(self.scope.inside)
        scores = self.statistic.influence(weights, self.statistic.estimate(weights))
        totals = Ratios(tuple((each.own, None) for each in scores), self.scope.codes, self.scope.width)
        return analyse(view, totals, self.scope, self.title, self.names, None)


def _settled(scope: Scope, columns: Sequence[Column], na_rm: bool) -> tuple[Scope, Bools]:
    scope = complete(scope, columns) if na_rm else scope
    return scope, spoiled(scope, columns)


def _sums(title: str, divisor: One | None, view: State, x: Spec, scope: Scope, na_rm: bool = False) -> Plan:
    columns = read_columns(view, x, scope)
    scope, blank = _settled(scope, columns, na_rm)
    statistic = Ratios(tuple((each.measure, divisor) for each in columns), scope.codes, scope.width)
    return Plan(title, [each.name for each in columns], statistic, scope, blank)


_means, _totals = partial(_sums, "Mean", One()), partial(_sums, "Total", None)


def _ratios(view: State, x: Spec, scope: Scope, denominator: Spec, na_rm: bool = False) -> Plan:
    above, below = (read_columns(view, each, scope, numeric=True) for each in (x, denominator))
    scope, blank = _settled(scope, above + below, na_rm)
    blank = blank[:, len(above) :, None] | blank[:, None, : len(above)]
    pairs = [(y, x) for x in below for y in above]
    statistic = Ratios(tuple((y.measure, x.measure) for y, x in pairs), scope.codes, scope.width)
    axes = [each.name for each in above], [each.name for each in below]
    return Plan("Ratio", [f"{y.name}/{x.name}" for y, x in pairs], statistic, scope, blank, axes)


def _variances(view: State, x: Spec, scope: Scope, na_rm: bool = False) -> Plan:
    columns, rows = read_columns(view, x, scope, numeric=True), view.columns.rows
    scope, blank = _settled(scope, columns, na_rm)
    names, pairs = [each.name for each in columns], tuple(product(range(len(columns)), range(len(columns))))
    values = tuple(numbers(each.measure, rows) for each in columns)
    statistic = Covariances(values, pairs, scope.sizes(rows), scope.codes)
    labels = [names[i] if i == j else f"{names[j]}:{names[i]}" for i, j in pairs]
    axes = (names, names) if len(names) > 1 else None
    return Plan("Variance", labels, statistic, scope, blank[:, :, None] | blank[:, None, :], axes)


@ported
def svymean(
    x: Spec,
    design: SurveyDesign,
    na_rm: bool = False,
    deff: bool | str = False,
    *,
    return_replicates: bool = False,
    env: Env = None,
    ci: bool = False,
    se: bool = False,
) -> Svystat:
    """Estimate means; for a logical or a factor, the share of each level.

    Parameters
    ----------
    x : formula
    design : SurveyDesign
    na_rm : bool
        Leave out the rows that lack any of the variables. Otherwise such a variable's estimate is missing.
    deff : {False, True, "replace"}
        Add design effects, against simple random sampling without or with replacement.
    return_replicates : bool
        On a replicate design, keep each replicate's estimates as ``replicates``, for `svycontrast` to use.
    env : dict, optional
        Outside values or lists for the expressions, by name. A column of that name wins.
    ci, se : bool
        As in R, they have no effect.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10], "g": list("abbb")}))
    >>> r.coef(r.svymean("~y + g", d)).to_dict()
    {'y': 6.25, 'ga': 0.25, 'gb': 0.75}
    """
    view = as_r(seeing(design, env))
    return Svystat(_means(view, x, Scope(view.active), na_rm).run(view, deff, return_replicates))


@ported
def svytotal(
    x: Spec,
    design: SurveyDesign,
    na_rm: bool = False,
    deff: bool | str = False,
    *,
    return_replicates: bool = False,
    env: Env = None,
    ci: bool = False,
    se: bool = False,
) -> Svystat:
    """Estimate totals; for a logical or a factor, the count of each level.

    Parameters
    ----------
    x, design, na_rm, deff, return_replicates, env, ci, se
        As for `svymean`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10]}))
    >>> r.coef(r.svytotal("~I(y > 3)", d)).to_dict()
    {'I(y > 3)FALSE': 10.0, 'I(y > 3)TRUE': 30.0}
    """
    view = as_r(seeing(design, env))
    return Svystat(_totals(view, x, Scope(view.active), na_rm).run(view, deff, return_replicates))


@ported
def svyratio(
    numerator: Spec,
    denominator: Spec,
    design: SurveyDesign,
    separate: bool = False,
    na_rm: bool = False,
    *,
    covmat: bool = False,
    deff: bool | str = False,
    return_replicates: bool = False,
    env: Env = None,
) -> Svyratio:
    """Estimate the ratio of every numerator's total to every denominator's.

    Parameters
    ----------
    numerator, denominator : formula
    design, na_rm, deff, return_replicates, env
        As for `svymean`.
    separate : bool
        Estimate the ratios in each stratum, for `predict`.
    covmat : bool
        R computes the covariances only on request. Here `vcov` always has them.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 7], "x": [15, 25]}))
    >>> r.coef(r.svyratio("~y", "~x", d)).to_dict()
    {'y/x': 0.25}
    """
    view = as_r(seeing(design, env))
    if not separate:
        return Svyratio(
            _ratios(view, numerator, Scope(view.active), denominator, na_rm).run(
                view, deff, return_replicates
            )
        )
    unsupported("With separate=True, svyratio", return_replicates=return_replicates)
    if (strata := view.sampling.strata) is None:
        raise SurveyError("separate=True needs a design with strata.")
    plan = _ratios(view, numerator, Scope(view.active, strata), denominator, na_rm)
    result, labels = plan.run(view, deff), list(strata.index())
    names = [f"{label}:{name}" for label in labels for name in plan.names]
    return Svyratio(renamed(result, names, effects=result.effects, strata=labels, each=plan.axes))


@ported
def svyvar(
    x: Spec, design: SurveyDesign, na_rm: bool = False, *, return_replicates: bool = False, env: Env = None
) -> Svystat:
    """Estimate a variable's variance in the population, or the covariance matrix of several.

    Parameters
    ----------
    x, design, na_rm, return_replicates, env
        As for `svymean`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10, 15]}))
    >>> r.coef(r.svyvar("~y", d)).round(9).to_dict()
    {'y': 23.5}
    """
    view = as_r(seeing(design, env))
    return Svystat(_variances(view, x, Scope(view.active), na_rm).run(view, False, return_replicates))


@ported
def unwtd_count(x: Spec, design: SurveyDesign, na_rm: bool = True, *, env: Env = None) -> Svystat:
    """Count the weighted rows that have every variable, whatever `na_rm` is. It is meant for `svyby`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, None, 4]}))
    >>> r.coef(r.unwtd_count("~y", d)).to_dict()
    {'counts': 2.0}
    """
    view = as_r(seeing(design, env))
    scope = observed(view, x, Scope(view.active))
    return Svystat(plain("Count of rows", ["counts"], scope.sizes(view.columns.rows), 0.0))


#: The functions that `svyby` can apply to all its groups in one pass.
AT_ONCE: dict[Callable[..., Svystat], Callable[..., Plan]] = {
    svymean: _means,
    svytotal: _totals,
    svyratio: _ratios,
    svyvar: _variances,
}
