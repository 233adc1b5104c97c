"""From a strategy's arguments to the scheme that it averages over and the rule that weights a sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from postsurvey._messages import check_choice, listing, show
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.errors import SurveyError
from postsurvey.estimators._rules import ALIASES, RULES, Rule
from postsurvey.exact._occupied import given_occupied
from postsurvey.exact._selection import occupancy, size_of
from postsurvey.exact._weights import Blup, ByAllocation, OwnRule, Weigher, reciprocal
from postsurvey.sampling import Scheme, Stratified
from postsurvey.sampling._basic import strata_of
from postsurvey.sampling._inputs import find_labels, read_columns, read_labels, read_positive, read_whole

# Rules that have an overall form when no poststrata are given.
_POSTSTRATA_OPTIONAL = {"T_GREG"}


@dataclass(frozen=True, eq=False)
class Poststrata:
    """Each unit's poststratum, and their labels."""

    codes: Ints
    levels: list[Any]
    #: The labels as given, or None if the scheme's strata stand in for them.
    labels: Any = None


def read_poststrata(labels: object, scheme: Scheme) -> Poststrata | None:
    """Code the poststrata. Without any, a stratified scheme's strata serve."""
    if labels is not None:
        return Poststrata(*read_labels(labels, scheme.N), labels)
    strata, schemes = strata_of(scheme)
    names = [f"stratum {k + 1}" for k in range(len(schemes))]
    return Poststrata(strata, names) if isinstance(scheme, Stratified) else None


def _labelled(poststrata: Poststrata | None, what: str) -> Poststrata:
    if poststrata is None or poststrata.labels is None:
        raise SurveyError(
            f"{what} needs poststrata: pass poststrata=, a label for each unit of the population."
        )
    return poststrata


def read_domain(domain: object, poststrata: Poststrata | None) -> Bools | None:
    """Return the units of the poststratum whose total is wanted."""
    if domain is None:
        return None
    poststrata = _labelled(poststrata, "domain=")
    return poststrata.codes == find_labels([domain], poststrata.levels, "domain")[0]


def condition(scheme: Scheme, poststrata: Poststrata | None, given: Any, domain: Bools | None) -> Scheme:
    """Return the scheme that is averaged over. For a domain, its own count alone may be given."""
    if given is None:
        return scheme
    poststrata = _labelled(poststrata, "given=")
    if isinstance(given, str) and given == "nonempty":
        return given_occupied(scheme, poststrata.codes)
    if domain is not None and isinstance(given, Mapping | pd.Series) and len(given) == 1:
        ((label, count),) = given.items()
        if (
            find_labels([label], poststrata.levels, "given")[0] == poststrata.codes[domain][0]
            and not domain.all()
        ):
            count = read_whole(count, f"The count of {show(label)}")
            allocation = {"domain": count, "rest": max(scheme.n - count, 0)}
            return scheme.given(np.where(domain, "domain", "rest"), allocation)
    return scheme.given(poststrata.labels, given)


def design_weights(
    probs: str, scheme: Scheme, averaged: Scheme, poststrata: Poststrata | None, given: object
) -> Floats | ByAllocation:
    """Return the weights from which the estimator starts."""
    check_choice("probs", probs, ("design", "nonempty", "conditional", "equal"))
    if probs == "design":
        return reciprocal(scheme.pi)
    if probs == "equal":
        return np.full(scheme.N, scheme.N / scheme.n)
    poststrata = _labelled(poststrata, f"probs={probs!r}")
    if probs == "conditional":
        fixed = given is not None and not isinstance(given, str)
        return reciprocal(averaged.pi) if fixed else ByAllocation(scheme, poststrata.codes)
    pi = (averaged if isinstance(given, str) else given_occupied(scheme, poststrata.codes)).pi
    if (lost := (pi == 0) & (averaged.pi > 0)).any():
        raise SurveyError(
            f"probs='nonempty' gives no weight to the units at position {listing(lost.nonzero()[0])}: they "
            "are drawn only when a poststratum is empty. Use given='nonempty' too, or probs='design'."
        )
    return reciprocal(pi)


def read_rule(
    estimator: Any, x: Floats | None, model_variance: Any, vectorized: bool
) -> Rule | Blup | OwnRule:
    """Return the estimator's rule."""
    if model_variance is not None and estimator != "T_BLUP":
        raise SurveyError("model_variance= is only for the estimator 'T_BLUP'.")
    if callable(estimator):
        return OwnRule(estimator, vectorized)
    check_choice("estimator", estimator, [*RULES, "T_BLUP"])
    if estimator != "T_BLUP":
        return RULES[estimator]
    if x is None:
        raise SurveyError("T_BLUP needs x, the model's columns, with a row for each unit of the population.")
    if model_variance is None:
        return Blup(x, np.ones(len(x)))
    return Blup(x, read_positive(model_variance, len(x), "model_variance", "a variance"))


def read_auxiliary(x: ArrayLike | None, scheme: Scheme) -> Floats | None:
    """Return the auxiliary variables. Without any, the scheme's measure of size serves."""
    x = size_of(scheme) if x is None else x
    return None if x is None else read_columns(x, scheme.N, "x")


def make_weigher(
    estimator: Any,
    rule: Rule | Blup | OwnRule,
    scheme: Scheme,
    poststrata: Poststrata | None,
    base: Floats | ByAllocation,
    x: Floats | None,
) -> Weigher:
    """Give a rule what it needs, and nothing else."""
    cell = np.zeros(scheme.N, dtype=np.intp) if poststrata is None else poststrata.codes
    if not isinstance(rule, Rule):
        return Weigher("", rule, cell, base, x if isinstance(rule, Blup) else None)
    if poststrata is None and rule.if_empty is not None and estimator not in _POSTSTRATA_OPTIONAL:
        _labelled(None, estimator)
    reached = occupancy(scheme, cell) if rule.needs == "occupancy" else None
    return Weigher(ALIASES.get(estimator, estimator), rule, cell, base, _x_for(estimator, rule, x), reached)


def _x_for(estimator: str, rule: Rule, x: Floats | None) -> Floats | None:
    if not rule.uses_x:
        return None
    if x is None:
        raise SurveyError(f"{estimator} needs an auxiliary variable: pass x=, a value for each unit.")
    if rule.needs != "totals":
        if x.shape[1] > 1:
            raise SurveyError(
                f"{estimator} takes one auxiliary variable, but x has {x.shape[1]}. Keep one, or use T_GREG."
            )
        read_positive(x[:, 0], len(x), "x", estimator)
    return x


def bias_correction(kind: str, bias: Floats, pi: Floats) -> tuple[Floats, Floats]:
    """Return the factor and the shift that make every B_i equal to 1 (the thesis, 2.3.1)."""
    if (lost := (pi == 0) | ((kind == "ratio") & (np.abs(bias + 1) < 1e-12))).any():
        raise SurveyError(
            f"The bias cannot be corrected: the units at position {listing(lost.nonzero()[0])} have an "
            "expected weight of 0. Use a scheme or an allocation under which every unit can be drawn."
        )
    if kind == "ratio":
        return 1 / (bias + 1), np.zeros(len(pi))
    return np.ones(len(pi)), -bias / pi
