"""Reading and checking what users pass to a scheme or a strategy."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import counted, listing, show, suggestion
from postsurvey._typing import Floats, Ints, Label, Seed
from postsurvey.errors import SurveyError
from postsurvey.tables._codes import code, cross, object_array
from postsurvey.tables._labels import match_labels


def read_whole(value: object, name: str, least: int = 0) -> int:
    """Return a whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value).is_integer():
        raise SurveyError(f"{name} must be a whole number, not {show(value)}.")
    if float(value) < least:
        raise SurveyError(f"{name} must be at least {least}, not {show(value)}.")
    return int(float(value))


def read_sample_size(n: object, N: int) -> int:
    """Return n, which lies in 1..N."""
    n = read_whole(n, "The sample size n", 1)
    if n > N:
        raise SurveyError(
            f"A sample of n = {n:,} cannot be drawn without replacement from {counted(N, 'unit')}. "
            f"Choose n from 1 to {N:,}."
        )
    return n


def read_numbers(values: Any, name: str) -> Floats:
    """Copy a flat sequence of numbers. Missing ones become NaN."""
    try:
        if np.ndim(values) == 1:
            column = pd.Series(values)
            if column.dtype.kind not in "cmM":
                return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise SurveyError(f"{name} must hold numbers ({error}).") from None
    raise SurveyError(f"{name} must be a flat sequence of numbers, such as a list or a column.")


def read_sizes(size: Any) -> Floats:
    """Copy the sizes, which must be positive and finite."""
    name = "size" if getattr(size, "name", None) is None else f"size (column {show(size.name)})"
    values = read_numbers(size, name)
    if not len(values):
        raise SurveyError(f"{name} is empty. Give a size for every unit of the population.")
    faults = {"missing": np.isnan(values), "infinite": np.isinf(values), "zero or negative": values <= 0}
    for fault, bad in faults.items():
        if bad.any():
            raise SurveyError(
                f"{name} is {fault} for {counted(bad.sum(), 'unit')}, at position "
                f"{listing(bad.nonzero()[0])}. "
                "Give every unit a positive size, or remove those units from the population."
            )
    if values.min() < values.max() * 1e-100:
        raise SurveyError(
            f"{name} runs from {show(values.min())} to {show(values.max())}, too wide a range to compute "
            "with. Raise the smallest sizes."
        )
    return values


def read_positions(values: object, N: int, name: str, ndim: int) -> Ints:
    """Copy one sample, or rows of samples, each in ascending order."""
    try:
        array = np.asarray(_as_list(values) if ndim == 1 else _as_rows(values))
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim != ndim:
        shape = "a flat sequence of positions" if ndim == 1 else "rows of positions, all of one length"
        raise SurveyError(f"{name} must be {shape}.")
    if array.dtype.kind == "b":
        raise SurveyError(f"{name} must hold positions, not True and False. Use numpy.flatnonzero(mask).")
    if array.dtype.kind not in "iuf" or (array != np.floor(array)).any():
        raise SurveyError(f"{name} must hold whole numbers: the units' positions, counted from 0.")
    if (outside := (array < 0) | (array >= N)).any():
        raise SurveyError(
            f"{name} holds {listing(np.unique(array[outside]))}, but positions run from 0 to {N - 1:,}."
        )
    array = np.sort(array.astype(np.intp), axis=-1)
    if (again := array[..., 1:] == array[..., :-1]).any():
        raise SurveyError(
            f"{name} repeats position {listing(np.unique(array[..., 1:][again]))} within a sample. "
            "Sampling is without replacement: give each unit once."
        )
    return array


def _as_list(values: object) -> Any:
    return list(values) if isinstance(values, set | frozenset) else values


def _as_rows(values: Any) -> Any:
    return values if isinstance(values, np.ndarray | pd.DataFrame) else [_as_list(row) for row in values]


def read_labels(labels: Any, N: int | None) -> tuple[Ints, list[Any]]:
    """Code a label for each unit. The columns of a DataFrame are crossed, and give tuples."""
    columns = _label_columns(labels)
    if N is not None and len(columns[0]) != N:
        raise SurveyError(
            f"labels has {counted(len(columns[0]), 'value')}, but the population has {counted(N, 'unit')}. "
            "Give one label for every unit of the population, sampled or not."
        )
    coded = [code(column) for column in columns]
    for column in coded:
        if (missing := column.missing()) is not None:
            raise SurveyError(
                f"labels is missing for {counted(missing.sum(), 'unit')}, at position "
                f"{listing(missing.nonzero()[0])}. Give those units a label, such as 'unknown'."
            )
    groups = cross(coded, range(len(coded)))
    levels = groups.labels[0].tolist() if len(coded) == 1 else groups.named()
    return np.array(groups.codes, dtype=np.intp), levels


def _label_columns(labels: Any) -> list[Any]:
    if isinstance(labels, pd.DataFrame) and labels.shape[1]:
        return [column for _, column in labels.items()]
    if isinstance(labels, list | tuple | range):
        return [pd.Series(object_array(labels)).infer_objects()]
    if isinstance(labels, pd.MultiIndex):
        return _label_columns(labels.to_frame(allow_duplicates=True))
    if np.ndim(labels) == 1:
        return [pd.Series(labels)]
    raise SurveyError(
        f"labels is a {type(labels).__name__}. Give a label for each unit, as a list, an array or a column."
    )


def find_labels(wanted: list[Label], levels: list[Label], name: str) -> Ints:
    """Return the code of each wanted label. All must be known, and none given twice."""
    found = match_labels(wanted, levels, name)
    if (found < 0).any():
        unknown = [label for label, k in zip(wanted, found, strict=True) if k < 0]
        raise SurveyError(
            f"No unit has the label {listing(unknown)} in {name}. {suggestion(unknown[0], levels)}"
        )
    if (twice := np.bincount(found) > 1).any():
        raise SurveyError(
            f"{listing(levels[k] for k in twice.nonzero()[0])} is in {name} twice. Give it once."
        )
    return found


def read_allocation(allocation: object, codes: Ints, levels: list[Label], n: int) -> Ints:
    """Return the sample count of each poststratum. One that is not named has 0."""
    if not isinstance(allocation, Mapping | pd.Series):
        shown = show(allocation) if isinstance(allocation, str) else f"a {type(allocation).__name__}"
        raise SurveyError(
            f"The condition must be 'nonempty' or a dict of sample counts by label, not {shown}."
        )
    given = [(label, read_whole(count, f"The count of {show(label)}")) for label, count in allocation.items()]
    given = [(label, count) for label, count in given if count]
    if (total := sum(count for _, count in given)) != n:
        raise SurveyError(f"The allocation sums to {total:,}, but every sample has n = {n:,} units.")
    counts = np.zeros(len(levels), dtype=np.intp)
    counts[find_labels([label for label, _ in given], levels, "the allocation")] = [k for _, k in given]
    if (over := counts > np.bincount(codes)).any():
        raise SurveyError(
            "The allocation has probability zero: it asks for more units than there are in "
            f"{listing(levels[h] for h in over.nonzero()[0])}."
        )
    return counts


def read_rng(rng: Seed) -> np.random.Generator:
    """Return a generator from a seed, a generator or None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise SurveyError(
            f"rng must be a nonnegative whole number, a numpy Generator or None, not {show(rng)}."
        ) from None


def read_values(values: Any, size: int, name: str, each: str = "unit of the population") -> Floats:
    """Copy one finite number for each of `size` units."""
    if getattr(values, "name", None) is not None:
        name = f"{name} (column {show(values.name)})"
    numbers = read_numbers(values, name)
    if len(numbers) != size:
        raise SurveyError(
            f"{name} has {counted(len(numbers), 'value')}, but needs {size:,}: one for each {each}."
        )
    if (bad := ~np.isfinite(numbers)).any():
        raise SurveyError(
            f"{name} is missing or infinite for {counted(bad.sum(), 'unit')}, at position "
            f"{listing(bad.nonzero()[0])}. Give a number for each {each}."
        )
    return numbers


def read_positive(values: object, size: int, name: str, purpose: str) -> Floats:
    """Copy one positive number for each unit."""
    numbers = read_values(values, size, name)
    if (bad := numbers <= 0).any():
        raise SurveyError(
            f"{name} must be positive for {purpose}, but is {listing(np.unique(numbers[bad]))} at position "
            f"{listing(bad.nonzero()[0])}. Use another variable, or remove those units from the population."
        )
    return numbers


def read_columns(values: object, size: int, name: str) -> Floats:
    """Copy one variable or several, as an array of units by variables."""
    if isinstance(values, pd.DataFrame):
        columns = [column for _, column in values.items()]
    else:
        table = np.asarray(values, dtype=object)
        columns = list(table.T) if table.ndim == 2 else [values]
    if not columns:
        raise SurveyError(f"{name} has no columns. Give at least one variable.")
    return np.column_stack([read_values(column, size, name) for column in columns])


def read_samples(samples: object, size: int, n: int | None) -> Ints:
    """Copy one sample or rows of them, in the order given."""
    if isinstance(samples, set | frozenset):
        raise SurveyError("sample is a set, which has no order. Give its positions as a list.")
    rows = np.asarray(samples, dtype=object).ndim == 2
    read_positions(samples, size, "sample", 2 if rows else 1)
    positions = np.asarray(samples).astype(np.intp)
    if n is not None and positions.shape[-1] != n:
        raise SurveyError(f"sample has {counted(positions.shape[-1], 'unit')}, but this scheme draws {n:,}.")
    return positions
