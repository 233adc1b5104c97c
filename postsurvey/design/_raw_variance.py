"""A variance whose form takes the influence values themselves, since it allows for the estimator."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from postsurvey._typing import Floats
from postsurvey.design._sampling import Job, Spread
from postsurvey.variance._form import Form
from postsurvey.variance._scores import Scores


def scaled_variance(job: Job, factor: Floats, form: Form, remarks: tuple[str, ...] = ()) -> Spread:
    """Apply a form to each row's influence times its factor. For a total, the influence is y."""
    variances = np.concatenate([form.variances(each) for each in _scores(job, factor)])
    return Spread(variances, partial(_covariance, job, factor, form), remarks=remarks)


def _scores(job: Job, factor: Floats) -> Iterator[Scores]:
    return (each.times(factor) for each in job.influences())


def _covariance(job: Job, factor: Floats, form: Form) -> Floats:
    return form.covariance(_scores(job, factor))
