"""R's rds and RData files: finding the table among their objects, and reading its columns."""

import codecs
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import counted, listing
from postsurvey._typing import Label
from postsurvey.files import _r_stream as r
from postsurvey.files._labelled import Labelled, Stored, as_dates
from postsurvey.files._r_stream import Compact, RObject
from postsurvey.files._source import MAX_SPAN, Source

_VECTORS = (r.LOGICAL, r.INTEGER, r.DOUBLE, r.COMPLEX, r.TEXT, r.RAW)
_NOTHING = RObject(r.TEXT, [])
_SECONDS = {"Date": 86_400, "POSIXct": 1}


def read_r(source: Source) -> Stored:
    workspace = source.data.startswith(b"RD")
    if workspace and source.data[3:4] == b"1":
        raise source.error("R's format version 1 is not supported. In R, load it and save it again.")
    try:
        stream = r.Stream(source.data.partition(b"\n")[2] if workspace else source.data)
        found = stream.read()
    except (EOFError, ValueError, OverflowError) as error:
        raise source.damaged("R", error) from error
    except RecursionError:
        raise source.error(
            "Objects nested hundreds deep are not supported. In R, save the data frame alone."
        ) from None
    if rest := stream.rest():
        if not re.match(rb"(RD[XAB]\d\r?\n)?(%s)" % r.START, rest):
            raise source.damaged("R", "its contents end before the file does")
        raise source.error("More follows its first object. In R, save the data frame alone.")
    encoding = source.options.encoding or _codec(stream.encoding)
    source = replace(source, options=replace(source.options, encoding=encoding))
    table = _choose(found, source)
    return (_frame if _is_frame(table, source) else _counts)(table, source)


def _codec(name: str) -> str:
    """A session in the C locale says ASCII, whatever its text is."""
    try:
        return "utf-8" if codecs.lookup(name).name == "ascii" else name
    except (LookupError, ValueError):
        return "utf-8"


def _choose(found: RObject, source: Source) -> RObject:
    """Take the object, or the table in a workspace or a list. A named vector or matrix comes last."""
    if _is_frame(found, source) or _is_labelled(found):
        return found
    objects = list(found.tagged().items())
    if found.kind == r.LIST:
        objects = list(zip(_names(found, "item", source), _values(found, source), strict=True))
    usable = [(name, each) for name, each in objects if _is_frame(each, source) or _is_labelled(each)]
    if not usable:
        raise source.error("It holds no data frame or table. In R, save as.data.frame() of the object.")
    if source.options.sheet is not None:
        chosen = source.find(source.options.sheet, list(dict(usable)), "data frame")
        tables = [(name, each) for name, each in usable if name == chosen]
    else:
        tables = [
            (name, each)
            for name, each in usable
            if _is_frame(each, source) or "table" in _attribute(each, "class", source)
        ] or usable
    if len(tables) > 1:
        names = [name for name, _ in tables]
        remedy = "Choose one with sheet=." if len(set(names)) > 1 else "In R, give each a name of its own."
        raise source.error(f"It holds several tables: {listing(names)}. {remedy}")
    return tables[0][1]


def _names(found: RObject, noun: str, source: Source) -> list[str]:
    """Return the names in a list, with one such as 'column 2' for each item that has none."""
    size = len(_values(found, source))
    given = _attribute(found, "names", source) or [""] * size
    if len(given) != size:
        raise source.damaged("R", f"a list of {size:,} has {counted(len(given), 'name')}")
    return [str(name or f"{noun} {k}") for k, name in enumerate(given, 1)]


def _is_frame(found: RObject, source: Source) -> bool:
    return found.kind == r.LIST and (
        "row.names" in found.attributes or "data.frame" in _attribute(found, "class", source)
    )


def _is_labelled(found: RObject) -> bool:
    return found.kind in _VECTORS and ("names" in found.attributes or "dimnames" in found.attributes)


def _frame(frame: RObject, source: Source) -> Stored:
    names = _names(frame, "column", source)
    columns = [
        replace(_column(each, name, source), question=_question(each, source))
        for name, each in zip(names, _values(frame, source), strict=True)
    ]
    # The package foreign keeps the questions with the frame.
    for key in "variable.labels", "var.labels":
        if len(questions := _attribute(frame, key, source)) == len(columns):
            columns = [
                replace(a, question=a.question or str(b or ""))
                for a, b in zip(columns, questions, strict=True)
            ]
    if frame.attributes.get("row.names", _NOTHING).kind == r.TEXT:
        rows = _attribute(frame, "row.names", source)
        if not all(str(each).isdigit() for each in rows):
            names, columns = ["column 1", *names], [Labelled(pd.Series(rows)), *columns]
    if len({len(each.values) for each in columns}) > 1:
        sizes = {len(each.values): name for name, each in zip(names, columns, strict=True)}
        found = ", ".join(f"{name!r} has {counted(size, 'value')}" for size, name in sizes.items())
        raise source.error(f"Its columns differ in length: {found}. In R, make the data frame again.")
    return names, columns


def _question(vector: RObject, source: Source) -> str:
    return next((each for each in _attribute(vector, "label", source) if isinstance(each, str)), "")


def _counts(table: RObject, source: Source) -> Stored:
    """Lay out what table() and xtabs() give with a row for each cell."""
    margins = table.attributes.get("dimnames") or RObject(r.LIST, [table.attributes["names"]])
    values = _column(replace(table, attributes=table.attributes | {"dim": _NOTHING}), "Freq", source).values
    shape = _attribute(table, "dim", source) or [len(values)]
    levels = [
        _values(each, source) if each.kind == r.TEXT else range(int(size)) if 0 <= size < 2**31 else ()
        for each, size in zip(_values(margins, source) if margins.kind == r.LIST else (), shape, strict=False)
    ]
    if list(map(len, levels)) != shape or math.prod(shape) != len(values):
        raise source.damaged("R", "a table's labels do not fit its cells")
    cells = np.indices(list(map(len, levels)))
    order = np.arange(len(values)).reshape(cells.shape[1:], order="F").ravel()
    return [*_names(margins, "column", source), "Freq"], [
        *(Labelled(_factor(k.ravel(), list(each), False)) for k, each in zip(cells, levels, strict=True)),
        Labelled(values.take(order)),
    ]


def _column(vector: RObject, name: str, source: Source) -> Labelled:
    classes = _attribute(vector, "class", source)
    if vector.kind not in _VECTORS or any(size != 1 for size in _attribute(vector, "dim", source)[1:]):
        what = f" (of class {classes[0]})" if classes else ""
        raise source.error(
            f"Column {name!r} is a list or a matrix{what}, which is not supported. In R, remove it, "
            "convert it or split it into columns."
        )
    values = _values(vector, source)
    if "factor" in classes and vector.kind != r.TEXT:
        levels = _attribute(vector, "levels", source)
        if len(stray := np.setdiff1d(values[~np.isnan(values)], np.arange(len(levels)) + 1)):
            raise source.error(
                f"Column {name!r} is a factor of {counted(len(levels), 'level')}, but has the codes "
                f"{listing(stray.tolist())}. In R, make it again, or save the file again."
            )
        return Labelled(_factor(np.nan_to_num(values).astype(int) - 1, levels, "ordered" in classes))
    if "integer64" in classes and vector.kind == r.DOUBLE and not isinstance(vector.value, Compact):
        return Labelled(_integer64(vector.value, name, source))
    if vector.kind == r.LOGICAL:
        truth, absent = values != 0, np.isnan(values)
        return Labelled(pd.Series(pd.arrays.BooleanArray(truth, absent) if absent.any() else truth))
    column = Labelled(pd.Series(values, dtype=object if isinstance(values, list) else None))
    if unit := next((each for each in classes if each in _SECONDS and vector.kind != r.TEXT), None):
        dates = as_dates(np.clip(values.real, -1e15, 1e15) * _SECONDS[unit], "1970-01-01")
        column = replace(column, dates=dates if unit == "Date" else dates.dt.tz_localize("UTC"))
    # haven's attributes for the declarations of SPSS, Stata and SAS.
    missing = [(code, code) for code in _attribute(vector, "na_values", source)]
    ends = _attribute(vector, "na_range", source)
    if len(ends) == 2 and all(isinstance(each, str) == (vector.kind == r.TEXT) for each in ends):
        missing.append((ends[0], ends[1]))
    if any("labelled" in str(each) for each in classes):
        labels = _attribute(vector.attributes.get("labels", _NOTHING), "names", source)
        named = zip(_attribute(vector, "labels", source), labels, strict=False)
        column = replace(column, labels={code: label or "" for code, label in named if code is not None})
    return replace(column, missing=missing)


def _factor(codes: NDArray[np.int_], levels: list[Label], ordered: bool) -> pd.Series:
    """A level that is NA is missing, and one that is repeated is one level, as they print in R."""
    places, distinct = pd.factorize(np.array(levels, dtype=object))
    return pd.Series(pd.Categorical.from_codes(np.append(places, -1)[codes], distinct.tolist(), ordered))


def _integer64(doubles: NDArray[np.float64], name: str, source: Source) -> pd.Series:
    """bit64 keeps integers in the bits of doubles, with the least one for NA."""
    bits = doubles.view(np.int64)
    if (bits == np.array(np.nan).view(np.int64)).any():
        raise source.error(
            f"Column {name!r} is an integer64 whose negative values were lost when it was saved as text. "
            "In R, save it again with ascii = FALSE."
        )
    return pd.Series(pd.arrays.IntegerArray(bits, bits == np.iinfo(np.int64).min))


def _attribute(found: RObject, name: str, source: Source) -> list[Any]:
    attribute = found.attributes.get(name, _NOTHING)
    return list(_values(attribute, source)) if attribute.kind in _VECTORS else []


def _values(found: RObject, source: Source) -> Any:
    """Return a vector's numbers as an array, NaN where missing; or a list of its texts or objects."""
    if isinstance(found.value, Compact):
        return _expanded(*found.value, source)
    if found.kind == r.TEXT:
        try:
            encoding = source.options.encoding or "utf-8"
            return [each.decode(encoding) if isinstance(each, bytes) else each for each in found.value]
        except (UnicodeError, LookupError) as error:
            raise source.undecodable(error) from error
    if found.kind in (r.LOGICAL, r.INTEGER, r.RAW):
        return np.where(found.value.astype(np.int32) == r.NA_INTEGER, np.nan, found.value)
    if found.kind in (r.DOUBLE, r.COMPLEX):  # R's NA is a signalling NaN, at which numpy warns.
        return np.where(np.isnan(found.value), np.nan, found.value)
    return found.value


def _expanded(form: str, state: RObject, source: Source) -> Any:
    if form in ("compact_intseq", "compact_realseq"):
        size, first, step = state.value
        if size > MAX_SPAN:
            raise source.error(
                f"It has a vector of {size:,.0f} values, and the limit is {MAX_SPAN:,}. Save fewer rows."
            )
        source.check_room("One of its vectors", 32 * int(np.nan_to_num(size)))
        return first + step * np.arange(size, dtype=float)
    if form == "deferred_string":
        (_, numbers), (_, penalty) = state.value
        scipen = penalty.value.sum() if numbers.kind == r.DOUBLE else 99  # Integers have no exponent.
        return [_as_character(each, scipen) for each in _values(numbers, source).tolist()]
    raise source.error(
        f"Vectors of the ALTREP class {form!r} are not supported. In R, save it with version = 2."
    )


def _as_character(number: float, penalty: int) -> str | None:
    """Spell a number as R does: 15 digits, with an exponent if that is shorter by more than `scipen`."""
    if not np.isfinite(number):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    digits, _, power = f"{number:.14e}".partition("e")
    scientific = f"{digits.rstrip('0').rstrip('.')}e{power}"
    fixed = f"{number + 0.0:.{max(len(digits.rstrip('0').partition('.')[2]) - int(power), 0)}f}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
