"""Writing results: whole or not at all, never over an input, and with text kept as text."""

import json
import math
import os
import re
import secrets
import shutil
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import counted, warn
from postsurvey._typing import Label
from postsurvey.errors import SurveyError
from postsurvey.tables._numbers import plain_numbers

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")


def check_target(output: str | None, inputs: Sequence[str]) -> None:
    """Refuse, before any work, a file that cannot or must not be written."""
    if output is None or output == "-":
        return
    target = Path(output).expanduser()
    if not target.parent.is_dir():
        raise SurveyError(f"{output}: There is no folder {str(target.parent)!r}. Make it first.")
    if target.exists() and not target.is_file():
        raise SurveyError(f"{output}: This is not an ordinary file. Give --output a file's name.")
    for path in (Path(each).expanduser() for each in inputs):
        if target.exists() and path.exists() and target.samefile(path):
            raise SurveyError(
                f"{output}: This is an input, and is never overwritten. Give --output another name."
            )


def deliver(content: str | bytes | Callable[[str], None], output: str | None) -> None:
    """Print the content, or put it in a file's place in one step. A function writes it to a path."""
    if output is None or output == "-":
        assert isinstance(content, str)
        sys.stdout.write(content)
        return
    target = Path(output).expanduser().resolve()
    temporary = target.with_name(f".postsurvey-{secrets.token_hex(6)}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            if callable(content):
                content(str(temporary))
            else:
                file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise SurveyError(f"{output}: It cannot be written: {error.strerror}.") from error
    finally:
        temporary.unlink(missing_ok=True)


def as_csv(table: pd.DataFrame, separator: str = ",") -> str:
    """Write a table at full precision. An apostrophe goes before text that a spreadsheet would run."""
    safe, changed = {}, sum(map(_is_formula, table.columns))
    for name, column in table.items():
        if column.dtype.kind == "O":
            texts = column.astype(object).map(str, na_action="ignore")
            risky = texts.isin(list(filter(_is_formula, texts.unique())))
            if risky.any():
                column, changed = texts.mask(risky, "'" + texts[risky]), changed + int(risky.sum())
        safe[f"'{name}" if _is_formula(name) else name] = column
    if changed:
        warn(
            f"An apostrophe was put before {counted(changed, 'text')} that a spreadsheet would take for a "
            "formula. Parquet and JSON keep such text as it is."
        )
    text = pd.DataFrame(safe).to_csv(sep=separator, index=False, lineterminator="\n")
    if "\r" in text:  # The writer quotes only the characters of its own line ending.
        text = pd.DataFrame(safe).to_csv(sep=separator, index=False, lineterminator="\r\n")
    return text


def _is_formula(cell: Label) -> bool:
    return isinstance(cell, str) and bool(_FORMULA.match(cell)) and plain_numbers([cell]) is None


def as_json(table: pd.DataFrame) -> str:
    """Write a list of records at full precision, with null for a figure that is not finite."""
    records = [{name: _plain(value) for name, value in row.items()} for row in table.to_dict("records")]
    return json.dumps(records, indent=2, default=str) + "\n"


def _plain(value: object) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
