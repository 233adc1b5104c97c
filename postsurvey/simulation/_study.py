"""The record of a simulation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._display import Record
from postsurvey._messages import check_choice, listing, show, suggestion
from postsurvey._typing import Floats, Spec
from postsurvey.errors import SurveyError
from postsurvey.simulation._measures import MEASURES, measure
from postsurvey.simulation._trials import FIELDS

_SHOWN = ("bias", "mse", "variance_bias", "coverage")


class Study(Record):
    """What `simulate` found: a row for each estimator and variance, and each domain if there are any.

    It prints its main measures, with their Monte Carlo errors in brackets. Every table that it hands
    out is a copy.

    Examples
    --------
    >>> import pandas as pd
    >>> from postsurvey import simulation
    >>> plan = simulation.Plan(pd.DataFrame({"y": range(20), "g": list("ab") * 10}), n=8)
    >>> study = simulation.simulate(plan, "y ~ g", ["T_HT", "T_AD"], ["jackknife"], draws=20)
    >>> study.truth.tolist()
    [190.0]
    >>> study.to_frame().index.tolist()
    [('T_HT', 'jackknife'), ('T_AD', 'jackknife')]
    """

    def __init__(
        self,
        *,
        _title: str,
        _level: float,
        _values: Floats,
        _index: pd.MultiIndex,
        _truth: pd.Series,
        _allocations: pd.DataFrame,
        _notes: Sequence[str],
    ) -> None:
        self._level = _level
        # `_values` is draws by rows by `FIELDS`. The rows run through the domains for each method.
        self._title, self._values, self._index = _title, np.ascontiguousarray(_values), _index
        self._truth, self._allocations, self._notes = _truth, _allocations, tuple(_notes)
        self._targets = np.resize(_truth.to_numpy(), len(_index))

    @property
    def truth(self) -> pd.Series:
        """The population's values, which the estimators aim at."""
        return self._truth.copy()

    @property
    def allocations(self) -> pd.DataFrame:
        """The sample size of each poststratum (columns) in each draw (rows)."""
        return self._allocations.copy()

    @property
    def draws(self) -> pd.DataFrame:
        """Every ``estimate``, ``variance``, ``lower`` and ``upper``, by draw and method; NaN if undefined."""
        draws, rows, _ = self._values.shape
        labels = [np.tile(self._index.get_level_values(k), draws) for k in range(self._index.nlevels)]
        names = ["draw", *("method" if name == "variance" else name for name in self._index.names)]
        index = pd.MultiIndex.from_arrays([np.repeat(np.arange(draws), rows), *labels], names=names)
        return pd.DataFrame(self._values.reshape(-1, len(FIELDS)), index, list(FIELDS), copy=True)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why methods were undefined, or left out."""
        return self._notes

    def to_frame(self) -> pd.DataFrame:
        """Return every measure, each followed by its Monte Carlo error, such as ``bias_mcse``.

        Returns
        -------
        DataFrame
            ``draws``; ``undefined`` and ``variance_undefined``, the draws with no estimate and with
            no variance; the estimator's ``bias`` and ``mse``; the variance estimator's relative
            ``variance_bias`` and ``variance_mse``, both against ``mse``; the share of ``negative``
            variances; and the intervals' ``coverage`` and mean ``length``.

        Examples
        --------
        >>> import pandas as pd
        >>> from postsurvey import simulation
        >>> plan = simulation.Plan(pd.DataFrame({"y": range(20)}), n=8)
        >>> list(simulation.simulate(plan, "y", draws=20).to_frame())[:5]
        ['draws', 'undefined', 'variance_undefined', 'bias', 'bias_mcse']
        """
        return self._summary(self._values)

    def by_allocation(self, by: Any = None, min_draws: int = 10) -> pd.DataFrame:
        """Return the measures of `to_frame` given the sample's allocation to the poststrata.

        Parameters
        ----------
        by : label or callable, optional
            By default each allocation is a group, named like ``"4, 0, 2"``. A poststratum's label groups
            by its sample size alone. A function takes `allocations` and returns a group for each draw.
        min_draws : int
            Groups of fewer draws are left out; ``attrs["left_out"]`` counts their draws.

        Examples
        --------
        >>> import pandas as pd
        >>> from postsurvey import simulation
        >>> plan = simulation.Plan(pd.DataFrame({"y": range(20), "g": list("ab") * 10}), n=8)
        >>> study = simulation.simulate(plan, "y ~ g", draws=50)
        >>> study.by_allocation(lambda n: n["a"] > n["b"]).index.names
        FrozenList(['allocation', 'estimator', 'variance'])
        """
        groups = self._grouping(by)
        places = pd.Series(np.arange(len(groups))).groupby(groups, observed=True, sort=True)
        kept = {key: rows.to_numpy() for key, rows in places if len(rows) >= min_draws}
        if not kept:
            raise SurveyError(
                f"No allocation occurred in {min_draws:,} draws or more. Group them: pass one poststratum's "
                "label, or a function such as lambda n: pd.qcut(n[label], 4)."
            )
        table = pd.concat([self._summary(self._values[rows]) for rows in kept.values()])
        labels = [", ".join(map(str, key)) for key in kept] if by is None else list(kept)
        keys = pd.Index(labels, name="allocation", tupleize_cols=False).repeat(len(self._index))
        table = table.set_index(keys, append=True).reorder_levels([-1, *range(self._index.nlevels)])
        table.attrs["level"] = self._level
        table.attrs["left_out"] = len(groups) - sum(map(len, kept.values()))
        return table

    def relative(self, name: str, to: str | tuple[str, str]) -> pd.DataFrame:
        """Divide a measure by that of one method.

        The methods saw the same samples, so the ratio's Monte Carlo error is far smaller than their
        separate errors suggest.

        Parameters
        ----------
        name : {"mse", "variance_mse", "length"}
        to : str or tuple
            An estimator, with its first variance, or a pair of estimator and variance.

        Returns
        -------
        DataFrame
            The columns ``ratio`` and ``ratio_mcse``.

        Examples
        --------
        >>> import pandas as pd
        >>> from postsurvey import simulation
        >>> plan = simulation.Plan(pd.DataFrame({"y": [1, 9, 2, 8] * 5, "g": list("ab") * 10}), n=8)
        >>> study = simulation.simulate(plan, "y ~ g", ["T_HT", "T_pst"], draws=20)
        >>> (study.relative("mse", to="T_HT")["ratio"] < 0.5).tolist()
        [False, True]
        """
        check_choice("name", name, ("mse", "variance_mse", "length"))
        key = to if isinstance(to, tuple) else (to,)
        rows = [k for k, label in enumerate(self._index) if label[: len(key)] == key][: len(self._truth)]
        if len(rows) < len(self._truth):
            methods = dict.fromkeys(label[:2] for label in self._index)
            raise SurveyError(f"The study has no method {show(to)}. It has {listing(methods)}.")
        whole = measure(self._values, self._targets)[name]
        ratio = whole.over(whole.columns(rows * (len(self._index) // len(rows))))
        return pd.DataFrame({"ratio": ratio.value, "ratio_mcse": ratio.error}, self._index.copy())

    def _summary(self, values: Floats) -> pd.DataFrame:
        measures = measure(values, self._targets)
        table: dict[str, Any] = {
            "draws": len(values),
            "undefined": len(values) - measures["bias"].draws.astype(int),
            "variance_undefined": len(values) - measures["coverage"].draws.astype(int),
        }
        for name in MEASURES:
            table |= {name: measures[name].value, f"{name}_mcse": measures[name].error}
        return pd.DataFrame(table, self._index.copy())

    def _grouping(self, by: Spec) -> pd.Series:
        counts = self.allocations
        if not counts.shape[1]:
            raise SurveyError("The study has no poststrata. Name them in its formula, as in 'y ~ region'.")
        if by is None:
            return pd.Series(list(map(tuple, counts.to_numpy().tolist())))
        if not callable(by):
            if by not in list(counts.columns):
                raise SurveyError(f"There is no poststratum {show(by)}. {suggestion(by, counts.columns)}")
            return counts[by]
        groups = by(counts)
        if np.shape(groups) != (len(counts),):
            raise SurveyError("The function given as by= must return one label for each draw.")
        return pd.Series(groups).reset_index(drop=True)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        table = self.to_frame()
        shown = {name: list(map(_with_error, table[name], table[f"{name}_mcse"])) for name in _SHOWN}
        for name in "negative", "undefined", "variance_undefined":
            if (table[name] > 0).any():
                shown[name] = table[name].tolist()
        return self._title, pd.DataFrame(shown, table.index), self._notes


def _with_error(value: float, error: float) -> str:
    """Write a value to the second digit of its Monte Carlo error, with that in brackets."""
    if np.isnan(value):
        return "-"
    if not error > 0:
        return f"{value:,.4g}"
    decimals = 1 - int(np.floor(np.log10(error * 1.005)))
    if not -4 <= decimals <= 6:
        return f"{value:.3g} ({error:.2g})"
    return "{:,.{d}f} ({:,.{d}f})".format(round(value, decimals), round(error, decimals), d=max(decimals, 0))
