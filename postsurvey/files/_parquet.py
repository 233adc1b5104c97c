"""Parquet through pyarrow, with the labels that its metadata may hold."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from postsurvey._messages import import_extra
from postsurvey.files._apart import parse
from postsurvey.files._labelled import Labelled, Stored, labelled_frame
from postsurvey.files._source import Source
from postsurvey.tables._numbers import read_number

if TYPE_CHECKING:
    import pyarrow as pa

#: The key under which a file made from SPSS, Stata, SAS or R data keeps their declarations.
DECLARATIONS = b"postsurvey"
_QUESTION_KEYS = (b"label", b"variable_label", b"description", b"comment")


def load_parquet(source: Source) -> "pa.Table":
    return parse(source, "Parquet", "parquet", import_extra("pyarrow.parquet", "parquet", "Reading Parquet"))


def read_parquet(source: Source) -> Stored:
    return _stored(load_parquet(source), source)


def from_arrow(table: "pa.Table", source: Source) -> pd.DataFrame:
    return labelled_frame(*_stored(table, source), source)


def to_pandas(table: "pa.Table", source: Source, **options: Any) -> pd.DataFrame:
    """Convert a table. A named index of pandas becomes columns."""
    try:
        if len(set(names := table.column_names)) < len(names):
            table = table.rename_columns(source.distinct_names(names)).replace_schema_metadata()
        frame = table.to_pandas(date_as_object=False, **options)
        frame.attrs = {}
        if any(name is not None and name not in frame for name in frame.index.names):
            frame = frame.reset_index()
    except Exception as error:  # pandas follows the file's notes on its types, and can fail in any way.
        raise source.error(
            f"It holds values that pandas cannot ({error}). Convert or remove them."
        ) from error
    return frame


def _stored(table: "pa.Table", source: Source) -> Stored:
    frame = to_pandas(table, source)
    try:
        fields = dict(zip(table.column_names, zip(table.schema, table.columns, strict=True), strict=True))
        attrs = _note(table.schema, b"PANDAS_ATTRS") or _note(table.schema, b"pandas").get("attributes") or {}
        questions, labels = (
            _mapping(_mapping(attrs).get(key)) for key in ("variable_labels", "value_labels")
        )
        declared, columns = declarations(table.schema), []
        for name, values in frame.items():
            field, cells = fields.get(name, (None, None))
            if field and str(field.type) in ("int64", "uint64") and values.dtype == np.float64:
                # Beside a null, integers become floats, in which long identifiers would run together.
                values = pd.Series(pd.array(cells.to_pylist())) if values.abs().max() >= 2**53 else values
            elif field and str(field.type).startswith("date") and values.dtype.kind == "M":
                values = values.astype("datetime64[s]")
            notes = (field and field.metadata) or {}
            question = questions.get(name) or next(
                (notes[k].decode() for k in _QUESTION_KEYS if k in notes), ""
            )
            column = Labelled(values, _codes(_mapping(labels.get(name)), values), question=str(question))
            columns.append(
                _declared(column, declared[name]) if name in declared else replace(column, as_codes=True)
            )
    except (ValueError, TypeError, KeyError) as error:
        raise source.damaged("Parquet", f"its metadata are wrong: {error}") from error
    return list(map(str, frame)), columns


def _mapping(value: object) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {}


def _note(schema: "pa.Schema", key: bytes) -> dict[str, Any]:
    try:
        return _mapping(json.loads((schema.metadata or {}).get(key, "{}")))
    except ValueError:
        return {}


def _codes(labels: dict[str, Any], values: pd.Series) -> dict[Any, str]:
    """JSON makes every key text."""
    numeric = values.dtype.kind in "iuf"
    return {read_number(code, ".") if numeric else code: str(label) for code, label in labels.items()}


def declarations(schema: "pa.Schema") -> dict[str, Any]:
    return _note(schema, DECLARATIONS)


def _declared(column: Labelled, declared: dict[str, Any]) -> Labelled:
    kind = float if column.values.dtype.kind in "iuf" else str
    labels = {kind(code): str(label) for code, label in declared["labels"]}
    missing = [(kind(low), kind(high)) for low, high in declared["missing"]]
    return replace(column, labels=labels, missing=missing, ordered=bool(declared["ordered"]))


def declaration(column: Labelled) -> dict[str, Any]:
    """Return what `_declared` reads."""
    texts = pd.api.types.infer_dtype(column.values.dropna()) == "string"
    labels = [each for each in column.labels.items() if isinstance(each[0], str) == texts]
    missing = [each for each in column.missing if None not in each]
    return {"labels": labels, "missing": missing, "ordered": column.ordered}
