"""A design's methods for samples whose scheme or joint probabilities are known."""

from copy import copy
from dataclasses import replace
from math import isfinite
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from postsurvey._messages import check_choice, counted, listing, show, warn
from postsurvey._typing import Ints, Spec
from postsurvey.design._analysis import choose_method
from postsurvey.design._base import Notice
from postsurvey.design._clustered import Clustered
from postsurvey.design._frame import Frame
from postsurvey.design._poststratify import Poststratifiable
from postsurvey.design._schemes._biyani import WITH_KURTOSIS
from postsurvey.design._schemes._drawn import Drawn
from postsurvey.design._schemes._probabilities import (
    first_stage_probabilities,
    read_joint,
    read_sum_of_squares,
)
from postsurvey.design._schemes._unequal import APPROXIMATIONS, Approximate, Joint, Unequal
from postsurvey.design._schemes._variance_table import compare_variances
from postsurvey.errors import SurveyError
from postsurvey.sampling import Scheme
from postsurvey.tables._columns import Columns
from postsurvey.variance._doss import VERSIONS
from postsurvey.variance._multistage import LONELY_RULES
from postsurvey.weighting._chain import Chain

# The methods that each setting of `with_variance` belongs to.
_SETTINGS = {"kurtosis": WITH_KURTOSIS, "alpha": ("v_alpha",), "version": ("doss",)}


class KnownScheme(Poststratifiable):
    @classmethod
    def from_sample(
        cls, population_frame: pd.DataFrame, scheme: Scheme, sample: Any, *, lonely_psu: str = "fail"
    ) -> Self:
        """Make the design of a sample that was drawn by a known scheme from a known population.

        The weights are 1 / pi and the default variance is ``"v_YG"``. The design remembers its
        population, so `poststratify` needs no counts or totals. See docs/unequal-probabilities.md.

        Parameters
        ----------
        population_frame : DataFrame
            A row for each of the scheme's units, in the scheme's order. Outcomes may be missing
            outside the sample, or be added later with `assign`.
        scheme : postsurvey.sampling.Scheme
        sample : array-like
            The positions of the sampled rows, counted from 0, as ``scheme.draw()`` gives them.
        lonely_psu : str
            What a stratum with one unit adds to a variance, as for `SurveyDesign`. With unequal
            probabilities it is ``"fail"``, or ``"remove"`` for nothing.

        Returns
        -------
        SurveyDesign

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> from postsurvey import sampling
        >>> farms = pd.DataFrame({"area": [2, 3, 4, 5, 7, 9, 10], "crop": [5, 11, 9, 19, 20, 33, 27]})
        >>> design = ps.SurveyDesign.from_sample(farms, sampling.Sampford(farms["area"], 3), [1, 4, 5])
        >>> design.total("crop")
        Total (variance: v_YG, 2 degrees of freedom)
                 estimate      se   lower   upper
        variable
        crop       135.87  8.4773  99.398  172.35
        """
        if hasattr(cls, "replicate_weights"):
            raise SurveyError("Call SurveyDesign.from_sample(), and then with_replicates() on its result.")
        check_choice("lonely_psu", lonely_psu, LONELY_RULES)
        population = Columns(population_frame)
        positions = _read_sample(population, scheme, sample)
        design = object.__new__(cls)
        design._columns = Columns(population.frame.take(positions))
        design._sampling = sampling = Drawn(Frame(population, positions), scheme, lonely_psu)
        weights = 1 / sampling.pi
        design._chain = Chain(weights, weights)
        if len(never := np.flatnonzero(scheme.pi == 0)):
            text = (
                f"The scheme can never draw {counted(len(never), 'unit')}, at position {listing(never)}. "
                "The weights leave them out, a bias that no standard error shows."
            )
            design._notices = (Notice(text),)
            warn(text)
        return design

    def with_joint_probabilities(self, joint: Any, *, probs: Any = None) -> Self:
        """Give the joint inclusion probabilities of the first stage's units.

        The variances ``"v_YG"`` (the default, for a fixed sample size) and ``"v_HT"`` then apply, and
        the linearizations after an adjustment use v_YG. A later stage adds its own variance.

        Parameters
        ----------
        joint : array or DataFrame
            A symmetric matrix with pi_i on its diagonal, for the rows or, with clusters, for the
            first-stage clusters in order of appearance. A DataFrame with the same labels on both axes
            is matched to the frame's index or the cluster labels, and may cover more units.
        probs : str or array, optional
            The first-stage probabilities that the diagonal must equal, if they are not 1 / weight.

        Returns
        -------
        SurveyDesign

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"y": [2, 9], "p": [0.4, 0.6]})
        >>> design = ps.SurveyDesign(frame, probs="p").with_joint_probabilities([[0.4, 0.2], [0.2, 0.6]])
        >>> design.total("y").variance.round(9).tolist()
        [20.0]
        """
        sampling = self._clustered("with_joint_probabilities")
        return self._drawn_as(Joint(sampling.levels, read_joint(self, sampling, joint, probs)))

    def with_pps(self, variance: str = "brewer", *, probs: Any = None, sum_of_squares: Any = None) -> Self:
        """Say that the first stage was drawn without replacement, with unknown joint probabilities.

        The variances approximate them from the first-order probabilities, within each stratum.
        Certain units add nothing at the first stage. A later stage adds its own variance.

        Parameters
        ----------
        variance : {"brewer", "hartley_rao", "hartley_rao_HT"}
            The default variance, and the one that linearizations use after an adjustment.
        probs : str or array, optional
            The first stage's inclusion probabilities. In a one-stage design, 1 / weight by default.
        sum_of_squares : float, Series or dict, optional
            For Hartley and Rao's: the population's sum of pi^2, by stratum if there are strata.
            Without it the sample's sum of pi stands in, and ``"hartley_rao"`` equals Brewer's.

        Returns
        -------
        SurveyDesign

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"y": [2, 9, 4], "p": [0.4, 0.6, 0.4]})
        >>> ps.SurveyDesign(frame, probs="p").with_pps().total("y").variance.round(9).tolist()
        [37.5]
        """
        check_choice("variance", variance, APPROXIMATIONS)
        sampling = self._clustered("with_pps")
        pi = first_stage_probabilities(self, sampling, probs)
        squares = read_sum_of_squares(sampling, pi, sum_of_squares)
        return self._drawn_as(Approximate(sampling.levels, pi, variance, squares))

    def with_variance(
        self,
        variance: str,
        *,
        kurtosis: float | None = None,
        alpha: float | None = None,
        version: str | None = None,
    ) -> Self:
        """Set the default variance method, with its setting if it has one.

        Parameters
        ----------
        variance : str
        kurtosis : float, optional
            For ``"v_0"``, ``"v_xi"`` and ``"v_pxi"``: the population's kurtosis of y / pi, which is 3
            for a normal shape. The default is 3 (N - 1)/(N + 1).
        alpha : float, optional
            For ``"v_alpha"``. The default is the middle of the widest interval that keeps it
            non-negative: see `postsurvey.theory.alpha_interval`.
        version : {"unbiased", "corrected", "printed"}, optional
            For ``"doss"``: the exactly unbiased default, or the paper's (5.1) with or without the
            finite population correction that it omits.

        Returns
        -------
        SurveyDesign

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> from postsurvey import sampling
        >>> farms = pd.DataFrame({"area": [2, 3, 4, 5, 7, 9, 10], "crop": [5, 11, 9, 19, 20, 33, 27]})
        >>> design = ps.SurveyDesign.from_sample(farms, sampling.Sampford(farms["area"], 3), [1, 4, 5])
        >>> design.with_variance("v_xi", kurtosis=4).total("crop").variance.round(2).tolist()
        [57.87]
        """
        name, _ = choose_method(self, variance)
        given: dict[str, Any] = {"kurtosis": kurtosis, "alpha": alpha, "version": version}
        given = {key: value for key, value in given.items() if value is not None}
        for key, value in given.items():
            _check_setting(name, key, value)
        sampling = copy(self._sampling)
        sampling.settings = replace(sampling.settings, **given)
        return self._replace(sampling=sampling, variance=name)

    def variances(self, formula: Spec | None = None, *, dropna: bool = False) -> pd.DataFrame:
        """Compare every variance estimator that this design supports, for a total.

        Parameters
        ----------
        formula, dropna
            As for `total`.

        Returns
        -------
        DataFrame
            A row for each method (and variable, if there are several), with the ``estimate``, the
            variance's ``value`` and the ``se``. ``least_possible`` is the smallest true variance that any
            values of the unsampled units would give. It is known on a design made by `from_sample`, for
            T_HT and for T_R under Midzuno sampling, with up to 2,500 units in a stratum. ``flag`` marks a
            value that is negative, or below that. ``attrs["notes"]`` holds what to beware of.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> from postsurvey import sampling
        >>> farms = pd.DataFrame({"area": [2, 3, 4, 5, 7, 9, 10], "crop": [5, 11, 9, 19, 20, 33, 27]})
        >>> design = ps.SurveyDesign.from_sample(farms, sampling.Sampford(farms["area"], 3), [1, 4, 5])
        >>> design.variances("crop").loc["v_HT", "flag"]
        'negative'
        """
        return compare_variances(self, formula, dropna)

    def _clustered(self, method: str) -> Clustered:
        self._sampling.require_variance(f"{method}()")
        if not isinstance(self._sampling, Clustered):
            raise SurveyError(
                f"{method}() needs a design of strata and clusters, not one of replicate weights."
            )
        return self._sampling

    def _drawn_as(self, sampling: Unequal) -> Self:
        sampling.frame = self._sampling.frame
        design = self._replace(sampling=sampling)
        return design if self._variance in sampling.methods(design) else design._replace(variance=None)


def _read_sample(population: Columns, scheme: Any, sample: Any) -> Ints:
    """Return the sample's positions, in the order given."""
    if not isinstance(scheme, Scheme):
        raise SurveyError(
            f"scheme must come from postsurvey.sampling, such as SRS(N, n), not be a {type(scheme).__name__}."
        )
    if population.rows != scheme.N:
        raise SurveyError(
            f"The population frame has {counted(population.rows, 'row')}, but the scheme is for "
            f"{counted(scheme.N, 'unit')}. Give a row for every unit, sampled or not."
        )
    if scheme.probability(sample, log=True) == -np.inf:
        raise SurveyError(
            "The scheme cannot draw this sample: its probability is zero. Check that it holds positions "
            "counted from 0, and that the frame is in the scheme's order."
        )
    return np.array(sorted(sample) if isinstance(sample, set | frozenset) else sample, dtype=np.intp)


def _check_setting(name: str, key: str, value: Any) -> None:
    if name not in _SETTINGS[key]:
        raise SurveyError(f"{key}= is a setting of {listing(_SETTINGS[key])}, not of {name!r}.")
    if key == "version":
        check_choice(key, value, VERSIONS)
    elif not isinstance(value, Real) or not isfinite(value):
        raise SurveyError(f"{key}={show(value)} must be a finite number.")
    elif key == "kurtosis" and float(value) < 1:
        raise SurveyError(
            f"kurtosis={show(value)} is impossible: it is at least 1, and 3 for a normal shape."
        )
