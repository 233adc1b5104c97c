"""`read_population`. The work is imported on first use."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from postsurvey.errors import SurveyError


class _Counts(pd.Series):
    """A Series that prints how it was read. Whatever is made from it is a plain one."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.attrs.get('account', '')}".rstrip()


def read_population(
    path: str | os.PathLike[str],
    by: str | Sequence[str],
    where: Mapping[str, Any] | None = None,
    *,
    sheet: str | None = None,
    skip: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Read population counts from a table as a statistical agency publishes it.

    It keeps the finest groups, without totals or overlaps, and takes the table's other dimensions at
    their total or adds them up. docs/populations.md has the rules.

    Parameters
    ----------
    path : str or Path
        A file in any format that `read_table` reads.
    by : str or list of str
        The dimensions to count by. Letter case does not matter, and ``"age"`` and ``"sex"`` also find
        "Age group" or "Gender".
    where : dict, optional
        A level to keep of other dimensions, or a list of levels, under the table's own names; ``"year"``
        finds its dates and ``"area"`` its areas. A range such as ``{"age": "18+"}`` keeps the bands in it.
    sheet, skip, encoding, separator, decimal : optional
        As in `read_table`.

    Returns
    -------
    Series
        The counts, indexed by the names in `by`. Printing it shows what was kept and what was left out;
        ``attrs["account"]`` holds that text.

    Examples
    --------
    >>> import pathlib, tempfile, postsurvey as ps
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ages.csv")
    ...     _ = path.write_text("Age,2023,2024\\nAll,905,926\\n0-17,201,198\\n18-64,533,541\\n65+,171,187")
    ...     ps.read_population(path, "age", {"year": 2024, "age": "18+"}).to_dict()
    {'18-64': 541, '65+': 187}
    """
    from postsurvey.files._formats import open_cells
    from postsurvey.files._source import Options
    from postsurvey.populations._counts import counts_in

    names = [each.strip() for each in by.lstrip("~ ").split("+")] if isinstance(by, str) else by
    if not (
        isinstance(names, list | tuple) and names and all(isinstance(each, str) and each for each in names)
    ):
        raise SurveyError(f"by={by!r} must name the dimensions to count by, as in ['age', 'sex'].")
    if len(set(names)) < len(names):
        raise SurveyError(f"by={by!r} names a dimension twice.")
    if where is not None and not (
        isinstance(where, Mapping) and all(isinstance(each, str) for each in where)
    ):
        raise SurveyError(f"where={where!r} must be a dict from names to levels, as in {{'year': 2021}}.")
    options = Options(sheet, skip, encoding, separator, decimal, counts=True)
    counts, account = counts_in(*open_cells(path, options), list(names), where or {})
    result = _Counts(counts)
    result.attrs["account"] = account
    return result
