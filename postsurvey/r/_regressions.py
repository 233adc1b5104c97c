"""R's ordinal, multinomial and instrumented regressions, and averages of predictions."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from postsurvey.core._state import State
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._terms import read_nodes
from postsurvey.models._fitting import Sourced
from postsurvey.models._instruments import fit_iv
from postsurvey.models._levels import LevelFit
from postsurvey.models._margins import (
    at_values,
    average_slopes,
    averaged,
    column_of,
    with_means,
    with_variables,
)
from postsurvey.models._multinomial import fit_multinomial
from postsurvey.models._ordinal import fit_ordinal
from postsurvey.models._scenarios import Scenarios
from postsurvey.r._arguments import choose, ported
from postsurvey.r._contents import subset as narrowed
from postsurvey.r._fits import Called, Svyglm, called, single_fit
from postsurvey.r._kept import noting
from postsurvey.r._results import Svystat, renamed
from postsurvey.r._view import Env, as_r, drops_rows, seeing
from postsurvey.results import GLMFit
from postsurvey.results._contrasts import delta_covariance
from postsurvey.results._figures import Figures
from postsurvey.tables._labels import label_text

_LINKS = {
    "logistic": "logit",
    "probit": "probit",
    "cloglog": "cloglog",
    "loglog": "loglog",
    "cauchit": "cauchit",
}


class Svylevels(LevelFit, Svyglm):
    """An ordinal or multinomial fit that also has the components of R's."""

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients, without the cut points."""
        return self.params[self._figures.model.columns >= 0]

    @property
    def zeta(self) -> pd.Series:
        """The cut points."""
        return self.params[self._figures.model.columns < 0]


def predicted_levels(fit: LevelFit, data: pd.DataFrame | None, kind: str) -> Any:
    """Return rows by levels of probabilities, or each row's likeliest level. The default `kind` is that."""
    kind = choose("type", "class" if kind == "link" else kind, ("class", "probs", "response"))
    table = fit.fittedvalues
    if data is not None:
        found = fit.predict(data).estimate.to_numpy()
        table = pd.DataFrame(found.reshape(-1, table.shape[1]), data.index, table.columns)
    if kind != "class":
        return table
    codes = np.where(table.isna().any(axis=1), -1, table.to_numpy().argmax(axis=1))
    return pd.Series(pd.Categorical.from_codes(codes, table.columns), table.index)


def fit_as_r(
    function: Callable[..., GLMFit], fit: Callable[..., Sourced], arguments: dict[str, Any]
) -> Called:
    """Fit to R's view of the design, with normal intervals."""
    design, subset, env = (arguments[name] for name in ("design", "subset", "env"))
    action = choose("na_action", str(arguments["na_action"]).replace("_", "."), ("na.omit", "na.fail"))
    design = design if subset is None else narrowed(design, subset, env=env)
    view: State = noting(as_r(seeing(design, env)), arguments["return_replicates"])
    found = fit(view, arguments["formula"], dropna=action == "na.omit", df=np.inf, lenient=True)
    if found.model.equations:
        each = len(found.values) // len(found.model.equations)
        names = [f"{term}:{k // each + 1}" for k, (_, term) in enumerate(found.index)]
        found = replace(found, make_index=partial(pd.Index, names))
    return called(found, {**arguments, "env": deepcopy(env)}, function)


@ported
def svyolr(
    formula: str,
    design: SurveyDesign,
    subset: Any = None,
    *,
    method: str = "logistic",
    na_action: str = "na.omit",
    return_replicates: bool = False,
    env: Env = None,
    start: object = None,
    control: object = None,
) -> Svylevels:
    """Fit a model for an ordered outcome. The coefficients are the slopes, and then the cut points.

    Parameters
    ----------
    formula, design, subset, na_action, return_replicates, env
        As for `svyglm`.
    method : {"logistic", "probit", "cloglog", "loglog", "cauchit"}
        What R calls ``"cloglog"`` is the log-log link.
    start, control
        They have no effect: the search ends at the maximum.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"health": [1, 1, 1, 2, 3, 1, 2, 3, 3, 3], "sex": list("fffffmmmmm")})
    >>> r.coef(r.svyolr("factor(health) ~ sex", r.svydesign("~1", weights=10, data=frame))).round(2).to_dict()
    {'sexm': 1.79, '1|2': 0.41, '2|3': 1.39}
    """
    arguments = dict(locals())
    return Svylevels(
        fit_as_r(svyolr, partial(fit_ordinal, link=_LINKS[choose("method", method, _LINKS)]), arguments)
    )


@ported
def svymultinom(
    formula: str,
    design: SurveyDesign,
    subset: Any = None,
    *,
    na_action: str = "na.omit",
    return_replicates: bool = False,
    env: Env = None,
) -> Svylevels:
    """Fit a multinomial logit. ``x:1`` is for the second level against the first, ``x:2`` for the third.

    The arguments are those of `svyglm`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"mode": ["bus", "car", "car", "foot"] * 2}))
    >>> r.coef(r.svymultinom("mode ~ 1", d)).abs().round(2).to_dict()
    {'(Intercept):1': 0.69, '(Intercept):2': 0.0}
    """
    return Svylevels(fit_as_r(svymultinom, fit_multinomial, dict(locals())))


@ported
def svyivreg(
    formula: str,
    design: SurveyDesign,
    subset: Any = None,
    *,
    na_action: str = "na.omit",
    return_replicates: bool = False,
    env: Env = None,
) -> Svyglm:
    """Fit ``outcome ~ regressors | instruments`` by two-stage least squares. The rest is as for `svyglm`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"y": [3, 5, 4, 9, 8, 13], "x": [1, 2, 1, 4, 4, 5], "z": list("nnnyyy")})
    >>> r.coef(r.svyivreg("y ~ x | z", r.svydesign("~1", weights=10, data=frame))).round(2).to_dict()
    {'(Intercept)': 1.33, 'x': 2.0}
    """
    return Svyglm(fit_as_r(svyivreg, fit_iv, dict(locals())))


def _normal(fit: Sourced) -> Sourced:
    return replace(fit, source=replace(fit.source, df=np.inf))


def _flat(figures: Figures) -> Svystat:
    labels = (each if isinstance(each, tuple) else (each,) for each in figures.index)
    return Svystat(renamed(figures, [":".join(map(label_text, each)) for each in labels]))


@ported
def svypredmeans(adjustmodel: GLMFit, groupfactor: str, predictat: Any = None) -> Svystat:
    """Add a group to a model, and average its predictions with everyone put in each group.

    As in R, the variance takes the coefficients and the rows' predictors as independent.
    `postsurvey.models.margins` allows for their covariance.

    Parameters
    ----------
    adjustmodel : result of `svyglm`
    groupfactor : formula
        One variable. Its values come in order of first appearance.
    predictat : list, optional
        The values, if not all of them.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"y": [8, 3, 10, 4, 7, 5], "g": list("bababa"), "x": [4, 1, 6, 2, 2, 3]})
    >>> m = r.svyglm("y ~ x", r.svydesign("~1", weights=10, data=frame))
    >>> r.coef(r.svypredmeans(m, "~g")).round(2).to_dict()
    {'b': 7.53, 'a': 4.8}
    """
    fit = with_means(single_fit(adjustmodel, "svypredmeans"))
    if len(nodes := read_nodes(groupfactor, fit.model.matrix.source)) != 1:
        raise SurveyError(f"groupfactor= must be one variable, such as '~race', not {groupfactor!r}.")
    fit, name = _normal(with_variables(fit, nodes)), column_of(fit, nodes[0])
    made = Scenarios(fit.model)
    examples = made.examples(name)
    if not drops_rows(fit.source.state):  # In R the rows without weight also set the order.
        codes = made.columns.coded(name).codes
        examples = {value: int(np.argmax(codes == codes[row])) for value, row in examples.items()}
    values = sorted(examples, key=examples.__getitem__) if predictat is None else np.ravel(predictat).tolist()
    statistic = replace(at_values(fit, {name: values}), fixed=True)
    means = averaged(fit, statistic, "Predictive margins", [(each,) for each in values], [name])
    (part,) = statistic.coefficients.parts
    gradients = statistic.gradients(0, fit.values, part.own(statistic.coefficients.weights))
    covariance = means.joint("A predictive margin") + delta_covariance(gradients, fit.matrix)
    return _flat(replace(means, variances=np.diag(covariance), covariance=covariance.copy, reference=None))


@ported
def svyslopes(model: GLMFit, variable: str) -> Svystat:
    """Return a variable's average marginal effect, as `postsurvey.models.slopes` does. R's survey has none.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10, 5, 6], "g": list("ababab")}))
    >>> r.coef(r.svyslopes(r.svyglm("y ~ g", d, family="poisson"), "g")).round(9).to_dict()
    {'gb': 4.0}
    """
    return _flat(average_slopes(_normal(with_means(single_fit(model, "svyslopes"))), variable, r_names=True))
