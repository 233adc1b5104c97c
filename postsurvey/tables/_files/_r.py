"""R's rds and RData files: finding the table among their objects, and reading its columns."""

import codecs
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from postsurvey._messages import counted, listing
from postsurvey.tables._files import _r_stream as r
from postsurvey.tables._files._labelled import Labelled, labelled_frame
from postsurvey.tables._files._r_stream import RObject
from postsurvey.tables._files._source import Source

_VECTORS = (r.LOGICAL, r.INTEGER, r.DOUBLE, r.COMPLEX, r.TEXT, r.RAW)
_NOTHING = RObject(r.TEXT, [])
_MICROSECONDS = {"Date": 86_400e6, "POSIXct": 1e6}


def read_r(source: Source) -> pd.DataFrame:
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
    if not stream.at_end():
        raise source.error("More follows its first object. In R, save the data frame alone.")
    encoding = source.options.encoding or _codec(stream.encoding)
    source = replace(source, options=replace(source.options, encoding=encoding))
    table = _choose(found, source)
    names, columns = (_frame if _is_frame(table) else _counts)(table, source)
    return labelled_frame(names, columns, source)


def _codec(name: str) -> str:
    """A session in the C locale says ASCII, whatever its text is."""
    try:
        return "utf-8" if codecs.lookup(name).name == "ascii" else name
    except LookupError:
        return "utf-8"


def _choose(found: RObject, source: Source) -> RObject:
    """Take the object, or the table in a workspace or a list. A named vector or matrix comes last."""
    if _is_frame(found) or _is_labelled(found):
        return found
    objects = found.tagged()
    if _kind(found) == r.LIST:
        objects = dict(
            zip(map(str, _attribute(found, "names", source)), _values(found, source), strict=False)
        )
    usable = {name: each for name, each in objects.items() if _is_frame(each) or _is_labelled(each)}
    if not usable:
        raise source.error("It holds no data frame or table. In R, save as.data.frame() of the object.")
    if source.options.sheet is not None:
        return usable[source.find(source.options.sheet, list(usable), "data frame")]
    tables = [
        name
        for name, each in usable.items()
        if _is_frame(each) or "table" in _attribute(each, "class", source)
    ] or list(usable)
    if len(tables) > 1:
        raise source.error(f"It holds several tables: {listing(tables)}. Choose one with sheet=.")
    return usable[tables[0]]


def _is_frame(found: RObject) -> bool:
    return _kind(found) == r.LIST and "row.names" in found.attributes


def _is_labelled(found: RObject) -> bool:
    return _kind(found) in _VECTORS and ("names" in found.attributes or "dimnames" in found.attributes)


def _frame(frame: RObject, source: Source) -> tuple[list[str], list[Labelled]]:
    vectors, given = _values(frame, source), _attribute(frame, "names", source)
    names = [(given[k] if given else None) or f"column {k + 1}" for k in range(len(vectors))]
    columns = [_column(each, name, source) for name, each in zip(names, vectors, strict=True)]
    if len({len(each.values) for each in columns}) > 1:
        raise source.error("Its columns differ in length. In R, make the data frame again.")
    rows = _attribute(frame, "row.names", source)
    if _kind(frame.attributes["row.names"]) == r.TEXT and not all(str(each).isdigit() for each in rows):
        return ["column 1", *names], [Labelled(pd.Series(rows)), *columns]
    return names, columns


def _counts(table: RObject, source: Source) -> tuple[list[str], list[Labelled]]:
    """Lay out what table() and xtabs() give with a row for each cell."""
    margins = table.attributes.get("dimnames") or RObject(r.LIST, [table.attributes["names"]])
    values = _column(replace(table, attributes=table.attributes | {"dim": _NOTHING}), "Freq", source).values
    shape = [int(size) for size in _attribute(table, "dim", source)] or [len(values)]
    levels = [
        range(size) if each.kind == r.NULL else _values(each, source)
        for each, size in zip(_values(margins, source), shape, strict=True)
    ]
    cells = np.array(list(product(*map(range, shape))), dtype=int).reshape(-1, len(shape)).T
    given = _attribute(margins, "names", source) or [""] * len(shape)
    return [*(name or f"column {k}" for k, name in enumerate(given, 1)), "Freq"], [
        *(Labelled(_factor(codes, list(each), False)) for codes, each in zip(cells, levels, strict=True)),
        Labelled(values.take(np.ravel_multi_index(tuple(cells), shape, order="F"))),
    ]


def _column(vector: RObject, name: str, source: Source) -> Labelled:
    classes = _attribute(vector, "class", source)
    if _kind(vector) not in _VECTORS or any(size != 1 for size in _attribute(vector, "dim", source)[1:]):
        what = f" (of class {classes[0]})" if classes else ""
        raise source.error(
            f"Column {name!r} is a list or a matrix{what}, which is not supported. In R, remove it, "
            "convert it or split it into columns."
        )
    values = _values(vector, source)
    if "factor" in classes:
        codes = np.nan_to_num(values).astype(int) - 1
        return Labelled(_factor(codes, _attribute(vector, "levels", source), "ordered" in classes))
    if "integer64" in classes:  # bit64 keeps integers in the bits of doubles, with the least one for NA.
        bits = _unwrapped(vector).value.view(np.int64)
        return Labelled(pd.Series(pd.arrays.IntegerArray(bits, bits == np.iinfo(np.int64).min)))
    if _kind(vector) == r.LOGICAL:
        return Labelled(pd.Series(pd.array(values, "boolean") if np.isnan(values).any() else values != 0))
    column = Labelled(pd.Series(values, dtype=object if isinstance(values, list) else None))
    if unit := next((each for each in classes if each in _MICROSECONDS and _kind(vector) != r.TEXT), None):
        column = replace(column, dates=_dates(values, unit, name, source))
    # haven's attributes for the declarations of SPSS, Stata and SAS.
    missing = [(code, code) for code in _attribute(vector, "na_values", source)]
    if len(ends := _attribute(vector, "na_range", source)) == 2:
        missing.append((ends[0], ends[1]))
    if any("labelled" in each for each in classes):
        labels = _attribute(vector.attributes.get("labels", _NOTHING), "names", source)
        named = zip(_attribute(vector, "labels", source), labels, strict=False)
        column = replace(column, labels={code: label or "" for code, label in named if code is not None})
    return replace(column, missing=missing)


def _factor(codes: NDArray[np.int_], levels: list[Any], ordered: bool) -> pd.Series:
    """A level that is NA is missing, and one that is repeated is one level, as they print in R."""
    places, distinct = pd.factorize(np.array(levels, dtype=object))
    codes = np.append(places, -1)[np.clip(codes, -1, len(levels))]
    return pd.Series(pd.Categorical.from_codes(codes, distinct.tolist(), ordered))


def _dates(values: NDArray[np.float64], unit: str, name: str, source: Source) -> pd.Series:
    beyond = np.abs(values) > 2**62 / _MICROSECONDS[unit]
    if beyond.any() and source.options.matters(name):
        source.warn(f"Column {name!r} has {counted(beyond.sum(), 'infinite date')}, read as missing.")
    moments = np.round(np.where(beyond, np.nan, values) * _MICROSECONDS[unit])
    whole = np.where(np.isnan(moments), np.iinfo(np.int64).min, moments).astype(np.int64)
    dates = pd.Series(whole.view("datetime64[us]"))
    return dates if unit == "Date" else dates.dt.tz_localize("UTC")


def _attribute(found: RObject, name: str, source: Source) -> list[Any]:
    attribute = found.attributes.get(name, _NOTHING)
    return list(_values(attribute, source)) if _kind(attribute) in _VECTORS else []


def _compact_form(found: RObject) -> str:
    """Name the class of a vector that R keeps in a short form (ALTREP), such as 1:n."""
    return str(found.value[0].value[0][1].value) if found.kind == r.COMPACT else ""


def _unwrapped(found: RObject) -> RObject:
    while _compact_form(found).startswith("wrap_"):
        found = found.value[1].value[0][1]
    return found


def _kind(found: RObject) -> int:
    return int(found.value[0].value[2][1].value[0]) if found.kind == r.COMPACT else found.kind


def _values(found: RObject, source: Source) -> Any:
    """Return a vector's numbers as an array, NaN where missing; or a list of its texts or objects."""
    found = _unwrapped(found)
    if found.kind == r.COMPACT:
        return _expanded(found, source)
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


def _expanded(found: RObject, source: Source) -> Any:
    form, state = _compact_form(found), found.value[1]
    if form in ("compact_intseq", "compact_realseq"):
        size, first, step = state.value
        return first + step * np.arange(size)
    if form == "deferred_string":
        (_, numbers), (_, penalty) = state.value
        scipen = int(penalty.value[0]) if _kind(numbers) == r.DOUBLE else 99  # Integers have no exponent.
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
