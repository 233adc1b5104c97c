"""The checks of an expression that need a look at a lazy table's values."""

from operator import methodcaller
from typing import Any

import narwhals.stable.v2 as nw

from postsurvey._messages import NotApplicable, warn
from postsurvey.formula._operators import absent_label_warning
from postsurvey.formula._syntax import Call, Name, Node, Operation, bare, deparse
from postsurvey.formula._values import LONG
from postsurvey.lazy._source import Source


def doubt_long(node: Operation | Call, source: Source, refuse: bool) -> None:
    """Point out arithmetic on whole numbers that the engine's floats would round, or `refuse` it."""
    operands = map(bare, node.operands if isinstance(node, Operation) else node.arguments)
    for name in (each.name for each in operands if isinstance(each, Name) and each.name in source):
        column = source.column(name)
        if source.schema[column] not in (nw.Int64, nw.UInt64, nw.Int128, nw.UInt128, nw.Decimal):
            continue
        if (column, "long") not in source.known:
            values = nw.col(column).cast(nw.Float64)
            source.known[column, "long"] = bool(source.some(values, lambda each: each.abs() >= LONG))
        if source.known[column, "long"]:
            problem = (
                f"{name!r} has numbers too long to stay exact. Compute it as a column of the table first."
            )
            if refuse:
                raise NotApplicable(f"{deparse(node)[:200]} cannot be computed on a lazy table: {problem}")
            warn(f"In {deparse(node)[:200]}: {problem}")


def doubt_labels(node: Node, column: str, choices: Any, source: Source) -> None:
    """Warn of text that a column never holds."""
    dtype, values = source.schema[column], nw.col(column).cast(nw.String)
    held = source.known.setdefault((column, "labels"), frozenset(getattr(dtype, "categories", ())))
    absent = [each for each in choices if each.strip() and each not in held]
    while absent and (found := set(source.some(values, methodcaller("is_in", absent)))):
        source.known[column, "labels"] |= found
        absent = [each for each in absent if each not in found]
    if absent:
        known = sorted(set(source.some(values, lambda each: ~each.is_null())))
        warn(f"In {deparse(node)[:200]}: {absent_label_warning(absent, known)}")
