"""srvyr's constructors, which name columns as dplyr's `select` does."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from postsurvey._messages import warn
from postsurvey._typing import Seed
from postsurvey.core._holder import holding, state_of
from postsurvey.design._survey import ReplicateDesign, SurveyDesign
from postsurvey.errors import FormulaError, SurveyError
from postsurvey.formula._syntax import calls_in
from postsurvey.r._arguments import ported, unsupported
from postsurvey.r._designs import read_data, svydesign
from postsurvey.r._options import OPTIONS
from postsurvey.r._replicates import as_svrepdesign, svrepdesign
from postsurvey.r._view import Env, read_env
from postsurvey.r.srvyr._selection import PATTERNS, nodes_from, selection
from postsurvey.r.srvyr._tbl import tbl_svy, tbl_svyrep
from postsurvey.tables._columns import Columns
from postsurvey.variance.replicates._supplied import doubt_pattern


def _with_verbs(design: SurveyDesign) -> tbl_svy:
    return holding(tbl_svyrep if isinstance(design, ReplicateDesign) else tbl_svy, state_of(design), design)


def _read(data: object, env: Env) -> Columns:
    return read_data(data, None)[0].within(read_env(env))


def _names(columns: Columns, argument: str, value: Any) -> Any:
    """Return the columns that an argument selects. A formula, and values, stay as they are."""
    items = value if isinstance(value, list | tuple | pd.Index) else [value]
    if not all(
        isinstance(each, str) and (each in columns or not each.lstrip().startswith("~")) for each in items
    ):
        return value
    try:
        nodes = list(nodes_from(items, columns))
    except FormulaError as error:
        raise FormulaError(f"{argument}= takes columns; a pattern goes in matches('...'). {error}") from None
    if not (names := selection(nodes, columns)):
        raise SurveyError(f"{argument}={value!r:.100} selects no column. Check it against the data's names.")
    if argument == "repweights" and any(calls_in(node, PATTERNS) for node in nodes):
        doubt_pattern(str(value), names, list(columns.places))
    return names


@ported
def as_survey_design(
    data: Any,
    ids: Any = None,
    probs: Any = None,
    strata: Any = None,
    variables: Any = None,
    fpc: Any = None,
    nest: bool = False,
    check_strata: bool | None = None,
    weights: Any = None,
    pps: Any = False,
    variance: str = "HT",
    *,
    env: Env = None,
) -> tbl_svy:
    """Describe a sample by its clusters, strata and weights, for srvyr's verbs.

    Parameters
    ----------
    data : DataFrame or SurveyDesign
    ids, probs, strata, variables, fpc, weights : str or list of str, optional
        Columns, by name or by a selection such as ``"c(psu, household)"``.
    nest, check_strata, pps, variance
        As for `svydesign`.
    env : dict, optional
        Outside values for the selections.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"y": [3, 8, 4, 10], "h": list("aabb"), "w": 10})
    >>> r.as_survey_design(frame, strata="h", weights="w").summarise(y="survey_total(y)").round(1)
           y  y_se
    0  250.0  78.1
    """
    given = {
        "ids": ids,
        "probs": probs,
        "strata": strata,
        "variables": variables,
        "fpc": fpc,
        "weights": weights,
    }
    if isinstance(data, SurveyDesign):
        unsupported("For a design, as_survey_design", **given)
        return _with_verbs(data)
    columns = _read(data, env)
    if ids is None or (isinstance(ids, int | str) and str(ids) in ("0", "1") and ids not in columns):
        given["ids"] = "~1"
    named = {name: _names(columns, name, value) for name, value in given.items()}
    design = svydesign(
        **named, data=columns.frame, nest=nest, check_strata=check_strata, pps=pps, variance=variance
    )
    return _with_verbs(design)


@ported
def as_survey_rep(
    data: Any,
    variables: Any = None,
    repweights: Any = None,
    weights: Any = None,
    type: str | None = None,
    combined_weights: bool = True,
    rho: float | None = None,
    bootstrap_average: float | None = None,
    scale: float | None = None,
    rscales: ArrayLike | None = None,
    fpc: Any = None,
    fpctype: str | None = None,
    mse: bool | None = None,
    degf: int | None = None,
    *,
    replicates: int | None = None,
    compress: bool = True,
    rng: Seed = None,
    env: Env = None,
) -> tbl_svy:
    """Describe a sample by its replicate weights, or make them from a design, for srvyr's verbs.

    Parameters
    ----------
    data : DataFrame or SurveyDesign
    variables, repweights, weights : str or list of str
        Columns, by name or by a selection such as ``"matches('w[0-9]')"`` or ``"w1:w80"``.
    type, combined_weights, rho, bootstrap_average, scale, rscales, fpc, fpctype, mse, degf
        As for `svrepdesign`. Even ``"ACS"`` needs ``mse=True``. A design takes `type`, `rho` and `mse`.
    replicates, compress, rng
        For a design: as for `as_svrepdesign`.
    env : dict, optional
        Outside values for the selections.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"y": [3, 8], "w": 10, "r1": [0, 20], "r2": [20, 0]})
    >>> r.as_survey_rep(frame, repweights="r1:r2", weights="w", type="BRR").summarise(y="survey_mean(y)")
         y  y_se
    0  5.5   2.5
    """
    given = {"variables": variables, "repweights": repweights, "weights": weights}
    scales = {"bootstrap_average": bootstrap_average, "scale": scale, "rscales": rscales, "fpc": fpc}
    options: dict[str, Any] = scales | {"fpctype": fpctype, "degf": degf}
    if not isinstance(data, SurveyDesign):
        unsupported("For a frame, as_survey_rep", replicates=replicates, rng=rng)
        columns = _read(data, env)
        options |= {name: _names(columns, name, value) for name, value in given.items()}
        if mse is None and not (mse := OPTIONS["survey_replicates_mse"]) and type == "ACS":
            warn("As in srvyr, type='ACS' leaves mse=False, but the Census Bureau's formula has mse=True.")
        options |= {"type": type or "BRR", "combined_weights": combined_weights, "rho": rho, "mse": mse}
        return _with_verbs(svrepdesign(data=columns.frame, **options))
    if type is None and isinstance(variables, str):  # For a design, R has the type second.
        type, given["variables"] = variables, None
    unsupported("For a design, as_survey_rep", **given, **options)
    if isinstance(data, ReplicateDesign):
        unsupported("For a replicate design, as_survey_rep", type=type, rho=rho, replicates=replicates)
        if mse is not None:
            raise SurveyError("The design has its replicates already. Give mse= where it was made.")
        return _with_verbs(data)
    return _with_verbs(
        as_svrepdesign(data, type or "auto", rho or 0, replicates=replicates, mse=mse, rng=rng)
    )


def as_survey(data: Any, *arguments: Any, **keywords: Any) -> tbl_svy:
    """Give a design srvyr's verbs, or call `as_survey_design`; with ``repweights=``, `as_survey_rep`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8]}))
    >>> r.as_survey(d).summarise(y="survey_mean(y)")
         y  y_se
    0  5.5   2.5
    """
    return (as_survey_rep if "repweights" in keywords else as_survey_design)(data, *arguments, **keywords)
