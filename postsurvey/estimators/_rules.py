"""Each estimator of the papers as a short list of steps, written once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.estimators._steps import Ratio, Regression, Rescale, Step


@dataclass(frozen=True, eq=False)
class Inputs:
    """A sample, or a block of samples in rows, and what is known of the population."""

    #: Design weights and poststratum codes, (..., n).
    weights: Floats
    cell: Ints
    #: N_h.
    counts: Floats
    #: Auxiliaries (..., n, p), their totals (p,), and the first one's totals by poststratum.
    x: Floats | None = None
    x_totals: Floats | None = None
    x_by_cell: Floats | None = None
    #: P(n_h > 0).
    occupancy: Floats | None = None
    #: How many sampled units each entry stands for, if not one.
    repeats: Floats | None = None

    @property
    def size(self) -> float:
        return float(self.counts.sum())


@dataclass(frozen=True)
class Rule:
    """An estimator: where its weights start, and the steps that follow."""

    moves: tuple[Callable[[Inputs], Step], ...]
    #: What it needs beyond the counts: one auxiliary's total, its totals by poststratum,
    #: any number of totals, or P(n_h > 0).
    needs: Literal["total", "cell totals", "totals", "occupancy"] | None = None
    #: What an empty poststratum does to it.
    if_empty: Literal["omitted", "imputed", "compensated"] | None = None

    @property
    def ignores_weights(self) -> bool:
        return bool(self.moves) and self.moves[0] in (_equal, _inverse_x)

    @property
    def uses_x(self) -> bool:
        return self.needs in ("total", "cell totals", "totals")

    @property
    def assumes_pps(self) -> bool:
        return _inverse_x in self.moves

    @property
    def fitted_steps(self) -> int:
        """The number of steps whose factors depend on the sample."""
        return len(self.moves) - self.ignores_weights

    def steps(self, inputs: Inputs) -> list[Step]:
        return [move(inputs) for move in self.moves]

    def weights(self, inputs: Inputs) -> Floats:
        """Return the final weights."""
        weights = inputs.weights
        for step in self.steps(inputs):
            weights = weights * step.factor(weights)
        return weights


def _replace_weights(inputs: Inputs, total: float, divisor: Floats | float) -> Rescale:
    """Put total / (n divisor) in place of every weight that is not zero."""
    sampled = inputs.weights != 0
    units = sampled if inputs.repeats is None else sampled * inputs.repeats
    each = total / units.sum(axis=-1, keepdims=True)
    return Rescale(each * units / np.where(sampled, inputs.weights * divisor, 1.0))


def _first_x(inputs: Inputs) -> Floats:
    assert inputs.x is not None
    return inputs.x[..., 0]


def _equal(inputs: Inputs) -> Step:
    return _replace_weights(inputs, inputs.size, 1.0)


def _inverse_x(inputs: Inputs) -> Step:
    assert inputs.x_by_cell is not None
    return _replace_weights(inputs, inputs.x_by_cell.sum(), _first_x(inputs))


def _to_size(inputs: Inputs) -> Ratio:
    return Ratio(None, np.array([inputs.size]))


def _to_counts(inputs: Inputs) -> Ratio:
    return Ratio(inputs.cell, inputs.counts)


def _to_scaled_counts(inputs: Inputs) -> Ratio:
    return Ratio(inputs.cell, inputs.counts, total=inputs.size)


def _to_unbiased_counts(inputs: Inputs) -> Ratio:
    assert inputs.occupancy is not None
    return Ratio(inputs.cell, inputs.counts / np.where(inputs.occupancy > 0, inputs.occupancy, 1.0))


def _to_doss_counts(inputs: Inputs) -> Ratio:
    return Ratio(inputs.cell, _to_unbiased_counts(inputs).known, total=inputs.size)


def _to_x_total(inputs: Inputs) -> Ratio:
    assert inputs.x_totals is not None
    return Ratio(None, inputs.x_totals[:1], _first_x(inputs))


def _to_x_by_cell(inputs: Inputs) -> Ratio:
    assert inputs.x_by_cell is not None
    return Ratio(inputs.cell, inputs.x_by_cell, _first_x(inputs))


def _regress_overall(inputs: Inputs) -> Regression:
    assert inputs.x is not None and inputs.x_totals is not None
    return Regression(_to_size(inputs), inputs.x, inputs.x_totals)


def _regress_within_cells(inputs: Inputs) -> Regression:
    assert inputs.x is not None and inputs.x_totals is not None
    return Regression(_to_scaled_counts(inputs), inputs.x, inputs.x_totals)


#: docs/methods.md has the formula of each.
RULES: dict[str, Rule] = {
    "T_HT": Rule(()),
    "T_HB": Rule((_to_size,)),
    "T_pst": Rule((_to_counts,), if_empty="omitted"),
    "T_AD": Rule((_to_scaled_counts,), if_empty="imputed"),
    "T_U": Rule((_to_unbiased_counts,), "occupancy", "compensated"),
    "T_D": Rule((_to_doss_counts,), "occupancy", "imputed"),
    "T_GR": Rule((_to_x_total,), "total"),
    "T_GRs": Rule((_to_x_by_cell,), "cell totals", "omitted"),
    "T_Rc": Rule((_to_counts, _to_x_total), "total", "imputed"),
    "T_GREG": Rule((_regress_within_cells,), "totals", "imputed"),
    "T_0": Rule((_equal, _to_size)),
    "T_st": Rule((_equal, _to_counts), if_empty="omitted"),
    "T_R": Rule((_equal, _to_x_total), "total"),
    "T_Rs": Rule((_equal, _to_x_by_cell), "cell totals", "omitted"),
    "T_Rsm": Rule((_inverse_x, _to_x_by_cell), "cell totals", "omitted"),
    "T_REG": Rule((_equal, _regress_overall), "totals"),
}
ALIASES = {"T_HBs": "T_pst", "T_HBsD": "T_AD"}
RULES |= {alias: RULES[name] for alias, name in ALIASES.items()}
