"""The variance from replicate estimates, and the coefficients of the usual kinds of replicates."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from postsurvey._messages import check_choice, listing, show, warn
from postsurvey._typing import Floats
from postsurvey.errors import SurveyError

#: Each method's constant, given the number of replicates R and Fay's rho. None has to be supplied.
SCALES: dict[str, Callable[[int, float], float] | None] = {
    "jk1": lambda count, rho: (count - 1) / count,
    "jk2": lambda count, rho: 1.0,
    "jkn": None,
    "brr": lambda count, rho: 1 / count,
    "fay": lambda count, rho: 1 / (count * (1 - rho) ** 2),
    "bootstrap": lambda count, rho: 1 / (count - 1),
    "sdr": lambda count, rho: 4 / count,
    "other": None,
}


def replicate_root(shifts: Floats, scales: Floats, mse: bool, drop: bool = False) -> Floats:
    """Return D such that D'D = sum_r c_r (t_r - t)(t_r - t)'.

    `shifts` holds each replicate's estimates less the full sample's, and `scales` the c_r. t is the
    full sample's estimate if `mse`, or else the mean of the replicates with c_r > 0. An undefined
    replicate makes its column NaN; with `drop` it is left out of that column, with no rescaling.
    """
    used = np.broadcast_to(scales[:, None] > 0, shifts.shape)
    if drop:
        defined = used & ~np.isnan(shifts)
        used = np.where(defined.any(axis=0), defined, used)
    if not mse:
        shifts = shifts - np.where(used, shifts, 0.0).sum(axis=0) / np.maximum(used.sum(axis=0), 1)
    return np.sqrt(scales)[:, None] * np.where(used, shifts, 0.0)


class Recipe(NamedTuple):
    """How replicate estimates become a variance, in a survey's own terms."""

    method: str
    mse: bool = True
    scale: float | None = None
    rscales: ArrayLike | None = None
    rho: float | None = None
    degf: int | None = None


def read_scales(recipe: Recipe, count: int) -> Floats:
    """Return each replicate's coefficient: `scale`, by default the method's own, times `rscales`."""
    method, _, scale, rscales, rho, _ = recipe
    rho, rule = _read_rho(method, rho), SCALES[method]
    if rule is None and scale is None and rscales is None:
        hint = ": (n_h - 1)/n_h for a replicate from a stratum of n_h PSUs" if method == "jkn" else ""
        raise SurveyError(
            f"method={method!r} needs scale=, or rscales= with a coefficient for each replicate{hint}. "
            "The survey's documentation gives them."
        )
    if scale is None:
        scale = 1.0 if rule is None else rule(count, rho)
    if not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
        raise SurveyError(f"scale={scale!r:.60} must be one positive number. Give several as rscales=.")
    each = np.asarray(1.0 if rscales is None else rscales)
    valid = each.dtype.kind in "iuf" and each.shape in ((), (count,))
    if not (valid and each.min() >= 0 and 0 < each.max() < np.inf):
        raise SurveyError(
            f"rscales= must be one number, or one for each of the {count:,} replicates, none negative or "
            f"missing and not all 0, but it is {listing(each.ravel())}."
        )
    if method == "jk1" and rscales is not None and scale == (count - 1) / count and each.max() < 1:
        warn("rscales= multiplies JK1's own (R - 1)/R. If it includes that already, use method='jkn'.")
    return float(scale) * np.broadcast_to(each, count)


def read_method(method: Any, choices: Any) -> str:
    method = method.lower() if isinstance(method, str) else method
    check_choice("method", method, choices)
    return str(method)


def read_count(argument: str, value: object, least: int) -> int:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise SurveyError(f"{argument}={show(value)} must be a whole number, {least} or more.")
    return int(value)


def _read_rho(method: str, rho: object) -> float:
    if method != "fay":
        if rho is not None:
            raise SurveyError(f"rho= goes with method='fay', not with {method!r}.")
        return 0.0
    if not (isinstance(rho, Real) and 0 <= float(rho) < 1):
        raise SurveyError(f"method='fay' needs rho=, at least 0 and below 1, such as 0.5, not {show(rho)}.")
    return float(rho)
