"""``Surv()`` and ``strata()`` in formulas."""

from dataclasses import dataclass, replace

import numpy as np

from postsurvey._messages import counted, listing, warn
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.core._reading import Scope, Variable, read_labels, read_variables, require_rows
from postsurvey.core._state import State
from postsurvey.errors import FormulaError, SurveyError
from postsurvey.formula._evaluate import evaluate_constants, evaluate_numbers
from postsurvey.formula._syntax import Call, Name, Node, deparse, names_in
from postsurvey.formula._terms import Formula, read_formula
from postsurvey.models.survival._risk_sets import RiskSets
from postsurvey.tables._codes import Coded, Groups, cross
from postsurvey.tables._columns import Columns

# Times this close, as a share of their size, differ only by the rounding of a sum such as age + years.
SAME_TIME = 1e-10
# The same in single precision, such as Stata's float, where 2.2 is 2.20000005.
SAME_SINGLE = float(np.finfo(np.float32).eps)

_FORMS = "Write Surv(time, event), or Surv(entry, exit, event) for delayed entry."


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row is at risk after `start` and up to `stop`, which are places among the distinct `times`.

    Without delayed entry `start` is -1, so that an event at time 0 counts.
    """

    times: Floats
    start: Ints
    stop: Ints
    event: Bools
    node: Call
    #: The variable of `stop`.
    time_node: Node
    #: The share of their size by which times may differ and still be the same.
    slack: float

    @property
    def is_delayed(self) -> bool:
        return bool(self.start.max() >= 0)

    def ranks(self, times: Floats) -> Ints:
        """Return the place of the last distinct time up to each of these, or -1."""
        return np.searchsorted(self.times, times * (1 + self.slack), "right") - 1

    def risk_sets(self, stratum: Ints | None, used: Bools | None) -> RiskSets:
        return RiskSets(self.start, self.stop, self.event, stratum, used)

    def gaps(self, group: Ints, used: Bools | None) -> Ints:
        """Return the groups that have nobody at risk at some time between their first entry and last exit."""
        if not self.is_delayed:
            return group[:0]
        rows = slice(None) if used is None else used
        base = group[rows].astype(np.intp) * len(self.times)
        order = np.argsort(start := base + self.start[rows])
        reached, group = np.maximum.accumulate((base + self.stop[rows])[order]), group[rows][order]
        return np.unique(group[1:][(start[order][1:] > reached[:-1]) & (group[1:] == group[:-1])])


def read_survival(state: State, formula: str | Formula) -> Formula:
    """Read a formula that must have ``Surv()`` on its left."""
    read = formula if isinstance(formula, Formula) else read_formula(formula, state.columns)
    if not (isinstance(read.response, Call) and read.response.name == "Surv"):
        raise FormulaError(
            f"The formula needs Surv() on the left of ~, as in 'Surv(time, event) ~ x', not {formula!r}."
        )
    return read


def split_strata(formula: Formula) -> tuple[Formula, list[Node]]:
    """Return a formula without its ``strata()`` terms, and the variables within those."""
    nodes: list[Node] = []
    for term in formula.terms:
        for node in term:
            if isinstance(node, Call) and node.name in ("cluster", "frailty", "tt"):
                raise FormulaError(
                    f"{deparse(node)} is not supported. Clusters belong in the design; for an effect that "
                    "changes over time, split the follow-up into rows with Surv(entry, exit, event)."
                )
            if isinstance(node, Call) and node.name == "strata":
                if len(term) > 1 or node.keywords or not node.arguments:
                    raise FormulaError(
                        f"{deparse(node)} must be a term of its own, with only variables inside. For an "
                        "effect in each stratum of a Cox model, write x:g + strata(g)."
                    )
                nodes += node.arguments
    others = (term for term in formula.terms if not (isinstance(term[0], Call) and term[0].name == "strata"))
    return replace(formula, terms=tuple(others)), list(dict.fromkeys(nodes))


def crossed(columns: list[Coded], nodes: list[Node], scope: Scope) -> Groups | None:
    return cross(columns, list(map(deparse, nodes)), scope.inside) if nodes else None


def read_follow_up(
    state: State, formula: Formula, labelled: list[Node], scope: Scope, dropna: bool, lenient: bool = False
) -> tuple[FollowUp, list[Coded], Scope]:
    """Read ``Surv()``, and some variables as labels. `lenient` leaves out rows that are never at risk."""
    surv = formula.response
    assert isinstance(surv, Call)
    entry, time, status = _arguments(surv)
    nodes = [node for node in (entry, time, status) if node is not None]
    variables, scope = read_variables(state, [(node,) for node in nodes], scope, dropna)
    labels, scope = read_labels(state, labelled, scope, dropna)
    require_rows(scope, "a survival analysis")
    used = np.ones(state.columns.rows, dtype=bool) if scope.inside is None else scope.inside
    event = used
    if status is not None:
        event, notes = _events(state, status, variables.pop(), used)
        for note in () if lenient else notes:  # In questionnaires, 1 is usually yes.
            warn(note)
        scope = scope.keeping(None, *notes)
    values = np.array([_times(each, used) for each in variables])
    sources = {name for node in nodes[: len(values)] for name in names_in(node)}
    slack = SAME_SINGLE if any(_is_single(state.columns, name, used) for name in sources) else SAME_TIME
    times, places = _distinct(values, used, slack)
    start, stop = np.full(len(used), -1) if entry is None else places[0], places[-1]
    if (empty := used & (start >= stop)).any():
        problem = (
            f"In {deparse(surv)}, the exit is not after the entry in {counted(int(empty.sum()), 'row')}"
            f"{state.columns.where(empty)}"
        )
        if not lenient:
            raise SurveyError(f"{problem}. Correct the times, or leave those rows out with subset().")
        warn(note := f"{problem}. As in R, those are left out.")
        scope = scope.keeping(~empty, note)
        require_rows(scope, "a survival analysis")
    return FollowUp(times, start, stop, event, surv, time, slack), labels, scope


def with_time_checked(follow_up: FollowUp, formula: Formula, scope: Scope) -> Scope:
    """Warn of predictors that hold the time itself. With delayed entry, the rows may have been split."""
    own = set(names_in(follow_up.time_node))
    used = {name for node in formula.variables for name in names_in(node)}
    if follow_up.is_delayed or not own or not own <= used:
        return scope
    warn(
        note := f"The time {deparse(follow_up.time_node)!r} is also among the predictors, so the outcome "
        "explains itself and the estimates are biased. For an effect that changes over time, split the "
        "follow-up into rows with Surv(entry, exit, event)."
    )
    return scope.keeping(None, note)


def require_events(follow_up: FollowUp, scope: Scope) -> None:
    if not (follow_up.event if scope.inside is None else follow_up.event[scope.inside]).any():
        raise SurveyError(
            f"No row of this analysis has an event in {deparse(follow_up.node)}. Check the subset, and that "
            "an event is coded 1 or TRUE."
        )


def _arguments(surv: Call) -> tuple[Node | None, Node, Node | None]:
    """Return the entry, the time and the event, matched by name and then by position as in R."""
    given = dict(surv.keywords)
    kind = evaluate_constants(given.pop("type"))[0] if "type" in given else None
    free = [name for name in ("time", "time2", "event") if name not in given]
    given |= dict(zip(free, surv.arguments, strict=False))
    if len(surv.arguments) > len(free) or "time" not in given or set(given) - {"time", "time2", "event"}:
        raise FormulaError(f"Cannot read {deparse(surv)}. {_FORMS}")
    if kind not in (None, "counting" if len(given) == 3 else "right"):
        raise FormulaError(f"In {deparse(surv)}: only censoring on the right is supported. {_FORMS}")
    if len(given) == 3:
        return given["time"], given["time2"], given["event"]
    return None, given["time"], given.get("event", given.get("time2"))


def _events(state: State, node: Node, status: Variable, used: Bools) -> tuple[Bools, list[str]]:
    """Read codes of 0 and 1, or of 1 and 2, where the higher is the event."""
    name, values = status.name, status.values
    found = values.levels if isinstance(values, Coded) else np.unique(values[used])
    if isinstance(values, Coded) or not (set(found) <= {0, 1} or set(found) <= {1, 2}):
        kind = "labels" if isinstance(values, Coded) else "values"
        raise SurveyError(
            f"The event {name!r} has the {kind} {listing(found)}, but must be the numbers 0 or 1, 1 or 2, or "
            f"true or false. Say which is the event, as in Surv(time, {name} == {listing(found[-1:])}), "
            "and make codes for missing values missing."
        )
    if set(found) == {1}:  # The other rows tell whether these are all events or all censored.
        found = evaluate_numbers(node, state.columns)
    if 0 in found or 2 not in found:
        return used & (values == 1), []
    note = f"{name!r} is coded 1 and 2, so 2 is the event. Say which it is, as in Surv(time, {name} == 1)."
    return used & (values == 2), [note]


def _times(time: Variable, used: Bools) -> Floats:
    if isinstance(time.values, Coded):
        raise SurveyError(
            f"The time {time.name!r} must be numbers, not the likes of {listing(time.values.levels[:2])}. "
            "Convert text with pd.to_numeric; from dates, compute (end - start).dt.days."
        )
    if not time.is_number:
        raise SurveyError(f"The time {time.name!r} is true or false. {_FORMS}")
    if (negative := used & (time.values < 0)).any():
        raise SurveyError(
            f"The time {time.name!r} is negative in {counted(int(negative.sum()), 'row')}: "
            f"{listing(np.unique(time.values[negative]))}. Correct those, and make codes for missing values "
            "missing."
        )
    return time.values


def _is_single(columns: Columns, name: str, used: Bools) -> bool:
    """Whether a column's fractions were rounded to single precision, whatever its type is now."""
    if name not in columns or columns.frame[name].dtype.kind != "f":
        return False
    values = evaluate_numbers(Name(name), columns)[used]
    with np.errstate(all="ignore"):  # Halves, quarters and their like are exact in any precision.
        return np.array_equal(values, values.astype(np.float32), True) and bool((values % 2**-8 > 0).any())


def _distinct(values: Floats, used: Bools, slack: float) -> tuple[Floats, Ints]:
    """Return the distinct times of the rows in use, and each value's place among them."""
    times, place = np.unique(values[:, used].ravel(), return_inverse=True)
    new = np.r_[True, np.diff(times) > slack * times[1:]]
    places = np.zeros(values.shape, dtype=np.intp)
    places[:, used] = (np.cumsum(new) - 1)[place].reshape(len(values), -1)
    return times[new], places
