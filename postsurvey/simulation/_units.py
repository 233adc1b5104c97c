"""A population's first-stage units, and the scheme that selects among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from postsurvey._messages import listing, show
from postsurvey._typing import Floats, Ints, Spec
from postsurvey.core._inputs import read_amounts, read_groups
from postsurvey.errors import SurveyError
from postsurvey.formula._terms import read_nodes
from postsurvey.sampling import SRS, Sampford, Scheme, Stratified
from postsurvey.sampling._inputs import read_whole
from postsurvey.sampling._law import positions_by_code
from postsurvey.tables._codes import Groups, nest
from postsurvey.tables._columns import Columns
from postsurvey.tables._population import values_by_cell


@dataclass(frozen=True, eq=False)
class Units:
    """The first-stage units, in ascending order of stratum and cluster; without clusters, the rows."""

    strata: Groups | None
    clusters: Groups | None
    #: Each row's unit, and each unit's stratum and number of rows.
    unit: Ints
    stratum: Ints
    rows: Ints

    @cached_property
    def order(self) -> Ints:
        """The rows, unit by unit."""
        return np.argsort(self.unit, kind="stable")

    @cached_property
    def starts(self) -> Ints:
        """Where each unit begins in `order`."""
        return self.rows.cumsum() - self.rows

    def subsample(self, chosen: Ints, m: int | None, rng: np.random.Generator) -> Ints:
        """Return the rows of the chosen units: all, or a simple random sample of at most m from each."""
        sizes = self.rows[chosen]
        owner = np.repeat(np.arange(len(chosen)), sizes)
        place = np.arange(len(owner)) - (sizes.cumsum() - sizes)[owner]
        rows = self.order[self.starts[chosen][owner] + place]
        if m is not None:
            rows = rows[np.argsort(2 * owner + rng.random(len(owner)))[place < m]]
        return np.sort(rows)


def read_units(columns: Columns, strata: Spec | None, clusters: Spec | None) -> Units:
    by_stratum, by_cluster = _groups(columns, strata, "stratum"), _groups(columns, clusters, "cluster")
    stratum = np.zeros(columns.rows, dtype=np.intp) if by_stratum is None else by_stratum.codes
    if by_cluster is None:
        return Units(by_stratum, None, np.arange(columns.rows), stratum, np.ones_like(stratum))
    unit, stratum, _, rows = nest(stratum, int(stratum.max()) + 1, by_cluster.codes, by_cluster.size)
    return Units(by_stratum, by_cluster, unit, stratum, rows)


def read_scheme(columns: Columns, units: Units, n: object, scheme: object, size: object) -> Scheme:
    """Return the scheme over all first-stage units."""
    if isinstance(scheme, Scheme):
        return _ready_made(units, scheme, n, size)
    scheme = scheme or (SRS if size is None else Sampford)
    if not callable(scheme):
        raise SurveyError(f"scheme={show(scheme)} must be a scheme or its class, such as sampling.Tille.")
    if scheme is SRS and size is not None:
        raise SurveyError("Simple random sampling has no use for size=. Leave out one of the two.")
    sizes = None if scheme is SRS else _sizes(columns, units, size)
    counts = np.bincount(units.stratum)
    schemes = [
        SRS(len(each), drawn) if sizes is None else scheme(sizes[each], drawn)
        for each, drawn in zip(
            positions_by_code(units.stratum, len(counts)), _allocation(units, n, counts), strict=True
        )
    ]
    if units.strata is None:
        return schemes[0]
    return Stratified(units.stratum, dict(enumerate(schemes)))


def _groups(columns: Columns, spec: Spec | None, role: str) -> Groups | None:
    nodes = read_nodes(spec, columns)
    return read_groups(nodes, columns, role) if nodes else None


def _ready_made(units: Units, scheme: Scheme, n: object, size: object) -> Scheme:
    if n is not None or size is not None or units.strata is not None:
        raise SurveyError(
            "A scheme that is already built settles n=, size= and strata=. Leave them out, or pass its "
            "class, such as scheme=sampling.Tille."
        )
    if units.clusters is not None and isinstance(scheme, Stratified):
        raise SurveyError("To sample clusters within strata, give strata=, n= and the scheme's class.")
    if len(units.rows) != scheme.N:
        noun = "rows" if units.clusters is None else "clusters"
        raise SurveyError(f"The scheme is for {scheme.N:,} units, but there are {len(units.rows):,} {noun}.")
    if not scheme.pi.all():
        raise SurveyError(f"The scheme never draws the units at {listing(np.flatnonzero(scheme.pi == 0))}.")
    return scheme


def _sizes(columns: Columns, units: Units, size: object) -> Floats:
    """Return each unit's size: the sum over its rows, or for a cluster by default their number."""
    if size is None:
        if units.clusters is None:
            raise SurveyError("This scheme needs a measure of size. Name its column in size=.")
        return units.rows.astype(float)
    parts = read_amounts(size, columns, "size")
    if len(parts) != 1:
        raise SurveyError("size= takes one column.")
    sizes = np.bincount(units.unit, parts[0][1])
    if (bad := ~(np.isfinite(sizes) & (sizes > 0))).any():
        raise SurveyError(
            f"{parts[0][0]} gives sizes of {listing(np.unique(sizes[bad]))}. Every unit needs a positive one."
        )
    return sizes


def _allocation(units: Units, n: object, counts: Ints) -> list[int]:
    strata = units.strata
    if strata is not None and isinstance(n, Mapping | pd.Series | pd.DataFrame):
        figures = values_by_cell(strata, n, "sample size")
        drawn = [read_whole(each, "Each n", 1) for each in figures]
    else:
        drawn = [read_whole(n, "n, the number of units to draw,", 1)] * len(counts)
    if (over := np.array(drawn) > counts).any():
        where = "the population" if strata is None else f"stratum {listing(strata.named(over))}"
        raise SurveyError(
            f"n is {listing(np.array(drawn)[over])}, but {where} has only {listing(counts[over])} "
            f"{'rows' if units.clusters is None else 'clusters'}. Draw fewer."
        )
    return drawn
