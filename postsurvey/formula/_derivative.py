"""The value and the exact gradient of an expression in a few numbers, for the delta method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr

from postsurvey._messages import suggestion
from postsurvey._typing import Floats
from postsurvey.errors import FormulaError
from postsurvey.formula._syntax import Call, Literal, Name, Node, Operation, Unary, deparse


class Dual(NamedTuple):
    """A value, and its derivatives by the positions of the numbers that it involves."""

    value: Any
    slopes: dict[int, float]


#: Each function with its derivative.
_FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "I": (np.positive, np.ones_like),
    "log": (np.log, np.reciprocal),
    "log2": (np.log2, lambda x: 1 / (x * np.log(2))),
    "log10": (np.log10, lambda x: 1 / (x * np.log(10))),
    "log1p": (np.log1p, lambda x: 1 / (1 + x)),
    "exp": (np.exp, np.exp),
    "expm1": (np.expm1, np.exp),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "abs": (np.abs, lambda x: x / np.abs(x)),
    "plogis": (expit, lambda x: expit(x) * expit(-x)),
    "qlogis": (logit, lambda x: 1 / (x * (1 - x))),
    "pnorm": (ndtr, lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi)),
}

#: Each operator's value, then its derivatives by the left and the right operand.
_OPERATORS: dict[str, Callable[[Any, Any], tuple[Any, Any, Any]]] = {
    "+": lambda a, b: (a + b, 1.0, 1.0),
    "-": lambda a, b: (a - b, 1.0, -1.0),
    "*": lambda a, b: (a * b, b, a),
    "/": lambda a, b: (a / b, 1 / b, -a / b**2),
    "^": lambda a, b: (a**b, b * a ** (b - 1), a**b * np.log(a)),
}


def differentiate(node: Node, numbers: Floats, position: Callable[[str], int]) -> Dual:
    """Evaluate arithmetic in which each name stands for one of `numbers`."""

    def walk(node: Node) -> Dual:
        match node:
            case Name(name):
                return Dual(numbers[position(name)], {position(name): 1.0})
            case Literal(float(value)):
                return Dual(np.float64(value), {})
            case Unary("(" | "+" | "-" as prefix, operand):
                inner, sign = walk(operand), -1.0 if prefix == "-" else 1.0
                return _chained(sign * inner.value, (sign, inner))
            case Call(function, (operand,), ()) if function in _FUNCTIONS:
                inner, (apply, slope) = walk(operand), _FUNCTIONS[function]
                return _chained(apply(inner.value), (slope(inner.value), inner))
            case Operation(operands, operators) if set(operators) <= set(_OPERATORS):
                left = walk(operands[0])
                for operator, right in zip(operators, map(walk, operands[1:]), strict=True):
                    value, by_left, by_right = _OPERATORS[operator](left.value, right.value)
                    left = _chained(value, (by_left, left), (by_right, right))
                return left
        raise _unsupported(node)

    with np.errstate(all="ignore"):
        return walk(node)


def _chained(value: object, *parts: tuple[Any, Dual]) -> Dual:
    slopes: dict[int, float] = {}
    for outer, inner in parts:
        for position, slope in inner.slopes.items():
            slopes[position] = slopes.get(position, 0.0) + outer * slope
    return Dual(value, slopes)


def _unsupported(node: Node) -> FormulaError:
    if isinstance(node, Call) and node.name not in _FUNCTIONS:
        return FormulaError(
            f"{node.name[:60]}() is not a function that contrasts know. "
            f"{suggestion(node.name, _FUNCTIONS)} If it is part of a label, put the label in `backticks`."
        )
    return FormulaError(
        f"{deparse(node)[:200]} cannot be part of a contrast, which takes + - * / ^, numbers and "
        "functions of one argument. Put an unusual label in `backticks`."
    )
