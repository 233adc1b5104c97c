"""A user's own function of the weights, as a statistic."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import NotApplicable, listing, warn
from postsurvey._typing import Floats
from postsurvey.design._analysis import choose_method
from postsurvey.design._base import DesignBase
from postsurvey.design._sampling import Job
from postsurvey.errors import SurveyError
from postsurvey.results import Estimate
from postsurvey.statistics._statistic import Statistic
from postsurvey.tables._columns import floats, kind_of, snapshot
from postsurvey.variance._scores import Scores

Function = Callable[[pd.Series, pd.DataFrame], Any]


class Custom(Statistic):
    """``function(weights, frame)`` over the rows of a design's `frame`. Its first answer sets the labels."""

    def __init__(self, design: DesignBase, function: Function) -> None:
        self.design, self.function, self.frame = design, function, design.frame
        self.index: pd.Index | None = None

    def estimate(self, weights: Floats) -> Floats:
        series = pd.Series(self.design._visible(weights), self.frame.index, name="weight", copy=True)
        answer = _as_series(self.function(series, snapshot(self.frame)))
        if self.index is None:
            self.index = answer.index
        elif not answer.index.equals(self.index):
            if not (answer.index.is_unique and answer.index.isin(self.index).all()):
                raise SurveyError(
                    f"The function gave {listing(self.index)} for the full sample, but "
                    f"{listing(answer.index)} for a replicate. It must give the same estimates each time."
                )
            answer = answer.reindex(self.index)
        return np.array(floats(answer))

    def influence(self, weights: Floats, estimate: Floats) -> Iterator[Scores]:
        raise NotApplicable("A function of your own has only a replicate variance.")


def estimate_custom(design: DesignBase, function: Function) -> Estimate:
    if not callable(function):
        raise SurveyError(f"Pass a function of the weights and the frame, not a {type(function).__name__}.")
    statistic, weights = Custom(design, function), design._weights_within(design._active)
    job = Job(design, statistic, design._active, weights, statistic.estimate(weights))
    assert statistic.index is not None
    spread, cautions = choose_method(design, None)[1](job), []
    if (undefined := ~np.isfinite(job.estimate)).any():
        cautions.append(f"The function gives no finite estimate for {listing(statistic.index[undefined])}.")
    cautions += spread.cautions
    for caution in [*cautions, *(each.text for each in design._notices if each.warns)]:
        warn(caution)
    return Estimate(
        _statistic="Estimate",
        _values=job.estimate,
        _variances=np.where(undefined, np.nan, spread.variances),
        _index=partial(pd.Index.copy, statistic.index),
        _method=choose_method(design, None)[0],
        _degf=design._degf,
        _covariance=spread.covariance,
        _notes=[*(each.text for each in design._notices), *cautions],
    )


def _as_series(answer: Any) -> pd.Series:
    if isinstance(answer, pd.DataFrame):
        answer = answer.stack(list(range(answer.columns.nlevels)), future_stack=True)
    elif isinstance(answer, Mapping):
        answer = pd.Series(answer)
    elif not isinstance(answer, pd.Series):
        answer = (
            pd.Series(np.ravel(answer), None if np.ndim(answer) else ["value"])
            if answer is not None
            else answer
        )
    if answer is None or not len(answer) or kind_of(answer) == "labels":
        raise SurveyError(
            "The function must return a number, or an array, dict, Series or DataFrame of them."
        )
    return answer
