"""A file's bytes, and what the caller said about how to read them."""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from postsurvey._limits import free_memory, gigabytes
from postsurvey._messages import listing, show, suggestion, warn
from postsurvey.errors import SurveyError
from postsurvey.tables._labels import match_labels

#: The most cells that a text file or a sheet may span, empty ones included.
MAX_SPAN = 200_000_000
#: So few bytes are taken without asking how many are free.
_SMALL = 2**25


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`."""

    sheet: str | None = None
    skip: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Collection[str] | None = None
    text: Sequence[str] = ()
    labels: bool | None = None
    catalog: Any = None
    keep_totals: bool = False
    #: Whether a column will be used. Doubts about the others are not raised.
    matters: Callable[[str], bool] = lambda name: True
    #: Whether a column is an outcome, in which stray text among numbers is an error and not a doubt.
    is_outcome: Callable[[str], bool] = lambda name: False
    #: Whether the numbers are population counts, so that 1.234 is more likely a whole number.
    counts: bool = False
    #: Whether the file is a published table, whose indentation has a meaning and whose notes may be long.
    published: bool = False
    #: Whether the cells are also wanted as they are spelled or stored, to be written out again.
    verbatim: bool = False


@dataclass(frozen=True)
class Source:
    """A file in memory. Every message about it starts with its name."""

    name: str
    data: bytes
    options: Options
    #: Its name without folders or the suffix of a compression.
    file: str = ""
    #: Return the bytes of another file in its folder, or None if there is none of that name.
    beside: Callable[[str], bytes | None] = lambda name: None

    def error(self, message: str) -> SurveyError:
        return SurveyError(f"{self.name}: {message}")

    def warn(self, message: str) -> None:
        warn(f"{self.name}: {message}")

    def damaged(self, kind: str, detail: object) -> SurveyError:
        cause = str(detail).strip()[:200] or type(detail).__name__
        return self.error(f"This {kind} file is truncated or damaged ({cause}). Copy or export it again.")

    def undecodable(self, detail: object) -> SurveyError:
        return self.error(f"Its text cannot be decoded ({detail}). Name its code page with encoding=.")

    def locked(self) -> SurveyError:
        return self.error("The file is password-protected. Save a copy without the password, and read that.")

    def too_large(self, what: str, size: int, room: int) -> SurveyError:
        return self.error(
            f"{what} is too large: it needs {gigabytes(size)} of memory, and {gigabytes(room)} is free. "
            "Keep only the rows and columns that you need, or analyse it through DuckDB."
        )

    def check_room(self, what: str, size: int) -> None:
        if size > _SMALL and size > (room := free_memory()):
            raise self.too_large(what, size, room)

    def distinct_names(self, names: Sequence[str]) -> list[str]:
        """Number the repeats of a name, as pandas and R do: `x`, `x.1`, `x.2`."""
        taken, distinct, doubtful = set(names), [], []
        last: dict[str, int] = {}
        for name in names:
            new = name
            while name in last and new in taken:
                last[name] += 1
                new = f"{name}.{last[name]}"
            last.setdefault(name, 0)
            taken.add(new)
            distinct.append(new)
            if new != name and (self.options.matters(name) or self.options.matters(new)):
                doubtful.append(new)
        if doubtful:
            self.warn(f"Some columns have the name of an earlier one, and were renamed: {listing(doubtful)}.")
        return distinct

    def catalog(self) -> "Source":
        try:
            return load(self.options.catalog, self.options)
        except SurveyError as error:
            raise self.error(f"Its catalog cannot be opened. {error}") from error

    def check_span(self, rows: int, columns: int) -> None:
        if rows * columns > MAX_SPAN:
            raise self.error(
                f"The table spans {rows:,} rows by {columns:,} columns, and the limit is {MAX_SPAN:,} cells. "
                "Delete stray cells far from the table, or save it as Parquet."
            )
        self.check_room("Its table", 24 * rows * columns)

    def find(self, name: str, names: Sequence[str], noun: str) -> str:
        """Return the one of `names` that the caller means."""
        position = match_labels([name], names, "the options")[0]
        if position < 0:
            raise self.error(f"There is no {noun} {show(name)}. {suggestion(name, names)}")
        return names[position]


def load(path: str | os.PathLike[str], options: Options) -> Source:
    name, place = os.fspath(path), Path(path).expanduser()

    def beside(other: str) -> bytes | None:
        return load(place.parent / other, options).data if os.path.isfile(place.parent / other) else None

    try:
        Source(name, b"", options).check_room("The file", 3 * place.stat().st_size)
        return Source(name, place.read_bytes(), options, place.name, beside)
    except OSError as error:
        raise SurveyError(f"{name}: {error.strerror}. Give the path of a file to read.") from error
