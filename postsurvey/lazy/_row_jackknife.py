"""The jackknife of a lazy sample without clusters. Each row is a replicate, so the engine does the sum."""

from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from postsurvey._messages import NotApplicable
from postsurvey._typing import Floats, Ints
from postsurvey.core._cells import RatioAdjustment, row_cells
from postsurvey.core._gains import GAINS
from postsurvey.core._state import Job, Spread
from postsurvey.lazy._linear import domain_codes, feature_of, influence_lines, multipliers
from postsurvey.lazy._source import numbers
from postsurvey.lazy._summary import MASS, Summary, aggregate
from postsurvey.tables._codes import nest
from postsurvey.tables._sums import group_sums
from postsurvey.variance.multistage._jackknife import VANISHED, emptied_cautions, undefined_cautions
from postsurvey.variance.multistage._jackknife_sums import (
    CellJackknife,
    psu_term,
    replicate_factor,
    replicate_scales,
    resized,
)
from postsurvey.variance.multistage._stage import Stage

#: Estimates that one pass serves. Covariances are summed only if one pass serves them all.
BATCH = 16
#: The most groups times estimates: each needs its own coefficients in the engine.
MAX_COEFFICIENTS = 20_000_000


def row_jackknife(job: Job, summary: Summary, stage: Stage, stratum: Ints, second_order: bool) -> Spread:
    """`summary` has the strata among its keys, and `stratum` is each group's."""
    if stage.lonely_rule in ("adjust", "average") and stage.lonely.any():
        raise NotApplicable(
            f"A lazy table without clusters has no jackknife under lonely_psu={stage.lonely_rule!r}. "
            "Use variance='jackknife_linearization'."
        )
    if len(summary) * len(job.estimate) > MAX_COEFFICIENTS:
        raise NotApplicable(
            f"The jackknife of {len(job.estimate):,} estimates over {len(summary):,} groups is past the "
            f"limit of {MAX_COEFFICIENTS:,} for a lazy table. Use variance='jackknife_linearization'."
        )
    replicates = _Replicates(job, summary, stage, stratum, second_order)
    domain = domain_codes(job, summary)
    columns = []
    for influence, line, growth in influence_lines(job, summary):
        columns += [(line, None if second_order else growth, d) for d in range(influence.width)]
    blocks = [
        replicates.products(columns[start : start + BATCH], domain) for start in range(0, len(columns), BATCH)
    ]
    variances = np.concatenate([block.diagonal() for block in blocks])
    covariance = partial(np.array, blocks[0]) if len(blocks) == 1 else None
    return Spread(variances, covariance, replicates.cautions + undefined_cautions(job, variances))


class _Replicates:
    """Kim's kernel on sums by stratum and poststratum, which leaves each row's own terms to the engine."""

    def __init__(self, job: Job, summary: Summary, stage: Stage, stratum: Ints, second_order: bool) -> None:
        self.summary, self.stratum, self.second_order = summary, stratum, second_order
        chain, self.cautions = job.state.chain, tuple[str, ...]()
        self.keeps_sum = any(link.adjustment.keeps_sum for link in chain.links)
        self.weight = multipliers(chain, summary, GAINS["linearization"])[-1]
        # Without an adjustment there is one poststratum with nothing to fit, and a factor of 1.
        cell, known = np.zeros(len(summary), dtype=np.intp), np.ones(1)
        self.x = np.zeros((len(summary), 1 + len(summary.names)))
        if chain.fitted:
            link, rows = chain.links[-1], len(chain.base)
            adjustment = link.adjustment
            assert isinstance(adjustment, RatioAdjustment)
            step = adjustment.step
            cell, known = summary.by_group(row_cells(step, rows)), step.targets(adjustment.estimated != 0)
            slopes = {} if step.x is None else {feature_of(summary, step.x, link.before != 0): np.ones(1)}
            self.x = summary.affine(np.ones(rows) if step.x is None else step.x, slopes)
            counts = numbers(summary.table, "n") * (self._sums(self.x) != 0)
            deleted = np.bincount(cell, counts * (replicate_scales(_pooled(stage))[stratum] > 0), len(known))
            emptied = (np.bincount(cell, counts, len(known)) == 1) & (deleted > 0)
            self.cautions = emptied_cautions(adjustment, emptied, second_order)
            if self.cautions and not second_order:
                raise NotApplicable(
                    f"{self.cautions[0]} On a lazy table, use variance='second_order_jackknife'."
                )
        self.cell = cell
        self.pair, psu, pair_cell, _ = nest(stratum, stage.strata, cell, len(known))
        mass = np.bincount(self.pair, self._sums(self.x))
        self.kernel = CellJackknife(_pooled(stage), psu, pair_cell, mass, known, second_order)

    def _sums(self, line: Floats) -> Floats:
        """Return each group's weighted sum of a linear function of the features."""
        summary = self.summary
        return self.weight * summary.mass * (line[:, 0] + (line[:, 1:] * summary.means).sum(axis=1))

    def _shift(self, line: Floats, tag: str, lookup: dict[str, Floats]) -> nw.Expr:
        """Return how far a row's replicate moves a total, and add what that needs to `lookup`."""
        kernel = self.kernel
        means, _, g_mean, everywhere = kernel.parts(
            group_sums(self._sums(line)[:, None], self.pair, len(kernel.psu))
        )
        lookup[f"g{tag}"] = (line - self.x * means[self.cell]) * self.weight[:, None]
        lookup[f"mean{tag}"] = g_mean[kernel.block[self.pair], 0]
        lookup[f"all{tag}"] = everywhere[self.stratum, 0]
        own = psu_term(nw.col("present"), nw.col("absent"), MASS * nw.col(f"g{tag}"), nw.col(f"mean{tag}"))
        shift = nw.col("step") * (nw.col(f"all{tag}") - own)
        if not self.keeps_sum:
            return shift
        size, stage = float(kernel.mass.sum()), kernel.stage
        lookup["x"] = self.x * self.weight[:, None]
        lookup["typical"] = (np.bincount(kernel.psu, kernel.mass) / stage.count)[self.stratum]
        growth = nw.col("step") * (nw.col("typical") - MASS * nw.col("x"))
        mean = float(means[:, 0] @ (kernel.ratio * kernel.estimated)) / size
        return resized(shift, mean, growth, size, self.second_order)

    def products(self, columns: list[tuple[Floats, Any, int]], domain: Ints) -> Floats:
        """Return the covariance matrix of some estimates."""
        kernel, block = self.kernel, self.kernel.block[self.pair]
        lookup = {
            "scale": replicate_scales(kernel.stage)[self.stratum],
            "step": kernel.psu_step[self.stratum, 0],
            "absent": kernel.a_absent[block],
            "share": kernel.absent[block],
            "ratio": kernel.ratio[self.cell],
            "part": self.x
            * (self.weight * (kernel.stage.count > 1)[self.stratum] / kernel.estimated[self.cell])[:, None],
        }
        shifts = {}
        for k, (line, growth, d) in enumerate(columns):
            within = (domain == d)[:, None]
            shifts[f"t{k}"] = self._shift(line * within, str(k), lookup)
            if growth is not None:
                relative = 1.0 + self._shift(growth * within, f"x{k}", lookup)
                shifts[f"t{k}"] = nw.when(relative.abs() >= VANISHED).then(shifts[f"t{k}"] / relative)
        share = nw.col("share") - MASS * nw.col("part") * nw.col("step")
        source = self.summary.attach(lookup)
        source = source.with_columns({"present": replicate_factor(nw.col("ratio"), share, self.second_order)})
        source = source.with_columns(
            {name: nw.when(nw.col("scale") > 0).then(t).otherwise(0.0) for name, t in shifts.items()}
        )
        pairs = list(combinations_with_replacement(range(len(columns)), 2))
        wanted = {f"p{j}_{k}": ("sum", nw.col("scale") * nw.col(f"t{j}") * nw.col(f"t{k}")) for j, k in pairs}
        wanted |= {f"lost{name}": ("max", nw.col(name).is_null().cast(nw.Int32)) for name in shifts}
        table = aggregate(source, {}, wanted)
        matrix = np.empty((len(columns), len(columns)))
        for j, k in pairs:
            lost = numbers(table, f"lostt{j}") + numbers(table, f"lostt{k}")
            matrix[j, k] = matrix[k, j] = np.nan if lost[0] else numbers(table, f"p{j}_{k}")[0]
        return matrix


def _pooled(stage: Stage) -> Stage:
    """Return the stage with one unit that stands for all those of its stratum."""
    return Stage(None, np.arange(stage.strata), stage.count, stage.fraction)
