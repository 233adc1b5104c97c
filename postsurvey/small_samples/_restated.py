"""A design whose variance methods are replaced: by those of one estimator, or by none at all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.core._chain import Fixed
from postsurvey.core._state import Job, Method, Notice, Sampling, Spread, State
from postsurvey.core._support import Support
from postsurvey.tables._population import Cells

#: For an estimator whose weights do not add to N.
NOT_NORMALISED = "Its weights do not add to the population size N, so its mean is total() / N, not mean()."


class Restated(Sampling):
    """Another sampling, with these variance methods alone. The first is the default."""

    def __init__(self, inner: Sampling, methods: Mapping[str, Method]) -> None:
        self.inner, self.offered = inner, methods
        self.strata, self.clusters = inner.strata, inner.clusters
        self.frame = inner.frame

    def __getattr__(self, name: str) -> Any:
        """Pass on what only one kind of sampling has, such as its replicate weights."""
        if name == "inner" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.inner, name)

    def methods(self, state: State) -> Mapping[str, Method]:
        return self.offered

    def default_method(self, state: State) -> str:
        return next(iter(self.offered))

    def describe(self) -> list[str]:
        return self.inner.describe()

    def occupancy(self, state: State, cells: Cells) -> tuple[Floats, str]:
        return self.inner.occupancy(state, cells)

    def confined(self, cells: Cells, active: Bools | None) -> Bools:
        return np.zeros(cells.groups.size, dtype=bool)

    def finest(self) -> tuple[Ints | None, Bools | None]:
        return None, np.zeros(1, dtype=bool)

    def support(self, state: State, inside: Bools | None, codes: Ints | None, width: int) -> Support:
        return self.inner.support(state, inside, codes, width)

    def design_degf(self, state: State) -> int:
        return self.inner.design_degf(state)


def restate(state: State, methods: Mapping[str, Method]) -> State:
    return replace(state, sampling=Restated(state.sampling, methods), variance=None)


def without_variance(state: State, estimator: str, *remarks: str) -> State:
    """Make every result of a design say that its estimator has no variance, and give it none."""
    text = f"{estimator} has no variance estimator in Rao (1985), so there is no standard error."
    kept = [each for each in state.notices if not each.warns]  # Those warn of a standard error.
    notices = (*kept, *map(Notice, (text, *remarks)))
    state = replace(restate(state, {"none": _none}), notices=notices)
    state.sampling.no_variance = f"{text} For one, go back to the design before that step."
    return state


def _none(job: Job) -> Spread:
    return Spread(np.full(len(job.estimate), np.nan), None)


def is_simple(state: State) -> bool:
    """Tell whether the design is a simple random sample whose weights were not adjusted."""
    return not state.chain.fitted and state.sampling.is_srs(state.chain.weights)


def with_factors(state: State, factors: Floats, estimator: str, *remarks: str) -> State:
    """Multiply the weights by the factors of an estimator that has no variance estimator."""
    chain = state.chain_to_adjust().then(Fixed(factors, f"Adjusted: {estimator}"))
    return without_variance(replace(state, chain=chain), estimator, *remarks)
