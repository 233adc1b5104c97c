"""Samples that are simple random ones, given their observed size: distinct units and respondents."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np

from postsurvey._messages import NotApplicable, check_choice, counted, listing
from postsurvey._typing import Amounts, Bools, Floats, Ints, Spec, Truths
from postsurvey.core._chain import Chain
from postsurvey.core._frame import Frame
from postsurvey.core._inputs import read_amounts, read_groups
from postsurvey.core._state import Method, Notice, State, all_equal
from postsurvey.core._subsets import read_response
from postsurvey.errors import SurveyError
from postsurvey.estimators._random_sizes import expected_distinct, expected_inverse_distinct
from postsurvey.formula._terms import read_nodes
from postsurvey.poststrata._conditional import conditional_applies
from postsurvey.poststrata._record import latest
from postsurvey.small_samples._restated import NOT_NORMALISED, is_simple, with_factors
from postsurvey.tables._codes import Groups
from postsurvey.tables._columns import Columns
from postsurvey.variance.multistage._clustered import Clustered
from postsurvey.variance.multistage._levels import Level
from postsurvey.variance.multistage._linearization import linearize
from postsurvey.variance.multistage._stage import Stage
from postsurvey.variance.unequal._drawn import Drawn
from postsurvey.variance.unequal._unequal import Unequal


class GivenSize(Clustered):
    """A simple random sample in each stratum, whose usual variance is the conditional one."""

    #: The stage that gives the variance averaged over the sample sizes, if that is known.
    averaged: Stage | None = None

    def methods(self, state: State) -> Mapping[str, Method]:
        methods = dict(super().methods(state))
        if not state.chain.fitted:
            methods["conditional"] = linearize
            if self.averaged is not None:
                methods["averaged"] = partial(linearize, form=self.averaged)
        return methods

    def tabulated(self, state: State) -> list[str]:
        return super().tabulated(state) if state.chain.fitted else ["conditional", "jackknife"]

    def default_method(self, state: State) -> str:
        return "conditional" if conditional_is_defined(state) else super().default_method(state)


def conditional_is_defined(state: State) -> bool:
    record = latest(state)
    lone = record is not None and (record.cells.groups.counts == 1).any()
    if record is not None and state.chain.fitted:
        return not lone and conditional_applies(state)
    return isinstance(state.sampling, GivenSize) and not state.chain.fitted


def distinct_units(state: State, unit: Spec, size: object, estimator: str) -> State:
    """Keep one row for each unit of a simple random sample drawn with replacement."""
    check_choice("estimator", estimator, ("conditional", "T_HT"))
    if state.active is not None or not is_simple(state):
        raise NotApplicable(
            "distinct_units() needs a whole simple random sample, a row for each draw: equal weights, "
            "and no strata, clusters, subset or adjustment."
        )
    nodes = read_nodes(unit, state.columns)
    units = read_groups(nodes, state.columns, "unit")
    n, k = state.columns.rows, units.size
    if not isinstance(size, Real) or not k <= float(size) < np.inf or float(size) % 1:
        raise SurveyError(
            f"size={size!r} must be the number of units in the population: a whole number, and at "
            f"least the {k:,} that were drawn."
        )
    size = int(float(size))
    mean, inverse = expected_distinct(size, n), expected_inverse_distinct(size, n)
    first = np.sort(np.unique(units.codes, return_index=True)[1])
    sampling = _given_size(None, np.array([k]), np.array([k / size]), "fail")
    if k > 1:
        sampling.averaged = replace(sampling.first, fraction=np.zeros(1), share=k * (inverse - 1 / size))
    note = f"{counted(n, 'draw')} gave k = {k:,} distinct units; E(k) = {mean:.7g}, E(1/k) = {inverse:.7g}."
    state = _of_rows(state, first, sampling, np.full(k, size / k), note)
    if estimator == "conditional":
        return state
    return with_factors(state, np.full(k, k / mean), "The Horvitz-Thompson estimator (2.3)", NOT_NORMALISED)


def respondents(state: State, condition: Truths, probability: Amounts | None) -> State:
    """Take the respondents of each stratum as a simple random sample of their own number."""
    responded = read_response(state, condition)
    if probability is not None:
        return weighted_respondents(state, responded, probability)
    strata, weights = state.sampling.strata, state.chain.weights
    stratum = np.zeros(len(weights), dtype=np.intp) if strata is None else strata.codes
    fraction, lonely_rule = _fractions(state, stratum)
    rows = np.flatnonzero(responded)
    n, m = np.bincount(stratum), np.bincount(stratum[rows], minlength=len(fraction))
    if strata is not None:
        if not m.all():
            raise NotApplicable(
                f"Nobody responded in stratum {listing(strata.named(m == 0))}. Merge it with another."
            )
        strata = replace(strata, codes=stratum[rows], counts=m)
    note = (
        f"{len(rows):,} of {counted(len(weights), 'row')} responded. They are taken to be a random "
        "subsample, within strata and any poststrata."
    )
    sampling = _given_size(strata, m, fraction * m / n, lonely_rule)
    return _of_rows(state, rows, sampling, weights[rows] * (n / m)[stratum[rows]], note)


def weighted_respondents(state: State, responded: Bools, probability: Amounts) -> State:
    """Divide the respondents' weights by their known chances of responding."""
    parts = read_amounts(probability, state.columns, "probability")
    if len(parts) != 1:
        raise SurveyError("probability= takes one column, or one number.")
    title, chances = parts[0]
    if (bad := responded & ~((chances > 0) & (chances <= 1))).any():
        raise SurveyError(
            f"{title} has response probabilities of {listing(np.unique(chances[bad]))}. Each "
            "respondent needs one above 0 and at most 1."
        )
    factors = responded / np.where(responded, chances, 1.0)
    name = "The estimator with known response probabilities (5.2, 5.3)"
    return replace(with_factors(state, factors, name), inside=responded)


def _fractions(state: State, stratum: Ints) -> tuple[Floats, str]:
    """Return each stratum's sampling fraction and the lonely rule, or refuse a complex design."""
    sampling, weights = state.sampling, state.chain.weights
    if state.active is None and not state.chain.links:
        means = np.bincount(stratum, weights) / np.bincount(stratum)
        unequal = isinstance(sampling, Unequal) and not (isinstance(sampling, Drawn) and sampling.plain)
        if isinstance(sampling, Clustered) and not unequal:
            by_rows = len(sampling.levels) == 1 and sampling.first.units == len(weights)
            if by_rows and all_equal(weights / means[stratum]):
                return sampling.first.fraction, sampling.first.lonely_rule
    raise NotApplicable(
        "The respondents are a simple random sample only if the whole sample was one, within any "
        "strata. Call respondents() before subsets and adjustments. For clusters or unequal weights, "
        "pass probability=, or use adjust_nonresponse()."
    )


def _given_size(strata: Groups | None, counts: Ints, fraction: Floats, lonely_rule: str) -> GivenSize:
    stratum = np.zeros(counts.sum(), dtype=np.intp) if strata is None else strata.codes
    stage = Stage(None, stratum, counts, fraction, lonely_rule=lonely_rule)
    return GivenSize([Level(stage, strata, None, bool(fraction.any()), 1)])


def _of_rows(state: State, rows: Ints, sampling: GivenSize, weights: Floats, note: str) -> State:
    if (frame := state.sampling.frame) is not None:
        sampling.frame = Frame(frame.columns, frame.positions[rows])
    return replace(
        state,
        columns=Columns(state.columns.frame.take(rows)),
        sampling=sampling,
        chain=Chain(weights, weights),
        inside=None,
        applied=None,
        variance=None,
        notices=(Notice(note),),
    )
