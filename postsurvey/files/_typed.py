"""Parquet through pyarrow; Stata, SPSS and SAS through pyreadstat."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from postsurvey._messages import import_extra
from postsurvey.files._labelled import Labelled, labelled_frame
from postsurvey.files._source import Source

if TYPE_CHECKING:
    import pyarrow as pa

_READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
    "SAS catalog": "read_sas7bcat",
}


def read_parquet(source: Source) -> pd.DataFrame:
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        table = parquet.ParquetFile(arrow.BufferReader(source.data)).read()
    except (arrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise source.damaged("Parquet", error) from error
    return from_arrow(table, source)


def from_arrow(table: "pa.Table", source: Source) -> pd.DataFrame:
    """Convert what a Parquet file holds. A named index of pandas becomes columns."""
    source.check_names(table.column_names)
    try:
        frame = table.to_pandas()
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        raise source.error(
            f"It holds values that pandas cannot ({error}). Convert or remove them."
        ) from error
    for name, column in zip(table.column_names, table.columns, strict=True):
        # Beside a null, integers become floats, in which long identifiers would run together.
        long = str(column.type) in ("int64", "uint64") and name in frame and frame[name].dtype == np.float64
        if long and frame[name].abs().max() >= 2**53:
            frame[name] = pd.array(column.to_pylist())
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    return labelled_frame(list(map(str, frame)), [Labelled(each) for _, each in frame.items()], source)


def read_stata(source: Source) -> pd.DataFrame:
    # Value labels come last, and the library does without them if they are cut off.
    if source.data.startswith(b"<") and b"</stata_dta>" not in source.data[-64:]:
        raise source.damaged("Stata", "its end is missing")
    return _labelled(source, "Stata", *_read(source, "Stata"))


def read_spss(source: Source) -> pd.DataFrame:
    # The library blanks declared values as it reads, but lists them only if it is told to keep them.
    declared = _read(source, "SPSS", metadataonly=True, user_missing=True, disable_datetime_conversion=True)
    frame, about = _read(source, "SPSS")
    about.missing_ranges = declared[1].missing_ranges
    return _labelled(source, "SPSS", frame, about)


def read_sas(source: Source) -> pd.DataFrame:
    return _labelled(source, "SAS", *_read(source, "SAS"))


def read_transport(source: Source) -> pd.DataFrame:
    """Read SAS transport. It stores no count of rows, so check that only padding follows the last."""
    data = source.data
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise source.error("This SAS transport file holds several data sets. Export the one that you need.")
    frame, about = _read(source, "SAS transport")
    start = data.find(b"HEADER RECORD*******OBS") + 80
    if len(data) % 80 or data[start + len(frame) * sum(about.variable_storage_width.values()) :].strip(
        b" \0"
    ):
        raise source.damaged("SAS transport", "it ends in the middle of a record")
    return _labelled(source, "SAS transport", frame, about)


def _read(source: Source, kind: str, **options: bool) -> tuple[pd.DataFrame, Any]:
    readstat = import_extra("pyreadstat", "readstat", f"Reading a {kind} file")
    try:
        frame, about = getattr(readstat, _READERS[kind])(
            io.BytesIO(source.data), encoding=source.options.encoding, **options
        )
    except OverflowError as error:
        raise source.error(
            "It has a date outside the years 1 to 9999. Declare that value missing, or give its column "
            "the format of a number."
        ) from error
    except (readstat.ReadstatError, readstat.PyreadstatError, UnicodeError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise source.undecodable(error) from error
        raise source.damaged(kind, error) from error
    if "metadataonly" not in options and (about.number_rows or 0) > len(frame):
        raise source.damaged(kind, f"it has {len(frame):,} of its {about.number_rows:,} rows")
    return frame, about


def _labelled(source: Source, kind: str, frame: pd.DataFrame, about: Any) -> pd.DataFrame:
    # The library renames a repeated column.
    source.check_names(
        [
            name.partition("_duplicated")[0] if name.partition("_duplicated")[2].isdigit() else name
            for name in frame
        ]
    )
    labels = about.variable_value_labels if source.options.catalog is None else _catalog_labels(source, about)
    dates = {name: each for name, each in frame.items() if infer_dtype(each).startswith(("date", "time"))}
    if dates:  # Labels and declarations speak of the numbers that are stored.
        frame = _read(source, kind, disable_datetime_conversion=True)[0]
    day = 86_400_000 if kind == "Stata" else 86_400
    for name in [name for name, each in dates.items() if infer_dtype(each) == "time"]:
        if not frame[name].dropna().between(0, day, "left").all():  # As a time of day, 25:00 would be 1:00.
            del dates[name]
    columns = [
        Labelled(
            values,
            labels.get(name, {}),
            [(each["lo"], each["hi"]) for each in about.missing_ranges.get(name, ())],
            about.variable_measure.get(name) == "ordinal",
            dates.get(name),
            about.readstat_variable_types.get(name) == "float",
        )
        for name, values in frame.items()
    ]
    return labelled_frame(list(frame), columns, source)


def _catalog_labels(source: Source, about: Any) -> dict[str, Any]:
    path = Path(source.options.catalog)
    try:
        catalog = Source(str(path), path.read_bytes(), source.options)
    except OSError as error:
        raise source.error(f"Its catalog, {path}, cannot be opened: {error.strerror}.") from error
    formats = _read(catalog, "SAS catalog")[1].value_labels
    return {name: formats[each] for name, each in about.variable_to_label.items() if each in formats}
