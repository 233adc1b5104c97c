"""What has been asked of a lazy design so far, and how to build a design of stand-ins that obeys it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from postsurvey._messages import held_warnings
from postsurvey.design._base import Notice, unknown_condition
from postsurvey.design._inputs import both
from postsurvey.design._survey import SurveyDesign
from postsurvey.estimators._rules import Rule
from postsurvey.formula._syntax import Node
from postsurvey.lazy._keys import Keys, row_codes, stand_ins
from postsurvey.lazy._layout import WEIGHT, Layout
from postsurvey.lazy._replicates import Replicates
from postsurvey.lazy._sampling import Summed
from postsurvey.lazy._source import Exprs, Source
from postsurvey.lazy._summary import MASS, Feature, Summary, summarise
from postsurvey.weighting._chain import Chain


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

    @property
    def adjustments(self) -> list[Adjust]:
        return [step for step in self.steps if isinstance(step, Adjust)]

    @property
    def subsets(self) -> list[nw.Expr]:
        return [step for step in self.steps if not isinstance(step, Adjust)]

    def keys(self, nodes: list[Node]) -> Keys:
        return Keys(f"g{len(self.steps)}", nodes, self.source)

    def adjusted(self, step: Adjust) -> tuple["Plan", SurveyDesign]:
        """Make an adjustment, with its checks and warnings. Return the new plan and its stand-ins."""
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
        design = plan._stand_ins(Query(), extra, len(self.steps))
        design = plan._apply(design, len(self.steps))
        return replace(plan, notices=design._notices), design

    def stand_ins(self, query: Query) -> SurveyDesign:
        """Sum the table, and return the design of stand-ins after every step."""
        return self._stand_ins(query, {}, len(self.steps))

    def _stand_ins(self, query: Query, extra: Mapping[str, tuple[str, nw.Expr]], steps: int) -> SurveyDesign:
        keys = {"weighted": WEIGHT > 0} if (self.layout.weighted < self.layout.rows).any() else {}
        features: dict[Any, Feature] = {}
        for k, step in enumerate(self.steps):
            keys |= step.labels.exprs if isinstance(step, Adjust) else {f"in{k}": step}
            if isinstance(step, Adjust):
                features |= {_private(k, name): each for name, each in step.auxiliary.items()}
        cell_keys = list(keys)
        keys |= {**(query.labels.exprs if query.labels else {}), **query.keys}
        summary = summarise(self.source, keys, self.mass, {**query.features, **features}, extra)
        design = self._design(summary, row_codes([summary.table], cell_keys)[0])
        notices = self.notices
        with held_warnings():
            for k in range(steps):
                if k in self.conditions:
                    unknown = np.asarray(summary.table[f"in{k}"].is_null())[summary.group]
                    rows = design._columns.count(unknown, design._active)
                    notices += unknown_condition(self.conditions[k], rows)
                design = self._apply(design, k)
        shown = self._showing(design, query.labels, query.features)
        return shown._replace(notices=tuple(dict.fromkeys(notices)))

    def _design(self, summary: Summary, cell: Any) -> SurveyDesign:
        design = object.__new__(SurveyDesign)
        design._sampling = Summed(self.layout, summary, cell, self.replicates)
        design._chain = Chain(base := summary.shared("weight"), base)
        return self._showing(design, None, {})

    @staticmethod
    def _showing(design: SurveyDesign, labels: Keys | None, numbers: Mapping[Any, Any]) -> SurveyDesign:
        """Give the stand-ins just the columns of one step, since a name may have been assigned anew."""
        summary = summary_of(design)
        values = {
            name: summary.values[key if isinstance(key, tuple) else name] for name, key in numbers.items()
        }
        values |= {} if labels is None else labels.decode(summary.table)
        return design._replace(columns=stand_ins(values, summary.group, summary.shared("n")))

    def _apply(self, design: SurveyDesign, k: int) -> SurveyDesign:
        step, summary = self.steps[k], summary_of(design)
        if not isinstance(step, Adjust):
            truth = summary.table[f"in{k}"].fill_null(False).to_numpy()
            return design._replace(inside=both(design._inside, np.asarray(truth)[summary.group]))
        design = self._showing(design, step.labels, {name: _private(k, name) for name in step.auxiliary})
        return getattr(design, step.method)(**step.arguments)


def summary_of(design: SurveyDesign) -> Summary:
    assert isinstance(design._sampling, Summed)
    return design._sampling.summary


def _private(step: int, name: str) -> tuple[int, str]:
    """Name a step's auxiliary variable apart from any outcome."""
    return step, name
