"""dplyr's ways to choose columns, and `across`, which repeats an expression for each."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from postsurvey._messages import listing, suggestion
from postsurvey.errors import FormulaError
from postsurvey.formula._evaluate import evaluate_constants
from postsurvey.formula._syntax import Call, Literal, Name, Node, Operation, Unary, deparse, substituted
from postsurvey.formula._terms import read_expression
from postsurvey.r._arguments import python_pattern
from postsurvey.tables._columns import Columns, kind_of
from postsurvey.tables._labels import label_text

#: An expression, and the name that it was given.
Named = tuple[str | None, Node]

PATTERNS: dict[str, Callable[[str], str]] = {
    "starts_with": lambda text: f"^{re.escape(text)}",
    "ends_with": lambda text: f"{re.escape(text)}$",
    "contains": re.escape,
    "matches": python_pattern,
}
_KINDS: dict[str, Callable[[pd.Series], bool]] = {
    "is.numeric": lambda column: kind_of(column) == "numbers",
    "is.logical": lambda column: kind_of(column) == "logicals",
    "is.factor": lambda column: isinstance(column.dtype, pd.CategoricalDtype),
    "is.character": lambda column: pd.api.types.infer_dtype(column) == "string",
}
_HELPERS = (*PATTERNS, "num_range", "all_of", "any_of", "everything", "where", "c")


def nodes_from(items: Iterable[object], columns: Columns) -> Iterator[Node]:
    """Read a verb's arguments: column names and R text, or lists of them."""
    for item in items:
        if isinstance(item, list | tuple | pd.Index):
            yield from nodes_from(item, columns)
        elif isinstance(item, str):
            yield read_expression(item, columns)
        else:
            raise FormulaError(
                f"Expected a column's name or R text, in quotes, but got a {type(item).__name__}."
            )


def read_named(columns: Columns, unnamed: Iterable[object], named: Mapping[str, object]) -> list[Named]:
    found: list[Named] = [(None, node) for node in nodes_from(unnamed, columns)]
    for name, text in named.items():
        if not isinstance(text, str):
            raise FormulaError(
                f"{name}= must be R text in quotes, such as 'survey_mean(x)', not {text!r:.60}."
            )
        found.append((name, read_expression(text, columns)))
    return found


def selection(nodes: Iterable[Node], columns: Columns) -> list[Any]:
    """Return the columns that some selections choose, in order. One with a minus takes columns out."""
    chosen: dict[Any, None] = {}
    for k, node in enumerate(nodes):
        if (unwanted := _negated(node)) is None:
            chosen |= dict.fromkeys(_selected(node, columns))
        else:
            out = set(_selected(unwanted, columns))
            chosen = dict.fromkeys(name for name in (chosen if k else columns.places) if name not in out)
    return list(chosen)


def _negated(node: Node) -> Node | None:
    match node:
        case Unary("-", operand):
            return operand
        case Operation((Unary("-", first), Unary("-", last)), (":",)):
            return Operation((first, last), (":",))
    return None


def _selected(node: Node, columns: Columns) -> list[Any]:
    names = list(columns.places)
    match node:
        case Name(name) if columns.is_outside(name):
            return _selected(Call("all_of", (node,)), columns)
        case Name(name) | Literal(str(name)):
            return [columns.resolve(name)]
        case Literal(float(place)) if place in range(1, len(names) + 1):
            return [names[int(place) - 1]]
        case Unary("(", inner):
            return _selected(inner, columns)
        case Unary("-" | "!", inner):
            return selection([Unary("-", inner)], columns)
        case Operation((_, _) as ends, (":",)):
            first, last = (names.index(_selected(each, columns)[0]) for each in ends)
            return names[first : last + 1] if first <= last else names[last : first + 1][::-1]
        case Operation(operands, operators) if operators[0] in "&|":
            sets = [_selected(each, columns) for each in operands]
            either = dict.fromkeys(name for each in sets for name in each)
            return [name for name in either if operators[0] == "|" or all(name in each for each in sets)]
        case Call("c" | "vars", arguments, ()):
            return selection(arguments, columns)
        case Call():
            return _helper(node, columns)
    raise FormulaError(f"{deparse(node)[:200]} does not select columns. For a calculation, use mutate().")


def _helper(call: Call, columns: Columns) -> list[Any]:
    names = list(columns.places)

    def texts(node: Node) -> list[str]:
        return list(map(label_text, evaluate_constants(node, columns)))

    match call:
        case Call("everything", (), ()):
            return names
        case Call("where", (Name(test),), ()) if test in _KINDS:
            return [name for name in names if _KINDS[test](columns.series(name))]
        case Call("any_of" | "one_of", (given,), ()):
            return [name for name in texts(given) if name in columns]
        case Call("all_of" | "paste0", _, ()):
            return [
                columns.resolve(name)
                for name in texts(Call("c", call.arguments) if call.name == "all_of" else call)
            ]
        case Call("num_range", (prefix, numbers), (() | (("width", _),)) as width):
            digits = int(texts(width[0][1])[0]) if width else 0
            return [name for k in texts(numbers) if (name := texts(prefix)[0] + k.zfill(digits)) in columns]
        case Call(helper, (given,), (() | (("ignore.case", _),)) as case) if helper in PATTERNS:
            flags = 0 if case and texts(case[0][1]) == ["FALSE"] else re.IGNORECASE
            try:
                patterns = [re.compile(PATTERNS[helper](each), flags) for each in texts(given)]
            except re.error as error:
                raise FormulaError(f"{deparse(call)} has no regular expression: {error}.") from None
            return list(dict.fromkeys(name for each in patterns for name in names if each.search(str(name))))
    advice = "Check its arguments." if call.name in _HELPERS else suggestion(call.name, _HELPERS)
    raise FormulaError(f"Cannot select columns with {deparse(call)[:200]}. {advice}")


def expanded(given: Named, columns: Columns, grouped: Iterable[str]) -> dict[Any, Node]:
    """Return an argument's expressions by name: several for ``across()``, and otherwise itself."""
    name, node = given
    if name is None and isinstance(node, Call) and node.name == "across":
        return across(node, columns, grouped)
    return {name: without_if_any(node, columns, grouped)}


def across(call: Call, columns: Columns, grouped: Iterable[str]) -> dict[Any, Node]:
    """Return an expression for each chosen column and each function, under dplyr's name for it."""
    options = dict(call.keywords)
    positions = [name for name in (".cols", ".fns") if name not in options]
    options |= dict(zip(positions, call.arguments, strict=False))
    chosen, given = options.pop(".cols", Call("everything", ())), options.pop(".fns", None)
    if len(call.arguments) > len(positions):
        raise FormulaError(f"In {deparse(call)[:200]}, write the function and its arguments as ~ f(.x, ...).")
    functions: dict[str, Node | None] = {"1": given}
    pattern = "{.col}"
    if isinstance(given, Call) and given.name in ("list", "c"):
        functions = dict([*((str(k), each) for k, each in enumerate(given.arguments, 1)), *given.keywords])
        pattern = "{.col}_{.fn}"
    if ".names" in options:
        pattern = str(evaluate_constants(options.pop(".names"), columns)[0])
    names = [name for name in selection([chosen], columns) if name not in set(grouped)]
    found = {
        _titled(pattern, name, key): _applied(function, name, options)
        for name in names
        for key, function in functions.items()
    }
    if len(found) < len(names) * len(functions):
        raise FormulaError(f".names={pattern!r} gives several results one name: {listing(found)}.")
    return found


def _titled(pattern: str, column: str, function: str) -> str:
    parts = {"col": column, "fn": function}
    if re.search(r"\{(?!\.?(col|fn)\})", pattern):
        raise FormulaError(f".names={pattern!r} can hold only {{.col}} and {{.fn}}.")
    return re.sub(r"\{\.?(col|fn)\}", lambda found: str(parts[found[1]]), pattern)


def _applied(function: Node | None, column: str, keywords: dict[str, Node]) -> Node:
    match function:
        case None:
            return Name(column)
        case Name(name):
            return Call(name, (Name(column),), tuple(keywords.items()))
        case Unary("~", body) if not keywords:
            marks: dict[Node, Node] = dict.fromkeys((Name(".x"), Name(".")), Name(column))
            marks[Call("cur_column", ())] = Literal(column, repr(column))
            return substituted(body, lambda part: marks.get(part))
    raise FormulaError(f"In across(), write {deparse(function)[:200]} and its arguments as ~ f(.x, ...).")


def without_if_any(node: Node, columns: Columns, grouped: Iterable[str]) -> Node:
    """Spell out ``if_any()`` and ``if_all()``."""

    def spelled(part: Node) -> Node | None:
        if not (isinstance(part, Call) and part.name in ("if_any", "if_all")):
            return None
        tests: list[Node] = [Literal(part.name == "if_all", str(part.name == "if_all").upper())]
        operands: tuple[Node, ...] = (
            *tests,
            *(Unary("(", each) for each in across(part, columns, grouped).values()),
        )
        return Unary("(", Operation(operands, ("&" if part.name == "if_all" else "|",) * (len(operands) - 1)))

    return substituted(node, spelled)
