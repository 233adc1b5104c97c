"""What the ways of opening a file in DuckDB share."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from postsurvey._messages import import_extra, listing

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection, DuckDBPyRelation

#: The rows that are held at once while a file is checked.
BATCH = 100_000
#: Stands for a column that was not checked, so that it keeps its name but cannot be used by mistake.
UNCHECKED = "CAST(error('The command uses a column that was not checked.') AS VARCHAR)"


class Untidy(Exception):
    """The file needs the in-memory reader. The message completes "DuckDB cannot be used ..."."""


@cache
def connection() -> "DuckDBPyConnection":
    """Keep one connection open: in DuckDB 1.4, a relation does not keep its own alive."""
    opened: DuckDBPyConnection = import_extra("duckdb", "duckdb", "--engine duckdb").connect()
    opened.execute("SET enable_progress_bar = false")
    return opened


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def check_case(names: Sequence[str]) -> None:
    """DuckDB takes `y` and `Y` for one name."""
    folded = [name.lower() for name in names]
    if len(set(folded)) < len(names):
        alike = [name for name in names if folded.count(name.lower()) > 1]
        raise Untidy(f"as it cannot tell the columns {listing(alike)} apart")


def select(table: "DuckDBPyRelation", columns: dict[str, str]) -> "DuckDBPyRelation":
    """Give each SQL expression its name."""
    quoted = (name.replace('"', '""') for name in columns)
    return table.project(
        ", ".join(f'{value} AS "{name}"' for value, name in zip(columns.values(), quoted, strict=True))
    )
