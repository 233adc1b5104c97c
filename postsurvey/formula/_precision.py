"""Single-precision columns in expressions.

A float32 holds 0.82 as 0.8199999928. That is harmless in a sum, but not where it decides which side of a
threshold a row is on. There, it has to count as the 0.82 that was entered.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from postsurvey._typing import Bools
from postsurvey.formula._operators import COMPARISONS
from postsurvey.formula._syntax import (
    DECIMAL,
    SINGLE,
    Call,
    Literal,
    Name,
    Node,
    Operation,
    Unary,
    bare,
    names_in,
)

_DECIDING = {*COMPARISONS, "%in%", "%%", "%/%", "cut", "round", "floor", "ceiling", "trunc", "as.integer"}
_DECIDING |= {"factor", "as.factor", "C", "relevel", "interaction", "as.character", "paste", "paste0"}
_DECIDING |= {"between", "findInterval", "na_if", "case_match", "recode"}


def at_or_below(values: ArrayLike, limit: ArrayLike, single: bool) -> Bools:
    """Compare numbers as an expression does: in single precision, if a side is such a column."""
    kind = np.float32 if single else np.float64
    with np.errstate(over="ignore"):
        return np.asarray(values, dtype=kind) <= np.asarray(limit, dtype=kind)


def with_thresholds_met(node: Node, is_single: Callable[[Any], bool], deciding: bool = False) -> Node:
    """Rewrite an expression, given a test for float32 columns.

    Such a column is compared with anything in single precision. In every other decision it is read as the
    shortest decimal that it stands for. A caller that keeps the value for later decisions is `deciding`.
    """
    singles = {Name(name) for name in names_in(node) if is_single(name)}

    def rewritten(node: Node, deciding: bool) -> Node:
        match node:
            case Call(function) if function in (DECIMAL, SINGLE):
                return node
            case Unary(_, operand):
                return replace(node, operand=rewritten(operand, deciding))
            case Operation(operands, operators):
                inner = tuple(
                    rewritten(each, deciding or bool(_DECIDING & {*operators})) for each in operands
                )
                textual = any(isinstance(each, Literal) and isinstance(each.value, str) for each in operands)
                if operators[0] in COMPARISONS and singles & {*map(bare, operands)} and not textual:
                    inner = tuple(Call(SINGLE, (each,)) for each in inner)
                return Operation(inner, operators)
            case Call(function, arguments, keywords):
                deciding |= function in _DECIDING
                named = tuple((key, rewritten(each, deciding)) for key, each in keywords)
                return Call(node.function, tuple(rewritten(each, deciding) for each in arguments), named)
        return Call(DECIMAL, (node,)) if deciding and node in singles else node

    return rewritten(node, deciding) if singles else node
