"""What each linearization variance multiplies a residual by, given the row's weight factor g.

Under poststratification g is Kim's R_c, the known count over the estimated one.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from postsurvey._typing import Floats

Gain: TypeAlias = Callable[[Floats], Floats | None]


def _one(g: Floats) -> None:
    """v_L: a = 1."""


def _exact(g: Floats) -> Floats:
    """v_JL: a = g."""
    return g


def _second_order(g: Floats) -> Floats:
    """v_L**: a = 2 - 1/g. A row whose weight became 0 has no part."""
    return 2 - 1 / np.where(g == 0, 0.5, g)


def _second_order_adjusted(g: Floats) -> Floats:
    """v_adj,L**: a = 2 g - 1."""
    return np.where(g == 0, 0.0, 2 * g - 1)


GAINS: dict[str, Gain] = {
    "linearization": _one,
    "jackknife_linearization": _exact,
    "second_order": _second_order,
    "second_order_adjusted": _second_order_adjusted,
}
