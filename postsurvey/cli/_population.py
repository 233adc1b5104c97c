"""The files of --population: plain tables of counts, and the tables that agencies publish."""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from postsurvey._messages import held_warnings, listing, warn
from postsurvey._typing import Counts
from postsurvey.cli._wording import as_options, reading
from postsurvey.errors import SurveyError
from postsurvey.files._formats import open_cells, read_file
from postsurvey.files._layout import Sheet
from postsurvey.files._source import Options, Source
from postsurvey.populations._counts import counts_in
from postsurvey.populations._selection import NoSuchDimension
from postsurvey.tables._labels import match_labels
from postsurvey.tables._shapes import COUNT, long_form

T = TypeVar("T")


def _reworded(read: Callable[[], T]) -> T:
    """Read, with messages that name the options for a population's file."""
    try:
        with held_warnings() as caught:
            result = read()
    except SurveyError as error:
        error.args = (as_options(str(error), "population-"),)
        raise
    for each in caught:
        warn(as_options(each, "population-"))
    return result


def read_plain(path: str, arguments: Namespace, counts: bool = False) -> pd.DataFrame:
    options = Options(**reading(arguments, "population_"), keep_totals=True, counts=counts)
    return _reworded(partial(read_file, path, options))


class _File:
    def __init__(self, path: str, arguments: Namespace) -> None:
        self.path, self.arguments = path, arguments
        self.where: dict[str, list[str]] = {}
        for name, level in arguments.where or ():
            self.where.setdefault(name, []).append(level)
        #: The names in --where that it has.
        self.used: set[str] = set()

    @cached_property
    def _plain(self) -> tuple[pd.DataFrame | None, list[str]]:
        """The file as one header above its rows, if it can be read so, and the doubts about that."""
        with held_warnings() as doubts:
            try:
                return read_plain(self.path, self.arguments, not self.arguments.shares), doubts
            except SurveyError:
                return None, []

    @cached_property
    def _cells(self) -> tuple[Source, Sheet | pd.DataFrame]:
        options = Options(**reading(self.arguments, "population_"), counts=not self.arguments.shares)
        return _reworded(partial(open_cells, self.path, options))

    def fit(self, names: Sequence[str]) -> float:
        """Return the share of a margin's variables that it has."""
        table = self._plain[0]
        found = 0.0 if table is None else (match_labels(names, list(table), "the formula") >= 0).mean()
        if found == 1 or (table is not None and table.shape[1] <= 2):
            return found
        with held_warnings():
            try:
                self._published(names)
            except SurveyError as error:
                return found if isinstance(error, NoSuchDimension) else 0.9
        return 0.9

    def counts(self, names: Sequence[str]) -> Counts:
        """Take a plain table of these variables as it is, and any other through `read_population`."""
        table, doubts = self._plain
        if table is not None and self.arguments.count is not None and not self.where:
            table = self._with_count(table, names)
        elif table is None or not _is_long(table, names) or self._narrows(table, names):
            try:
                counts, account = self._published(names)
                if "\n" in account:  # It chose, or left something out.
                    print(f"{self.path}: {account}", file=sys.stderr)
                return counts
            except NoSuchDimension:
                # The sample's labels may tell which way round a grid is.
                if table is None or self.where or not _is_grid(table, names):
                    raise
        for each in doubts:
            warn(each)
        return table

    def _narrows(self, table: pd.DataFrame, names: Sequence[str]) -> bool:
        own = match_labels(list(self.where), [*table, *names], "--where") >= 0
        return bool(self.where) and bool(own.any() or len(self.arguments.population) == 1)

    def _with_count(self, table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        columns = list(table)
        chosen = columns.index(
            Source(self.path, b"", Options()).find(self.arguments.count, columns, "column")
        )
        # A variable without a column of its name may be the unnamed first one.
        return table.iloc[:, sorted({*np.maximum(match_labels(names, columns, "the formula"), 0), chosen})]

    def _published(self, names: Sequence[str]) -> tuple[pd.Series, str]:
        """Read it by those choices of --where that it has. Another file may have the others."""
        where: dict[str, object] = dict(self.where)
        if self.arguments.count is not None:
            where["heading"] = self.arguments.count
        while True:
            try:
                read = _reworded(partial(counts_in, *self._cells, names, where))
            except NoSuchDimension as error:
                if error.choice not in where or len(self.arguments.population) == 1:
                    raise
                del where[error.choice]
            else:
                self.used.update(where)
                return read


def _is_long(table: pd.DataFrame, names: Sequence[str]) -> bool:
    """Tell a table with a row for each cell, and one column that is plainly the counts."""
    if not names:
        return True
    with held_warnings():
        try:
            keys, _ = long_form(table, names, COUNT, [[] for _ in names])
        except SurveyError:
            return False
    return table.shape[1] == len(names) + 1 or not pd.MultiIndex.from_arrays(keys).has_duplicates


def _is_grid(table: pd.DataFrame, names: Sequence[str]) -> bool:
    labels = sum(column.dtype.kind not in "iuf" for _, column in table.items())
    return labels < max(len(names), 2)


def read_counts(arguments: Namespace, margins: Sequence[Sequence[str]]) -> list[Counts]:
    """Return the counts of each margin, from the file with its variables, or else the one in its place."""
    files = [_File(path, arguments) for path in arguments.population]
    order = [0] * len(margins)
    if len(margins) > 1 or len(files) > 1:
        fits = np.array([[each.fit(names) for each in files] for names in margins])
        order = (fits + 1e-6 * np.eye(*fits.shape)).argmax(axis=1).tolist()
        if len(set(order)) < len(files) or not fits.max(axis=1).all():
            if len(files) != len(margins):
                raise SurveyError(
                    f"The margins are {listing(map(':'.join, margins))}, and each needs its own --population "
                    f"file or an agency's table that has it, but got {listing(arguments.population)}. Write "
                    "a crossed margin as age:sex."
                )
            order = order if len(set(order)) == len(order) else list(range(len(order)))
    counts = [files[k].counts(names) for k, names in zip(order, margins, strict=True)]
    if unused := set(files[0].where).difference(*(each.used for each in files)):
        raise SurveyError(f"No table of --population has {listing(sorted(unused))}. Check --where.")
    return counts
