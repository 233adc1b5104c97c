"""The designs that users hold."""

import importlib
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from postsurvey._messages import check_choice, import_extra, warn
from postsurvey._typing import Spec
from postsurvey.design._base import Notice
from postsurvey.design._clustered import Clustered
from postsurvey.design._diagnosis import Diagnosable
from postsurvey.design._inference import Inference
from postsurvey.design._jackknife import FIRST_STAGE_ONLY
from postsurvey.design._replicates._custom import estimate_custom
from postsurvey.design._replicates._inputs import (
    check_supplied,
    make_replicates,
    read_count,
    read_method,
    read_scales,
    read_supplied,
)
from postsurvey.design._replicates._replicated import Replicated
from postsurvey.design._replicates._sets import DeleteOne, Resampled
from postsurvey.design._response_variance import misses_response
from postsurvey.design._scheme_methods import KnownScheme
from postsurvey.design._small_samples import SmallSamples
from postsurvey.design._stages import read_levels
from postsurvey.design._weighting import Weighting
from postsurvey.design._weights import doubt_fpc, read_weights
from postsurvey.errors import SurveyError
from postsurvey.results import Estimate
from postsurvey.tables._columns import Columns, is_lazy
from postsurvey.variance._multistage import LONELY_RULES
from postsurvey.variance._replicates import SCALES
from postsurvey.weighting._chain import Chain


class SurveyDesign(Diagnosable, Inference, Weighting, SmallSamples, KnownScheme):
    """A sample and how it was drawn.

    A design is immutable: `subset`, `assign` and every adjustment return a new one, and later edits
    to `frame` do not reach it. It can be pickled to pass between processes, but not for storage.

    Parameters
    ----------
    frame : DataFrame
        The sample, a row for each unit observed: a pandas, Polars or Arrow frame, or a lazy table (a DuckDB
        relation, a Polars LazyFrame or a Spark DataFrame), whose rows stay where they are. docs/large-data.md
        says what works on those.
    strata : str or list of str, optional
        A formula, a column name or a list of names, like the next four. ``"~a:b"`` crosses two
        variables, and so does ``"~a + b"`` in a one-stage design. With several stages, ``"~a + b"``
        gives each stage its strata, as in R.
    clusters : str or list of str, optional
        The units of each stage, ``"~psu + ssu"``. They are nested in strata and earlier stages, so
        labels may repeat. By default each row is a unit.
    weights : str, list of str, array or number, optional
        Sampling weights; several are multiplied. Zero is allowed. By default they follow from
        `probs`, or from `fpc`, or else are 1.
    fpc : str, list of str, array or number, optional
        For each stage, the number of units in the stratum's population, or the sampling fraction if
        no value exceeds 1. One term more than `clusters` makes the rows a last stage. A stage
        without it counts as drawn with replacement.
    probs : str, list of str, array or number, optional
        Selection probabilities, in place of `weights`; several are multiplied.
    lonely_psu : {"fail", "remove", "certainty", "adjust", "average"}
        What a stratum with one PSU adds to a variance. docs/methods.md has the rules.

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> frame = pd.DataFrame({
    ...     "region": list("NNNNSSSS"),
    ...     "town": [1, 1, 2, 2, 1, 1, 2, 2],
    ...     "w": [10, 10, 12, 12, 20, 20, 25, 25],
    ...     "income": [31, 28, 45, 52, 22, 19, 30, 27],
    ... })
    >>> design = ps.SurveyDesign(frame, strata="~region", clusters="~town", weights="~w")
    >>> design.mean("~income").to_frame().round(1)
              estimate   se  lower  upper
    variable
    income        29.8  4.1   12.2   47.4
    """

    def __new__(cls, frame: Any = None, *arguments: Any, **options: Any) -> Self:
        if not is_lazy(frame):
            return object.__new__(cls)
        for module in "narwhals", "pyarrow":
            import_extra(module, "lazy", "A design on a lazy table")
        lazy = importlib.import_module("postsurvey.lazy._design")
        return object.__new__(
            lazy.LazyReplicateDesign if issubclass(cls, ReplicateDesign) else lazy.LazyDesign
        )

    def __init__(
        self,
        frame: Any,
        strata: Spec | None = None,
        clusters: Spec | None = None,
        weights: Any = None,
        fpc: Any = None,
        *,
        probs: Any = None,
        lonely_psu: str = "fail",
    ) -> None:
        check_choice("lonely_psu", lonely_psu, LONELY_RULES)
        self._columns = Columns(frame)
        levels = read_levels(self._columns, strata, clusters, fpc, lonely_psu)
        self._sampling = Clustered(levels)
        base = read_weights(self._columns, weights, probs, levels)
        if weights is not None or probs is not None:
            doubt_fpc(self._columns, base, levels, fpc)
        self._chain = Chain(base, base)

    def with_replicates(
        self,
        method: str = "jackknife",
        replicates: int | None = None,
        *,
        rho: float | None = None,
        rng: int | np.random.Generator | None = None,
        mse: bool = True,
    ) -> "ReplicateDesign":
        """Make replicate weights from the strata and PSUs, with the first stage's fpc.

        Every adjustment, whether made before this call or after it, is redone in each replicate.

        Parameters
        ----------
        method : {"jackknife", "brr", "fay", "bootstrap"}
            Delete one PSU at a time; balanced half-samples, which need two PSUs in each stratum; Fay's
            gentler form of them; or the Rao-Wu bootstrap.
        replicates : int, optional
            The number of bootstrap replicates; 500 by default.
        rho : float, optional
            For ``"fay"``: the factors are `rho` and 2 - `rho`. It is 0.5 by default.
        rng : int or Generator, optional
            The bootstrap's seed. None gives new replicates each time.
        mse : bool
            As for `ReplicateDesign`.

        Returns
        -------
        ReplicateDesign

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> design = ps.SurveyDesign(pd.DataFrame({"y": [3, 8, 4], "w": 10}), weights="w")
        >>> design.with_replicates("jackknife").replicate_weights
           rep1  rep2  rep3
        0   0.0  15.0  15.0
        1  15.0   0.0  15.0
        2  15.0  15.0   0.0
        """
        return self._replicated(make_replicates(self._sampling, method, replicates, rho, rng, mse))

    def _replicated(self, sampling: Replicated) -> "ReplicateDesign":
        """Return this design, with its subset and adjustments, under other replicates."""
        notices = self._notices
        if self._sampling.later_stages_add:
            notices += (Notice(FIRST_STAGE_ONLY),)
        design = object.__new__(ReplicateDesign)
        vars(design).update(vars(self._replace(sampling=sampling, variance=None, notices=notices)))
        return design


class ReplicateDesign(SurveyDesign):
    """A sample with replicate weights. It has every method of `SurveyDesign`.

    The variance of an estimate t is ``scale * sum(rscales * (t_r - t)**2)`` over the replicates r.
    Adjustments are redone in each of them. The replicate columns are not copied.

    Parameters
    ----------
    frame : DataFrame
        The sample, a row for each unit observed.
    weights : str, array or number
        The full-sample weights, as for `SurveyDesign`.
    replicates : list of str, str, DataFrame or array
        The columns of replicate weights, a regular expression for their whole names such as
        ``"PWGTP[0-9]+"``, or a table of them with a column for each replicate.
    method : {"jk1", "jk2", "jkn", "brr", "fay", "bootstrap", "sdr", "other"}
        It sets `scale`; docs/replicates.md has the table. ``"sdr"`` is successive differences, as in the
        ACS. ``"fay"`` needs `rho`; ``"jkn"`` and ``"other"`` need `scale` or `rscales`.
    mse : bool
        Take deviations from the full sample's estimate. If False, from the mean of the replicates'.
    scale : float, optional
        The overall constant, in place of the method's.
    rscales : float or sequence of floats, optional
        A further coefficient for each replicate, in their order.
    rho : float, optional
        Fay's coefficient.
    multipliers : bool
        The columns are to be multiplied by the full-sample weights.
    degf : int, optional
        The degrees of freedom. By default they are the rank of the replicate weights, less 1.

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> frame = pd.DataFrame({
    ...     "y": [3, 8, 4], "w": 10, "r1": [0, 15, 15], "r2": [15, 0, 15], "r3": [15, 15, 0]
    ... })
    >>> design = ps.ReplicateDesign(frame, weights="w", replicates=["r1", "r2", "r3"], method="jk1")
    >>> design.mean("y").se.round(3).tolist()
    [1.528]
    """

    _sampling: Replicated

    def __init__(
        self,
        frame: Any,
        weights: Any,
        replicates: Any,
        method: str,
        mse: bool = True,
        *,
        scale: float | None = None,
        rscales: Any = None,
        rho: float | None = None,
        multipliers: bool = False,
        degf: int | None = None,
    ) -> None:
        method = read_method(method, SCALES)
        if weights is None:
            raise SurveyError("Give the full-sample weights as weights=, beside the replicates.")
        self._columns = Columns(frame)
        base = read_weights(self._columns, weights, None, [])
        supplied = read_supplied(self._columns, replicates, multipliers)
        scales = read_scales(method, supplied.count, scale, rscales, rho)
        degf = None if degf is None else read_count("degf", degf, 1)
        check_supplied(supplied, base, weights)
        self._sampling = Replicated(supplied, scales, method, mse, given_degf=degf)
        self._chain = Chain(base, base)

    @property
    def replicate_weights(self) -> pd.DataFrame:
        """The weights of each replicate after every adjustment, for each row of `frame`. A copy."""
        cautions: list[str] = []
        matrix = self._sampling.matrix(self._chain, cautions)
        made = self._sampling.replicates
        if isinstance(made, DeleteOne | Resampled) and misses_response(self, made.stage.row_fractions):
            cautions.append(
                "Under an fpc, these replicates leave out part of the variance of nonresponse, which this "
                "design adds itself. To export them, make the design without fpc=."
            )
        for caution in cautions:
            warn(caution)
        index, labels = self._visible(self._columns.frame.index), self._sampling.replicates.labels
        return pd.DataFrame(self._visible(matrix.T), index, labels, copy=True)

    @property
    def replicate_scales(self) -> pd.Series:
        """What each replicate's squared deviation is multiplied by: ``scale * rscales``."""
        return pd.Series(self._sampling.scales, self._sampling.replicates.labels, name="scale", copy=True)

    def estimate(self, function: Callable[[pd.Series, pd.DataFrame], Any]) -> Estimate:
        """Estimate any function of the weights, with its replicate standard error.

        Parameters
        ----------
        function : callable
            Called as ``function(weights, frame)`` for the full sample and for each replicate, with the
            weights as a Series. It returns a number, or an array, dict, Series or DataFrame of them.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import numpy as np, pandas as pd, postsurvey as ps
        >>> design = ps.SurveyDesign(pd.DataFrame({"y": [3, 8, 4, 10]})).with_replicates()
        >>> geometric = design.estimate(lambda w, data: np.exp(np.average(np.log(data["y"]), weights=w)))
        >>> geometric.estimate.round(2).tolist(), geometric.se.round(2).tolist()
        ([5.57], [1.6])
        """
        return estimate_custom(self, function)


_Design = TypeVar("_Design", bound=SurveyDesign)


def poststratify(
    design: _Design,
    formula: Spec,
    population: Any = None,
    estimator: str | None = None,
    variance: str | None = None,
    **options: Any,
) -> _Design:
    """Adjust a design's weights to known population counts.

    Parameters
    ----------
    design : SurveyDesign
    formula, population, estimator, variance, **options
        As for `SurveyDesign.poststratify`, which this calls.

    Returns
    -------
    SurveyDesign

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> frame = pd.DataFrame({"area": list("rruuu"), "y": [2, 4, 7, 9, 8], "w": 20})
    >>> design = ps.SurveyDesign(frame, weights="w")
    >>> ps.poststratify(design, "y ~ area", {"r": 70, "u": 30}).mean().estimate.tolist()
    [4.5]
    """
    if not isinstance(design, SurveyDesign):
        raise SurveyError(
            f"poststratify() takes a SurveyDesign first, not a {type(design).__name__}. "
            "Make one with SurveyDesign(frame, weights=...)."
        )
    return design.poststratify(formula, population, estimator, variance, **options)
