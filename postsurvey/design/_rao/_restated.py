"""A design whose variance methods are replaced: by those of one estimator, or by none at all."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from postsurvey._messages import NotApplicable
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.design._base import DesignBase, Notice
from postsurvey.design._sampling import Job, Method, Sampling, Spread
from postsurvey.tables._population import Cells
from postsurvey.variance._form import Form
from postsurvey.variance._support import Support

Design = TypeVar("Design", bound=DesignBase)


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

    def methods(self, design: DesignBase) -> Mapping[str, Method]:
        return self.offered

    def default_method(self, design: DesignBase) -> str:
        return next(iter(self.offered))

    def degf(self, active: Bools | None) -> int:
        return self.inner.degf(active)

    def describe(self) -> list[str]:
        return self.inner.describe()

    def form(self) -> Form:
        raise NotApplicable("This design's estimator has no variance estimator.")

    def occupancy(self, design: DesignBase, cells: Cells) -> tuple[Floats, str]:
        return self.inner.occupancy(design, cells)

    def confined(self, cells: Cells, active: Bools | None) -> Bools:
        return np.zeros(cells.groups.size, dtype=bool)

    def finest(self) -> tuple[Ints | None, Bools | None]:
        return None, np.zeros(1, dtype=bool)

    def support(self, design: DesignBase, inside: Bools | None, codes: Ints | None, width: int) -> Support:
        return self.inner.support(design, inside, codes, width)

    def design_degf(self, design: DesignBase) -> int:
        return self.inner.design_degf(design)


def restate(design: Design, methods: Mapping[str, Method]) -> Design:
    return design._replace(sampling=Restated(design._sampling, methods), variance=None)


def without_variance(design: Design, estimator: str, *remarks: str) -> Design:
    """Make every result of a design say that its estimator has no variance, and give it none."""
    text = f"{estimator} has no variance estimator in Rao (1985), so there is no standard error."
    kept = [each for each in design._notices if not each.warns]  # Those warn of a standard error.
    notices = (*kept, *map(Notice, (text, *remarks)))
    design = restate(design, {"none": _none})._replace(notices=notices)
    design._sampling.no_variance = f"{text} For one, go back to the design before that step."
    return design


def _none(job: Job) -> Spread:
    return Spread(np.full(len(job.estimate), np.nan), None)
