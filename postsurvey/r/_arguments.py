"""Reading R's arguments, refusing those that have no counterpart, and wording errors in R's terms."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from postsurvey._messages import check_choice, held_warnings, listing, show, warn
from postsurvey.errors import SurveyError

P = ParamSpec("P")
T = TypeVar("T")

# Native remedies, and how a ported script says the same.
_REMEDIES = {
    "dropna=True": "na_rm=True",
    "choose lonely_psu=": "set the option survey_lonely_psu=",
    "allow_unmet=True": "force=True",
    "max_iter": "maxit",
    "clusters=": "ids=",
    "replicates= ": "repweights= ",
    "multipliers=True": "combined_weights=False",
    "; if it counts people of unknown level, name it in unknown=": "",
}
_OUTSIDE = " A value of your own goes in env=, as in env={'cutoff': 600}."


def ported(function: Callable[P, T]) -> Callable[P, T]:
    """Accept abbreviated keywords as R does, refuse unknown ones, and word native messages in R's terms."""
    parameters = inspect.signature(function).parameters
    is_open = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    takes_env = is_open or "env" in parameters

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if not is_open:
            kwargs.pop("multicore", None)  # It changes no figure.
        for name in [] if is_open else list(kwargs):
            if (whole := completed(name, parameters)) not in kwargs:
                kwargs[whole] = kwargs.pop(name)
        if not is_open and (unknown := [name for name in kwargs if name not in parameters]):
            raise SurveyError(
                f"{function.__name__}() does not support the argument {listing(unknown)}. "
                f"It takes {', '.join(parameters)}."
            )
        try:
            with held_warnings() as doubts:
                return function(*args, **kwargs)
        except SurveyError as error:
            message = _reworded(str(error))
            if "There is no column" in message and takes_env and _OUTSIDE not in message:
                message += _OUTSIDE
            error.args = (message,)
            raise
        finally:
            for doubt in dict.fromkeys(doubts):
                warn(_reworded(doubt))

    return call


def _reworded(message: str) -> str:
    for native, ours in _REMEDIES.items():
        message = message.replace(native, ours)
    return message


def unsupported(function: str, **arguments: Any) -> None:
    """Refuse arguments that only hold a place in R's order, unless they are None or False."""
    for name, value in arguments.items():
        if value is not None and value is not False:
            raise SurveyError(f"{function}() does not support {name}=. docs/from-r.md lists what it does.")


def choose(argument: str, value: object, choices: Collection[str]) -> str:
    """Return the choice that `value` is, or is the only abbreviation of, as R allows."""
    value = completed(value, choices) if isinstance(value, str) else value
    check_choice(argument, value, choices)
    return str(value)


def completed(start: str, names: Collection[str]) -> str:
    found = [each for each in names if each.startswith(start)]
    return found[0] if len(found) == 1 else start


def read_settings(control: Any, **defaults: Any) -> dict[str, Any]:
    """Fill in a list of settings. All but the flags must be positive numbers."""
    given = {} if control is None else control
    if not isinstance(given, Mapping) or not set(given) <= set(defaults):
        raise SurveyError(f"control={show(control)} must be a dict with keys among {listing(defaults)}.")
    settings = defaults | dict(given)
    for name, value in settings.items():
        if not isinstance(defaults[name], bool):
            positive(name, value)
    return settings


def positive(argument: str, value: object) -> float:
    if not (hasattr(value, "__float__") and 0 < float(value) < float("inf")):
        raise SurveyError(f"{argument}={show(value)} must be a positive number.")
    return float(value)


def python_pattern(pattern: str) -> str:
    """Spell out the POSIX classes of R's regular expressions."""
    return pattern.replace("[:digit:]", "0-9").replace("[:alpha:]", "A-Za-z")
