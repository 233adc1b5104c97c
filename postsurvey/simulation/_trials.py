"""Applying every estimator and variance to drawn designs, and keeping what they return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from postsurvey._messages import held_warnings
from postsurvey._typing import Floats, Ints, Spec
from postsurvey.core._holder import state_of
from postsurvey.core._reading import read_scope
from postsurvey.core._state import State
from postsurvey.design._survey import SurveyDesign
from postsurvey.errors import FormulaError, SurveyError
from postsurvey.formula._terms import Term
from postsurvey.results import Estimate
from postsurvey.results._estimate import figures_of
from postsurvey.results._figures import Figures
from postsurvey.simulation._plan import Plan, draws
from postsurvey.small_samples._restated import without_variance
from postsurvey.statistics._means import prepared
from postsurvey.tables._codes import Groups

Estimator: TypeAlias = Callable[[SurveyDesign], SurveyDesign | Estimate]

#: What is kept of each result, in this order.
FIELDS = ("estimate", "variance", "lower", "upper")


@dataclass(eq=False)
class Batch:
    """The outcome of some draws."""

    #: Draws by estimators by variances by domains by `FIELDS`; NaN where undefined.
    values: Floats
    #: Draws by poststrata.
    allocations: Ints
    #: By estimator and variance: the methods that answered, and the first reason why none did.
    #: A variance of -1 stands for the estimate itself.
    methods: dict[tuple[int, int], set[str]] = field(default_factory=dict)
    reasons: dict[tuple[int, int], str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Trials:
    """Everything that a process needs to run its share of the draws."""

    plan: Plan
    estimators: Mapping[str, Estimator]
    variances: tuple[str | None, ...]
    outcome: tuple[Term, ...]
    statistic: str
    by: Spec | None
    #: The labels of the quantities estimated, and the population's poststrata.
    targets: pd.Index
    poststrata: Groups | None
    level: float
    df: float | None

    def run(self, seed: np.random.SeedSequence, count: int) -> Batch:
        shape = (count, len(self.estimators), len(self.variances), len(self.targets), len(FIELDS))
        cells = 0 if self.poststrata is None else self.poststrata.size
        batch = Batch(np.full(shape, np.nan), np.zeros((count, cells), dtype=np.intp))
        with held_warnings():
            for draw, (rows, design) in enumerate(draws(self.plan, np.random.default_rng(seed), count)):
                if self.poststrata is not None:
                    batch.allocations[draw] = np.bincount(self.poststrata.codes[rows], minlength=cells)
                for which, estimator in enumerate(self.estimators.values()):
                    self._apply(estimator, design, batch, draw, which)
        return batch

    def _apply(self, estimator: Estimator, design: SurveyDesign, batch: Batch, draw: int, which: int) -> None:
        made = _attempt(batch, (which, -1), estimator, design)
        if made is None:
            return
        kept = batch.values[draw, which]
        if isinstance(made, Estimate):
            if (kind := figures_of(made).statistic.split()[0].lower()) in {"total", "mean"} - {
                self.statistic
            }:
                raise SurveyError(f"An estimator returned a {kind}. Pass statistic={kind!r} to simulate().")
            kept[0] = self._read(figures_of(made), np.nan)
            batch.methods.setdefault((which, 0), set()).add(made.method)
            return
        if not isinstance(made, SurveyDesign):
            raise TypeError(f"An estimator must return a design or an Estimate, not a {type(made).__name__}.")
        analyse = _attempt(batch, (which, -1), self._prepared, state_of(made))
        if analyse is None:
            return
        estimate = None
        absent = 0.0 if self.statistic == "total" else np.nan  # A domain that the sample missed.
        for place, variance in enumerate(self.variances):
            if (result := _attempt(batch, (which, place), analyse, variance)) is not None:
                kept[place] = self._read(result, absent)
                estimate = kept[place, :, 0]
                batch.methods.setdefault((which, place), set()).add(result.method)
        if estimate is None:
            bare = self._prepared(without_variance(state_of(made), ""))
            estimate = self._read(bare(None), absent)[:, 0]
        kept[:, :, 0] = estimate

    def _prepared(self, design: State) -> Callable[[str | None], Figures]:
        return prepared(design, self.outcome, self.statistic, read_scope(design, self.by, False))

    def _read(self, result: Figures, absent: float) -> Floats:
        """Return a result's `FIELDS` for each target."""
        limits = result.limits(self.level, result.freedom if self.df is None else self.df)
        table = np.array([result.values, result.variances, *limits]).T
        if self.by is None and len(table) == 1:
            return table
        place = self.targets.get_indexer(result.index) if self.by is not None else np.array([-1])
        if (place < 0).any():
            raise SurveyError(
                "An estimator returned estimates that are not those of the simulation. Give simulate() "
                "the same outcome, and the same domains in by=."
            )
        # Where a method gives no variance, a missed domain has none either.
        full = np.tile(np.where(np.isnan(table).all(axis=0), np.nan, absent), (len(self.targets), 1))
        full[place] = table
        return full


def _attempt(batch: Batch, key: tuple[int, int], call: Callable[..., Any], *arguments: object) -> Any:
    """Return what a call returns, or None if this sample leaves it undefined."""
    try:
        return call(*arguments)
    except FormulaError:
        raise
    except SurveyError as error:
        batch.reasons.setdefault(key, str(error))
        return None
