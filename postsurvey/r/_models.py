"""R's regression models, their tests and their predictions."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from postsurvey._messages import listing
from postsurvey.core._state import State
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.models._families import read_family
from postsurvey.models._glm import fit_glm
from postsurvey.models._levels import LevelFit
from postsurvey.r._arguments import choose, ported, positive, read_settings, unsupported
from postsurvey.r._contents import subset as narrowed
from postsurvey.r._fits import Svyglm, called
from postsurvey.r._kept import noting
from postsurvey.r._leverage import Leverage
from postsurvey.r._regressions import predicted_levels
from postsurvey.r._results import Components, Named, Svyratio, Svystat, renamed
from postsurvey.r._survival import Svysurvival
from postsurvey.r._view import Env, as_r, seeing
from postsurvey.results import GLMFit
from postsurvey.results._estimate import figures_of
from postsurvey.results._fit import Fitted
from postsurvey.results._freedom import Given
from postsurvey.tables._labels import match_labels
from postsurvey.variance.multistage._clustered import Clustered
from postsurvey.variance.replicates._replicated import Replicated

_ERRORS = ("linearized", "Bell-McCaffrey", "Bell-McCaffrey-2")


class _Default(str):
    """A default that can be told from the same word when it is given, since R's depends on the model."""


_LINK = _Default("link")


@ported
def svyglm(
    formula: str,
    design: SurveyDesign,
    subset: Any = None,
    family: Any = "gaussian",
    *,
    control: Mapping[str, Any] | None = None,
    std_errors: str = "linearized",
    degf: bool = False,
    na_action: str = "na.omit",
    return_replicates: bool = False,
    env: Env = None,
    data: object = None,
) -> Svyglm:
    """Fit a generalized linear model. Rows that lack a variable are left out, and aliased columns too.

    Parameters
    ----------
    formula : formula
        A factor as the outcome is 0 at its first level and 1 at the others. A binomial outcome may be
        ``cbind(successes, failures)``.
    design : SurveyDesign
    subset : str, optional
        A condition, as for `subset`.
    family : str or family
        Such as ``"quasibinomial"``, ``quasibinomial`` or ``quasibinomial(link="log")``.
    control : dict, optional
        ``epsilon`` and ``maxit`` can tighten and lengthen the search, which by default ends nearer to
        the exact fit than R's.
    std_errors : {"linearized", "Bell-McCaffrey", "Bell-McCaffrey-2"}
        The last two correct each PSU's residuals for its leverage, unweighted as in R. The design's own
        ``glm(..., variance="bell_mccaffrey")`` allows for weights, strata and poststrata too.
    degf : bool
        With ``"Bell-McCaffrey"``, give each coefficient its own degrees of freedom.
    na_action : {"na.omit", "na.exclude", "na.fail"}
        With the second, `fitted` has NaN for the rows left out. With the third, they are an error.
    return_replicates, env
        As for `svymean`.
    data
        As in R, it has no effect: the variables are the design's.

    Returns
    -------
    GLMFit

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"y": [3, 8, 4, 10, 5, 6], "g": list("ababab")})
    >>> r.coef(r.svyglm("y ~ g", r.svydesign("~1", weights=10, data=frame))).round(9).to_dict()
    {'(Intercept)': 4.0, 'gb': 4.0}
    """
    settings = read_settings(control, epsilon=1e-8, maxit=100)
    na_action = choose("na_action", str(na_action).replace("_", "."), ("na.omit", "na.exclude", "na.fail"))
    arguments = {"formula": formula, "design": design, "subset": subset, "family": family, "control": control}
    arguments |= {"std_errors": std_errors, "degf": degf, "na_action": na_action}
    arguments |= {"return_replicates": return_replicates, "env": deepcopy(env)}
    design = design if subset is None else narrowed(design, subset, env=env)
    view = noting(as_r(seeing(design, env)), return_replicates)
    family = family.replace(".", "_") if isinstance(family, str) else family() if callable(family) else family
    tol, most = float(np.clip(settings["epsilon"], 1e-10, 1e-8)), max(int(settings["maxit"]), 100)
    leverage = _leverage(view, std_errors, degf)
    revise = None if leverage is None else leverage.corrected
    fit = fit_glm(
        view, formula, read_family(family, None), None, None, na_action != "na.fail", tol, most, True, revise
    )
    if leverage is not None:
        fit = replace(fit, method="Bell-McCaffrey")
        if degf:
            fit = replace(fit, given_degf=float((each := leverage.freedom()).min()), freedoms=Given(each))
    if isinstance(view.sampling, Replicated):
        fit = replace(fit, given_degf=max(view.degf + 1 - len(fit.values), 0))
    return Svyglm(called(fit, arguments))


def _leverage(view: State, std_errors: Any, degf: Any) -> Leverage | None:
    std_errors = choose("std_errors", std_errors, _ERRORS)
    if degf is not False and (degf is not True or std_errors != "Bell-McCaffrey"):
        raise SurveyError("degf= must be False, or True with std_errors='Bell-McCaffrey'.")
    if std_errors == "linearized":
        return None
    if not isinstance(view.sampling, Clustered):
        raise SurveyError(f"std_errors={std_errors!r} needs a design with PSUs, as svydesign() gives.")
    return Leverage(view.sampling.first)


@ported
def predict(
    object: object,
    newdata: object = None,
    total: object = None,
    type: str = _LINK,
    se_fit: bool = True,
    *,
    vcov: bool = False,
) -> Any:
    """Predict from a model, or estimate a total from a ratio.

    Parameters
    ----------
    object : result of `svyglm` or `svyratio`
    newdata : DataFrame, optional
        For a model: the predictors, by default those of the rows in the fit. For a ratio it stands
        for `total`, as in R's order.
    total : float, list or dict
        For a ratio: the denominator's known total; after ``separate=True``, one for each stratum.
        For a model: the population's size, with the predictors' totals in `newdata`.
    type : {"link", "response"}
        `svycoxph` has ``"lp"`` and ``"risk"``, and `svysurvreg` ``"response"`` and ``"lp"``: bare numbers,
        by default the first.
        `svyolr` and `svymultinom` predict the likeliest level, or with ``"probs"`` each one's probability.
    se_fit : bool
        If False, a model's predictions are bare numbers.
    vcov : bool
        R computes the covariances only on request. Here `vcov` always has them.

    Returns
    -------
    result
        For a ratio, a record with ``total`` and ``se``.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 7], "x": [15, 25]}))
    >>> r.predict(r.svyratio("~y", "~x", d), total=1000).total
           x
    y  250.0
    """
    if isinstance(object, Svyratio):
        return _ratio_total(cast(Named, figures_of(object)), newdata if total is None else total)
    if not isinstance(object, GLMFit):
        raise SurveyError("predict() takes the result of svyglm() or svyratio().")
    data: Any = _new_frame(newdata) if isinstance(newdata, Mapping) else newdata
    if isinstance(object, LevelFit):
        unsupported("For this model, predict", total=total)
        return predicted_levels(object, data, type)
    if isinstance(object, Svysurvival):
        unsupported("For this model, predict", total=total)
        return object.plain_predictions(data, None if type is _LINK else type)
    which = "linear" if choose("type", type, ("link", "response")) == "link" else "mean"
    fit = cast(Fitted, figures_of(object))
    if total is None:
        result = object.predict(data, which)
    elif data is None or (which == "mean" and fit.model.link.__class__.__name__ != "Identity"):
        raise SurveyError("With total=, give the predictors' totals as newdata=, and keep type='link'.")
    else:
        result = Svyglm(fit).predict_total(data, positive("total", total))
    return Svystat(renamed(figures_of(result))) if se_fit else result.estimate


def _new_frame(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Make a frame as ``data.frame()`` does: single values alone are one row."""
    try:
        return pd.DataFrame(columns, None if any(map(np.ndim, columns.values())) else [0])
    except ValueError as error:
        raise SurveyError(f"newdata= needs single values, or lists of one length ({error}).") from None


def _ratio_total(ratio: Named, total: object) -> Components:
    """Multiply ratios by known totals. Separate ratios are added up, as independent."""
    strata, axes = ratio.strata, ratio.axes or ratio.each
    assert axes is not None
    if strata is not None and isinstance(total, Mapping | pd.Series):
        given = dict(total)
        places = match_labels(strata, list(given), "total=")
        total = (
            None if places.min() < 0 or len(given) > len(strata) else np.array(list(given.values()))[places]
        )
    known = np.atleast_1d(np.asarray(np.nan if total is None else total, dtype=float))
    if known.shape != (len(strata or [1]),) or np.isnan(known).any():
        raise SurveyError(
            f"total= must be one number{f' for each of the strata {listing(strata)}' if strata else ''}."
        )
    totals = known @ ratio.values.reshape(len(known), -1)
    errors = np.sqrt(known**2 @ ratio.variances.reshape(len(known), -1))
    table = pd.DataFrame({"total": totals, "se": errors}, [f"{y}/{x}" for x in axes[1] for y in axes[0]])
    grid = replace(ratio, axes=axes).grid
    return Components("Ratio estimate of a total", table, ratio.notes, total=grid(totals), se=grid(errors))
