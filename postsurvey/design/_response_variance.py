"""The variance of who responds, which no finite population correction may shrink."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from postsurvey._messages import NotApplicable
from postsurvey._typing import Floats
from postsurvey.design._base import DesignBase
from postsurvey.design._sampling import Job, Spread
from postsurvey.variance._gains import GAINS
from postsurvey.variance._multistage import Independent
from postsurvey.variance._scores import Scores


def misses_response(design: DesignBase, fractions: Callable[[], Floats]) -> bool:
    """Tell whether an fpc takes away variance that nonresponse has added."""
    return any(link.adjustment.is_random for link in design._chain.links) and bool(fractions().any())


def with_response(
    job: Job, spread: Spread, fractions: Callable[[], Floats], gain: str = "jackknife_linearization"
) -> Spread:
    """Add back sum f w^2 (1 - p) e^2 / p^2 over the respondents: the part that 1 - f took away.

    `fractions` gives each row's f. p is its class's response rate, and e the influence's residual there.
    """
    if not misses_response(job.design, fractions):
        return spread
    steps, fraction = sum(link.adjustment.is_random for link in job.design._chain.links), fractions()
    form = Independent.of(len(fraction))
    try:
        for step in range(steps):
            scores = partial(_scores, job, gain, np.sqrt(fraction), step)
            variances = np.concatenate([form.variances(each) for each in scores()])
            spread = spread.plus(Spread(variances, partial(_covariance, form, scores)))
    except NotApplicable:  # A statistic without influence values.
        caution = (
            "The fpc also shrinks the variance that nonresponse adds to this statistic, so its standard "
            "error is too small. Leave out fpc= for a conservative one."
        )
        return replace(spread, cautions=(*spread.cautions, caution))
    return spread


def _scores(job: Job, gain: str, root: Floats, step: int) -> Iterator[Scores]:
    for influence in job.influences():
        yield list(job.design._chain.noises(influence, GAINS[gain]))[step].times(root)


def _covariance(form: Independent, scores: Callable[[], Iterator[Scores]]) -> Floats:
    return form.covariance(list(scores()))
