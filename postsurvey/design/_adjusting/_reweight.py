"""What raking, calibration, trimming and the nonresponse adjustment share."""

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from postsurvey._messages import check_choice, counted, show, warn
from postsurvey._typing import Floats
from postsurvey.design._base import DesignBase, Notice
from postsurvey.errors import SurveyError
from postsurvey.weighting._calibration import Calibrating, Control
from postsurvey.weighting._chain import Chain, Fixed
from postsurvey.weighting._newton import METHODS, Distance, Solution
from postsurvey.weighting._report import WeightingReport

Design = TypeVar("Design", bound=DesignBase)

# A factor below this share of the overall one leaves a row out in all but name.
_NEGLIGIBLE = 1e-6


def chain_to_adjust(design: DesignBase) -> Chain:
    if design._active is not None and not design._active.any():
        raise SurveyError("The subset has no weighted rows, so its weights cannot be adjusted.")
    return design._chain_to_adjust()


def refuse_negative(weights: Floats, action: str) -> None:
    if weights.min() < 0:
        raise SurveyError(
            f"{action} needs positive weights, but an earlier adjustment left "
            f"{counted(np.count_nonzero(weights < 0), 'negative one')}. Give that one bounds above 0."
        )


def read_range(lower: Any, upper: Any, what: str) -> tuple[float, float]:
    """Read two limits, either of which may be None."""
    low, high = -np.inf if lower is None else lower, np.inf if upper is None else upper
    if not (
        isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high) and float(high) > 0
    ):
        raise SurveyError(
            f"{what} must be numbers, the upper one positive and above the lower, but they are "
            f"{show(lower)} and {show(upper)}."
        )
    return float(low), float(high)


def read_control(method: str, bounds: Any, tol: float, max_iter: int, allow_unmet: bool) -> Control:
    check_choice("method", method, METHODS)
    if not (isinstance(tol, Real) and 0 < tol < 1):
        raise SurveyError(f"tol={show(tol)} must be a relative error between 0 and 1, such as 1e-10.")
    if not (isinstance(max_iter, Integral) and max_iter >= 1):
        raise SurveyError(f"max_iter={show(max_iter)} must be a whole number, 1 or more.")
    if bounds is not None and np.shape(bounds) != (2,):
        raise SurveyError(f"bounds={show(bounds)} must be a pair: the least and the greatest factor.")
    low, high = read_range(*((None, None) if bounds is None else bounds), "The bounds")
    if method == "logit" and not -np.inf < low < 1 < high < np.inf:
        raise SurveyError("method='logit' needs finite bounds on either side of 1, such as bounds=(0.5, 2).")
    return Control(Distance(method, low, high), tol, max_iter, allow_unmet)


def calibrated(
    design: Design,
    chain: Chain,
    adjustment: Calibrating,
    mass: Floats,
    table: Callable[[Floats], pd.DataFrame],
    notes: Sequence[str] = (),
    cautions: Sequence[str] = (),
    doubts: Sequence[Notice] = (),
) -> Design:
    """Solve an adjustment for its units' `mass`, and add it to `chain`, or refuse if it fails.

    `table` makes the report's table from the units' factors. `doubts` concern the variance alone.
    """
    solution = adjustment.solve(mass)
    control, cautions = adjustment.control, list(cautions)
    converged = solution.misfit <= control.tol
    if not converged:
        failure = _failure(adjustment, solution)
        if not control.allow_unmet:
            raise SurveyError(f"{failure} {_remedy(control, solution)} Or pass allow_unmet=True to go on.")
        cautions.append(f"{failure} Standard errors take the targets as met, so they may be too small.")
    new = chain.then(adjustment, adjustment.to_rows(solution))
    lowest = solution.factor[mass != 0].min()
    if lowest <= 0 or (converged and lowest < _NEGLIGIBLE * (solution.factor @ mass) / mass.sum()):
        cautions += _low_weights(new)
        dropped = (new.weights == 0) & (chain.weights != 0)
        new = new.then(Fixed(1.0 - dropped)) if dropped.any() else new  # So in every replicate too.
    report = WeightingReport(
        _title=adjustment.description,
        _before=design._chain.weights,
        _after=new.weights,
        _table=partial(table, solution.factor),
        _iterations=solution.iterations,
        _misfit=solution.misfit,
        _converged=converged,
        _notes=[*notes, *cautions],
    )
    return reweighted(design._replace(notices=(*design._notices, *doubts)), new, report, cautions)


def reweighted(design: Design, chain: Chain, report: WeightingReport, cautions: Sequence[str] = ()) -> Design:
    """Return the design with its new weights. Cautions are warned of now, and noted on its results."""
    for caution in cautions:
        warn(caution)
    notices = (*design._notices, *map(Notice, cautions))
    return design._replace(chain=chain, reports=(*getattr(design, "_reports", ()), report), notices=notices)


def _failure(adjustment: Calibrating, solution: Solution) -> str:
    within = " within the bounds" if adjustment.control.distance.bounded else ""
    return (
        f"The weighting did not converge{within} in {counted(solution.iterations, 'iteration')}: "
        f"{adjustment.shortfall(solution)}."
    )


def _remedy(control: Control, solution: Solution) -> str:
    if solution.iterations >= control.max_iter:
        return "Raise max_iter, or merge small levels."
    if solution.misfit < 1e-4:
        return "If the targets contradict each other only by rounding, raise tol."
    if control.distance.bounded:
        return (
            "It seems that the bounds cannot be met. Widen them, merge small levels, and check that the "
            "weights are on the targets' scale."
        )
    return (
        "No weights seem to meet all the targets, as when variables coincide in the sample but their "
        "targets differ. Check the targets, merge levels or leave a variable out."
    )


def _low_weights(chain: Chain) -> list[str]:
    link = chain.links[-1]
    if negative := np.count_nonzero(chain.weights < 0):
        return [
            f"Calibration gives {counted(negative, 'row')} a negative weight. To prevent that, give bounds= "
            "or use method='raking'."
        ]
    overall = chain.weights.sum() / link.before.sum()
    lost = np.count_nonzero((link.factor < _NEGLIGIBLE * overall) & (link.before != 0))
    return [
        f"The targets are met by giving {counted(lost, 'row')} no weight, or next to none. Merge small "
        "levels, or give a lower bound above 0."
    ]
