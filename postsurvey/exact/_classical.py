"""The classical bounds on the bias ratio of ratio estimators: (3.8), (3.9) and theorem 7 of the thesis."""

import numpy as np

from postsurvey._typing import Floats
from postsurvey.errors import SurveyError
from postsurvey.estimators._rules import Rule
from postsurvey.exact._selection import independent_parts, selection
from postsurvey.exact._weights import ByAllocation, Weigher
from postsurvey.sampling import Scheme

# Ratios of two weighted sums, and whether there is one in each poststratum.
_SEPARATE = {"T_R": False, "T_GR": False, "T_HB": False, "T_Rc": False, "T_0": False}
_SEPARATE |= {"T_Rs": True, "T_GRs": True, "T_pst": True, "T_st": True}
_INSTEAD = "bias_ratio_bound() gives the exact bound for any strategy."


def classical_bound(scheme: Scheme, weigher: Weigher) -> float:
    """Return the root of the summed squared cv of the Horvitz-Thompson estimators of the totals of x."""
    if weigher.name not in _SEPARATE or weigher.correction or isinstance(weigher.base, ByAllocation):
        raise SurveyError(
            f"The classical bounds are only for plain ratio estimators: {', '.join(_SEPARATE)}. {_INSTEAD}"
        )
    assert isinstance(weigher.rule, Rule)
    whole = np.zeros(scheme.N, dtype=np.intp)
    cell = weigher.cell if _SEPARATE[weigher.name] else whole
    mass = scheme.pi * (1.0 if weigher.rule.ignores_weights else weigher.base)
    if _SEPARATE[weigher.name] or weigher.name == "T_Rc":
        _check_strata(scheme, weigher)
    if not all(_constant(mass[cell == h]) for h in range(cell.max() + 1)):
        raise SurveyError(
            "The classical bounds need weights in proportion to 1/pi, under the scheme that is averaged "
            f"over. {_INSTEAD}"
        )
    x = np.ones(scheme.N) if weigher.x is None else weigher.x[:, 0]
    form, shares = selection(scheme), x / scheme.pi / np.bincount(cell, x)[cell]
    return float(np.sqrt(sum(form.at(shares * (cell == h)) for h in range(cell.max() + 1))))


def _constant(values: Floats) -> bool:
    return bool(values.min() > 0 and np.ptp(values) <= 1e-10 * values.max())


def _check_strata(scheme: Scheme, weigher: Weigher) -> None:
    parts = [units for units, _ in independent_parts(scheme)]
    if len(parts) != len(weigher.counts) or any(np.ptp(weigher.cell[units]) for units in parts):
        raise SurveyError(f"Theorem 7 needs an independent sample from each poststratum. {_INSTEAD}")
    if weigher.name == "T_Rc" and not all(_constant(scheme.pi[units]) for units in parts):
        raise SurveyError(f"The bound for T_Rc needs equal probabilities within strata. {_INSTEAD}")
