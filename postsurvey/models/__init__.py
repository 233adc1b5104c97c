"""Regression models beyond `SurveyDesign.glm`, and what follows a fit. docs/models.md is the guide."""

import importlib as _importlib
import typing as _typing

#: Each name is loaded on first use, because `import postsurvey` passes through this file.
_NAMES = {
    "_compare": ("aic", "anova", "bic", "compare", "likelihood_intervals", "pseudo_r2"),
    "_descriptive": ("cdf", "correlation", "cronbach_alpha", "goodness_of_fit", "kappa", "rank_test"),
    "_instruments": ("iv",),
    "_loglinear": ("loglinear",),
    "_margins": ("margins", "slopes"),
    "_multinomial": ("multinomial",),
    "_ordinal": ("ordinal",),
    "survival._cox": ("cox",),
    "survival._curves": ("SurvivalCurves", "kaplan_meier"),
    "survival._fit": ("SurvivalFit",),
    "survival._logrank": ("logrank",),
    "survival._parametric": ("survreg",),
}

__all__ = sorted(name for names in _NAMES.values() for name in names)


def __getattr__(name: str) -> _typing.Any:
    for module, names in _NAMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
