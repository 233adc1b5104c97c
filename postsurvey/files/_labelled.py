"""Value labels and declared missing values, for the formats that store types."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing, show
from postsurvey._typing import Bools, Floats, Label
from postsurvey.files._layout import described_frame, tidy
from postsurvey.files._source import Source
from postsurvey.files._values import doubt_far_dates, whole_if_possible
from postsurvey.tables._labels import label_text
from postsurvey.tables._numbers import is_number, read_number


@dataclass(frozen=True)
class Labelled:
    """A column of codes as they are stored, and what its file says about them."""

    values: pd.Series
    labels: Mapping[Any, str] = field(default_factory=dict)
    #: Closed ranges of codes that are declared missing.
    missing: Sequence[tuple[Any, Any]] = ()
    ordered: bool = False
    #: The dates or times that the codes stand for, if they do.
    dates: pd.Series | None = None
    #: Whether the file holds the numbers in single precision, though they come as doubles.
    single: bool = False
    question: str = ""
    #: The letters among its numbers that are Stata's and SAS's .a to .z, if they were kept.
    letters: Collection[str] = ()
    #: Whether the codes stay unless labels are asked for, as in a frame that was saved with them.
    as_codes: bool = False


#: A file's column names, which may repeat, and its columns.
Stored = tuple[list[str], list[Labelled]]
_FIRST, _END = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31", "s") + np.timedelta64(1, "D")


def labelled_frame(names: Sequence[str], columns: Sequence[Labelled], source: Source) -> pd.DataFrame:
    """Apply the declarations. A column with labels for only some of its values stays as codes."""
    names, wanted = source.distinct_names(names), source.options.labels
    frame, partly, kept = {}, [], {}
    for name, column in zip(names, columns, strict=True):
        values, labels = _answers(column, name, source)
        applies = bool(labels) and (not column.as_codes if wanted is None else wanted)
        present = values.dropna().unique().tolist() if applies else []
        named = [code for code in present if code in labels]
        if applies and (wanted or (named and len(named) == len(present))):
            labels = {code: label_text(code) for code in present} | labels
            frame[name] = _categorical(values, labels, column.ordered)
            continue
        if named and source.options.matters(name):
            examples = ", ".join(f"{show(code)} is {labels[code]!r}" for code in sorted(named)[:3])
            partly.append(f"{name!r} ({examples})")
        if labels and column.dates is None:
            kept[name] = {_plain_code(code): labels[code] for code in sorted(labels)}
        shown = values if column.dates is None else column.dates.mask(values.isna())
        frame[name] = _in_calendar(shown, values, name, source)
    if partly:
        more = f" and {len(partly) - 5:,} more" if len(partly) > 5 else ""
        source.warn(
            f"Only some values have a label in {', '.join(partly[:5])}{more}, so the codes were kept. "
            "Name any that are not answers in missing=, or choose with labels=True or labels=False."
        )
    return described_frame(frame, [each.question for each in columns], kept)


def _plain_code(code: Any) -> Label:
    """Return a key that prints as the column's values do, and that JSON can hold."""
    return str(code) if isinstance(code, str) else int(code) if float(code).is_integer() else float(code)


def as_dates(seconds: Floats, origin: str) -> pd.Series:
    """Count seconds from a day. Those beyond the years 1 to 9999 are missing."""
    start = np.datetime64(origin, "s")
    inside = (seconds >= (_FIRST - start).astype(int)) & (seconds < (_END - start).astype(int))
    part, whole = np.modf(np.where(inside, seconds, 0))
    moments = start + (whole.astype(np.int64) * 10**6 + np.rint(part * 1e6).astype(np.int64)).view("m8[us]")
    return pd.Series(np.where(inside, moments, np.datetime64("NaT", "us")))


def is_far(dates: pd.Series) -> Bools:
    """Mark the moments beyond the years 1 to 9999, and those that their time zone could put beyond."""
    moments = dates.to_numpy(f"M8[{dates.dt.unit}]").astype("M8[s]")
    margin = np.timedelta64(int(str(dates.dt.tz or "UTC") != "UTC"), "D")
    far: Bools = (moments < _FIRST + margin) | (moments >= _END - margin)
    return far


def _in_calendar(dates: pd.Series, stored: pd.Series, name: str, source: Source) -> pd.Series:
    """Make a date beyond the years 1 to 9999 missing. It is a code for "never", and Python cannot show it."""
    if dates.dtype.kind != "M":
        return dates
    dates = dates.mask(is_far(dates))
    doubt_far_dates(name, (dates.isna() & stored.notna()).sum(), source)
    return dates


def _answers(column: Labelled, name: str, source: Source) -> tuple[pd.Series, dict[Any, str]]:
    """Return the codes, NaN where missing, and the labels of the others.

    Declarations are matched before text is trimmed, since ' 9' may be missing where '9' is an answer.
    """
    values = column.values.reset_index(drop=True)
    if column.missing:
        values = values.mask(is_declared(values, column))
        _doubt_padding(values, column, name, source)
    texts = bool(column.labels) and pd.api.types.infer_dtype(values.dropna()) == "string"
    # Leave out the labels of Stata's and SAS's .a to .z, which are letters among numbers.
    codes = pd.Series(
        [code for code in column.labels if isinstance(code, str) == texts and code == code],
        dtype=object if texts else float,
    )
    labels = {code: column.labels[code] for code in codes[~is_declared(codes, column)]}
    trimmed = {tidy(code) if texts else code: label for code, label in labels.items()}
    if len(trimmed) == len(labels):  # Otherwise only their padding tells two labelled codes apart.
        values, labels = _plain(values), trimmed
    else:
        values = values.mask(values == "")
    if markers := source.options.missing:
        out = _named_codes(markers, labels, name, source, by_code=column.dates is None)
        dates = values if column.dates is None else column.dates
        values = values.mask(_is_among(values, out, column.single) | _is_named_date(dates, markers))
        labels = {code: label for code, label in labels.items() if code not in out}
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_categories([each for each in values.cat.categories if each in out])
    if values.dtype == np.float64:
        values = pd.Series(whole_if_possible(values.to_numpy()))
    return values, {code: tidy(label) or label_text(code) for code, label in labels.items() if code != ""}


def _plain(values: pd.Series) -> pd.Series:
    """Trim text, make empty text missing, and give numbers their own type."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "string":
        codes, found = pd.factorize(values)
        return pd.Series(np.array([*(tidy(each) or np.nan for each in found), np.nan], dtype=object)[codes])
    if values.dtype == object and kind in ("integer", "floating", "mixed-integer-float", "empty"):
        return values.astype(float)
    return values


def is_declared(codes: pd.Series, column: Labelled) -> pd.Series:
    present = codes.dropna()
    missing = present.isin([low for low, high in column.missing if low == high])
    for low, high in column.missing:
        if low != high and pd.notna(low) and pd.notna(high):
            missing |= present.between(low, high)
    return missing.reindex(codes.index, fill_value=False)


def _doubt_padding(values: pd.Series, column: Labelled, name: str, source: Source) -> None:
    declared = {tidy(low) for low, _ in column.missing if isinstance(low, str)} - {""}
    if declared and source.options.matters(name):
        alike = [each for each in values.dropna().unique() if tidy(each) in declared]
        if doubtful := [each for each in alike if each not in column.labels]:
            source.warn(
                f"In column {name!r}, {listing(doubtful)} differs from a declared missing value only in its "
                "padding, and was kept as SPSS keeps it. If it is not an answer, name it in missing=."
            )


def _named_codes(
    markers: Collection[str], labels: Mapping[Label, str], name: str, source: Source, by_code: bool
) -> list[Label]:
    """Return the codes that `missing=` names. One that is a labelled code does not also name a label."""
    out = []
    for marker in markers:
        codes = [marker, *([read_number(marker, ".")] if is_number(marker) else [])] if by_code else []
        others = [code for code, label in labels.items() if tidy(label) == marker and code not in codes]
        if others and any(code in labels for code in codes):
            if source.options.matters(name):
                source.warn(
                    f"In column {name!r}, {marker!r} is a code, and also the label of the code "
                    f"{listing(others)}. Only the first was read as missing: name the other by its code."
                )
            others = []
        out += [*codes, *others]
    return out


def _is_among(codes: pd.Series, chosen: list[Label], single: bool) -> pd.Series:
    """Compare numbers at the precision in which they are stored: a single holds 99.9 with fewer digits."""
    kind, held = codes.dtype.kind, pd.api.types.infer_dtype(codes)
    numbers = np.array([each for each in chosen if not isinstance(each, str)], dtype=float)
    if kind in "iuf" or held == "decimal":
        size = 4 if single else codes.dtype.itemsize if kind == "f" else 8
        with np.errstate(over="ignore"):
            stored = numbers.astype(f"f{size}").astype(float)
        return pd.Series(np.isin(codes.to_numpy(float, na_value=np.nan), stored))
    return codes.astype(object).isin(chosen) if kind in "OU" and held != "boolean" else codes.isna()


def _is_named_date(dates: pd.Series, markers: Collection[str]) -> pd.Series:
    """Match dates written as 1900-01-01, with or without a time of day."""
    if dates.dtype.kind != "M":
        return dates.isin([])
    texts = dates.dt.tz_localize(None).astype(str).str.removesuffix(" 00:00:00")
    return texts.isin([each.removesuffix(" 00:00:00") for each in markers])


def _categorical(values: pd.Series, labels: Mapping[Any, str], ordered: bool) -> pd.Series:
    """Order the levels by code. Codes that share a label stay apart."""
    codes, uses = sorted(labels), Counter(labels.values())
    levels = [
        labels[code] if uses[labels[code]] == 1 else f"{labels[code]} ({label_text(code)})" for code in codes
    ]
    return pd.Series(pd.Categorical.from_codes(pd.Index(codes).get_indexer(values), levels, ordered))
