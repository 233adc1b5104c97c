"""Separation: a direction for the coefficients that fits some rows ever better, and no row worse."""

import numpy as np

from postsurvey._typing import Bools, Floats
from postsurvey.models._families import Family

# The search only explains a fit that has already failed, so it is not worth a long wait.
_LIMITS = {"time_limit": 10.0}


def moved_outward(moves: Floats, y: Floats, family: Family, slack: float) -> Bools | None:
    """Return the rows that a direction separates, given how it moves each linear predictor.

    It must move each toward an outcome that no mean can reach, and the others by less than `slack`
    of the largest move.
    """
    if (largest := max(moves.max(), -moves.min())) < 1e-2:
        return None
    toward, sizes = _outward(y, family) * moves > 0, np.abs(moves) / largest
    return toward & (sizes > 1e-4) if (sizes[~toward] < slack).all() else None


def separated_rows(x: Floats, y: Floats, family: Family) -> Bools | None:
    """Search for such a direction by linear programming. `x` has a row per coefficient."""
    signs = _outward(y, family)
    if not signs.any():
        return None
    from scipy.optimize import linprog

    scaled = x.T / np.abs(x).max(axis=1)
    free, fixed = scaled[signs != 0] * signs[signs != 0, None], scaled[signs == 0]
    found = linprog(
        -free.sum(axis=0), -free, np.zeros(len(free)), fixed, np.zeros(len(fixed)), (-1, 1), options=_LIMITS
    )
    if not found.success or found.fun > -1e-6:
        return None
    moves = scaled @ found.x
    return moved_outward(moves / np.abs(moves).max(), y, family, 1e-9)


def _outward(y: Floats, family: Family) -> Floats:
    """Return -1 or 1 for an outcome at an end that the link only approaches, and otherwise 0."""
    below, above = family.open_ends
    return (above & (y == 1)).astype(float) - (below & (y == 0))
