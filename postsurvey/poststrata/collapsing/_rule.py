"""The rule by which poststrata are merged."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from postsurvey._messages import counted, show, suggestion
from postsurvey._typing import Label
from postsurvey.errors import SurveyError
from postsurvey.poststrata.collapsing._merging import Limits


@dataclass(frozen=True)
class Collapse:
    """A rule for merging poststrata, to pass to `poststratify` as ``collapse=``.

    Empty cells always merge, and a limit that is left out is not applied. ``collapse=True`` is
    ``Collapse(min_count=10, max_factor=3, min_factor=1/3)``, ``collapse=5`` is ``Collapse(5)``, and
    a dict holds the settings by name. docs/collapsing.md says how partners are chosen.

    Parameters
    ----------
    min_count : int
        The fewest sampled rows that a poststratum may have.
    max_factor, min_factor : float, optional
        Limits on a poststratum's share of the population over its share of the weights, so the
        scale of the weights does not matter.
    variables : str or list of str, optional
        The variables whose levels may merge. Each merges only where those before it cannot meet the
        rule. By default all may: ordered ones first, and then those with most levels.
    order : dict, optional
        For a variable, its levels in order, so that only neighbours merge; or None if they have no
        order. By default ordered categoricals, numbers, dates and ranges such as ``"18-24"`` are ordered.

    Examples
    --------
    >>> import pandas as pd, postsurvey as ps
    >>> from postsurvey import Collapse
    >>> frame = pd.DataFrame({"size": ["small"] * 4 + ["medium"] * 3 + ["large"]})
    >>> rule = Collapse(min_count=3, order={"size": ["small", "medium", "large"]})
    >>> counts = {"small": 50, "medium": 30, "large": 20}
    >>> ps.SurveyDesign(frame).poststratify("size", counts, collapse=rule).cells["sample"].to_dict()
    {'small': 4, 'medium + large': 4}
    """

    min_count: int = 1
    max_factor: float | None = None
    min_factor: float | None = None
    variables: str | Sequence[str] | None = None
    order: Mapping[str, Sequence[Label] | None] | None = None

    def __post_init__(self) -> None:
        count = self.min_count
        if not (_is_number(count) and count >= 1 and float(count).is_integer()):
            raise SurveyError(f"min_count={show(count)} must be a whole number of rows, 1 or more.")
        if self.max_factor is not None and not (_is_number(self.max_factor) and self.max_factor > 1):
            raise SurveyError(f"max_factor={show(self.max_factor)} must be a number above 1, or None.")
        if self.min_factor is not None and not (_is_number(self.min_factor) and 0 <= self.min_factor < 1):
            raise SurveyError(f"min_factor={show(self.min_factor)} must lie from 0 to below 1, or be None.")
        object.__setattr__(self, "min_count", int(count))
        if self.variables is not None and not isinstance(self.variables, str):
            object.__setattr__(self, "variables", _in_order(self.variables, "variables="))
        if self.order is not None:
            if not isinstance(self.order, Mapping):
                raise SurveyError("order= maps a variable to its levels, as in {'size': ['small', 'large']}.")
            order = {
                name: None if levels is None else _in_order(levels, f"The order of {name!r}")
                for name, levels in self.order.items()
            }
            object.__setattr__(self, "order", order)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _in_order(values: object, what: str) -> tuple[Label, ...]:
    if isinstance(values, str | set | frozenset) or not hasattr(values, "__iter__"):
        raise SurveyError(f"{what} must be a list, not {show(values)}.")
    return tuple(values)


_USUAL = Collapse(min_count=10, max_factor=3, min_factor=1 / 3)


def read_rule(collapse: Any, argument: str = "collapse") -> Collapse:
    """Read any of the spellings of ``collapse=``."""
    if isinstance(collapse, Collapse):
        return collapse
    if collapse is True or collapse is np.True_:
        return _USUAL
    if _is_number(collapse):
        return Collapse(collapse)
    if not isinstance(collapse, Mapping):
        raise SurveyError(
            f"{argument}={show(collapse)} is not a rule. Give True, the fewest rows that a poststratum "
            "may have, a Collapse, or a dict of its settings such as {'min_count': 10, 'variables': ['age']}."
        )
    settings = [field.name for field in fields(Collapse)]
    for name in collapse:
        if name not in settings:
            raise SurveyError(f"{argument}= has no setting {show(name)}. {suggestion(name, settings)}")
    return Collapse(**collapse)


def limits_of(rule: Collapse) -> Limits:
    return Limits(rule.min_count, rule.min_factor or 0.0, rule.max_factor or math.inf)


def describe_rule(rule: Collapse) -> str:
    bounds = [
        f"{word} {limit:.3g}"
        for word, limit in (("at least", rule.min_factor), ("at most", rule.max_factor))
        if limit
    ]
    rows = f"at least {counted(rule.min_count, 'row')}"
    return f"{rows}, and a relative factor of {' and '.join(bounds)}" if bounds else rows
