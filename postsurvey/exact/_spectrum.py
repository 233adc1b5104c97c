"""The eigenvalues and the null space of a form."""

import numpy as np
import pandas as pd
from scipy.linalg import helmert, null_space

from postsurvey._typing import Floats, Ints, Label
from postsurvey.errors import SurveyError
from postsurvey.exact._form import NULL, Form
from postsurvey.exact._limits import MAX_SIDE


def _eigenvalues(form: Form, basis: Floats | None = None) -> Floats:
    """Return those of `between`, in descending order, on a subspace if one is given."""
    factor = form.factors[0] if basis is None else basis.T @ form.factors[0]
    values = np.zeros(len(factor))
    if factor.size:
        found = np.linalg.svd(factor, compute_uv=False) ** 2
        values[: len(found)] = found
    return values


def eigenvalues(form: Form) -> Floats:
    """Return all N, in descending order."""
    return np.sort(np.append(form.within.repeat(form.sizes - 1), _eigenvalues(form)))[::-1]


def mean_and_between(form: Form) -> tuple[float, Floats] | None:
    """Return the eigenvalue of the constants and the others of `between`, if the constants have one."""
    constant = np.sqrt(form.sizes / len(form.codes))
    vanishes = form.vanishes_at(np.ones(len(form.codes)))
    value = 0.0 if vanishes else float(constant @ form.between @ constant)
    if not vanishes and np.abs(form.between @ constant - value * constant).max() > NULL * form.scale.max():
        return None
    others = _eigenvalues(form, null_space(constant[None]))
    return value, np.where(others > NULL * value, others, 0.0)


def spectrum(form: Form, cell: Ints, levels: list[Label]) -> pd.DataFrame:
    """Return the distinct eigenvalues, each with the kind of variation that it belongs to."""
    coarse = form.coarsen(cell)
    blocks = form if coarse is None else coarse
    places = cell[blocks.members] if coarse is not None or blocks.split_by(cell) is blocks else None
    rows = [
        ("within", None if places is None else levels[places[c]], blocks.within[c], blocks.sizes[c] - 1)
        for c in np.flatnonzero(blocks.plural)
    ]
    split = mean_and_between(blocks)
    kind = "other" if coarse is None else "between"
    for value in _eigenvalues(blocks) if split is None else split[1]:
        if rows and rows[-1][0] == kind and rows[-1][2] - value <= 1e-10 * value:
            rows[-1] = (*rows[-1][:3], rows[-1][3] + 1)
        else:
            rows.append((kind, None, value, 1))
    if split is not None:
        rows.append(("mean", None, split[0], 1))
    table = pd.DataFrame(rows, columns=["kind", "poststratum", "eigenvalue", "multiplicity"], dtype=object)
    return table.astype({"kind": str, "eigenvalue": float, "multiplicity": int})


def null_basis(form: Form) -> Floats:
    """Return orthonormal columns that span the outcomes at which a form vanishes."""
    free, null = np.flatnonzero(form.plural & (form.within <= 0)), form.factors[2]
    size, width = len(form.codes), null.shape[1] + int((form.sizes[free] - 1).sum())
    if size * width > MAX_SIDE**2:
        raise SurveyError(
            f"The basis would have {width:,} columns of {size:,} numbers, and the limit is {MAX_SIDE**2:,} "
            "numbers. Test single outcomes with is_calibrated_for()."
        )
    columns = [form.to_units(null)]
    for c in free:
        columns.append(np.zeros((size, form.sizes[c] - 1)))
        columns[-1][form.codes == c] = helmert(form.sizes[c]).T
    basis = np.hstack(columns)
    return basis * np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(width)])
