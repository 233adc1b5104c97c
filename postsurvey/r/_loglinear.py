"""R's loglinear models, whose variances are the delta method's on replicates too."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import rel_entr

from postsurvey._typing import Floats
from postsurvey.core._analysis import analyse
from postsurvey.core._statistic import One, Ratios
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import deparse
from postsurvey.formula._terms import term_name
from postsurvey.models._fitting import Source
from postsurvey.models._loglinear import Table, fit_tables
from postsurvey.r._arguments import ported
from postsurvey.r._contents import nrow
from postsurvey.r._results import Components, Named, Svystat, renamed
from postsurvey.r._view import Env, as_r, seeing
from postsurvey.results._estimate import figures_of
from postsurvey.results._figures import extended
from postsurvey.results._model import Model
from postsurvey.results._quadratic_forms import saddlepoint_tail
from postsurvey.statistics._functionals import linearized


@dataclass(frozen=True, eq=False, kw_only=True)
class _Tabled(Named):
    """Coefficients, with their model and the arguments of its call."""

    source: Source
    model: Model
    arguments: Mapping[str, Any]

    @property
    def table(self) -> Table:
        table: Table = self.source.statistic.parts[0]
        return table

    @property
    def fitted(self) -> Floats:
        """The fitted share of each cell."""
        return np.exp(self.table.values() @ self.table.x)

    @property
    def deviance(self) -> float:
        """The deviance from the observed shares, for as many observations as the design has rows."""
        return float(2 * nrow(self.arguments["design"]) * rel_entr(self.table.shares, self.fitted).sum())


class Svyloglin(Svystat):
    """A loglinear model's coefficients, without the intercept."""

    _figures: _Tabled

    @property
    def deviance(self) -> float:
        """The deviance from the saturated model."""
        return self._figures.deviance


def arguments_of(fit: Svyloglin) -> Mapping[str, Any]:
    return cast(_Tabled, figures_of(fit)).arguments


@ported
def svyloglin(formula: str, design: SurveyDesign, *, env: Env = None) -> Svyloglin:
    """Fit a loglinear model, in which each variable's effects add to 0. Rows that lack one are left out.

    `anova` tests one model against another, and `update` changes the formula. `env` is as for `svymean`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"sex": list("ffffmmmm") * 5, "votes": list("yyynynnn") * 5})
    >>> apart = r.svyloglin("~sex + votes", r.svydesign("~1", weights=10, data=frame))
    >>> round(r.anova(apart, r.update(apart, "~.^2")).chisq, 2)
    10.46
    """
    arguments, view = {"formula": formula, "design": design, "env": env}, as_r(seeing(design, env))
    source, model = fit_tables(view, formula, None, None, True)
    statistic, names = source.statistic, model.matrix.r_names
    if trouble := statistic.parts[0].trouble(names):
        raise SurveyError(f"Cannot fit the model: {trouble}.")
    means = Ratios(linearized(statistic, statistic.weights).pairs[1:])
    result = analyse(
        view, means, source.scope, f"Loglinear model of {deparse(model.outcome)}", names[1:], None
    )
    return Svyloglin(extended(renamed(result), _Tabled, source=source, model=model, arguments=arguments))


def loglinear_test(one: object, other: object) -> Components:
    """Test the fall in deviance. Its design effects are those of the extra columns' means."""
    if not (isinstance(one, Svyloglin) and isinstance(other, Svyloglin)):
        raise SurveyError("For a loglinear model, anova() takes two results of svyloglin().")
    small, large = (cast(_Tabled, figures_of(each)) for each in sorted((one, other), key=len))
    weights, table, terms = large.source.statistic.weights, large.table, large.model.matrix.terms
    if not (
        np.array_equal(small.source.statistic.weights, weights)
        and np.allclose(small.model.response, large.model.response)
    ):
        raise SurveyError("The two models must be of the same variables, and be fitted to the same design.")
    known = set(map(frozenset, small.model.matrix.terms))
    if not known < set(map(frozenset, terms)):
        raise SurveyError("The models are not nested: one must have all the terms of the other, and more.")
    extra = [term for term in terms if frozenset(term) not in known]
    places, root = np.r_[tuple(terms[term] for term in extra)], np.sqrt(large.fitted)
    x, z = np.delete(table.x, places, 0), table.x[places]
    z = z - np.linalg.lstsq((x * root).T, (z * root).T, rcond=None)[0].T @ x
    name, means = (
        " + ".join(str(term_name(term)) for term in extra),
        Ratios(tuple((each[table.cell], One()) for each in z)),
    )
    found = analyse(large.source.state, means, large.source.scope, "", range(len(z)), None)
    if not (np.isfinite(found.matrix).all() and found.variances.any()):
        raise SurveyError("The table has no variance to test against, as when its rows lie in one PSU.")
    z = z - found.values[:, None]
    effects = np.linalg.pinv(z * table.shares @ z.T, hermitian=True) @ found.matrix
    effects = nrow(large.arguments["design"]) * np.sort(np.linalg.eigvals(effects).real)[::-1]
    chisq = max(small.deviance - large.deviance, 0.0)
    figures = {"chisq": chisq, "df": len(z), "p": saddlepoint_tail(chisq, effects)}
    title = "Rao-Scott test of loglinear models"
    return Components(title, pd.DataFrame(figures, [name]), found.notes, **figures, lambda_=effects)
