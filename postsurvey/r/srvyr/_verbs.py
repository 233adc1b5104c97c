"""What dplyr's verbs do to a design's rows, columns and groups."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from postsurvey._messages import listing, warn
from postsurvey.core._state import State
from postsurvey.core._subsets import per_row, subset
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import Call, Literal, Name, Node, deparse
from postsurvey.formula._terms import read_condition
from postsurvey.r._contents import for_all_rows
from postsurvey.r._view import Env, history, read_design, seeing
from postsurvey.r.srvyr._expressions import Lifted
from postsurvey.r.srvyr._groups import Grouped, Terms
from postsurvey.r.srvyr._selection import expanded, nodes_from, selection, without_if_any
from postsurvey.variance.replicates._replicated import Replicated


def grouped(design: SurveyDesign, env: Env, by: Any = None) -> Grouped:
    """Return a design with its own groups, or with those of ``_by=``."""
    state = read_design(design := seeing(design, env))
    past = history(state)
    if by is None:
        return Grouped(design, past.groups, past.drop)
    if past.groups:
        raise SurveyError("_by= is for a design without groups. Call ungroup() first.")
    return Grouped(
        design, tuple((name,) for name in selection(nodes_from([by], state.columns), state.columns))
    )


def regrouped(state: State, terms: Terms, drop: bool | None = None) -> State:
    past = history(state)
    return replace(state, history=replace(past, groups=terms, drop=past.drop if drop is None else drop))


def filtered(on: Grouped, conditions: Iterable[Any]) -> State:
    """Narrow a design. Every condition sees the rows that there were before any of them."""
    state = on.state
    for each in conditions:
        if isinstance(each, str):
            node = without_if_any(read_condition(each, state.columns), state.columns, on.names)
            truth, *others = Lifted(node, on, {}, by_row=True).rows().values()
            if others:
                raise SurveyError(f"The condition {each!r} has several columns. Add vartype = NULL.")
            state = subset(state, truth.set_axis(state.columns.frame.index).rename(each))
        else:
            state = subset(state, per_row(on.state, for_all_rows(on.state, each), "The condition").array)
    if isinstance(state.sampling, Replicated) and state.sampling.given_degf is not None:
        warn(
            "As in srvyr, filter() drops the design's degf=. To keep it, use subset(), or df = in a summary."
        )
        return replace(state, sampling=replace(state.sampling, given_degf=None))
    return state


def mutated(on: Grouped, unnamed: Iterable[Any], columns: Mapping[str, Any]) -> tuple[State, list[Any]]:
    """Return the design with new columns, and their names. Each sees the groups that there were before."""
    sources = [*((None, each) for each in nodes_from(unnamed, on.view.columns)), *columns.items()]
    names: dict[Any, None] = {}
    for name, source in sources:
        state = read_design(on.design)
        if source is None or (isinstance(source, str) and source.strip() == "NULL"):
            if name in on.names:
                raise SurveyError(f"{name!r} is a grouping variable. Call ungroup() before removing it.")
            own = state.columns.selected({each: each for each in state.columns.places if each != name})
            names.pop(name, None)
        else:
            new = _columns(on, name, source)
            own, names = state.columns.assign(new), names | dict.fromkeys(new)
        on = on.with_columns(own)
    return on.state, list(names)


def _columns(on: Grouped, name: str | None, source: Any) -> dict[Any, Any]:
    if not isinstance(source, str | Node):
        return {name: per_row(on.state, for_all_rows(on.state, source), f"Column {name!r}").array}
    node = read_condition(source, on.view.columns) if isinstance(source, str) else source
    found: dict[Any, Any] = {}
    for title, each in expanded((name, node), on.view.columns, on.names).items():
        lifted = Lifted(each, on, {}, by_row=True)
        found |= {lifted.title(title, suffix): values.array for suffix, values in lifted.rows().items()}
    return found


def selected(state: State, names: Mapping[Any, Any]) -> State:
    """Keep some columns, under the names that are their keys. The groups are kept, and follow a new name."""
    terms, new = history(state).groups, {old: name for name, old in names.items()}
    kept: dict[Any, Any] = {name: name for term in terms for name in term if name not in new}
    if clash := [name for name in kept if name in names]:
        raise SurveyError(f"{listing(clash)} is a grouping variable. Choose another name.")
    state = replace(state, columns=state.columns.selected({**kept, **names}))
    return regrouped(state, tuple(tuple(new.get(name, name) for name in term) for term in terms))


def with_groups(
    on: Grouped, groups: Iterable[Any], columns: Mapping[str, Any], add: bool, drop: bool | None
) -> State:
    """Set a design's groups. An expression becomes a column, computed without groups."""
    own, computed = on.view.columns, dict[Any, Any]()

    def column(node: Node) -> Any:
        if isinstance(node, Name):
            return own.resolve(node.name)
        computed[deparse(node)] = node
        return deparse(node)

    terms = list(on.terms if add else ())
    for node in nodes_from(groups, own):
        match node:
            case Call("interact", (_, *_) as parts, ()):
                terms.append(tuple(map(column, parts)))
            case Call("across" | "pick", parts, ()) if len(parts) == 1 or node.name == "pick":
                terms += [(name,) for name in selection(parts, own)]
            case Literal(str(name)):
                raise SurveyError(f"To group by the column {name!r}, leave out the inner quotes.")
            case _:
                terms.append((column(node),))
    terms = list(dict.fromkeys([*terms, *((name,) for name in columns)]))
    if len({name for term in terms for name in term}) < sum(map(len, terms)):
        raise SurveyError("A variable of interact() cannot be in another group too.")
    state = mutated(Grouped(on.design, ()), (), computed | dict(columns))[0]
    return regrouped(state, tuple(terms), drop)
