"""R's global options. Only the functions of this package read them."""

from typing import Any

import numpy as np

from postsurvey._messages import check_choice, show, suggestion
from postsurvey.errors import SurveyError
from postsurvey.variance.multistage._stage import LONELY_RULES

OPTIONS: dict[str, Any] = {
    "survey_lonely_psu": "fail",
    "survey_adjust_domain_lonely": False,
    "survey_ultimate_cluster": False,
    "survey_replicates_mse": False,
    "survey_multicore": False,
}


def options(**settings: Any) -> dict[str, Any]:
    """Set R's survey options, for the whole process. They never reach a design's own methods.

    Parameters
    ----------
    **settings
        ``survey_lonely_psu``, ``survey_adjust_domain_lonely``, ``survey_ultimate_cluster`` and
        ``survey_replicates_mse``. ``survey_multicore`` has no effect.

    Returns
    -------
    dict
        The earlier values of those given, or of all if none is. ``options(**old)`` restores them.

    Examples
    --------
    >>> from postsurvey import r
    >>> old = r.options(survey_lonely_psu="adjust")
    >>> r.options(**old)
    {'survey_lonely_psu': 'adjust'}
    """
    for name, value in settings.items():
        if name not in OPTIONS:
            raise SurveyError(f"The option {name!r} is not supported. {suggestion(name, OPTIONS)}")
        if name == "survey_lonely_psu":
            check_choice(name, value, LONELY_RULES)
        elif not isinstance(value, bool | np.bool_):
            raise SurveyError(f"{name}={show(value)} must be True or False.")
    old = {name: OPTIONS[name] for name in settings or OPTIONS}
    OPTIONS.update(settings)
    return old
