"""The auxiliary variables of the ratio and regression estimators, with their known totals."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from postsurvey._messages import NotApplicable, counted, listing, show
from postsurvey._typing import Floats
from postsurvey.core._frame import Frame
from postsurvey.core._inputs import is_spec
from postsurvey.core._state import State
from postsurvey.errors import SurveyError
from postsurvey.estimators._rules import Rule
from postsurvey.formula._evaluate import evaluate_numbers
from postsurvey.formula._terms import read_terms, term_name
from postsurvey.poststrata._record import Auxiliary
from postsurvey.tables._population import Cells, values_by_cell


def read_auxiliary(state: State, auxiliary: Any, cells: Cells) -> Auxiliary | None:
    """Read ``{"x": total}`` or ``{"x": totals by poststratum}``, or names to total in the frame."""
    if auxiliary is None:
        return None
    if is_spec(auxiliary) and state.sampling.frame is not None:
        auxiliary = dict.fromkeys(map(term_name, read_terms(auxiliary, state.columns)))
    if not isinstance(auxiliary, Mapping) or not auxiliary:
        raise SurveyError("auxiliary= maps each variable to its known total, as in {'x': 5120}.")
    values, totals = [], []
    for name, known in auxiliary.items():
        column = evaluate_numbers(state.expression(name), state.columns)
        column = column if state.active is None else np.where(state.active, column, 0.0)
        if bad := np.count_nonzero(~np.isfinite(column)):
            raise SurveyError(
                f"The auxiliary variable {name!r} is missing or infinite in {counted(int(bad), 'row')}. "
                "It must be known for every sampled row: fill it in, or leave it out."
            )
        if isinstance(known, Real) and not np.isfinite(float(known)):
            raise SurveyError(f"The total of {name!r} is {show(known)}. Give a finite number.")
        values.append(column)
        if known is None:
            known = whole_frame(state, f"the total of {name!r}").totals(
                state.expression(name), name, column, cells
            )
        elif not isinstance(known, Real):
            known = values_by_cell(cells.groups, known, f"{name!r} total", adds=True)
        totals.append(known)
    by_cell = totals[0] if isinstance(totals[0], np.ndarray) else None
    overall = np.array([np.sum(np.asarray(total, dtype=float)) for total in totals])
    return Auxiliary(tuple(auxiliary), np.column_stack(values), overall, by_cell)


def check_auxiliary(estimator: str, rule: Rule, auxiliary: Auxiliary | None, weights: Floats) -> None:
    """Refuse an estimator whose auxiliary information is lacking."""
    if not rule.uses_x:
        return
    if auxiliary is None or (rule.needs == "cell totals" and auxiliary.by_cell is None):
        shape = "totals by poststratum" if rule.needs == "cell totals" else "population total"
        raise NotApplicable(f"{estimator} needs an auxiliary variable: pass auxiliary={{'x': its {shape}}}.")
    if rule.needs == "totals":
        return
    if len(auxiliary.names) > 1:
        raise NotApplicable(
            f"{estimator} takes one auxiliary variable, but got {listing(auxiliary.names)}. "
            "Keep one, or use T_GREG."
        )
    x = auxiliary.values[weights != 0, 0]
    if (bad := x <= 0 if rule.assumes_pps else x < 0).any() or auxiliary.totals[0] <= 0:
        raise NotApplicable(
            f"{estimator} needs a positive auxiliary variable, but {auxiliary.names[0]!r} has "
            f"{listing(np.unique(x[bad])) or 'a total of ' + show(auxiliary.totals[0])}. Use T_GREG."
        )


def whole_frame(state: State, wanted: str) -> Frame:
    """Return the design's population, which a subset does not have."""
    if state.sampling.frame is None:
        raise SurveyError(f"Give {wanted}: only a design made by from_sample() knows its population.")
    if state.active is not None:
        raise SurveyError(
            f"Give {wanted} within the subset, or poststratify before subset(): the population frame "
            "is not narrowed along with the sample."
        )
    return state.sampling.frame
