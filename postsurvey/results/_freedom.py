"""Degrees of freedom that differ from one estimate to the next. They are worked out when first needed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postsurvey._typing import Floats


class Freedom(ABC):
    @cached_property
    def each(self) -> Floats:
        """Every estimate's degrees of freedom."""
        return self.count()

    @abstractmethod
    def count(self) -> Floats: ...

    def combined(self, gradients: Floats) -> Floats:
        """Return those of linear combinations, a row each: by default, the least that each involves."""
        return np.where(gradients != 0, self.each, self.each.max()).min(axis=1)


@dataclass(frozen=True, eq=False)
class Given(Freedom):
    values: Floats

    def count(self) -> Floats:
        return self.values


@dataclass(frozen=True, eq=False)
class Combined(Freedom):
    """Those of contrasts among other estimates."""

    source: Freedom
    gradients: Floats

    def count(self) -> Floats:
        return self.source.combined(self.gradients)

    def combined(self, gradients: Floats) -> Floats:
        return self.source.combined(gradients @ self.gradients)


@dataclass(frozen=True, eq=False)
class Spent(Freedom):
    """What is left once other parameters have been estimated."""

    source: Freedom
    parameters: int

    def count(self) -> Floats:
        return np.maximum(self.source.each - self.parameters, 0)

    def combined(self, gradients: Floats) -> Floats:
        return np.maximum(self.source.combined(gradients) - self.parameters, 0)
