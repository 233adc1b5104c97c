"""Stata, SPSS and SAS through pyreadstat."""

import re
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import import_extra
from postsurvey.files._apart import parse
from postsurvey.files._labelled import Labelled, Stored, as_dates
from postsurvey.files._source import Source

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
    "SAS catalog": "read_sas7bcat",
}
_DAY, _SIZE = 86_400, r"\d*\.?\d*"
#: By program, its first day, and the formats of times of day, dates and moments, with their units in seconds.
_CALENDARS: dict[str, tuple[str, list[tuple[str, float]]]] = {
    "SPSS": (
        "1582-10-14",
        [(f"D?TIME{_SIZE}", 1), (f"[AEJS]?DATE{_SIZE}", 1), (f"(DATETIME|YMDHMS){_SIZE}", 1)],
    ),
    "Stata": ("1960-01-01", [("%-?tcHH:MM(:SS)?", 0.001), ("%-?t?d.*", _DAY), ("%-?t[cC].*", 0.001)]),
    "SAS": (
        "1960-01-01",
        [
            (f"(TIME(AMPM)?|HHMM|TOD|(IS|E|B)8601TM){_SIZE}", 1),
            (f"(WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|DATE|(IS|E|B)8601DA){_SIZE}", _DAY),
            (f"(DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|E|B)8601D[TN]){_SIZE}", 1),
        ],
    ),
}


def read_stata(source: Source) -> Stored:
    # Value labels come last, and the library does without them if they are cut off.
    if source.data.startswith(b"<") and b"</stata_dta>" not in source.data[-64:]:
        raise source.damaged("Stata", "its end is missing")
    return _labelled(source, "Stata", *_read(source, "Stata"))


def read_spss(source: Source) -> Stored:
    return _labelled(source, "SPSS", *_read(source, "SPSS"))


def read_portable(source: Source) -> Stored:
    if not source.data.rstrip(b"\r\n \x1a\0").endswith(b"Z"):  # It stores no count of rows.
        raise source.damaged("SPSS portable", "its end is missing")
    return _labelled(source, "SPSS", *_read(source, "SPSS portable"))


def read_sas(source: Source) -> Stored:
    return _labelled(source, "SAS", *_read(source, "SAS"))


def read_transport(source: Source) -> Stored:
    """Read SAS transport. It stores no count of rows, so check that only padding follows the last."""
    data = source.data
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise source.error("This SAS transport file holds several data sets. Export the one that you need.")
    columns, about = _read(source, "SAS transport")
    start = data.find(b"HEADER RECORD*******OBS") + 80
    end = start + max(map(len, columns.values()), default=0) * sum(about.variable_storage_width.values())
    if len(data) % 80 or data[end:].strip(b" \0"):
        raise source.damaged("SAS transport", "it ends in the middle of a record")
    return _labelled(source, "SAS", columns, about)


def _read(source: Source, kind: str) -> tuple[dict[str, Any], SimpleNamespace]:
    readstat = import_extra("pyreadstat", "readstat", f"Reading a {kind} file")
    options: dict[str, Any] = {} if kind == "SPSS portable" else {"encoding": source.options.encoding}
    if source.options.verbatim and kind in ("SPSS", "Stata", "SAS"):
        options["user_missing"] = True
    columns, about = parse(source, kind, "readstat", readstat, function=_READERS[kind], **options)
    rows = {len(each) for each in columns.values()}
    if None in columns or len(rows) > 1:
        raise source.damaged(
            kind, "a variable has no name" if None in columns else "its columns differ in length"
        )
    if (about["number_rows"] or 0) > (found := max(rows, default=0)):
        raise source.damaged(kind, f"it has {found:,} of its {about['number_rows']:,} rows")
    return columns, SimpleNamespace(**about)


def _labelled(source: Source, program: str, stored: dict[str, Any], about: SimpleNamespace) -> Stored:
    labels = about.variable_value_labels
    if source.options.catalog is not None:
        formats = _read(source.catalog(), "SAS catalog")[1].value_labels
        labels = {name: formats[each] for name, each in about.variable_to_label.items() if each in formats}
    columns = [
        Labelled(
            pd.Series(values, copy=False),
            labels.get(name, {}),
            [(each["lo"], each["hi"]) for each in about.missing_ranges.get(name, ())],
            about.variable_measure.get(name) == "ordinal",
            _dates(values, about.original_variable_types.get(name) or "", program),
            about.readstat_variable_types.get(name) == "float",
            about.column_names_to_labels.get(name) or "",
            about.missing_user_values.get(name, ()),
        )
        for name, values in stored.items()
    ]
    # The library renames a repeated column.
    names = [first if (first := re.sub(r"_duplicated\d+$", "", name)) in stored else name for name in stored]
    return names, columns


def _dates(values: Any, form: str, program: str) -> pd.Series | None:
    """Convert numbers that are shown as dates or times. The library fails on a date beyond the year 9999."""
    origin, kinds = _CALENDARS[program]
    kind = next((k for k, (pattern, _) in enumerate(kinds) if re.fullmatch(pattern, form)), None)
    if kind is None or (values.dtype == object and all(isinstance(each, str) for each in values)):
        return None
    with np.errstate(over="ignore"):
        seconds = pd.to_numeric(values, errors="coerce") * kinds[kind][1]
    dates = as_dates(seconds, origin)
    if kind == 0:  # As a time of day, 25:00 would be 1:00.
        return None if ((seconds < 0) | (seconds >= _DAY)).any() else dates.dt.time.where(dates.notna())
    return dates.dt.floor("D").astype("datetime64[s]") if kind == 1 else dates
