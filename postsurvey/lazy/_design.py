"""The design that users hold when their table is lazy."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import and_
from typing import Any, NoReturn, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from postsurvey._messages import NotApplicable, check_choice, counted, listing, warn
from postsurvey._typing import Spec
from postsurvey.design._adjusting._margins import margin_pairs
from postsurvey.design._base import check_new_name, condition_error, read_condition
from postsurvey.design._clustered import describe_levels
from postsurvey.design._outcomes import no_outcome
from postsurvey.design._poststrata import negative_weights
from postsurvey.design._replicates._inputs import (
    check_names,
    check_scale,
    read_count,
    read_method,
    read_scales,
    replicate_names,
)
from postsurvey.design._survey import ReplicateDesign, SurveyDesign
from postsurvey.estimators._rules import RULES, Rule
from postsurvey.formula._syntax import Name, Node, deparse
from postsurvey.formula._terms import Term, read_formula, read_terms, response_terms, term_name
from postsurvey.lazy._expressions import holds_labels, number, translate
from postsurvey.lazy._layout import read_layout
from postsurvey.lazy._linear import multipliers, row_gain
from postsurvey.lazy._plan import Adjust, Plan, Query, summary_of
from postsurvey.lazy._replicates import Replicates
from postsurvey.lazy._sampling import JACKKNIVES
from postsurvey.lazy._source import Source, numbers
from postsurvey.lazy._summary import MASS, Feature, aggregate
from postsurvey.results import Estimate
from postsurvey.tables._columns import is_lazy
from postsurvey.variance._gains import GAINS
from postsurvey.variance._multistage import LONELY_RULES
from postsurvey.variance._replicates import SCALES

_IN_MEMORY = "Collect the rows into a pandas frame for that."
_FINAL = nw.col("final")


def _refuse(what: str, remedy: str = _IN_MEMORY) -> NoReturn:
    raise NotApplicable(f"{what} cannot run on a lazy table. {remedy}")


def _copied(arguments: Mapping[Any, Any]) -> dict[Any, Any]:
    """Copy an adjustment's arguments, which are used again at every pass."""
    if any(map(is_lazy, arguments.values())):
        raise NotApplicable("Population figures cannot be a lazy table. Collect them into a pandas frame.")
    return {
        key: _copied(each) if isinstance(each, dict) else copy.deepcopy(each)
        for key, each in arguments.items()
    }


class LazyDesign(SurveyDesign):
    """A `SurveyDesign` whose rows stay in their engine. docs/large-data.md says what it can do."""

    _lazy = True
    _plan: Plan
    #: The stand-ins as the latest adjustment left them.
    _weighted: SurveyDesign | None = None

    def __init__(
        self,
        frame: Any,
        strata: Spec | None = None,
        clusters: Spec | None = None,
        weights: Any = None,
        fpc: Any = None,
        *,
        probs: Any = None,
        lonely_psu: str = "fail",
    ) -> None:
        check_choice("lonely_psu", lonely_psu, LONELY_RULES)
        self._plan = Plan(*read_layout(Source.open(frame), strata, clusters, weights, fpc, probs, lonely_psu))

    @property
    def _columns(self) -> Any:  # type: ignore[override]
        """Enough to tell a column's name from a formula."""
        return self._plan.source

    @property
    def _chain(self) -> Any:  # type: ignore[override]
        _refuse("What needs each row's weight")

    def __reduce__(self) -> NoReturn:
        _refuse("Pickling a design", "Its results can be pickled.")

    def __len__(self) -> int:
        design = self._current
        return design._columns.count(design._inside)

    @cached_property
    def _current(self) -> SurveyDesign:
        plan = self._plan
        if self._weighted is not None and isinstance(plan.steps[-1], Adjust):
            return self._weighted
        return plan.stand_ins(Query())

    @cached_property
    def _degf(self) -> int:
        return self._current._degf

    @property
    def frame(self) -> Any:
        return self._plan.source.restore(self._kept(), {})

    @property
    def weights(self) -> Any:
        return self.to_frame()

    def to_frame(self, weight: str = "final_weight") -> Any:
        check_new_name(weight, self._plan.source)
        return self._with_weights().restore(self._kept(), {weight: _FINAL})

    def _kept(self) -> nw.Expr | None:
        return reduce(and_, self._plan.subsets) if self._plan.subsets else None

    def _with_weights(self) -> Source:
        if self._weighted is None:
            return self._plan.source.with_columns({"final": self._plan.mass})
        chain, summary = self._weighted._chain, summary_of(self._weighted)
        factor = multipliers(chain, summary, GAINS["jackknife_linearization"])[-1]
        gain = row_gain(chain, summary)
        summary = replace(summary, source=self._plan.source.with_columns(summary.working))
        source = summary.attach({"factor": factor if gain is None else gain * factor[:, None]})
        return source.with_columns({"final": MASS * nw.col("factor")})

    def subset(self, condition: Any) -> Self:
        value = translate(self._read(condition, "A subset's condition"), self._plan.source)
        if value.kind != "logical":
            raise condition_error()
        steps = self._plan.steps
        conditions = {**self._plan.conditions, len(steps): condition}
        return self._replace(plan=replace(self._plan, steps=(*steps, value.expr), conditions=conditions))

    def assign(self, **columns: Any) -> Self:
        plan = self._plan
        for name, text in columns.items():
            node = self._replace(plan=plan)._read(text, f"Column {name!r}")
            value = translate(node, plan.source, deciding=not isinstance(node, Name))
            values = value.expr if value.levels is None else value.expr.cast(nw.Enum(value.levels))
            plan = replace(plan, source=plan.source.assign(name, values))
        return self._replace(plan=plan)

    def _read(self, text: Any, what: str) -> Node:
        if not isinstance(text, str):
            _refuse(f"{what}, given as a {type(text).__name__},", "Write it as an R expression.")
        return read_condition(text, self._plan.source)

    def poststratify(
        self,
        formula: Spec,
        population: Any = None,
        estimator: str | None = None,
        variance: str | None = None,
        **options: Any,
    ) -> Self:
        check_choice("estimator", estimator or "T_pst", RULES)
        plan, rule = self._plan, RULES[estimator or "T_pst"]
        self._check_rule(estimator, rule, options)
        parsed = read_formula(formula, plan.source)
        outcome = self._outcome if parsed.response is None else response_terms(parsed.response)
        for node in (node for term in outcome for node in term):
            holds_labels(node, plan.source)
        uses_x = rule.needs in ("total", "cell totals", "totals") and isinstance(
            options.get("auxiliary"), Mapping
        )
        regresses = rule.needs == "totals"
        auxiliary = {
            name: Feature(
                number(self._read(name, "An auxiliary variable"), plan.source), regresses, not regresses
            )
            for name in (options["auxiliary"] if uses_x else ())
        }
        arguments = {**options, "population": population, "estimator": estimator}
        arguments |= {"formula": list(map(deparse, parsed.variables))} | (
            {} if uses_x else {"auxiliary": None}
        )
        step = Adjust("poststratify", _copied(arguments), plan.keys(parsed.variables), auxiliary, rule)
        self._replace(plan=replace(plan, steps=(*plan.steps, step)))._check_variance(variance)
        design = self._adjusted(step)._replace(outcome=outcome, variance=variance or self._variance)
        return design._checked_for_negatives(str(estimator)) if regresses else design

    def _check_rule(self, estimator: str | None, rule: Rule, options: Mapping[str, Any]) -> None:
        plan = self._plan
        if options.get("probs", "design") != "design":
            _refuse("probs=")
        if rule.ignores_weights or rule.needs == "totals":
            if plan.adjustments:
                _refuse(f"{estimator}, after another adjustment,")
            if plan.replicates is not None:
                _refuse(f"{estimator}, with replicate weights,")

    def _checked_for_negatives(self, estimator: str) -> Self:
        table = aggregate(self._with_weights(), {}, {"negative": ("sum", (_FINAL < 0).cast(nw.Int32))})
        if not (count := int(numbers(table, "negative")[0])):
            return self
        notice = negative_weights(estimator, count)
        warn(notice.text)
        return self._replace(plan=replace(self._plan, notices=(*self._plan.notices, notice)))

    def rake(self, margins: Mapping[Any, Any], **options: Any) -> Self:
        if options.get("lower") is not None or options.get("upper") is not None:
            _refuse("Raking with limits on each row's weight", "bounds= on the factors can.")
        specs = (spec for spec, _ in margin_pairs(margins))
        nodes = [node for spec in specs for term in read_terms(spec, self._plan.source) for node in term]
        return self._adjusted(
            Adjust("rake", _copied({"margins": margins, **options}), self._plan.keys(nodes))
        )

    def _adjusted(self, step: Adjust) -> Self:
        if self._regresses:
            _refuse("An adjustment after T_GREG or T_REG")
        plan, weighted = self._plan.adjusted(step)
        return self._replace(plan=plan, weighted=weighted)

    @property
    def _regresses(self) -> bool:
        return any(step.rule is not None and step.rule.needs == "totals" for step in self._plan.adjustments)

    def _check_variance(self, name: str | None) -> None:
        """Refuse, without reading a row, a variance that this design cannot have."""
        plan = self._plan
        fitted = sum(2 if step.rule is None else step.rule.fitted_steps for step in plan.adjustments)
        names = [*GAINS, *JACKKNIVES] if plan.replicates is None else ["replicate"]
        lacking = {"second_order", "second_order_adjusted"} if self._regresses else set()
        if fitted > 1 or self._regresses:
            lacking |= {"second_order_jackknife"} if plan.layout.psu_keys else {*JACKKNIVES}
        names = [each for each in names if each not in lacking]
        if name is not None and name not in names:
            _refuse(f"For this design, variance={name!r}", f"It supports {', '.join(map(repr, names))}.")

    def ratio(
        self,
        numerator: Spec | None,
        denominator: Spec,
        by: Spec | None = None,
        variance: str | None = None,
        dropna: bool = False,
    ) -> Estimate:
        design, variance = self._analysis([numerator, denominator], by, variance)
        return self._finished(design.ratio(numerator, denominator, by, variance, dropna))

    def _summed(
        self,
        statistic: str,
        formula: Spec | None,
        by: Spec | None,
        variance: str | None,
        dropna: bool,
    ) -> Estimate:
        design, variance = self._analysis([formula], by, variance)
        return self._finished(design._summed(statistic, formula, by, variance, dropna))

    def _analysis(
        self, specs: list[Any], by: Spec | None, variance: str | None
    ) -> tuple[SurveyDesign, str | None]:
        """Return stand-ins that have the outcomes and domains, and the variance to use."""
        plan, variance = self._plan, variance or self._variance
        self._check_variance(variance)
        terms: list[Term] = []
        for spec in specs:
            if not (found := self._outcome if spec is None else read_terms(spec, plan.source)):
                raise no_outcome()
            terms += found
        labels = [node for term in (() if by is None else read_terms(by, plan.source)) for node in term]
        for term in terms:
            if any(holds_labels(node, plan.source) for node in term):
                labels += term
            elif len(term) > 1:
                _refuse(f"The product {term_name(term)}", "Write I(a * b).")
        numeric = [term[0] for term in terms if term[0] not in labels]
        features = {deparse(node): Feature(number(node, plan.source), matched=True) for node in numeric}
        query = Query(plan.keys(labels), features, plan.layout.keys if variance in JACKKNIVES else {})
        design = plan.stand_ins(query)
        if design._inside is not None and not design._inside.any():
            warn("No row meets the subset's conditions, so it is empty. Check their labels and values.")
        return design._replace(outcome=self._outcome), variance

    def _finished(self, result: Estimate) -> Estimate:
        if self._regresses:  # A design effect under weights that vary with x would need third moments.
            result._srs = result._srs[0], np.full(len(result.estimate), np.nan)
        return result

    def summary(self) -> str:
        plan = self._plan
        rows = counted(int(plan.layout.rows.sum()), "row")
        lines = [f"SurveyDesign on a lazy table of {rows}" + (", in a subset" if plan.subsets else "")]
        if plan.replicates is None:
            lines += describe_levels(plan.layout.levels)
        else:
            lines.append(f"Replicates: {listing(plan.replicates.names)}")
        links = () if self._weighted is None else self._weighted._chain.links
        return "\n".join([*lines, *filter(None, (link.adjustment.description for link in links))])

    def _display(self) -> tuple[str, pd.DataFrame | None, Sequence[str]]:
        return self.summary(), None, [notice.text for notice in self._plan.notices]


class LazyReplicateDesign(LazyDesign, ReplicateDesign):
    """A `ReplicateDesign` whose rows stay in their engine."""

    def __init__(
        self,
        frame: Any,
        weights: Any,
        replicates: Any,
        method: str,
        mse: bool = True,
        *,
        scale: float | None = None,
        rscales: Any = None,
        rho: float | None = None,
        multipliers: bool = False,
        degf: int | None = None,
    ) -> None:
        source = Source.open(frame)
        if isinstance(replicates, pd.DataFrame | np.ndarray):
            _refuse("replicates=, given as values,", "Name its columns.")
        names = replicate_names(replicates, list(source.names))
        check_names(names, weights)
        scales = read_scales(read_method(method, SCALES), len(names), scale, rscales, rho)
        degf = None if degf is None else read_count("degf", degf, 1)
        supplied = Replicates(
            names, [number(Name(name), source) for name in names], scales, mse, multipliers, degf
        )
        self._plan = Plan(*read_layout(source, None, None, weights, None, None, "fail"), supplied)
        check_scale(supplied.check(self._plan.source), multipliers)


def _unavailable(name: str) -> Callable[..., NoReturn]:
    def refuse(self: Any, *arguments: Any, **options: Any) -> NoReturn:
        _refuse(name, f"subset, assign, poststratify, rake, total, mean and ratio can. {_IN_MEMORY}")

    return refuse


def _reported(name: str) -> property:
    return property(lambda self: getattr(self._current if self._weighted is None else self._weighted, name))


# Whatever the in-memory designs offer, now or later, is refused here unless it is known to work.
_WORKING = {*vars(LazyDesign), "total", "mean", "degf", "from_sample"}
for _class in SurveyDesign, ReplicateDesign:
    _lazy = LazyDesign if _class is SurveyDesign else LazyReplicateDesign
    for _name in dir(_class):
        if _name in ("cells", "merges", "report", "reports"):
            setattr(_lazy, _name, _reported(_name))
        elif not _name.startswith("_") and _name not in _WORKING:
            _is_property = isinstance(getattr(_class, _name), property)
            setattr(
                _lazy, _name, property(_unavailable(_name)) if _is_property else _unavailable(f"{_name}()")
            )
