"""A sample's rows as its file has them, for writing them out again beside their weights."""

import json
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from postsurvey._messages import counted, held_warnings, import_extra, warn
from postsurvey.files._formats import identify, sheet_of
from postsurvey.files._labelled import Labelled, is_declared, is_far
from postsurvey.files._layout import column_names, find_table
from postsurvey.files._parquet import DECLARATIONS, declaration, load_parquet, read_parquet, to_pandas
from postsurvey.files._source import Options, Source
from postsurvey.files._values import has_decimal_commas, whole_if_possible
from postsurvey.tables._labels import label_text

if TYPE_CHECKING:
    import pyarrow as pa

#: What a program writes for a missing number.
ABSENT = ("", "NA")
_WHOLE = "0|-?[1-9][0-9]{0,14}"
#: The types, in SQL's words, that text may take in Parquet without loss, and the cells that each allows.
#: Decimals must all have the same number of places.
LOSSLESS = {
    "BIGINT": _WHOLE,
    "DOUBLE": rf"{_WHOLE}|-?(0|[1-9][0-9]{{0,15}})\.(0|[0-9]{{0,20}}[1-9])|-?[1-9](\.[0-9]+)?e[+-][0-9]{{2}}",
    "DECIMAL": r"-?(0|[1-9][0-9]{0,14})\.[0-9]{1,20}",
    "BOOLEAN": "TRUE|FALSE|True|False|true|false",
}


@dataclass(frozen=True)
class Verbatim:
    """The rows that `read_file` gives, in the same order, before anything was made of their cells."""

    #: The rows above the data, and the columns as they would be written in a text file.
    header: list[list[str]]
    columns: list[pd.Series]
    #: For each of `read_file`'s columns, its place among these.
    places: dict[str, int]
    #: The separator and the decimal mark of a text file.
    separator: str | None = None
    decimal: str = "."
    #: What a format with types holds.
    stored: Sequence[Labelled] = ()
    table: "pa.Table | None" = None
    #: The columns in which codes stand for missing values.
    coded_missing: list[str] = field(default_factory=list)


def read_verbatim(path: str | os.PathLike[str], options: Options) -> Verbatim:
    with held_warnings():  # The first reading has given them.
        source, reader, _ = identify(path, replace(options, verbatim=True))
        if reader is None:
            return _from_cells(source)
        if reader is read_parquet:
            return _from_arrow(load_parquet(source), source)
        names, stored = reader(source)
        distinct = source.distinct_names(names)
    columns = [_written(each, _shows_labels(each, options.labels)) for each in stored]
    coded = [name for name, each in zip(distinct, stored, strict=True) if each.missing]
    return Verbatim([names], columns, _places(distinct), stored=stored, coded_missing=coded)


def _shows_labels(column: Labelled, asked: bool | None) -> bool:
    """As in `read_table`, labels replace the codes if every answer has one."""
    if asked is not None or not column.labels:
        return bool(asked)
    codes = pd.Series([each for each in column.values.dropna().unique() if each not in column.letters])
    return bool((codes.isin([*column.labels, ""]) | is_declared(codes, column)).all())


def _places(names: Sequence[str]) -> dict[str, int]:
    return {name: k for k, name in enumerate(names)}


def _from_cells(source: Source) -> Verbatim:
    source, sheet = sheet_of(source)
    table = find_table(sheet, source)
    used, header, body = table.used(), table.header, table.body
    assert header.spelled is not None and body.spelled is not None
    kept = used if header.fields is None else list(range(header.fields.max()))
    places = {name: kept.index(k) for name, k in zip(column_names(table, used, source), used, strict=True)}
    rows = [list(map(label_text, row)) for row in header.spelled[:, kept]]
    columns = [pd.Series(body.spelled[:, k], dtype=object) for k in kept]
    if sheet.separator is None:
        stored = [Labelled(_sheet_column(each)) for each in columns]
        return Verbatim(rows, [_each(_cell_text, each) for each in columns], places, stored=stored)
    commas = has_decimal_commas((body.cells[:, k] for k in used), sheet.separator)
    return Verbatim(rows, columns, places, sheet.separator, source.options.decimal or ".,"[commas])


def _each(spell: Any, values: pd.Series) -> pd.Series:
    """Spell each value, and leave a missing one empty."""
    return pd.Series(
        ["" if absent else spell(each) for each, absent in zip(values, values.isna(), strict=True)],
        dtype=object,
    )


def _cell_text(cell: object) -> str:
    """Spell a duration as a sheet does, in hours."""
    if not isinstance(cell, timedelta):
        return label_text(cell)
    hours, rest = divmod(abs(cell), timedelta(hours=1))
    return f"{'-' * (cell.days < 0)}{hours}{str(rest)[1:]}"


def _sheet_column(cells: pd.Series) -> pd.Series:
    """Parquet has one type for a column, so a mixed one becomes text."""
    cells = cells.where(cells != "", None)
    kinds = {float if type(each) is int else type(each) for each in cells.dropna()}
    if len(kinds) > 1:
        return _each(_cell_text, cells).where(cells.notna(), None)
    return cells.astype(float) if kinds <= {float} else cells


def _from_arrow(table: "pa.Table", source: Source) -> Verbatim:
    frame = to_pandas(table, source, integer_object_nulls=True).reset_index(drop=True)
    names = list(map(str, frame))
    repeated = len(set(table.column_names)) < table.num_columns
    header = table.column_names if repeated else names
    nested = {
        name: _each(_json, pd.Series(cells.to_pylist(), dtype=object))
        for name, cells in zip(table.column_names, table.columns, strict=True)
        if cells.type.num_fields and not repeated
    }
    columns = [
        nested[name] if name in nested else _written(Labelled(each), False) for name, each in frame.items()
    ]
    return Verbatim([header], columns, _places(names), table=table)


def _json(cell: object) -> str:
    """numpy would round a list's numbers, and leave out the middle of a long one."""
    return json.dumps(cell, ensure_ascii=False, default=str)


def _written(column: Labelled, labelled: bool) -> pd.Series:
    """Return the codes or their labels, or the dates that they stand for. Numbers may stay numbers."""
    values = column.values.reset_index(drop=True)
    if column.letters or (labelled and column.labels):
        labels = column.labels if labelled else {}
        values = _each(lambda x: labels.get(x) or (f".{x}" if x in column.letters else label_text(x)), values)
    elif values.dtype.kind == "f":
        values = _numbers(values.astype(np.float32) if column.single else values)
    if column.dates is not None:
        dates = column.dates
        values = _each(str, values).mask(dates.notna(), dates.dropna().astype(str))
    elif values.dtype.kind == "M":
        values = _moments(values)
    return values


def _moments(values: pd.Series) -> pd.Series:
    """pandas cannot write a date beyond the year 9999, but numpy can."""
    moments = values.to_numpy(f"M8[{values.dt.unit}]")
    far, zone = is_far(values), "+00:00" if values.dt.tz else ""
    texts = (pd.Series(np.datetime_as_string(moments, "auto"), dtype=object) + zone).where(far, "")
    return texts.mask(usual := values.notna() & ~far, values[usual].astype(str))


def _numbers(values: pd.Series) -> pd.Series:
    """Write codes as 1 and not 1.0, even beside a missing one."""
    return (
        _usual(values.astype("Int64"))
        if whole_if_possible(values.dropna().to_numpy(float)).dtype.kind == "i"
        else values
    )


def as_arrow(rows: Verbatim, read: pd.DataFrame, used: Collection[str]) -> "pa.Table":
    """Return the rows for a Parquet file. `read` is the usual frame, which types the used columns of text."""
    if rows.table is not None:
        notes = rows.table.schema.metadata or {}
        # pandas would turn every name into a number again, the weights' too.
        numbered = re.search(
            rb'"column_indexes": \[\{[^}]*"pandas_type": "(?!unicode|object|mixed|str)',
            notes.get(b"pandas", b""),
        )
        return rows.table.replace_schema_metadata() if numbered else rows.table
    arrow = import_extra("pyarrow", "parquet", "Writing Parquet")
    columns, declared = {}, {}
    for name, k in rows.places.items():
        if not rows.stored:
            columns[name] = read[name].array if name in used else _lossless(rows.columns[k])
        elif (column := rows.stored[k]).dates is not None:
            columns[name] = column.dates.mask(read[name].isna().to_numpy())
            if lost := column.values.count() - columns[name].count():
                warn(
                    f"Column {name!r} has {counted(lost, 'date')} declared missing or outside the years 1 to "
                    "9999, written as null. CSV keeps such values."
                )
        elif read[name].dtype == "category" and read[name].count() == column.values.count():
            columns[name] = read[name].array  # With declared missing values, only codes lose nothing.
        else:
            values = pd.to_numeric(column.values, errors="coerce") if column.letters else column.values
            columns[name] = (_numbers(values) if values.dtype.kind == "f" else values).array
            if column.labels or column.missing:
                declared[name] = declaration(column)
    table = arrow.Table.from_pandas(pd.DataFrame(columns), preserve_index=False)
    added = {DECLARATIONS: json.dumps(declared)} if declared else {}
    if questions := read.attrs.get("variable_labels"):
        added[b"PANDAS_ATTRS"] = json.dumps({"variable_labels": questions})
    return table.replace_schema_metadata(table.schema.metadata | added)


def _lossless(cells: pd.Series) -> Any:
    codes, found = pd.factorize(cells.to_numpy(object))
    present = [each for each in found if each not in ABSENT]
    kinds = (kind for kind, pattern in LOSSLESS.items() if all(map(re.compile(pattern).fullmatch, present)))
    for kind in kinds if present else ():
        if kind == "DECIMAL" and len({len(each.partition(".")[2]) for each in present}) > 1:
            continue
        read, dtype = _TYPES[kind]
        return _usual(
            pd.Series([None if each in ABSENT else read(each) for each in found], dtype=dtype)
        ).array.take(codes)
    return pd.Series([each or None for each in found]).array.take(codes)


def _usual(values: pd.Series) -> pd.Series:
    """Use pandas' types with room for a missing value only where there is one."""
    return values if values.hasnans else values.astype(getattr(values.dtype, "numpy_dtype", values.dtype))


_TYPES: dict[str, tuple[Any, Any]] = {
    "BIGINT": (int, "Int64"),
    "DOUBLE": (float, float),
    "DECIMAL": (Decimal, object),
    "BOOLEAN": (lambda cell: cell.lower() == "true", "boolean"),
}
