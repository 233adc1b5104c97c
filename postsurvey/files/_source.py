"""A file's bytes, and what the caller said about how to read them."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from postsurvey._messages import listing, show, suggestion, warn
from postsurvey.errors import SurveyError
from postsurvey.tables._labels import match_labels

#: The most cells that a text file or a sheet may span, empty ones included.
MAX_SPAN = 200_000_000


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


@dataclass(frozen=True)
class Source:
    """A file in memory. Every message about it starts with its name."""

    name: str
    data: bytes
    options: Options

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

    def check_names(self, names: Sequence[Any]) -> None:
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise self.error(f"There are duplicate column names: {listing(twice)}. Rename them.")

    def check_span(self, rows: int, columns: int) -> None:
        if rows * columns > MAX_SPAN:
            raise self.error(
                f"The table spans {rows:,} rows by {columns:,} columns, and the limit is {MAX_SPAN:,} cells. "
                "Delete stray cells far from the table, or save it as Parquet."
            )

    def find(self, name: str, names: Sequence[str], noun: str) -> str:
        """Return the one of `names` that the caller means."""
        position = match_labels([name], names, "the options")[0]
        if position < 0:
            raise self.error(f"There is no {noun} {show(name)}. {suggestion(name, names)}")
        return names[position]
