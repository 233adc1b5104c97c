"""R's generic functions, which read a result."""

from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing, warn
from postsurvey._typing import Floats
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.r._arguments import choose, ported, unsupported
from postsurvey.r._results import Components, Svyby, Svyratio, Svystat
from postsurvey.results import Estimate, GLMFit


def estimates_of(result: Any) -> Estimate:
    result = result._estimates if isinstance(result, Svyby) else result
    if not isinstance(result, Estimate):
        raise SurveyError(
            f"Expected the result of a function such as svymean() or svyby(), not a {type(result).__name__}."
        )
    return result


def _laid_out(result: Any, values: Floats, name: str) -> Any:
    """Return a figure for each estimate; for `svyby` of several outcomes, groups by outcomes."""
    estimates = estimates_of(result)
    if isinstance(result, Svyby) and result._estimates._axes is not None:
        return result._estimates._grid(values)
    return estimates._series(values, name)


def coef(object: Any) -> Any:
    """Return the estimates: a Series, or a matrix for `svyvar` of several variables.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10]}))
    >>> r.coef(r.svytotal("~y", d)).to_dict()
    {'y': 250.0}
    """
    if isinstance(object, Components) and "coefficients" in dir(object):
        return object.coefficients
    if type(object) is Svystat and object._axes is not None:
        return object._grid(object._values)
    return estimates_of(object).estimate


def SE(object: Any) -> Any:
    """Return the standard errors: a Series, or groups by outcomes for `svyby` of several outcomes.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8]}))
    >>> r.SE(r.svymean("~y", d)).round(9).tolist()
    [2.5]
    """
    return _laid_out(object, estimates_of(object)._errors, "se")


def _with_covariance(result: Any) -> Estimate:
    """R takes the groups of `svyby` as uncorrelated, unless ``covmat=True`` was given."""
    estimates = estimates_of(result)
    if not isinstance(result, Svyby) or estimates._covariance is not None:
        return estimates
    warn("As in R, the covariances are taken as 0. Pass covmat=True to svyby() to estimate them.")
    return estimates._replace(covariance=np.diag(estimates._variances).copy)


def vcov(object: Any) -> pd.DataFrame:
    """Return the covariance matrix of the estimates, in the order of `coef`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8]}))
    >>> r.vcov(r.svymean("~y", d))
          y
    y  6.25
    """
    return _with_covariance(object).vcov


def cv(object: Any) -> Any:
    """Return the standard errors over the estimates. As in R, they have the estimates' signs.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 7]}))
    >>> r.cv(r.svymean("~y", d)).round(9).tolist()
    [0.4]
    """
    estimates = estimates_of(object)
    values = (estimates.se / estimates.estimate).to_numpy()
    return object._grid(values) if isinstance(object, Svyratio) else _laid_out(object, values, "cv")


def deff(object: Any) -> Any:
    """Return the design effects of a result that was made with ``deff=True`` or ``"replace"``.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4]}))
    >>> r.deff(r.svymean("~y", d, deff="replace")).round(9).tolist()
    [1.0]
    """
    if (effects := getattr(estimates_of(object), "_effects", None)) is None:
        raise SurveyError("This result has no design effects. Pass deff=True to the function that made it.")
    return _laid_out(object, effects, "deff")


@ported
def confint(
    object: Any,
    parm: Any = None,
    level: float | None = None,
    df: float | None = None,
    *,
    method: str = "Wald",
    ddf: float | None = None,
) -> pd.DataFrame:
    """Return confidence intervals: t-based for models, proportions and quantiles, and otherwise normal.

    Parameters
    ----------
    object : result
    parm : label or list of labels, optional
        The estimates wanted. Numbers are positions, counted from 1 as in R.
    level : float, optional
        0.95, or the level that `svyquantile` or `svyciprop` was given.
    df, ddf : float, optional
        The degrees of freedom. R calls them `ddf` for a model.
    method : {"Wald"}

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8]}))
    >>> r.confint(r.svymean("~y", d)).round(1)
       2.5 %  97.5 %
    y    0.6    10.4
    """
    choose("method", method, ("Wald",))
    if isinstance(object, Components) and "conf_int" in dir(object):
        unsupported("For a test, confint", parm=parm, df=df, ddf=ddf)
        object = object._components["effect"]
    estimates = estimates_of(object)
    level = getattr(estimates, "_level", 0.95) if level is None else level
    table = estimates.confint(level, ddf if df is None else df)
    table.columns = [f"{50 * share:.4g} %" for share in (1 - level, 1 + level)]
    if parm is None:
        return table
    wanted, labels = list(parm) if np.ndim(parm) else [parm], list(table.index)
    places = {k + 1: k for k in range(len(labels))} | {label: k for k, label in enumerate(labels)}
    if absent := [each for each in wanted if each not in places]:
        raise SurveyError(f"There is no estimate {listing(absent)}. There are {listing(labels)}.")
    return table.iloc[[places[each] for each in wanted]]


@ported
def svycontrast(stat: Any, contrasts: Any) -> Svystat:
    """Estimate linear combinations or smooth functions of estimates.

    Parameters
    ----------
    stat : result
    contrasts : list, dict or str
        Coefficients in order or by name, or an R expression; or a dict of several such, by name.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8], "x": [1, 2]}))
    >>> r.coef(r.svycontrast(r.svytotal("~y + x", d), {"gap": "y - x"})).to_dict()
    {'gap': 80.0}
    """
    result = _with_covariance(stat).contrast(contrasts)
    return Svystat._of(result, list(result._index))


@ported
def summary(object: Any, *, df_resid: float | None = None) -> Any:
    """Describe a design, or give a model's table of ``coefficients``. Other results come back as they are.

    Parameters
    ----------
    object : SurveyDesign or result
    df_resid : float, optional
        For a model: the degrees of freedom of its tests.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10], "g": list("abab")}))
    >>> list(r.summary(r.svyglm("y ~ g", d)).coefficients)
    ['Estimate', 'Std. Error', 't value', 'Pr(>|t|)']
    """
    if not isinstance(object, GLMFit):
        unsupported("Except for a model, summary", df_resid=df_resid)
        if not isinstance(object, SurveyDesign | Estimate | Svyby | Components):
            raise SurveyError(f"summary() takes a design or a result, not a {type(object).__name__}.")
        return object
    # R tests every coefficient on the least of their degrees of freedom.
    shared = df_resid is not None or object.method == "Bell-McCaffrey"
    fit = (
        object._replace(degf=object.degf if df_resid is None else df_resid, freedoms=None)
        if shared
        else object
    )
    table = pd.DataFrame(
        {"Estimate": fit.params, "Std. Error": fit.bse, "t value": fit.tvalues, "Pr(>|t|)": fit.pvalues}
    )
    title = fit._display()[0]
    return Components(title, table, fit.notes, coefficients=table, df_residual=fit.degf, cov_scaled=fit.vcov)
