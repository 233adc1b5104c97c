"""The record that holds estimates and their precision."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from postsurvey._display import Record
from postsurvey._messages import NotApplicable, show
from postsurvey._typing import Floats
from postsurvey.errors import SurveyError
from postsurvey.results._contrasts import delta_covariance, delta_variances, read_contrasts
from postsurvey.results._freedom import Combined, Freedom

#: Lower and upper limits, from a confidence level and degrees of freedom (one number, or one each).
Interval: TypeAlias = Callable[[float, Any], tuple[Floats, Floats]]


def critical_values(level: float, df: Any) -> Floats:
    """Return two-sided t quantiles: normal ones for infinite df, and NaN without any df."""
    if not 0 < level < 1:
        raise SurveyError(f"level={show(level)} must lie between 0 and 1, such as 0.95.")
    df, share = np.asarray(df, dtype=float), (1 + level) / 2
    return np.where(df == np.inf, ndtri(share), stdtrit(np.where(df > 0, df, np.nan), share))


def _critical_value(level: float, df: float) -> float:
    return float(critical_values(level, df))


def symmetric_limits(values: Floats, errors: Floats, level: float, df: Any) -> tuple[Floats, Floats]:
    half = critical_values(level, df) * errors
    return values - half, values + half


def _stretched_covariance(source: "Estimate", stretch: Floats) -> Floats:
    return source._matrix * np.outer(stretch, stretch)


def _stretched_reference(
    source: Callable[..., tuple[Floats, Floats]], stretch: Floats, replace: bool = False
) -> tuple[Floats, Floats]:
    sizes, variances = source(replace)
    return sizes, variances * stretch**2


class Estimate(Record):
    """Estimates with their standard errors, and how they were made.

    Designs return these; there is no need to construct one. Every Series and frame that it hands
    out is a copy. It is indexed by variable, by domain, or by both if there are several of each.
    To store it, write `to_frame` to CSV or Parquet: pickles are only for passing between processes.

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> frame = pd.DataFrame({"y": [3, 8, 4, 10, 15], "w": [10, 10, 20, 20, 40]})
    >>> result = ps.SurveyDesign(frame, weights="w").mean("y")
    >>> result
    Mean (variance: linearization, 4 degrees of freedom)
             estimate      se   lower   upper
    variable
    y          9.9000  2.7538  2.2543  17.546
    >>> float(result.estimate["y"])
    9.9
    """

    def __init__(
        self,
        *,
        _statistic: str,
        _values: Floats,
        _variances: Floats,
        _index: Callable[[], pd.Index],
        _method: str,
        _degf: float | None,
        _covariance: Callable[[], Floats] | None = None,
        _reference: Callable[..., tuple[Floats, Floats]] | None = None,
        _estimator: str | None = None,
        _notes: Sequence[str] = (),
        _interval: Interval | None = None,
        _freedoms: Freedom | None = None,
    ) -> None:
        # The callables put off work that is seldom wanted. They must pickle: use functools.partial.
        # `_reference` gives the sample sizes and the variances under simple random sampling.
        self._statistic, self._values, self._variances = _statistic, _values, _variances
        self._make_index, self._covariance, self._reference = _index, _covariance, _reference
        self._method, self._degf, self._estimator = _method, _degf, _estimator
        self._notes, self._interval = tuple(_notes), _interval
        #: Each estimate's own degrees of freedom, if it has them. Then `_degf` may be None, for their least.
        self._freedoms = _freedoms

    def _replace(self, **state: Any) -> Self:
        new = object.__new__(type(self))
        cached = "_index", "_matrix", "_srs"
        vars(new).update({name: value for name, value in vars(self).items() if name not in cached})
        vars(new).update({f"_{name}": value for name, value in state.items()})
        return new

    def _stretched(self, values: Floats, stretch: Floats) -> Self:
        """Return other estimates, whose errors are these times `stretch`."""
        return self._replace(
            values=values,
            variances=self._variances * stretch**2,
            covariance=self._covariance and partial(_stretched_covariance, self, stretch),
            reference=self._reference and partial(_stretched_reference, self._reference, stretch),
        )

    @property
    def _freedom(self) -> Any:
        """The degrees of freedom of the intervals. What is known exactly, as in a census, needs none."""
        df = self.degf if self._freedoms is None else self._freedoms.each
        if self._freedoms is None and df:
            return df
        return np.where((df == 0) & (self._variances == 0), np.inf, df)

    def _joint(self, purpose: str) -> Floats:
        """Return the covariance matrix, for something that cannot do without it."""
        if self._covariance is None and len(self._values) > 1:
            raise NotApplicable(
                f"{purpose} needs covariances, which variance={self._method!r} does not give. "
                "Choose another variance method."
            )
        return self._matrix

    @cached_property
    def _index(self) -> pd.Index:
        return self._make_index()

    @cached_property
    def _matrix(self) -> Floats:
        if self._covariance is not None:
            return self._covariance()
        return np.where(np.eye(len(self._values), dtype=bool), self._variances, np.nan)

    @cached_property
    def _srs(self) -> tuple[Floats, Floats]:
        unknown = np.full(len(self._values), np.nan)
        return (unknown, unknown) if self._reference is None else self._reference()

    @property
    def _errors(self) -> Floats:
        return np.sqrt(np.where(self._variances < 0, np.nan, self._variances))

    def _series(self, values: Any, name: str) -> pd.Series:
        return pd.Series(np.array(values), self._index.copy(), name=name, copy=False)

    @property
    def estimate(self) -> pd.Series:
        """The estimates."""
        return self._series(self._values, "estimate")

    @property
    def se(self) -> pd.Series:
        """The standard errors; NaN where the variance is undefined or negative."""
        return self._series(self._errors, "se")

    @property
    def variance(self) -> pd.Series:
        """The variance estimates, as computed: a negative one is not clipped."""
        return self._series(self._variances, "variance")

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix, computed when first asked for."""
        return pd.DataFrame(self._matrix, self._index.copy(), self._index.copy(), copy=True)

    @property
    def cv(self) -> pd.Series:
        """The coefficients of variation: standard error over absolute estimate."""
        return (self.se / self.estimate.abs()).rename("cv")

    @property
    def n(self) -> pd.Series:
        """The number of rows with a weight behind each estimate."""
        sizes = self._srs[0]
        return self._series(sizes if np.isnan(sizes).any() else sizes.astype(int), "n")

    @property
    def deff(self) -> pd.Series:
        """The design effects: the variance over that of a simple random sample of `n` rows."""
        reference = self._srs[1]
        return self._series(self._variances / np.where(reference > 0, reference, np.nan), "deff")

    @property
    def n_effective(self) -> pd.Series:
        """The effective sample sizes: `n` over `deff`."""
        return (self.n / self.deff).rename("n_effective")

    @property
    def degf(self) -> float:
        """The degrees of freedom of the intervals. If estimates have their own, `to_frame` shows them."""
        if self._degf is not None:
            return self._degf
        assert self._freedoms is not None
        return self._freedoms.each[~np.isnan(self._values) | np.isnan(self._values).all()].min().item()

    @property
    def method(self) -> str:
        """The name of the variance method."""
        return self._method

    @property
    def estimator(self) -> str | None:
        """The name of the estimator, if the design was poststratified."""
        return self._estimator

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of these numbers should know, including every warning about them."""
        return self._notes

    def confint(self, level: float = 0.95, df: float | None = None) -> pd.DataFrame:
        """Return confidence intervals, as the columns ``lower`` and ``upper``.

        Parameters
        ----------
        level : float
            The confidence level.
        df : float, optional
            Degrees of freedom of the t distribution, `degf` by default. ``np.inf`` gives normal
            intervals.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> design = ps.SurveyDesign(pd.DataFrame({"y": [3, 8, 4, 10, 15]}))
        >>> design.mean("y").confint(0.9).round(2)
                  lower  upper
        variable
        y          3.38  12.62
        """
        lower, upper = self._limits(level, self._freedom if df is None else df)
        return pd.DataFrame({"lower": lower, "upper": upper}, self._index.copy())

    def _limits(self, level: float, df: Any) -> tuple[Floats, Floats]:
        if self._interval is not None:
            return self._interval(level, df)
        return symmetric_limits(self._values, self._errors, level, df)

    def contrast(self, contrasts: Any) -> "Estimate":
        """Estimate linear combinations or smooth functions of these estimates, by the delta method.

        Parameters
        ----------
        contrasts : str, dict, list or array
            One contrast: an R expression such as ``"log(a) - log(b)"``, a dict or Series of
            coefficients by label, or a coefficient for each estimate. Or several: a dict of those
            by name, a list of them, or a matrix with a row for each. In an expression, put an
            unusual label in backticks, and join the parts of a label with a colon:
            ``"`North:income` / `South:income`"``.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"y": [3, 8, 4, 10, 5, 6], "g": list("ababab")})
        >>> means = ps.SurveyDesign(frame).mean("y", by="g")
        >>> means.contrast({"gap": "b - a", "ratio": "b / a"}).to_frame()[["estimate", "se"]].round(2)
                  estimate    se
        contrast
        gap            4.0  1.15
        ratio          2.0  0.37
        """
        names, values, gradients = read_contrasts(contrasts, self._index, self._values)
        joint = (np.count_nonzero(gradients, axis=1) > 1).any()
        matrix = self._joint("A contrast") if joint else self._matrix
        return Estimate(
            _statistic="Contrast",
            _values=values,
            _variances=np.where(np.isnan(values), np.nan, delta_variances(gradients, matrix)),
            _index=partial(pd.Index, names, name="contrast", dtype=object, tupleize_cols=False),
            _method=self._method,
            _degf=self._degf if self._freedoms is None else None,
            _freedoms=self._freedoms and Combined(self._freedoms, np.nan_to_num(gradients)),
            _covariance=partial(delta_covariance, gradients, matrix),
            _estimator=self._estimator,
            _notes=self._notes,
        )

    def to_frame(self, level: float = 0.95, details: bool = False) -> pd.DataFrame:
        """Return the columns ``estimate``, ``se``, ``lower`` and ``upper``, at full precision.

        Where each estimate has its own degrees of freedom, as domains do, they follow as ``degf``.

        Parameters
        ----------
        level : float
            The confidence level.
        details : bool
            Add ``cv``, ``deff``, ``n`` and ``n_effective``.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> design = ps.SurveyDesign(pd.DataFrame({"y": [3, 8, 4, 10, 15]}))
        >>> list(design.mean("y").to_frame(details=True))
        ['estimate', 'se', 'lower', 'upper', 'cv', 'deff', 'n', 'n_effective']
        """
        lower, upper = self._limits(level, self._freedom)
        table = {"estimate": self._values, "se": self._errors, "lower": lower, "upper": upper}
        if self._freedoms is not None:
            table["degf"] = self._freedoms.each
        if details:
            extras = self.cv, self.deff, self.n, self.n_effective
            table |= {str(extra.name): extra.to_numpy() for extra in extras}
        return pd.DataFrame(table, self._index.copy(), copy=True)

    def _title(self) -> str:
        made = "" if self._estimator is None else f"estimator: {self._estimator}, "
        if self._freedoms is not None and (self._degf is not None or len(self._values) > 1):
            freedom = f"degrees of freedom by {'estimate' if self._degf is None else 'domain'}"
        elif (df := self.degf) == np.inf:
            freedom = "normal intervals"
        else:
            freedom = f"{df:,.{1 if df % 1 > 1e-9 else 0}f} degree{'' if df == 1 else 's'} of freedom"
        return f"{self._statistic} ({made}variance: {self._method}, {freedom})"

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        table = self.to_frame()
        if (self._variances < 0).any():
            table.insert(1, "variance", self._variances)
        return self._title(), table, self._notes
