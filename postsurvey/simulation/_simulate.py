"""The simulator: it checks a request, runs the draws and labels what they gave."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from postsurvey import _progress
from postsurvey._limits import DRAWS, check_cost, check_limit
from postsurvey._messages import check_choice, held_warnings, listing, show, warn
from postsurvey._typing import Seed, Spec
from postsurvey.core._holder import state_of, with_state
from postsurvey.core._inputs import read_groups
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.estimators._rules import RULES
from postsurvey.formula._syntax import Node
from postsurvey.formula._terms import Term, read_formula, response_terms, term_name
from postsurvey.results._figures import critical_value
from postsurvey.sampling._inputs import read_rng, read_whole
from postsurvey.simulation._plan import Plan, population_of
from postsurvey.simulation._processes import batches
from postsurvey.simulation._study import Study
from postsurvey.simulation._trials import FIELDS, Batch, Estimator, Trials


def simulate(
    plan: Plan,
    formula: str,
    estimators: str | Sequence[str] | Mapping[str, str | Estimator] | None = None,
    variances: str | Sequence[str] | None = None,
    draws: int = 1000,
    *,
    statistic: str = "total",
    by: Spec | None = None,
    auxiliary: object = None,
    level: float = 0.95,
    df: float | None = None,
    rng: Seed = 0,
    processes: int = 1,
    progress: bool | None = None,
) -> Study:
    """Draw many samples, and see how each estimator and each variance estimator does.

    A draw in which a method raises a `SurveyError`, or gives no number, counts as undefined for
    that method. Warnings about single samples are silenced.

    Parameters
    ----------
    plan : Plan
        The population, and how to sample it.
    formula : str
        One numeric or boolean outcome, and any poststrata: ``"income"`` or ``"income ~ region"``.
    estimators : str, list or dict, optional
        Names that `poststratify` takes; by default ``"T_pst"``, or ``"T_HT"`` without poststrata.
        A dict gives them labels, and its values may also be functions that take the drawn design
        and return an adjusted design or an `Estimate`.
    variances : str or list of str, optional
        Variance methods, each tried with every estimator; by default each design's own.
    draws : int
        The number of samples.
    statistic : {"total", "mean"}
    by : str or list of str, optional
        Variables whose crossed levels are domains, each of which is judged apart.
    auxiliary : str, list or dict, optional
        For the ratio and regression estimators, as for `poststratify`.
    level, df : float, optional
        Of the intervals, as for `Estimate.confint`.
    rng : int or numpy.random.Generator, optional
        The seed. None gives new draws each time.
    processes : int
        How many processes share the draws. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar; by default, on a long run in a terminal or a notebook.

    Returns
    -------
    Study

    Examples
    --------
    >>> import pandas as pd
    >>> from postsurvey import simulation
    >>> population = pd.DataFrame({"y": [1, 2, 3, 2, 9] * 8, "g": list("aaaab") * 8})
    >>> study = simulation.simulate(simulation.Plan(population, n=12), "y ~ g", ["T_HT", "T_D"], draws=100)
    >>> study.to_frame()["mse"].idxmin()[0]
    'T_D'
    """
    if not isinstance(plan, Plan):
        raise SurveyError("simulate() takes a Plan first. Make one with Plan(population, n).")
    check_choice("statistic", statistic, ("total", "mean"))
    critical_value(level, 1)
    draws, processes = read_whole(draws, "draws", 1), read_whole(processes, "processes", 1)
    outcome, nodes = _read_formula(plan, formula)
    truth = _truth(plan, outcome, statistic, by)
    poststrata = read_groups(nodes, population_of(plan), "poststratum") if nodes else None
    chosen = _read_estimators(estimators, formula if nodes else None, auxiliary)
    names = tuple(dict.fromkeys([variances] if isinstance(variances, str) else variances or ())) or (None,)
    trials = Trials(plan, chosen, names, outcome, statistic, by, truth.index, poststrata, level, df)
    check_limit("This simulation", draws, "draws", DRAWS, "Run several, with other seeds.")
    each = len(chosen) * len(names) * len(truth) * len(FIELDS) + (
        0 if poststrata is None else poststrata.size
    )
    what = f"Keeping {draws:,} draws of {each:,} figures"
    check_cost(what, "Use fewer draws, estimators or domains.", numbers=3 * draws * each)
    seed = np.random.SeedSequence(read_rng(rng).integers(2**63, size=2).tolist())
    runs = _checked(trials, batches(trials, seed, draws, processes))
    whole = _joined(list(_progress.progress(runs, draws, "Draws", progress, lambda each: len(each.values))))
    return _study(trials, whole, truth)


def _read_formula(plan: Plan, formula: str) -> tuple[tuple[Term, ...], list[Node]]:
    parsed = read_formula(formula, population_of(plan))
    if parsed.response is None:
        return parsed.terms, []
    return response_terms(parsed.response), parsed.variables


def _truth(plan: Plan, outcome: tuple[Term, ...], statistic: str, by: Spec | None) -> pd.Series:
    """Return the statistic of a census."""
    everyone = SurveyDesign(population_of(plan).frame)
    census = with_state(everyone, replace(state_of(everyone), outcome=outcome))
    with held_warnings():
        try:
            names = census.total().estimate.index
        except SurveyError as error:
            problem = str(error).partition(" Pass dropna")[0]
            raise type(error)(f"The population's true value cannot be found. {problem}") from None
        if len(outcome) != 1 or list(names) != [term_name(outcome[0])]:
            raise SurveyError(
                f"A simulation has one numeric or boolean outcome, but got {listing(names)}. Write "
                "'y ~ poststratum', or for one level of a variable I(y == 'level')."
            )
        return getattr(census, statistic)(None, by).estimate.rename("truth")


def _read_estimators(estimators: Any, formula: str | None, auxiliary: Any) -> dict[str, Estimator]:
    estimators = estimators or ("T_HT" if formula is None else "T_pst")
    if not isinstance(estimators, Mapping):
        listed = [estimators] if isinstance(estimators, str) or callable(estimators) else estimators
        estimators = {getattr(each, "__name__", str(each)): each for each in listed}
        if len(estimators) < len(listed):
            raise SurveyError("Two estimators have the same name. Pass a dict, which gives each a label.")
    chosen: dict[str, Estimator] = {}
    for label, each in estimators.items():
        if not callable(each):
            check_choice("estimators", each, RULES)
            each = partial(_named, each, formula or "~1", auxiliary)
        chosen[label] = each
    return chosen


def _named(estimator: str, formula: str, auxiliary: Any, design: SurveyDesign) -> SurveyDesign:
    if estimator == "T_HT":
        return design
    return design.poststratify(formula, estimator=estimator, auxiliary=auxiliary)


def _checked(trials: Trials, runs: Iterator[Batch]) -> Iterator[Batch]:
    """Stop after the first batch if it shows that the request is mistaken."""
    first = next(runs)
    if not np.isfinite(first.values[..., 0]).any() and first.reasons:
        raise SurveyError(f"No estimator is defined in the first draws. {next(iter(first.reasons.values()))}")
    for place in range(len(trials.variances)):
        reasons = [first.reasons.get((which, place), "") for which in range(len(trials.estimators))]
        answered = any(key[1] == place for key in first.methods)
        if not answered and all("is not available for this design" in reason for reason in reasons):
            raise SurveyError(reasons[-1])
    yield first
    yield from runs


def _joined(parts: list[Batch]) -> Batch:
    values = np.concatenate([part.values for part in parts])
    whole = Batch(values, np.concatenate([part.allocations for part in parts]))
    for part in parts:
        whole.reasons = part.reasons | whole.reasons
        for key, methods in part.methods.items():
            whole.methods.setdefault(key, set()).update(methods)
    return whole


def _study(trials: Trials, whole: Batch, truth: pd.Series) -> Study:
    pairs: list[tuple[int, int]] = []
    labels: list[tuple[Any, ...]] = []
    for which, estimator in enumerate(trials.estimators):
        places = [place for place in range(len(trials.variances)) if (which, place) in whole.methods]
        for place in places or [0]:
            methods = whole.methods.get((which, place), {"none"})
            pairs.append((which, place))
            labels.append((estimator, next(iter(methods)) if len(methods) == 1 else "default"))
    names = ["estimator", "variance"]
    if trials.by is not None:
        domains = list(truth.index.to_frame().itertuples(index=False, name=None))
        labels = [(*label, *domain) for label in labels for domain in domains]
        names += truth.index.names
    draws, cells = len(whole.values), trials.poststrata
    estimators, variances = np.transpose(pairs)
    values = whole.values[:, estimators, variances].reshape(draws, -1, len(FIELDS))
    aim = f" (true value {truth.iloc[0]:,.7g})" if trials.by is None else ""
    title = (
        f"{draws:,} draws: the {trials.statistic} of {term_name(trials.outcome[0])}{aim}, with "
        f"{100 * trials.level:g}% intervals. Monte Carlo errors are in brackets."
    )
    return Study(
        _title=title,
        _level=trials.level,
        _values=values,
        _index=pd.MultiIndex.from_tuples(labels, names=names),
        _truth=truth,
        _allocations=pd.DataFrame(whole.allocations, columns=None if cells is None else cells.index()),
        _notes=list(_notes(trials, whole)),
    )


def _notes(trials: Trials, whole: Batch) -> Iterator[str]:
    estimators = list(trials.estimators)
    for (which, place), reason in sorted(whole.reasons.items()):
        name = show(estimators[which])
        if place < 0 and np.isnan(whole.values[:, which, :, :, 0]).all():
            warn(note := f"{name} is undefined in every draw. {reason}")
            yield note
        elif place < 0:
            yield f"{name} is undefined in some draws. In the first: {reason}"
        elif (which, place) in whole.methods:
            yield f"A variance of {name} is undefined in some draws. In the first: {reason}"
        else:
            yield f"{name} has no variance {show(trials.variances[place] or 'at all')}: {reason}"
