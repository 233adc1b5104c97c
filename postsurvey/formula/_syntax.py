"""R text as a tree. Nothing here looks at data or runs code."""

import re
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NoReturn, TypeAlias

from postsurvey.errors import FormulaError

MAX_LENGTH = 20_000
MAX_DEPTH = 50


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Literal:
    """A number, text, TRUE or FALSE, or None for NA. A number is an int if a float would round it."""

    value: float | str | bool | None
    text: str


@dataclass(frozen=True)
class Unary:
    """``-x``, ``+x``, ``!x``, ``~x``, or ``(x)`` with the operator ``(``."""

    operator: str
    operand: "Node"


@dataclass(frozen=True)
class Operation:
    """Operands joined by operators of one precedence, from left to right."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Call:
    """A function's name as written, and its arguments. A pattern matches its plain `name`."""

    __match_args__ = ("name", "arguments", "keywords")

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()

    @property
    def name(self) -> str:
        """The function's name without its package: ``round`` for ``base::round``."""
        return self.function.rpartition("::")[2]


Node: TypeAlias = Name | Literal | Unary | Operation | Call

_BINARY = {
    operator: level
    for level, operators in {
        1: "~",
        2: "| ||",
        3: "& &&",
        5: "== != < <= > >=",
        6: "+ -",
        7: "* /",
        8: "%in% %% %/%",
        9: ":",
        11: "^ **",
    }.items()
    for operator in operators.split()
}
_PREFIX = {"~": 2, "!": 4, "-": 10, "+": 10}
_COMPARISON, _POWER = 5, 11
_CONSTANTS = {"TRUE": True, "FALSE": False, "NA": None, "NaN": None, "Inf": float("inf")}
_CONSTANTS |= dict.fromkeys(("NA_real_", "NA_integer_", "NA_character_"))
_NAME = r"(?:[^\W\d]|\.)[\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
      | (?P<name>(?:(?:base|stats|splines|survival|dplyr|srvyr|tidyr|tidyselect|forcats|stringr)::)?{_NAME})
      | (?P<quoted>`[^`]+`)
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<operator>%in%|%/%|%%|<-|[=!<>]=|&&|\|\||\*\*|[-+*/^:~|&!<>(),=])
      | (?P<other>\S)
    )""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(
    r"\\(?:([0-7]{1,3})|(x[0-9a-fA-F]{1,2}|u[0-9a-fA-F]{1,4}|U[0-9a-fA-F]{1,8}|[uU]\{[0-9a-fA-F]{1,8}\})|(.))",
    re.DOTALL,
)
_ESCAPED = dict(zip("abfnrtv\\'\"` \n", "\a\b\f\n\r\t\v\\'\"` \n", strict=True))
#: Calls that no formula can spell, and that are not shown. `_precision` puts them in.
DECIMAL, SINGLE = " decimal", " single"
_HINTS = {
    "=": "To compare, write ==.",
    "<-": "To compare with a negative number, put a space after <.",
    "and": "Write & for 'and'.",
    "or": "Write | for 'or'.",
    "in": "Write x %in% c(...).",
    "[": "Write a list of values as c(...), and for some rows of a column use ifelse().",
    "$": "Write a column's name alone: age, not data$age.",
    "\\": "Write a function as ~ f(.x).",
    "function": "Write a function as ~ f(.x).",
    "%": "Of R's operators with %, there are %in%, %% and %/%.",
    "'": "The quote is not closed.",
    '"': "The quote is not closed.",
}


@lru_cache(maxsize=512)
def parse(text: str) -> Node:
    """Parse a formula or an expression, with R's precedence."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"The formula is too long: {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
            "Pass a list of column names, or derive columns first."
        )
    parser = _Parser(text)
    node = parser.expression(0)
    if parser.peek() != ("end", ""):
        parser.fail()
    return node


def deparse(node: Node) -> str:
    """Write a tree as text. A bare name is written without backticks."""
    return node.name if isinstance(node, Name) else written(node)


def parts_of(node: Node) -> Iterator[Node]:
    """Yield a tree and every tree within it."""
    yield node
    match node:
        case Unary(_, operand):
            yield from parts_of(operand)
        case Operation(operands):
            for operand in operands:
                yield from parts_of(operand)
        case Call(_, arguments, keywords):
            for operand in (*arguments, *(value for _, value in keywords)):
                yield from parts_of(operand)


def substituted(node: Node, replacement: Callable[[Node], Node | None]) -> Node:
    """Put other trees in place of the outermost parts for which `replacement` gives one."""
    if (new := replacement(node)) is not None:
        return new
    within = partial(substituted, replacement=replacement)
    match node:
        case Unary(operator, operand):
            return Unary(operator, within(operand))
        case Operation(operands, operators):
            return Operation(tuple(map(within, operands)), operators)
        case Call(_, arguments, keywords):
            named = tuple((key, within(each)) for key, each in keywords)
            return Call(node.function, tuple(map(within, arguments)), named)
    return node


def calls_in(node: Node, names: Container[str]) -> list[Call]:
    """Return an expression's calls of some functions."""
    return [part for part in parts_of(node) if isinstance(part, Call) and part.name in names]


def names_in(node: Node) -> list[Any]:
    """Return the names that an expression uses, each once."""
    return list(dict.fromkeys(part.name for part in parts_of(node) if isinstance(part, Name)))


def bare(node: Node) -> Node:
    """Take off brackets and I()."""
    match node:
        case Unary("(", inner) | Call("I", (inner,), ()):
            return bare(inner)
    return node


def _number(token: str) -> float:
    text = token.rstrip("L")
    return int(text) if text.isdigit() and len(text) < 40 and int(text) != float(text) else float(text)


def _unescaped(escape: re.Match[str]) -> str:
    octal, hexadecimal, other = escape.groups()
    if other in _ESCAPED:
        return _ESCAPED[other]
    point = 0 if other else int(octal, 8) if octal else int(hexadecimal[1:].strip("{}"), 16)
    # Past 127, an octal or \x escape is a byte, whose meaning depends on the encoding.
    if not 0 < point <= (0x7F if octal or escape[0][1] == "x" else 0x10FFFF):
        raise FormulaError(
            f"The escape {escape[0]} cannot be read. Write a backslash as \\\\, and any other character "
            "as itself or as \\u and four hexadecimal digits."
        )
    return chr(point)


def written(node: Node) -> str:
    """Write a tree as text that `parse` reads back."""
    match node:
        case Call(function, (inner,)) if function in (DECIMAL, SINGLE):
            return written(inner)
        case Name(name):
            return name if re.fullmatch(_NAME, str(name)) else f"`{name}`"
        case Literal(_, text):
            return text
        case Unary(operator, operand):
            return f"{operator}{written(operand)}{')' if operator == '(' else ''}"
        case Call(_, arguments, keywords):
            named = (f"{written(Name(key))} = {written(value)}" for key, value in keywords)
            return f"{node.function}({', '.join([*map(written, arguments), *named])})"
    parts = [written(node.operands[0])]
    for operator, operand in zip(node.operators, node.operands[1:], strict=True):
        parts += [operator if operator in "^:/" else f" {operator} ", written(operand)]
    return "".join(parts)


class _Parser:
    """Precedence climbing over a list of (kind, text) tokens."""

    def __init__(self, text: str) -> None:
        self.text = text
        matches = _TOKEN.finditer(text.rstrip())
        self.tokens = [(str(m.lastgroup), m[str(m.lastgroup)]) for m in matches]
        self.tokens += [("end", "")] * 2
        self.at = 0
        self.depth = 0

    def peek(self, ahead: int = 0) -> tuple[str, str]:
        return self.tokens[self.at + ahead]

    def accept(self, operator: str) -> bool:
        found = self.peek() == ("operator", operator)
        self.at += found
        return found

    def fail(self) -> NoReturn:
        kind, token = self.peek()
        shown = self.text if len(self.text) <= 200 else self.text[:200] + "..."
        problem = "it ends too early" if kind == "end" else f"{token[:40]!r} is out of place"
        hint = _HINTS.get(token, "Formulas are R text; put an unusual column name in `backticks`.")
        raise FormulaError(f"Cannot read the formula {shown!r}: {problem}. {hint}")

    def level(self) -> int:
        kind, token = self.peek()
        return _BINARY.get(token, -1) if kind == "operator" else -1

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise FormulaError(
                f"The formula is nested too deeply: the limit is a depth of {MAX_DEPTH}. "
                "Derive part of it as a column first."
            )

    def expression(self, lowest: int) -> Node:
        depth = self.depth
        self.descend()
        node = self.operand()
        while (level := self.level()) >= max(lowest, 1):
            self.descend()
            operands, operators = [node], list[str]()
            while self.level() == level:
                if operators and level == _COMPARISON:
                    raise FormulaError(
                        f"Comparisons cannot be chained in {self.text[:200]!r}. Write a < x & x < b."
                    )
                operator = self.peek()[1]
                operators.append({"**": "^", "&&": "&", "||": "|"}.get(operator, operator))
                self.at += 1
                operands.append(self.expression(level if level == _POWER else level + 1))
            node = Operation(tuple(operands), tuple(operators))
        self.depth = depth
        return node

    def operand(self) -> Node:
        kind, token = self.peek()
        if kind in ("end", "other") or (kind == "operator" and token not in (*_PREFIX, "(")):
            self.fail()
        if (kind, token) == ("name", "function") and self.peek(1) == ("operator", "("):
            self.fail()
        self.at += 1
        if kind == "number":
            return Literal(_number(token), token)
        if kind == "text":
            return Literal(_ESCAPE.sub(_unescaped, token[1:-1]), token)
        if kind == "quoted":
            return Name(token[1:-1])
        if kind == "name":
            if self.accept("("):
                return self.call(token)
            return Literal(_CONSTANTS[token], token) if token in _CONSTANTS else Name(token)
        node = Unary(token, self.expression(_PREFIX.get(token, 0)))
        if token == "(" and not self.accept(")"):
            self.fail()
        return node

    def call(self, function: str) -> Call:
        arguments: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while not self.accept(")"):
            if (arguments or keywords) and not self.accept(","):
                self.fail()
            if function.endswith(("case_when", "case_match")) and self.accept(")"):
                break  # dplyr allows a last comma.
            if self.peek()[0] in ("name", "quoted", "text") and self.peek(1) == ("operator", "="):
                kind, key = self.peek()
                key = key if kind == "name" else key[1:-1]
                key = _ESCAPE.sub(_unescaped, key) if kind == "text" else key
                self.at += 2
                keywords.append((key, self.expression(0)))
            else:
                arguments.append(self.expression(0))
        return Call(function, tuple(arguments), tuple(keywords))
