"""The poverty and inequality measures of R's convey, with its formulas where they are not ours."""

from dataclasses import dataclass, replace

import numpy as np

from postsurvey._typing import Floats, Spec
from postsurvey.core._holder import Design, with_state
from postsurvey.core._state import State
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.inequality._incomes import Incomes, deviation, kernel, read_setting
from postsurvey.inequality._indices import Gini, atkinson_figures, entropy_figures, gini_figures
from postsurvey.inequality._lines import RelativeLine
from postsurvey.inequality._poverty import fixed_poverty, read_power, relative_poverty
from postsurvey.inequality._shares import ShareRatio, share_figures
from postsurvey.r._arguments import choose, ported
from postsurvey.r._results import Svystat, renamed
from postsurvey.r._view import Env, as_r, history, read_design, seeing
from postsurvey.results._figures import Figures


class _Gini(Gini):
    """With 2 C - 1 for 2 C - w, which adds sum (w - 1) w y / (N sum w y)."""

    def value(self, y: Floats, weights: Floats) -> float:
        return super().value(y, weights) + self._excess(y, weights)

    def influence(self, y: Floats, weights: Floats, value: float) -> Floats:
        size, total, excess = weights.sum(), weights @ y, self._excess(y, weights)
        more = (2 * weights - 1) * y / (size * total) - excess * (1 / size + y / total)
        return super().influence(y, weights, value - excess) + more

    def _excess(self, y: Floats, weights: Floats) -> float:
        return float((weights - 1) @ (weights * y) / (weights.sum() * (weights @ y)))


def _bandwidth(y: Floats, weights: Floats) -> float:
    return deviation(y, weights) * float(weights.sum()) ** -0.2


@dataclass(frozen=True)
class _Line(RelativeLine):
    def bandwidth(self, y: Floats, weights: Floats) -> float:
        return _bandwidth(y, weights)


@dataclass(frozen=True)
class _ShareRatio(ShareRatio):
    def marginal(self, y: Floats, weights: Floats, cut: float) -> float:
        return float(np.average(y, weights=weights * kernel(y, cut, _bandwidth(y, weights))))


def _incomes(view: State, formula: Spec, na_rm: bool) -> Incomes:
    return Incomes.read(view, formula, None, na_rm)


def _shown(result: Figures) -> Svystat:
    return Svystat(renamed(result))


def convey_prep(design: Design) -> Design:
    """Mark a design's rows as the whole population, from which a later subset takes a relative poverty line.

    Without it, the line comes from the whole sample.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [10, 20, 30, 40, 50]}))
    >>> r.coef(r.svyarpr("~y", r.subset(r.convey_prep(d), "y < 25"))).to_dict()
    {'y': 0.5}
    """
    state = read_design(design)
    return with_state(design, replace(state, history=replace(history(state), population=state.inside)))


@ported
def svygini(formula: Spec, design: SurveyDesign, na_rm: bool = False, *, env: Env = None) -> Svystat:
    """Estimate the Gini index by convey's formula, which is about 1/n above Eurostat's.

    Parameters
    ----------
    formula : formula
    design : SurveyDesign
    na_rm : bool
        Leave out the rows that lack the income. Otherwise they are an error.
    env
        As for `svymean`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [10, 20, 30, 40]}))
    >>> r.coef(r.svygini("~y", d)).round(3).to_dict()
    {'y': 0.475}
    """
    return _shown(gini_figures(_incomes(as_r(seeing(design, env)), formula, na_rm), _Gini()))


@ported
def svyatk(
    formula: Spec, design: SurveyDesign, epsilon: float = 1, na_rm: bool = False, *, env: Env = None
) -> Svystat:
    """Estimate Atkinson's index, with the aversion `epsilon`. The rest is as for `svygini`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [10, 10, 40, 40]}))
    >>> r.coef(r.svyatk("~y", d)).round(3).to_dict()
    {'y': 0.2}
    """
    return _shown(atkinson_figures(_incomes(as_r(seeing(design, env)), formula, na_rm), epsilon))


@ported
def svygei(
    formula: Spec, design: SurveyDesign, epsilon: float = 1, na_rm: bool = False, *, env: Env = None
) -> Svystat:
    """Estimate the generalized entropy index of order `epsilon`. The rest is as for `svygini`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [10, 10, 40, 40]}))
    >>> r.coef(r.svygei("~y", d, epsilon=2)).round(3).to_dict()
    {'y': 0.18}
    """
    return _shown(entropy_figures(_incomes(as_r(seeing(design, env)), formula, na_rm), "epsilon", epsilon))


@ported
def svyqsr(
    formula: Spec,
    design: SurveyDesign,
    alpha1: float = 0.2,
    alpha2: float | None = None,
    na_rm: bool = False,
    *,
    env: Env = None,
) -> Svystat:
    """Estimate the total above the quantile `alpha2` over the total at or below the quantile `alpha1`.

    `alpha2` is by default 1 - `alpha1`. The rest is as for `svygini`.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [10, 20, 30, 40, 50]}))
    >>> r.coef(r.svyqsr("~y", d)).to_dict()
    {'y': 5.0}
    """
    bottom = read_setting("alpha1", alpha1, 0, 1)
    ratio = _ShareRatio(bottom, bottom if alpha2 is None else 1 - read_setting("alpha2", alpha2, 0, 1))
    return _shown(share_figures(_incomes(as_r(seeing(design, env)), formula, na_rm), ratio))


@ported
def svyfgt(
    formula: Spec,
    design: SurveyDesign,
    g: float,
    type_thresh: str = "abs",
    abs_thresh: float | None = None,
    percent: float = 0.6,
    quantiles: float = 0.5,
    na_rm: bool = False,
    *,
    env: Env = None,
) -> Svystat:
    """Estimate a poverty measure of Foster, Greer and Thorbecke.

    Parameters
    ----------
    formula, design, na_rm, env
        As for `svygini`.
    g : float
        0 for the rate, 1 for the gap and 2 for the severity.
    type_thresh : {"abs", "relq", "relm"}
        The line is `abs_thresh`, or `percent` times the whole population's quantile at `quantiles`, or
        `percent` times its mean. See `convey_prep`.
    abs_thresh, percent, quantiles : float

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [10, 20, 30, 40, 50]}))
    >>> r.coef(r.svyfgt("~y", d, g=1, abs_thresh=25)).round(2).to_dict()
    {'y': 0.16}
    """
    design, power = seeing(design, env), read_power("g", g)
    if (kind := choose("type_thresh", type_thresh, ("abs", "relq", "relm"))) == "abs":
        fixed = read_setting("abs_thresh", abs_thresh, 0, np.inf)
        return _shown(fixed_poverty(_incomes(as_r(design), formula, na_rm), fixed, f"{fixed:,.7g}", power))
    if abs_thresh is not None:
        raise SurveyError(f"abs_thresh= is a fixed line, so it does not go with type_thresh={kind!r}.")
    share = None if kind == "relm" else read_setting("quantiles", quantiles, 0, 1)
    line, state = _Line(read_setting("percent", percent, 0, 5), share), read_design(design)
    whole = history(state).population
    view = replace(as_r(with_state(design, replace(state, inside=whole))), inside=state.inside)
    return _shown(relative_poverty(_incomes(view, formula, na_rm), line, power, whole))


@ported
def svyarpr(
    formula: Spec,
    design: SurveyDesign,
    quantiles: float = 0.5,
    percent: float = 0.6,
    na_rm: bool = False,
    *,
    env: Env = None,
) -> Svystat:
    """Estimate the at-risk-of-poverty rate: `svyfgt` with ``g=0, type_thresh="relq"``.

    Examples
    --------
    >>> import pandas as pd; from postsurvey import r
    >>> d = r.svydesign("~1", weights=10, data=pd.DataFrame({"y": [10, 20, 30, 40, 50]}))
    >>> r.coef(r.svyarpr("~y", d)).to_dict()
    {'y': 0.2}
    """
    return svyfgt(formula, design, 0, "relq", None, percent, quantiles, na_rm, env=env)
