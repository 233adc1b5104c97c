"""A function of the user's own, in each replicate."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._typing import Floats
from postsurvey.core._state import State
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import evaluate_constants
from postsurvey.r._arguments import ported, unsupported
from postsurvey.r._kept import noting, replicates_of
from postsurvey.r._readers import svycontrast
from postsurvey.r._results import Svystat, plain, read_figures, renamed, replicates_in
from postsurvey.r._view import Env, as_r, seeing
from postsurvey.tables._columns import Columns
from postsurvey.variance.replicates._custom import as_series, estimate_custom
from postsurvey.variance.replicates._replicated import Replicated


@ported
def withReplicates(
    design: Any,
    theta: Callable[..., Any] | str,
    rho: None = None,
    *,
    scale_weights: bool = False,
    return_replicates: bool = False,
    env: Env = None,
    **arguments: object,
) -> Svystat:
    """Estimate any function of the weights, or of a result, with its replicate standard error.

    Parameters
    ----------
    design : ReplicateDesign, or a result that has kept its replicates
    theta : callable or str
        Called as ``theta(weights, data, **arguments)``, or for a result with an array of its estimates. It
        returns a number, or several. An R expression has the columns and ``.weights``.
    rho
        Not supported.
    scale_weights : bool
        Divide all weights by the sum of the full sample's.
    return_replicates, env
        As for `svymean`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.as_svrepdesign(r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4]})))
    >>> r.SE(r.withReplicates(d, lambda w, data: (w * data["y"]).sum())).round(2).tolist()
    [45.83]
    >>> r.SE(r.withReplicates(d, "sum(.weights * y)")).round(2).tolist()
    [45.83]
    """
    unsupported("withReplicates", rho=rho)
    if not (isinstance(theta, str) or callable(theta)) or (isinstance(theta, str) and arguments):
        raise SurveyError("theta must be a function, or an R expression with any outside values in env=.")
    if not isinstance(design, SurveyDesign):
        return _of_result(design, theta, arguments)
    view = noting(as_r(seeing(design, env)), return_replicates)
    if not isinstance(view.sampling, Replicated):
        raise SurveyError("withReplicates() takes a replicate design, then a function of (weights, data).")
    function = _expression(view, theta) if isinstance(theta, str) else theta
    total = design.weights.sum() if scale_weights else 1.0
    result = estimate_custom(view, lambda weights, data: function(weights / total, data, **arguments))
    return Svystat(renamed(result, replicates=replicates_of(view)))


def _expression(view: State, text: str) -> Callable[..., Any]:
    node, columns = view.expression(text), Columns(view.frame).reading(True, None)

    def function(weights: pd.Series, data: pd.DataFrame) -> Any:
        values = evaluate_constants(
            node, columns.within({**view.columns.env, ".weights": weights.to_numpy()})
        )
        numbers = [np.nan if each is None else each for each in values]
        return numbers[0] if len(numbers) == 1 else numbers

    return function


def _of_result(result: object, theta: Callable[..., Any] | str, arguments: dict[str, object]) -> Svystat:
    own = read_figures(result)
    if (kept := replicates_in(own)) is None:
        raise SurveyError("This result has no replicates. Make it with return_replicates=True.")
    if isinstance(theta, str):
        return svycontrast(result, theta)

    def function(values: Floats) -> Any:
        return as_series(theta(values, **arguments))

    found, kept = function(own.values.copy()), kept.applied(function)
    figures = plain("Estimate", list(found.index), found, np.nan, own.method)
    return Svystat(renamed(kept.spread_over(figures), replicates=kept))
