"""Every estimator and variance that applies to a poststratified design, side by side."""

from collections.abc import Iterator

import pandas as pd

from postsurvey._messages import NotApplicable, held_warnings
from postsurvey._typing import Spec
from postsurvey.design._descriptive import Descriptive
from postsurvey.design._jackknife import sums_suffice
from postsurvey.design._poststrata import Poststratification, apply_estimator, justified
from postsurvey.estimators._rules import ALIASES, RULES
from postsurvey.results import Estimate
from postsurvey.variance._gains import GAINS

# Rows times PSUs beyond which a jackknife without a short cut is left out of the table.
_QUICK = 2_000_000
# Without an adjustment these repeat "linearization".
_REPEATS = {*GAINS, "second_order_jackknife"} - {"linearization"}


def compare_estimators(
    design: Descriptive, formula: Spec | None, statistic: str, level: float, dropna: bool
) -> pd.DataFrame:
    """Tabulate the estimators. What would have been warned of goes to ``attrs["notes"]``."""
    record = design._poststratification
    assert record is not None
    tables, notes = [], dict[str, None]()
    with held_warnings():
        for name, rival in _rivals(design, record):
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


def _rivals(design: Descriptive, record: Poststratification) -> Iterator[tuple[str, Descriptive]]:
    """Yield the design under its own estimator, then under each other one that is justified."""
    yield record.estimator, design
    for name, rule in RULES.items():
        if name in ALIASES or rule is record.rule:
            continue
        try:
            rival, _ = apply_estimator(record.source, record.request, name)
        except NotApplicable:
            continue
        if justified(record.source, rule, record.request, record.before.weights):
            state = {key: getattr(rival, f"_{key}") for key in ("chain", "poststratification", "notices")}
            yield name, design._replace(**state)


def quick_methods(design: Descriptive, names: list[str]) -> list[str]:
    """Leave out the variance methods that repeat another, and a jackknife that would take long."""
    chain, sampling = design._chain, design._sampling
    skipped = set() if chain.fitted else set(_REPEATS)
    if not sums_suffice(chain) and sampling.degf(None) * len(chain.base) > _QUICK:
        skipped.add("jackknife")
    if not chain.fitted and sampling.default_method(design) != "linearization":
        skipped.add("linearization")
    return [name for name in names if name not in skipped]


def _results(design: Descriptive, formula: Spec | None, statistic: str, dropna: bool) -> Iterator[Estimate]:
    for variance in quick_methods(design, design._sampling.tabulated(design)):
        try:
            yield getattr(design, statistic)(formula, variance=variance, dropna=dropna)
        except NotApplicable:
            continue
