"""A CSV or TSV file as a DuckDB relation, if DuckDB sees in it what `read_table` would."""

import glob
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from postsurvey._messages import held_warnings, warn
from postsurvey.cli._records import Records, check_records
from postsurvey.cli._relation import BATCH, UNCHECKED, Untidy, Uses, check_case, connection, literal, select
from postsurvey.cli._witness import Witness, flagged
from postsurvey.errors import SurveyError
from postsurvey.files._layout import column_name, tidy
from postsurvey.files._source import Source
from postsurvey.files._values import NOT_A_NUMBER, has_two_readings, typed_columns
from postsurvey.files._verbatim import ABSENT, LOSSLESS

_PRESENT = (
    f"CASE WHEN trim({{0}}) NOT IN ({', '.join(map(literal, sorted(NOT_A_NUMBER)))}) THEN trim({{0}}) END"
)
_TRUTH = f"lower({_PRESENT}) = 'true'"
#: The SQL that may give a column, by the kind of type that the careful reader gives it.
_READINGS = {
    "i": [f"CAST(CAST({_PRESENT} AS DOUBLE) AS BIGINT)"],
    "f": [f"CAST({_PRESENT} AS DOUBLE)"],
    "b": [_TRUTH],
    "O": ["nullif(trim({0}), '')", "CASE WHEN trim({0}) NOT IN ('', 'NA') THEN trim({0}) END"],
}


def open_text(path: Path, source: Source, uses: Uses) -> duckdb.DuckDBPyRelation:
    """Type each column that matters by SQL that gives its witness the careful reader's values."""
    records = check_records(path, source)
    names = [column_name(each, k) for k, each in enumerate(records.names)]
    check_case(names)
    table = connection().read_csv(
        glob.escape(str(path)),
        header=True,
        auto_detect=False,
        columns={f"c{k}": "VARCHAR" for k in range(len(names))},
        sep=records.separator,
        quotechar='"',
        escapechar='"',
        hive_partitioning=False,
    )
    used = [k for k, name in enumerate(names) if source.options.matters(name)]
    witnesses = _witnesses(table, used, records)
    cells = {k: _tidied(each) for k, each in witnesses.items()}
    if any(map(has_two_readings, cells.values())):  # Then any other column may show the decimal mark.
        others = _witnesses(table, [k for k in range(len(names)) if k not in cells], records)
        witnesses, cells = witnesses | others, cells | {k: _tidied(each) for k, each in others.items()}
    # A warning of stray text would count and place the witness's cells, so make that an error.
    strict = replace(source, options=replace(source.options, is_outcome=lambda name: True))
    lines = np.broadcast_to(0, records.rows)
    typed = typed_columns({names[k]: each for k, each in cells.items()}, lines, records.separator, strict)
    columns = dict.fromkeys(names, UNCHECKED)
    with held_warnings() as doubts:
        for k, witness in witnesses.items():
            reason = Untidy(f"as column {names[k]!r} has numbers, spellings or spaces that need tidying")
            try:
                values = pd.Series(next(typed)[1])
            except SurveyError:
                raise reason from None
            if witness.is_free_text and values.dtype.kind != "O":
                raise reason
            if not (records.names[k] or cells[k].any()):
                del columns[names[k]]
            elif k in used:
                if (reading := _reading(witness, values)) is None:
                    raise reason
                columns[names[k]] = reading.format(f"c{k}")
    for doubt in doubts:
        warn(doubt)
    if uses.copies:
        unused = [k for k, name in enumerate(names) if columns.get(name) == UNCHECKED]
        for k, copy in zip(unused, _copies(table, unused), strict=True):
            columns[names[k]] = copy or f"c{k}"
            if not (copy or records.names[k]):
                del columns[names[k]]
    return select(table, columns)


def _copies(table: duckdb.DuckDBPyRelation, columns: list[int]) -> Iterator[str | None]:
    """Yield the SQL that copies each column in the first type that loses nothing, or None if it is empty."""
    cells = [f"CASE WHEN c{k} NOT IN ({', '.join(map(literal, ABSENT))}) THEN c{k} END" for k in columns]
    tests = []
    for k, cell in zip(columns, cells, strict=True):
        fits = [f"bool_and(regexp_full_match({cell}, {literal(each)}))" for each in LOSSLESS.values()]
        places = f"length(split_part({cell}, '.', 2))"
        tests.append(f"row(count(c{k}), min({places}), max({places}), {', '.join(fits)})")
    found = table.aggregate(", ".join(tests)).fetchall()[0] if tests else ()
    for k, cell, (count, least, most, *fit) in zip(columns, cells, found, strict=True):
        kinds = [
            kind
            for kind, each in zip(LOSSLESS, fit, strict=True)
            if each and (kind != "DECIMAL" or least == most)
        ]
        kind = kinds[0].replace("DECIMAL", f"DECIMAL(38, {most})") if kinds else None
        yield f"CAST({cell} AS {kind})" if kind else f"c{k}" if count else None


def _witnesses(
    table: duckdb.DuckDBPyRelation, columns: Collection[int], records: Records
) -> dict[int, Witness]:
    """Read the file once. Refuse the rows that the careful reader leaves out wherever they are."""
    bare = r"regexp_replace(nfc_normalize({}), '[\pZ\pC]', '', 'g')".format
    no_data = " AND ".join(
        f"coalesce({bare(f'c{k}')}, '') IN ('', {bare(literal(name))})"
        for k, name in enumerate(records.names)
    )
    wanted = [f"CASE WHEN {no_data} THEN 1 END", *(flagged(f"trim(c{k})") for k in columns)]
    query = table.project(", ".join(f"{each} AS v{k}" for k, each in enumerate(wanted)))
    witnesses, rows = {k: Witness(records.rows) for k in columns}, 0
    for batch in query.arrow(BATCH // (1 + len(wanted) // 10)):
        rows += len(batch)
        if batch.column(0).null_count < len(batch):
            raise Untidy("on a file with an empty row, or a repeat of its header")
        for witness, cells in zip(witnesses.values(), batch.columns[1:], strict=True):
            witness.add(cells)
    if rows != records.rows:
        raise Untidy(f"as it finds {rows:,} of the file's {records.rows:,} rows")
    return witnesses


def _tidied(witness: Witness) -> NDArray[np.object_]:
    return np.array([tidy(each) for each in witness.cells], dtype=object)


def _reading(witness: Witness, expected: pd.Series) -> str | None:
    cells = connection().from_arrow(pa.table({"cell": witness.cells}))
    wanted = [(None if absent else value,) for value, absent in zip(expected, expected.isna(), strict=True)]
    for reading in _READINGS.get(expected.dtype.kind, ()):
        try:
            if cells.project(reading.format("cell")).fetchall() == wanted:
                return reading
        except duckdb.ConversionException:
            continue
    return None
