"""The seam between the designs that users hold and their states, and a state's summary."""

from collections.abc import Container
from typing import TypeVar

from postsurvey._display import Record
from postsurvey._messages import counted
from postsurvey._typing import Label
from postsurvey.core._state import State
from postsurvey.errors import SurveyError


class Holder(Record):
    """The base of a design, which is a state and nothing else."""

    _state: State

    @property
    def _names(self) -> Container[Label]:
        return self._state.columns


Design = TypeVar("Design", bound=Holder)


def state_of(design: Holder) -> State:
    if not isinstance(design, Holder):
        raise SurveyError(f"Expected a design, not a {type(design).__name__}. Make one with SurveyDesign().")
    return design._state  # noqa: SLF001 - The way in, for all but the design itself.


def names_of(design: Holder) -> Container[Label]:
    return design._names  # noqa: SLF001 - A design on a lazy table has columns, but no state.


def holding(kind: type[Design], state: State, like: Holder | None = None) -> Design:
    """Make a design of a given class, with any attributes that a user's subclass gave another."""
    design = object.__new__(kind)
    vars(design).update({} if like is None else vars(like), _state=state)
    return design


def with_state(design: Design, state: State) -> Design:
    return holding(type(design), state, design)


def summary(state: State, kind: str) -> str:
    rows = counted(state.columns.rows, "row")
    rows = rows if state.inside is None else f"a subset of {state.size:,} of {rows}"
    lines = [f"{kind} of {rows}, {counted(state.degf, 'degree')} of freedom"]
    lines += state.sampling.describe()
    lines += filter(None, (link.adjustment.description for link in state.chain.links))
    if len(weights := state.visible(state.chain.weights)):
        lines.append(
            f"Weights: from {weights.min():,.6g} to {weights.max():,.6g}, adding to {weights.sum():,.10g}"
        )
    return "\n".join(lines)
