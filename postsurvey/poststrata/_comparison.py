"""Every estimator and variance that applies to a poststratified design, side by side."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from postsurvey._display import Display
from postsurvey._messages import NotApplicable, check_choice, held_warnings
from postsurvey._typing import Spec
from postsurvey.core._gains import GAINS
from postsurvey.core._state import State
from postsurvey.errors import SurveyError
from postsurvey.estimators._rules import ALIASES, RULES
from postsurvey.formula._terms import term_name
from postsurvey.poststrata._apply import apply_estimator, justified
from postsurvey.poststrata._conditional import given_allocation
from postsurvey.poststrata._record import Poststratification, latest, required
from postsurvey.results import Estimate
from postsurvey.statistics._means import summed
from postsurvey.variance.multistage._clustered import Clustered
from postsurvey.variance.multistage._jackknife import sums_suffice

# Rows times PSUs beyond which a jackknife without a short cut is left out of the table.
_QUICK = 2_000_000
# Without an adjustment these repeat "linearization".
_REPEATS = {*GAINS, "second_order_jackknife"} - {"linearization"}


def compare_estimators(
    state: State, formula: Spec | None, statistic: str, level: float, dropna: bool
) -> pd.DataFrame:
    """Tabulate the estimators. What would have been warned of goes to ``attrs["notes"]``."""
    check_choice("statistic", statistic, ("total", "mean"))
    if (record := required(state)).after is not state.chain:
        raise SurveyError(
            "The weights were adjusted again after poststratifying, so the estimators cannot be "
            "swapped. Call estimators() on the design that poststratify() returned."
        )
    tables, notes = [], dict[str, None]()
    with held_warnings():
        for name, rival in _rivals(state, record):
            for result in _results(rival, formula, statistic, dropna):
                table = (
                    result.to_frame(level)
                    .drop(columns="degf", errors="ignore")
                    .reset_index(drop=len(result.estimate) == 1)
                )
                table.insert(0, "variance", result.method)
                table.insert(0, "estimator", name)
                tables.append(table)
                notes.update(dict.fromkeys(result.notes))
    table = pd.concat(tables, ignore_index=True)
    table.attrs["notes"] = list(notes)
    return table


def _rivals(state: State, record: Poststratification) -> Iterator[tuple[str, State]]:
    """Yield the design under its own estimator, then under each other one that is justified."""
    yield record.estimator, state
    for name, rule in RULES.items():
        if name in ALIASES or rule is record.rule:
            continue
        try:
            rival, _ = apply_estimator(record.source, record.request, name)
        except NotApplicable:
            continue
        if justified(record.source, rule, record.request, record.before.weights):
            yield name, replace(state, chain=rival.chain, applied=rival.applied, notices=rival.notices)


def quick_methods(state: State, names: list[str]) -> list[str]:
    """Leave out the variance methods that repeat another, and a jackknife that would take long."""
    chain, sampling = state.chain, state.sampling
    skipped = set() if chain.fitted else set(_REPEATS)
    slow = isinstance(sampling, Clustered) and sampling.degf(None) * len(chain.base) > _QUICK
    if slow and not sums_suffice(chain):
        skipped.add("jackknife")
    if not chain.fitted and sampling.default_method(state) != "linearization":
        skipped.add("linearization")
    return [name for name in names if name not in skipped]


def _results(state: State, formula: Spec | None, statistic: str, dropna: bool) -> Iterator[Estimate]:
    for variance in quick_methods(state, state.sampling.tabulated(state)):
        if not _is_slow(state, variance):
            with suppress(NotApplicable):
                yield Estimate(summed(statistic, state, formula, None, variance, dropna))


def _is_slow(state: State, variance: str) -> bool:
    groups, frame = required(state).cells.groups, state.sampling.frame
    size = 0 if frame is None else frame.columns.rows
    if variance == "doss":  # Within these limits, its moments take about a second.
        return bool(groups.size * np.sqrt(groups.counts.sum()) > 10_000 or groups.size > 500)
    if variance == "conditional":
        return size > 30 and state.sampling.methods(state)[variance] is given_allocation
    return variance == "v_alpha" or (variance == "v_RV" and size > 10_000)


def display(state: State, title: str) -> Display:
    """Show a design. One that was just poststratified for an outcome shows its table of estimators."""
    notes = [notice.text for notice in state.notices]
    record = latest(state)
    if not state.outcome or record is None or record.after is not state.chain:
        return title, None, notes
    try:
        table = compare_estimators(state, None, "total", 0.95, False)
    except SurveyError as error:
        return title, None, [*notes, f"No estimates. {error}"]
    labels = [name for name in ("estimator", "variance", "variable") if name in table]
    outcome = ", ".join(str(term_name(term)) for term in state.outcome)
    return f"{title}\nTotal of {outcome}:", table.set_index(labels), table.attrs["notes"]
