"""R's rank tests."""

import numpy as np

from postsurvey.design._survey import SurveyDesign
from postsurvey.r._arguments import choose, ported
from postsurvey.r._results import Components
from postsurvey.r._view import Env, as_r, seeing
from postsurvey.results._hypothesis import title_of_test
from postsurvey.statistics._ranks import rank_test

_SCORES = {
    "wilcoxon": "wilcoxon",
    "vanderWaerden": "van_der_waerden",
    "median": "median",
    "KruskalWallis": "wilcoxon",
}


@ported
def svyranktest(formula: str, design: SurveyDesign, test: str = "wilcoxon", *, env: Env = None) -> Components:
    """Test that groups have the same distribution, by ranks. Rows that lack a variable are left out.

    Tied rows share a rank, which in R depends on their order if their weights differ.

    Parameters
    ----------
    formula : formula
        The outcome and the group: ``"y ~ g"``.
    design : SurveyDesign
    test : {"wilcoxon", "vanderWaerden", "median", "KruskalWallis"}
    env
        As for `svymean`.

    Returns
    -------
    record
        With ``statistic``, ``parameter`` and ``p_value``. For two groups they are those of a t-test of
        ``estimate``, the second group's mean score less the first's. For more, they are Wald's statistic
        and its degrees of freedom, which R swaps; their ratio is referred to F, on ``ddf`` too.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> frame = pd.DataFrame({"y": [3, 8, 4, 10, 5, 6], "g": list("ababab")})
    >>> round(r.svyranktest("y ~ g", r.svydesign("~1", weights=10, data=frame)).estimate, 9)
    0.5
    """
    result = rank_test(as_r(seeing(design, env)), formula, _SCORES[choose("test", test, _SCORES)], True)
    if result.effect is None:
        own = {"statistic": result.statistic * result.df, "ddf": result.df_denom}
    else:
        own = {"statistic": result.statistic, "estimate": float(np.asarray(result.effect.estimate)[0])}
    return Components(
        title_of_test(result),
        result.to_frame().rename(columns={"pvalue": "p_value"}),
        result.notes,
        **own,
        parameter=result.df,
        p_value=result.pvalue,
        method=title_of_test(result),
    )
