"""R's test of fit, distribution functions, kappa and alpha, and the correlations of jtools."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from postsurvey._messages import warn
from postsurvey._typing import Counts, Label, Spec
from postsurvey.core._analysis import analyse
from postsurvey.core._reading import Scope, read_numbers, require_rows
from postsurvey.design._survey import SurveyDesign
from postsurvey.r._arguments import ported
from postsurvey.r._results import Components, Svystat, renamed
from postsurvey.r._variables import nodes_of
from postsurvey.r._view import Env, as_r, seeing
from postsurvey.statistics._agreement import alpha, correlations, read_ratings
from postsurvey.statistics._association import corrected, covariance_of, second_order
from postsurvey.statistics._distributions import Steps
from postsurvey.statistics._functionals import linearized
from postsurvey.statistics._goodness import Hypothesis


@ported
def svygofchisq(formula: Spec, p: Counts | ArrayLike, design: SurveyDesign, *, env: Env = None) -> Components:
    """Test that a variable's levels have the shares `p`. Rows that lack it are left out.

    Parameters
    ----------
    formula : formula
    p : list or dict
        In the order of the levels, or by label. It is scaled to add to 1.
    design : SurveyDesign
    env
        As for `svymean`.

    Returns
    -------
    record
        With Pearson's ``statistic`` of the estimated totals, ``parameter`` (its scale and degrees of
        freedom), ``p_value``, ``observed`` and ``expected``.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"sex": list("fffm") * 10}))
    >>> round(r.svygofchisq("~sex", [1, 1], d).p_value, 4)
    0.0003
    """
    view = as_r(seeing(design, env))
    null = Hypothesis.read(view, formula, p, None, True)
    (cells,), shares = null.cells(view, False, None), null.shares
    expected = shares * cells.values.sum()
    gaps = (cells.values - expected) / np.sqrt(expected)
    # The gradient of the gaps, in which the estimated size varies too.
    gradient = (np.eye(len(shares)) - (shares * (1 + cells.values / expected) / 2)[:, None]) / np.sqrt(
        expected
    )[:, None]
    test = corrected(second_order, gaps @ gaps, covariance_of(gradient, cells.values, cells.matrix), np.inf)
    fixed = not covariance_of(np.eye(len(shares)), cells.values, cells.matrix).any()
    if fixed or np.isnan(test.df):
        warn("The test has no p-value: the counts do not vary, as when the weighting fixes them.")
    scaled = np.nan if fixed else test.statistic * test.df
    figures = {"scale": gaps @ gaps / (scaled or np.nan), "df": test.df}
    found = {"statistic": float(gaps @ gaps), "p_value": float(chdtrc(test.df, scaled))}
    title = "Design-based chi-squared test for given probabilities"
    return Components(
        title,
        pd.DataFrame(found | figures, [null.name])[["statistic", "scale", "df", "p_value"]],
        cells.notes,
        **found,
        parameter=pd.Series(figures),
        method=title,
        observed=cells.series(cells.values, "observed"),
        expected=cells.series(expected, "expected"),
    )


@ported
def svycdf(formula: Spec, design: SurveyDesign, na_rm: bool = True, *, env: Env = None) -> dict[Label, Steps]:
    """Return each variable's distribution function, by name. `postsurvey.models.cdf` has standard errors.

    Parameters
    ----------
    formula : formula
    design : SurveyDesign
    na_rm : bool
        Leave out of each function the rows that lack its variable. Otherwise they are an error.
    env
        As for `svymean`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [3, 8, 4, 10, 15]}))
    >>> r.svycdf("~y", d)["y"]([4, 12]).tolist()
    [0.4, 0.8]
    """
    view, found = as_r(seeing(design, env)), dict[Label, Steps]()
    for node in nodes_of(view, formula):
        numbers, scope = read_numbers(view, [(node,)], Scope(view.active), na_rm, "A distribution function")
        require_rows(scope, "a distribution function")
        weights = view.weights_within(scope.inside)
        found |= {name: Steps.of(y, weights, view.columns.is_single(name)) for name, y in numbers.items()}
    return found


@ported
def svykappa(formula: Spec, design: SurveyDesign, na_rm: bool = False, *, env: Env = None) -> Svystat:
    """Estimate Cohen's kappa of two ratings, whose levels are matched by label.

    As in R, the standard error is the delta method's on replicates too. The arguments are as for `svygini`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"a": list("yyyynnnn"), "b": list("yyynnnny")})
    >>> r.coef(r.svykappa("~a + b", r.svydesign("~1", weights=10, data=frame))).to_dict()
    {'nlcon': 0.5}
    """
    view = as_r(seeing(design, env))
    statistic, scope, name = read_ratings(view, formula, None, na_rm, None)
    means = linearized(statistic, view.weights_within(scope.inside))
    result = analyse(view, means, scope, "Kappa", [name], None, None, "all its ratings are the same")
    return Svystat(renamed(result, ["nlcon"]))


@ported
def svycralpha(formula: Spec, design: SurveyDesign, na_rm: bool = False, *, env: Env = None) -> float:
    """Return Cronbach's alpha of some items. The arguments are as for `svygini`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"a": [1, 2, 3, 4, 5], "b": [1, 3, 2, 5, 4]})
    >>> round(r.svycralpha("~a + b", r.svydesign("~1", weights=10, data=frame)), 3)
    0.889
    """
    return float(alpha(as_r(seeing(design, env)), formula, None, None, na_rm).values[0])


@ported
def svycor(
    formula: Spec, design: SurveyDesign, na_rm: bool = False, digits: int | None = None, *, env: Env = None
) -> Components:
    """Return the matrix of correlations as ``cors``. `postsurvey.models.correlation` has standard errors.

    `digits` has no effect, and the rest is as for `svygini`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"a": [1, 2, 3, 4, 5], "b": [1, 3, 2, 5, 4]})
    >>> r.svycor("~a + b", r.svydesign("~1", weights=10, data=frame)).cors.round(2)
         a    b
    a  1.0  0.8
    b  0.8  1.0
    """
    result = correlations(as_r(seeing(design, env)), formula, None, None, na_rm)
    names = list(dict.fromkeys(name for pair in result.index for name in pair))
    matrix, upper = np.eye(len(names)), np.triu_indices(len(names), 1)
    matrix[upper] = matrix[upper[::-1]] = result.values
    table = pd.DataFrame(matrix, names, names)
    return Components("Correlations", table, result.notes, cors=table)
