"""What the scheme alone determines: the covariance of the inclusion indicators, and P(n_h > 0)."""

import numpy as np

from postsurvey._typing import Floats, Ints
from postsurvey.exact._form import Form, from_totals, members
from postsurvey.exact._limits import check_side
from postsurvey.exact._occupied import Occupied
from postsurvey.exact._srs import missed
from postsurvey.exact._stratified import cell_counts
from postsurvey.exact._tables import srs_groups
from postsurvey.sampling import SRS, Scheme, Stratified
from postsurvey.sampling._basic import strata_of
from postsurvey.sampling._law import positions_by_code
from postsurvey.sampling._scheme import joint_among, origin_of, simple_groups


def selection(scheme: Scheme) -> Form:
    """Return the form of pi_ij - pi_i pi_j, the variance of the sample sum."""
    groups = srs_groups(scheme)
    codes = np.arange(scheme.N) if groups is None else groups.classes()
    sizes = np.bincount(codes)
    check_side(len(sizes), "This scheme's joint probabilities", "Use a smaller population.")
    if groups is not None and groups.cell is None:
        nothing = np.zeros((len(sizes), len(sizes)))
        return Form(codes, groups.n * (1 - groups.n / sizes) / np.maximum(sizes - 1, 1), nothing, nothing[0])
    if isinstance(scheme, Occupied):
        codes, mean, products = scheme.cell_moments
        return _of_fixed_size(from_totals(codes, mean, products, mean).variance)
    if groups is None:
        return _of_fixed_size(from_totals(codes, scheme.pi, scheme.joint, scheme.pi).variance)
    first, last = members(codes), len(codes) - 1 - members(codes[::-1])
    joint = joint_among(scheme, np.append(first, last))[: len(sizes), len(sizes) :]
    mean, products = sizes * scheme.pi[first], joint * np.outer(sizes, sizes)
    np.fill_diagonal(products, mean + joint.diagonal() * sizes * (sizes - 1))
    return _of_fixed_size(from_totals(codes, mean, products, mean).variance)


def _of_fixed_size(form: Form) -> Form:
    """Set the diagonal so that the sample size has no variance, whatever the rounding in pi_ij."""
    root, between = np.sqrt(form.sizes), form.between
    between[np.diag_indices(len(root))] -= between @ root / root
    return form


def occupancy(scheme: Scheme, cell: Ints) -> Floats:
    """Return P(n_h > 0)."""
    if (groups := simple_groups(scheme)) is not None:
        strata = zip(cell_counts(groups[0], cell), groups[1], strict=True)
        return 1 - np.prod([missed(row.sum(), n)[row] for row, n in strata], axis=0)
    chances = [scheme.allocations(cell != h) for h in range(cell.max() + 1)]
    return np.array([p[p.index.get_level_values(0) > 0].sum() for p in chances])


def independent_parts(scheme: Scheme) -> list[tuple[Ints, Scheme | None]]:
    """Split the population into parts that are sampled independently. An unsampled part has no scheme."""
    if (groups := simple_groups(scheme)) is not None:
        units = positions_by_code(groups[0], len(groups[1]))
        return [(each, SRS(len(each), n) if n else None) for each, n in zip(units, groups[1], strict=True)]
    codes, schemes = strata_of(scheme)
    return list(zip(positions_by_code(codes, len(schemes)), schemes, strict=True))


def size_of(scheme: Scheme) -> Floats | None:
    """Return the measure of size with which a scheme selects, if it has one for every unit."""
    if isinstance(scheme, Stratified):
        size = np.empty(scheme.N)
        codes, schemes = strata_of(scheme)
        for units, part in zip(positions_by_code(codes, len(schemes)), schemes, strict=True):
            if (own := size_of(part)) is None:
                return None
            size[units] = own
        return size
    origin = origin_of(scheme)
    return getattr(scheme, "size", None) if origin is None else size_of(origin.parent)
