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

#: What a spreadsheet would take for a formula, apart from a telephone number or a lone dash.
_FORMULA = re.compile(r"(?![+-][\d ()./-]*$)([\t\r]|\s*[=+\-@])")
#: A formula that could do something: one that is meant as such, calls a function or links elsewhere.
_ACTIVE = re.compile(r"\s*(=|[+\-@].*?([|\[\\]|![\w$']|[^\W\d][\d.]*\s*\())", re.DOTALL)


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


def as_csv(table: pd.DataFrame) -> str:
    return delimited([list(table)], [column for _, column in table.items()], ",")


def delimited(
    header: list[list[Label]], columns: list[pd.Series], separator: str, from_text: bool = False
) -> str:
    """Write a table at full precision. An apostrophe goes before text that a spreadsheet would run.

    Cells that come `from_text` were open to a spreadsheet before, so only those that could do harm get one.
    """
    pattern = _ACTIVE if from_text else _FORMULA
    parts = [
        [_guarded(pd.Series(row, dtype=object), pattern) for row in header],
        [_guarded(each, pattern) for each in columns],
    ]
    if changed := sum(count for part in parts for _, count in part):
        warn(
            f"An apostrophe was put before {counted(changed, 'text')} that a spreadsheet would take for a "
            "formula. Parquet and JSON keep such text as it is."
        )
    names = pd.DataFrame([row.tolist() for row, _ in parts[0]], dtype=object)
    rows = pd.DataFrame({k: column.reset_index(drop=True) for k, (column, _) in enumerate(parts[1])})

    def written(ending: str) -> str:
        return "".join(
            each.to_csv(sep=separator, index=False, header=False, lineterminator=ending)
            for each in (names, rows)
        )

    text = written("\n")
    return (
        written("\r\n") if "\r" in text else text
    )  # The writer quotes only the characters of its line ending.


def _guarded(column: pd.Series, pattern: re.Pattern[str]) -> tuple[pd.Series, int]:
    if column.dtype.kind != "O":
        return column, 0
    texts = column.astype(object)
    if pd.api.types.infer_dtype(texts) != "string":
        texts = texts.map(str, na_action="ignore").astype(object)
    formulas = [
        each for each in texts.dropna().unique() if pattern.match(each) and plain_numbers([each]) is None
    ]
    if not formulas:
        return column, 0
    risky = texts.isin(formulas)
    return texts.mask(risky, "'" + texts[risky]), int(risky.sum())


def as_json(table: pd.DataFrame) -> str:
    """Write a list of records at full precision, with null for a figure that is not finite."""
    records = [{name: _plain(value) for name, value in row.items()} for row in table.to_dict("records")]
    return json.dumps(records, indent=2, default=str) + "\n"


def _plain(value: object) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
