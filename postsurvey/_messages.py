"""Wording that errors and warnings share."""

import contextlib
import difflib
import importlib
import inspect
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from types import ModuleType
from typing import Any

import numpy as np

from postsurvey.errors import SurveyError, SurveyWarning

_PACKAGE = os.path.dirname(__file__) + os.sep
_LISTED = 8
_HELD: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


class NotApplicable(SurveyError):
    """A variance method or an estimator that this design or this sample cannot support."""


def show(value: object) -> str:
    """Write a label or a number as the user would have typed it."""
    if isinstance(value, tuple):
        return show(value[0]) if len(value) == 1 else f"({', '.join(map(show, value))})"
    if isinstance(value, str):
        return repr(str(value))
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    return str(value)


def listing(values: Iterable[Any]) -> str:
    """Write the first few values, and the count if there are more."""
    values = list(values)
    text = ", ".join(map(show, values[:_LISTED]))
    return text if len(values) <= _LISTED else f"{text}, ... ({len(values):,} in all)"


def counted(count: int | np.integer[Any], noun: str, plural: str | None = None) -> str:
    """Write a count and its noun: ``1 row``, ``2 rows``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def suggestion(name: Any, names: Iterable[Any]) -> str:
    """Point to the name nearest to a mistyped one, or list the names."""
    known = {str(each).casefold(): each for each in names}
    near = difflib.get_close_matches(str(name).casefold()[:200], known, n=1)
    if near:
        return f"Did you mean {show(known[near[0]])}?"
    return f"Choose from {listing(known.values())}."


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of an argument's choices, and list them all."""
    if not isinstance(value, str) or value not in choices:
        raise SurveyError(
            f"{argument}={show(value)} is not known. Choose from {', '.join(map(repr, choices))}."
        )


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect what `warn` says in this thread, without issuing it.

    `warnings.catch_warnings` would change the filters of the whole process, and so silence other threads.
    """
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str) -> None:
    """Issue a `SurveyWarning` that points at the caller's own line."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SurveyWarning, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}. Install postsurvey with its {extra!r} "
            f'extra, postsurvey[{extra}]: in a checkout, pip install ".[{extra}]".'
        ) from error
