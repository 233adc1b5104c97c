"""What has been asked of a lazy design so far, and how to build a design of stand-ins that obeys it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from postsurvey._messages import held_warnings
from postsurvey._typing import Label
from postsurvey.core._chain import Chain
from postsurvey.core._holder import holding, state_of
from postsurvey.core._inputs import both
from postsurvey.core._state import Notice, State
from postsurvey.core._subsets import unknown_condition
from postsurvey.design._survey import SurveyDesign
from postsurvey.estimators._rules import Rule
from postsurvey.formula._syntax import Node
from postsurvey.formula._terms import Term
from postsurvey.lazy._keys import Keys, row_codes, stand_ins
from postsurvey.lazy._layout import WEIGHT, Layout
from postsurvey.lazy._replicates import Replicates
from postsurvey.lazy._sampling import Summed
from postsurvey.lazy._source import Exprs, Source
from postsurvey.lazy._summary import MASS, Feature, Summary, summarise


@dataclass(frozen=True, eq=False)
class Adjust:
    """A call of an in-memory design's method, with the labels and auxiliary variables that it reads."""

    method: str
    arguments: Mapping[str, Any]
    labels: Keys
    auxiliary: Mapping[str, Feature] = field(default_factory=dict)
    rule: Rule | None = None


@dataclass(frozen=True, eq=False)
class Query:
    """What one pass needs beyond the plan: an analysis's labels and numbers, and further keys."""

    labels: Keys | None = None
    features: Mapping[Any, Feature] = field(default_factory=dict)
    keys: Exprs = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Plan:
    """Subsets, as truth values, and adjustments, in the order in which they were asked for."""

    source: Source
    layout: Layout
    replicates: Replicates | None = None
    steps: tuple[nw.Expr | Adjust, ...] = ()
    #: What weights a row within its group: its design weight, unless an estimator put another there.
    mass: nw.Expr = field(default_factory=lambda: WEIGHT)
    notices: tuple[Notice, ...] = ()
    #: The text of each step that is a subset.
    conditions: Mapping[int, str] = field(default_factory=dict)
    #: The stand-ins as the latest adjustment left them, and the defaults that came with it.
    weighted: State | None = None
    outcome: tuple[Term, ...] = ()
    variance: str | None = None

    @cached_property
    def current(self) -> State:
        if self.weighted is not None and isinstance(self.steps[-1], Adjust):
            return self.weighted
        return self.stand_ins(Query())

    @property
    def regresses(self) -> bool:
        return any(step.rule is not None and step.rule.needs == "totals" for step in self.adjustments)

    @property
    def adjustments(self) -> list[Adjust]:
        return [step for step in self.steps if isinstance(step, Adjust)]

    @property
    def subsets(self) -> list[nw.Expr]:
        return [step for step in self.steps if not isinstance(step, Adjust)]

    def keys(self, nodes: list[Node]) -> Keys:
        return Keys(f"g{len(self.steps)}", nodes, self.source)

    def adjusted(self, step: Adjust) -> "Plan":
        """Make an adjustment, with its checks and warnings."""
        plan = replace(self, steps=(*self.steps, step))
        extra = {
            f"{end}{name}": (end, key) for name, key in self.layout.psu_keys.items() for end in ("min", "max")
        }
        if step.rule is not None and step.rule.ignores_weights:
            x = next(iter(step.auxiliary.values())).values if step.rule.assumes_pps else nw.lit(1.0)
            each = nw.when(x > 0).then(1.0 / x).otherwise(1.0)
            plan = replace(plan, mass=nw.when(WEIGHT > 0).then(each).otherwise(0.0))
            extra |= {
                "low": ("min", nw.when(MASS > 0).then(WEIGHT / MASS)),
                "high": ("max", nw.when(MASS > 0).then(WEIGHT / MASS)),
            }
        state = plan.summed(Query(), extra, len(self.steps))
        state = plan.apply(state, len(self.steps))
        return replace(plan, notices=state.notices, weighted=state)

    def stand_ins(self, query: Query) -> State:
        """Sum the table, and return the design of stand-ins after every step."""
        return self.summed(query, {}, len(self.steps))

    def summed(self, query: Query, extra: Mapping[str, tuple[str, nw.Expr]], steps: int) -> State:
        keys = {"weighted": WEIGHT > 0} if (self.layout.weighted < self.layout.rows).any() else {}
        features: dict[Label, Feature] = {}
        for k, step in enumerate(self.steps):
            keys |= step.labels.exprs if isinstance(step, Adjust) else {f"in{k}": step}
            if isinstance(step, Adjust):  # A step's auxiliary variables are named apart from any outcome.
                features |= {(k, name): each for name, each in step.auxiliary.items()}
        cell_keys = list(keys)
        keys |= {**(query.labels.exprs if query.labels else {}), **query.keys}
        summary = summarise(self.source, keys, self.mass, {**query.features, **features}, extra)
        sampling = Summed(self.layout, summary, row_codes([summary.table], cell_keys)[0], self.replicates)
        base = summary.shared("weight")
        state = State(stand_ins({}, summary.group, summary.shared("n")), sampling, Chain(base, base))
        notices = self.notices
        with held_warnings():
            for k in range(steps):
                if k in self.conditions:
                    unknown = np.asarray(summary.table[f"in{k}"].is_null())[summary.group]
                    rows = state.columns.count(unknown, state.active)
                    notices += unknown_condition(self.conditions[k], rows)
                state = self.apply(state, k)
        shown = self._showing(state, query.labels, {name: name for name in query.features})
        return replace(shown, notices=tuple(dict.fromkeys(notices)))

    @staticmethod
    def _showing(state: State, labels: Keys | None, numbers: Mapping[Any, Any]) -> State:
        """Give the stand-ins just the columns of one step, since a name may have been assigned anew."""
        summary = summary_of(state)
        values = {name: summary.values[key] for name, key in numbers.items()}
        values |= {} if labels is None else labels.decode(summary.table)
        return replace(state, columns=stand_ins(values, summary.group, summary.shared("n")))

    def apply(self, state: State, k: int) -> State:
        step, summary = self.steps[k], summary_of(state)
        if not isinstance(step, Adjust):
            truth = summary.table[f"in{k}"].fill_null(False).to_numpy()
            return replace(state, inside=both(state.inside, np.asarray(truth)[summary.group]))
        state = self._showing(state, step.labels, {name: (k, name) for name in step.auxiliary})
        return state_of(getattr(holding(SurveyDesign, state), step.method)(**step.arguments))


def summary_of(state: State) -> Summary:
    assert isinstance(state.sampling, Summed)
    return state.sampling.summary
