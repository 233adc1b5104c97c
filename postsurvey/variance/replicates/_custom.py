"""A user's own function of the weights, as a statistic."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import NotApplicable, listing, warn
from postsurvey._typing import Floats
from postsurvey.core._analysis import choose_method
from postsurvey.core._scores import Scores
from postsurvey.core._state import Job, State
from postsurvey.core._statistic import Statistic
from postsurvey.errors import SurveyError
from postsurvey.results._figures import Figures
from postsurvey.tables._columns import floats, kind_of, snapshot

Function = Callable[[pd.Series, pd.DataFrame], Any]


class Custom(Statistic):
    """``function(weights, frame)`` over the rows of a design's `frame`. Its first answer sets the labels."""

    def __init__(self, state: State, function: Function) -> None:
        self.state, self.function, self.frame = state, function, state.frame
        self.index: pd.Index | None = None

    def estimate(self, weights: Floats) -> Floats:
        series = self.state.series(weights)
        answer = as_series(self.function(series, snapshot(self.frame)))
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


def estimate_custom(state: State, function: Function) -> Figures:
    if not callable(function):
        raise SurveyError(f"Pass a function of the weights and the frame, not a {type(function).__name__}.")
    statistic, weights = Custom(state, function), state.weights_within(state.active)
    job = Job(state, statistic, state.active, weights, statistic.estimate(weights))
    assert statistic.index is not None
    spread, cautions = choose_method(state, None)[1](job), []
    if (undefined := ~np.isfinite(job.estimate)).any():
        cautions.append(f"The function gives no finite estimate for {listing(statistic.index[undefined])}.")
    cautions += spread.cautions
    for caution in [*cautions, *(each.text for each in state.notices if each.warns)]:
        warn(caution)
    return Figures(
        statistic="Estimate",
        values=job.estimate,
        variances=np.where(undefined, np.nan, spread.variances),
        make_index=partial(pd.Index.copy, statistic.index),
        method=choose_method(state, None)[0],
        given_degf=state.degf,
        covariance=spread.covariance,
        census_margins=state.sampling.census_margins,
        notes=(*(each.text for each in state.notices), *cautions),
    )


def as_series(answer: Any) -> pd.Series:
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
