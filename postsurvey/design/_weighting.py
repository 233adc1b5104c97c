"""A design's methods for raking, calibrating and trimming."""

from collections.abc import Mapping
from typing import Any, Self

from postsurvey._typing import Spec
from postsurvey.design._adjusting._calibrating import (
    calibrate_to_targets,
    fit_model,
    match_totals,
    read_clusters,
    read_matrix,
)
from postsurvey.design._adjusting._margins import margin_pairs, read_margins
from postsurvey.design._adjusting._raking import fit_margins, from_shares, with_limits
from postsurvey.design._adjusting._reweight import chain_to_adjust, read_control, read_range
from postsurvey.design._adjusting._transfers import adjust_nonresponse, trim
from postsurvey.design._poststratify import Poststratifiable
from postsurvey.errors import SurveyError
from postsurvey.weighting._report import WeightingReport


class Weighting(Poststratifiable):
    _reports: tuple[WeightingReport, ...] = ()

    def rake(
        self,
        margins: Mapping[Any, Any],
        *,
        shares: bool = False,
        total: float | None = None,
        unknown: Any = None,
        bounds: tuple[float | None, float | None] | None = None,
        lower: float | None = None,
        upper: float | None = None,
        tol: float = 1e-10,
        max_iter: int = 200,
        allow_unmet: bool = False,
    ) -> Self:
        """Adjust the weights to the known counts of several margins at once.

        Parameters
        ----------
        margins : dict
            For each variable, its counts in any form that `poststratify` takes. The key ``"age:sex"``
            or ``("age", "sex")`` crosses two. Totals that differ by rounding are scaled to the first.
        shares : bool
            The margins hold shares, adding to 1 or 100. The weights keep their sum, whose error then
            counts in every total.
        total : float, optional
            With `shares`, the known population size, which the weights are to add to instead.
        unknown : label or list of labels, optional
            A count with this label is spread over its margin's other levels, in proportion.
        bounds : pair of floats, optional
            The least and greatest factor: new weight over old. Either may be None.
        lower, upper : float, optional
            The least and greatest new weight. Unlike after `trim`, the margins are still met.
        tol : float
            The largest relative miss of any count.
        max_iter : int
            The most iterations. Without bounds, each of the first 100 is a pass over the margins.
        allow_unmet : bool
            If the margins cannot be met, warn and go on. Otherwise that is an error.

        Returns
        -------
        SurveyDesign
            A new design, whose `report` tells how the raking went.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"sex": list("fffmm"), "age": list("yooyo")})
        >>> margins = {"sex": {"f": 50, "m": 50}, "age": {"y": 60, "o": 40}}
        >>> ps.SurveyDesign(frame).rake(margins).weights.round(1).tolist()
        [25.9, 12.1, 12.1, 34.1, 15.9]
        """
        control = read_control("raking", bounds, tol, max_iter, allow_unmet)
        weights = chain_to_adjust(self).weights
        if lower is not None or upper is not None:
            control = with_limits(control, weights, *read_range(lower, upper, "lower= and upper="))
        read = read_margins(self._columns, self._active, margin_pairs(margins), shares, unknown)
        targets = from_shares(read, weights, shares, total)
        return fit_margins(self, targets, control, keeps_sum=shares and total is None)

    def calibrate(
        self,
        formula: Spec | Mapping[Any, Any],
        totals: Any = None,
        *,
        method: str = "linear",
        bounds: tuple[float | None, float | None] | None = None,
        cluster: Spec | None = None,
        tol: float = 1e-10,
        max_iter: int = 200,
        allow_unmet: bool = False,
    ) -> Self:
        """Adjust the weights as little as possible so that they give known totals.

        Parameters
        ----------
        formula : dict, str or list of str
            A dict gives each variable its target: counts by level, as in `rake`, or one number for the
            total of a numeric variable. A model formula such as ``"~sex * age"`` needs `totals`.
        totals : dict, Series or DataFrame, optional
            The total of each of the formula's columns, named as in `glm` (``"Intercept"``,
            ``"sex[T.m]"``) or as in R (``"(Intercept)"``, ``"sexm"``); or the population's rows.
        method : {"linear", "raking", "logit"}
            ``"linear"`` is the regression estimator, and can give negative weights. ``"raking"``
            keeps them positive. ``"logit"`` keeps the factors strictly within `bounds`.
        bounds : pair of floats, optional
            The least and greatest factor: new weight over old. Either may be None.
        cluster : str or list of str, optional
            The rows of each such cluster, a household for example, get equal weights.
        tol, max_iter, allow_unmet
            As for `rake`.

        Returns
        -------
        SurveyDesign
            A new design, whose `report` tells how the calibration went.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"kind": list("aabbb"), "beds": [10, 30, 20, 40, 60], "w": 10})
        >>> design = ps.SurveyDesign(frame, weights="w")
        >>> design.calibrate({"kind": {"a": 20, "b": 30}, "beds": 1700}).weights.round(1).tolist()
        [9.0, 11.0, 8.0, 10.0, 12.0]
        >>> design.calibrate("~beds", {"Intercept": 50, "beds": 1748}).weights.round(1).tolist()
        [7.8, 9.8, 8.8, 10.8, 12.8]
        """
        control = read_control(method, bounds, tol, max_iter, allow_unmet)
        chain_to_adjust(self)
        clusters = read_clusters(self, cluster)
        if not isinstance(formula, Mapping):
            return fit_model(self, match_totals(read_matrix(self, formula), totals), control, clusters)
        if totals is not None:
            raise SurveyError("Give a dict of targets alone, or a formula with totals=, not both.")
        return calibrate_to_targets(self, margin_pairs(formula), control, clusters)

    def trim(
        self, *, lower: float | None = None, upper: float | None = None, redistribute: bool = True
    ) -> Self:
        """Cut extreme weights off at a bound. A weight of zero stays zero.

        Parameters
        ----------
        lower, upper : float, optional
            The least and greatest weight, such as ``upper=design.weights.quantile(0.99)``.
        redistribute : bool
            Scale the other weights by one factor, so that the sum is kept and all are within bounds.

        Returns
        -------
        SurveyDesign
            A new design, whose `report` tells how many weights were cut.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> design = ps.SurveyDesign(pd.DataFrame({"w": [10, 20, 20, 90]}), weights="w")
        >>> design.trim(upper=65).weights.round(1).tolist()
        [15.0, 30.0, 30.0, 65.0]
        """
        if lower is None and upper is None:
            raise SurveyError("Give lower=, upper= or both: the least and greatest weight.")
        return trim(self, *read_range(lower, upper, "lower= and upper="), redistribute)

    def adjust_nonresponse(self, responded: Any, classes: Spec | None = None) -> Self:
        """Give the weight of the nonrespondents to the respondents of the same class.

        The design must hold both. Nonrespondents stay in it with weight 0, so they may lack outcomes.

        Parameters
        ----------
        responded : str, Series, array or callable
            A column of truth values or of 1 and 0, or a condition as for `subset`.
        classes : str or list of str, optional
            Variables, known for every row, whose crossed levels are the classes. By default there is one.

        Returns
        -------
        SurveyDesign
            A new design, whose `report` has each class's counts and factor.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"area": list("rruuu"), "y": [4, None, 7, 9, None], "w": 10})
        >>> ps.SurveyDesign(frame, weights="w").adjust_nonresponse("!is.na(y)", "area").weights.tolist()
        [20.0, 0.0, 15.0, 15.0, 0.0]
        """
        return adjust_nonresponse(self, responded, classes)

    @property
    def reports(self) -> tuple[WeightingReport, ...]:
        """The report of each `rake`, `calibrate`, `trim` and `adjust_nonresponse` so far, in order."""
        return self._reports

    @property
    def report(self) -> WeightingReport | None:
        """The last of `reports`, or None if there is none."""
        return self._reports[-1] if self._reports else None
