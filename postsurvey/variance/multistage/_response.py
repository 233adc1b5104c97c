"""The variance of who responds, which no finite population correction may shrink."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from postsurvey._messages import NotApplicable
from postsurvey._typing import Floats
from postsurvey.core._gains import GAINS
from postsurvey.core._scores import Scores
from postsurvey.core._state import Job, Spread, State, spread_of
from postsurvey.variance.multistage._stage import Independent


def hidden_fractions(state: State, fractions: Callable[[], Floats]) -> Floats | None:
    """Return the rows' sampling fractions, if they take away variance that nonresponse has added."""
    if not any(link.adjustment.is_random for link in state.chain.links):
        return None
    return fraction if (fraction := fractions()).any() else None


def with_response(
    job: Job, spread: Spread, fractions: Callable[[], Floats], gain: str = "jackknife_linearization"
) -> Spread:
    """Add back sum f w^2 (1 - p) e^2 / p^2 over the respondents: the part that 1 - f took away.

    `fractions` gives each row's f. p is its class's response rate, and e the influence's residual there.
    """
    if (fraction := hidden_fractions(job.state, fractions)) is None:
        return spread
    steps = sum(link.adjustment.is_random for link in job.state.chain.links)
    form = Independent.of(len(fraction))
    try:
        for step in range(steps):
            scores = partial(_scores, job, gain, np.sqrt(fraction), step)
            spread = spread.plus(spread_of(form, scores))
    except NotApplicable:  # A statistic without influence values.
        caution = (
            "The fpc also shrinks the variance that nonresponse adds to this statistic, so its standard "
            "error is too small. Leave out fpc= for a conservative one."
        )
        return replace(spread, cautions=(*spread.cautions, caution))
    return spread


def _scores(job: Job, gain: str, root: Floats, step: int) -> Iterator[Scores]:
    for influence in job.influences():
        yield list(job.state.chain.noises(influence, GAINS[gain]))[step].times(root)
