"""Constraints that fit a row or a PSU exactly. It then has no residual, and adds nothing to a variance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from postsurvey._messages import counted, listing
from postsurvey._typing import Floats, Ints
from postsurvey.core._state import Notice, State
from postsurvey.tables._codes import Groups, by_row
from postsurvey.tables._population import Cells
from postsurvey.tables._shapes import title_of
from postsurvey.weighting._normal import DIRECT, exactly_fitted

_EFFECT = "adds nothing to the variance, so the standard error is too small."


def confined_margins(state: State, margins: Sequence[Cells], joint: Groups) -> list[Notice]:
    """Name the levels that lie in one row or PSU. The margins' codes are by cell of `joint`."""
    notices = []
    for margin in margins:
        confined = state.sampling.confined(Cells(by_row(margin.groups, joint), margin.known), state.active)
        if confined.any():
            text = (
                f"The level {listing(margin.groups.named(confined))} of the margin {margin.title} has only "
                f"one unit (a single row or PSU). It {_EFFECT} Merge it with another."
            )
            notices.append(Notice(text, warns=True))
    return notices


def saturated(
    state: State, matrix: Any, place: Ints | None, weights: Floats, variables: Sequence[Groups] = ()
) -> list[Notice]:
    """Warn of the units that a matrix's columns fit exactly, and name the levels that only they have."""
    unit, varied = state.sampling.finest()
    if matrix.shape[1] > DIRECT or (varied is not None and not varied.any()):
        return []
    fitted = exactly_fitted(matrix, place, weights, unit) & (True if varied is None else varied)
    if not fitted.any():
        return []
    rows = (fitted if unit is None else fitted[unit]) & (weights != 0)
    others, levels = ~rows & (weights != 0), []
    for each in variables:
        own = (each.counts > 0) & (np.bincount(each.codes, others, each.size) == 0)
        if own.any() and others.any():
            levels.append(f"{title_of(each.names)} {listing(each.named(own))}")
    held = f", with all of {' and '.join(levels)}" if levels else ""
    text = (
        f"The known totals fit {counted(np.count_nonzero(fitted), 'row' if unit is None else 'PSU')} exactly"
        f"{held}. Whatever the outcome, that part of the sample {_EFFECT} Merge small levels, or use fewer "
        "totals."
    )
    return [Notice(text, warns=True)]


def saturated_cells(state: State, cell: Ints, x: Floats, weights: Floats) -> list[Notice]:
    """Do the same for a regression on x within cells."""
    if state.columns.repeats is not None:
        return []
    indicators = sparse.csr_array((np.ones(len(cell)), cell, np.arange(len(cell) + 1)))
    centred = x - weights @ x / weights.sum()
    return saturated(
        state, sparse.hstack([indicators, sparse.csr_array(centred)], format="csr"), None, weights
    )
