"""The library's messages, with its arguments spelled as options."""

import re

READING = ("sheet", "skip", "encoding", "separator", "decimal", "missing", "text", "labels", "catalog")
_OTHERS = (
    "strata clusters weights probs fpc lonely_psu shares estimator auxiliary collapse bounds by dropna "
    "variance level keep_totals rho scale adjust min_base digits letters"
)
_ARGUMENT = re.compile(
    rf"(?<![\w'\"(-])({'|'.join([*READING, *_OTHERS.split()])})="
    r"(True|False|'[^']*'|\"[^\"]*\"|-?\d+(?:\.\d+)?|(?=[\s.,;:]|$))"
)


def as_options(message: str, prefix: str = "") -> str:
    """Turn ``dropna=True`` into ``--dropna``. `prefix` goes before the options for reading a file."""

    def option(found: re.Match[str]) -> str:
        name = (prefix if found[1] in READING else "") + found[1].replace("_", "-")
        if found[2] == "False":
            return f"--no-{name}" if found[1] in ("labels", "letters") else f"no --{name}"
        return f"--{name}" if found[2] in ("", "True") else f"--{name} {found[2]}"

    return _ARGUMENT.sub(option, message)
