"""The library's messages, with its arguments spelled as options."""

import re
from argparse import Namespace
from typing import Any

READING = ("sheet", "skip", "encoding", "separator", "decimal", "missing", "text", "labels", "catalog")
_OTHERS = (
    "strata clusters weights probs fpc lonely_psu shares estimator auxiliary collapse bounds by dropna "
    "variance level keep_totals rho scale adjust min_base digits letters unknown"
)
_ARGUMENT = re.compile(
    rf"(?<![\w'\"(-])({'|'.join([*READING, *_OTHERS.split()])})="
    r"(True|False|'[^']*'|\"[^\"]*\"|-?\d+(?:\.\d+)?|(?=[\s.,;:]|$))"
)
_WHERE = re.compile(r"\bwhere=\{(['\"])(.+?)\1: ([^{}]*)\}")
_AROUND = "'[]"


def reading(arguments: Namespace, prefix: str = "") -> dict[str, Any]:
    """Return the options that were given for reading the sample, or with a `prefix` another file."""
    given = {name: getattr(arguments, prefix + name) for name in READING}
    return {name: value for name, value in given.items() if value is not None}


def as_options(message: str, prefix: str = "") -> str:
    """Turn ``dropna=True`` into ``--dropna``. `prefix` goes before the options for reading a file."""

    def option(found: re.Match[str]) -> str:
        name = (prefix if found[1] in READING else "") + found[1].replace("_", "-")
        if found[2] == "False":
            return f"--no-{name}" if found[1] in ("labels", "letters") else f"no --{name}"
        return f"--{name}" if found[2] in ("", "True") else f"--{name} {found[2]}"

    message = _WHERE.sub(lambda found: f'--where "{found[2]}={found[3].strip(_AROUND)}"', message)
    return _ARGUMENT.sub(option, re.sub(r"\bwhere=(?!\{)", "--where", message))
