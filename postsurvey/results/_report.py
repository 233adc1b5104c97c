"""The record of what one adjustment did to the weights."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from postsurvey._display import Record
from postsurvey._messages import counted
from postsurvey._typing import Floats


class WeightingReport(Record):
    """What `rake`, `calibrate`, `trim` or `adjust_nonresponse` did. Get it from ``design.report``.

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> design = ps.SurveyDesign(pd.DataFrame({"sex": list("fffm"), "w": 25}), weights="w")
    >>> report = design.rake({"sex": {"f": 50, "m": 50}}).report
    >>> report.converged, round(report.kish, 2), report.factor_range[1]
    (True, 1.33, 2.0)
    """

    def __init__(
        self,
        *,
        _title: str,
        _before: Floats,
        _after: Floats,
        _table: Callable[[], pd.DataFrame],
        _iterations: int = 0,
        _misfit: float = 0.0,
        _converged: bool = True,
        _notes: Sequence[str] = (),
    ) -> None:
        self._title, self._before, self._after, self._table = _title, _before, _after, _table
        self._iterations, self._misfit, self._converged = _iterations, _misfit, _converged
        self._notes = tuple(_notes)

    @property
    def converged(self) -> bool:
        """Whether every target is met within the tolerance."""
        return self._converged

    @property
    def iterations(self) -> int:
        """The passes over the margins, or Newton steps, taken; 0 where there is nothing to iterate."""
        return self._iterations

    @property
    def misfit(self) -> float:
        """The largest relative gap between a weighted total and its target."""
        return self._misfit

    @cached_property
    def factor_range(self) -> tuple[float, float]:
        """The least and greatest ratio of new weight to old, among the rows that keep a weight."""
        kept = self._after != 0
        return _range(self._after[kept] / self._before[kept])

    @cached_property
    def weight_range(self) -> tuple[float, float]:
        """The least and greatest new weight, other than 0."""
        return _range(self._after[self._after != 0])

    @cached_property
    def kish(self) -> float:
        """Kish's design effect of the new weights, n sum(w^2) / sum(w)^2, over rows with a weight."""
        return kish_effect(self._after)

    @cached_property
    def kish_before(self) -> float:
        """Kish's design effect of the old weights."""
        return kish_effect(self._before)

    @property
    def n_effective(self) -> float:
        """The number of rows with a weight, over `kish`."""
        return int(np.count_nonzero(self._after)) / self.kish

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user of these weights should know."""
        return self._notes

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each target, class or kind of row, with its sums ``before`` and ``after``.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> design = ps.SurveyDesign(pd.DataFrame({"sex": list("fffm"), "w": 25}), weights="w")
        >>> design.rake({"sex": {"f": 50, "m": 50}}).report.to_frame()
                      sample  target  before  after
        margin level
        sex    f           3    50.0    75.0   50.0
               m           1    50.0    25.0   50.0
        """
        return self._table().copy()

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        lines = [self._title]
        if not self.converged:
            lines.append(
                f"Did not converge in {counted(self.iterations, 'iteration')}: "
                f"largest relative miss {self.misfit:.3g}"
            )
        elif self.iterations:
            lines.append(f"Converged in {counted(self.iterations, 'iteration')}")
        lines += [
            "Factors from {:,.4g} to {:,.4g}; weights from {:,.6g} to {:,.6g}".format(
                *self.factor_range, *self.weight_range
            ),
            f"Kish's design effect {self.kish:.3f} (before: {self.kish_before:.3f}); "
            f"effective sample size {self.n_effective:,.0f}",
        ]
        return "\n".join(lines), self.to_frame(), self._notes


def _range(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def kish_effect(weights: Floats) -> float:
    return float(np.count_nonzero(weights) * (weights @ weights) / weights.sum() ** 2)
