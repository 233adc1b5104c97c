"""Normal equations that may be singular, as those of several margins always are."""

from typing import Any

import numpy as np
from scipy import sparse

from postsurvey._typing import Bools, Floats, Ints
from postsurvey.core._scores import check_fit
from postsurvey.tables._sums import blocks, dense

# Sparse equations with more unknowns than this are solved by iteration.
DIRECT = 400
# Relative size below which an eigenvalue of the scaled matrix counts as zero.
_SINGULAR = 1e-13
# The relative residual at which the iteration stops.
_SOLVED = 1e-13
# A leverage above this is 1 but for rounding.
_WHOLE = 1 - 1e-7
_BLOCK = 8192


def cross_products(matrix: Any, weights: Floats) -> Any:
    """Return X' diag(w) X, sparse if X is."""
    if sparse.issparse(matrix):
        return matrix.T @ (sparse.diags_array(weights) @ matrix)
    parts = (slice(start, start + _BLOCK) for start in range(0, len(weights), _BLOCK))
    return sum((matrix[part].T * weights[part]) @ matrix[part] for part in parts)


def solve_normal(gram: Any, right: Floats) -> Floats:
    """Return a solution B of G B = `right`, column by column. All solutions give the same X B."""
    if sparse.issparse(gram) and gram.shape[0] > DIRECT:
        check_fit(right, 2 * right.size)  # The iteration holds a dozen copies.
        scale = _scale(gram)
        scaling = sparse.diags_array(scale[:, 0])
        return scale * _conjugate_gradients(sparse.csr_array(scaling @ gram @ scaling), scale * right)
    values, vectors = _spectrum(gram)
    return vectors @ (vectors.T @ right / values[:, None])


def _scale(gram: Any) -> Floats:
    diagonal = np.abs(gram.diagonal())
    return np.divide(1.0, np.sqrt(diagonal), out=np.zeros(len(diagonal)), where=diagonal > 0)[:, None]


def _spectrum(gram: object) -> tuple[Floats, Floats]:
    """Return d and V such that V diag(1/d) V' is a generalized inverse of G."""
    scale = _scale(gram)
    values, vectors = np.linalg.eigh(scale * dense(gram) * scale.T)
    kept = np.abs(values) > _SINGULAR * np.abs(values).max()
    return values[kept], scale * vectors[:, kept]


def exactly_fitted(matrix: Any, place: Ints | None, weights: Floats, unit: Ints | None) -> Bools:
    """Return the units of leverage 1: some combination of the columns is zero outside such a unit.

    Row i of the sample has row ``place[i]`` of the matrix, and lies in ``unit[i]``. None is i itself.
    """

    def gram(mass: Floats, rows: Ints | slice = slice(None)) -> Any:
        if place is None:
            return cross_products(matrix[rows], mass[rows])
        return cross_products(matrix, np.bincount(place[rows], mass[rows], matrix.shape[0]))

    weights = np.abs(weights)
    values, vectors = _spectrum(gram(weights))
    root = vectors / np.sqrt(values)
    masses = weights if unit is None else np.bincount(unit, weights)
    if (
        abs(matrix) @ np.linalg.norm(root, axis=1)
    ).max() ** 2 * masses.max() < _WHOLE:  # A bound on them all.
        return np.zeros(len(masses), dtype=bool)
    parts = (matrix[part] @ root for part in blocks(matrix.shape[0], root.shape[1]))
    lengths = np.concatenate([np.einsum("ik,ik->i", each, each) for each in parts])
    leverages = weights * (lengths if place is None else lengths[place])
    if unit is None:
        return leverages > _WHOLE
    fitted = np.bincount(unit, leverages) > _WHOLE  # The traces add to the rank, so few are left.
    for k in np.flatnonzero(fitted):
        fitted[k] = (
            np.linalg.eigvalsh(root.T @ (gram(weights, np.flatnonzero(unit == k)) @ root))[-1] > _WHOLE
        )
    return fitted


def _conjugate_gradients(gram: object, right: Floats) -> Floats:
    """Solve for all columns at once, and keep the best iterate of each.

    Rounding leaves a singular system slightly inconsistent, so later iterates can be worse.
    """
    solution, best = np.zeros(right.shape), np.zeros(right.shape)
    residual, direction = right.copy(), right.copy()
    size = np.einsum("pk,pk->k", residual, residual)
    least, goal = size.copy(), _SOLVED**2 * size
    for _ in range(5 * len(right)):
        image = gram @ direction
        curvature = np.einsum("pk,pk->k", direction, image)
        going = (size > goal) & (size < 1e10 * least) & (curvature > 0)
        if not going.any():
            break
        step = np.divide(size, curvature, out=np.zeros(len(size)), where=going)
        solution += step * direction
        residual -= step * image
        last, size = size, np.einsum("pk,pk->k", residual, residual)
        direction = residual + np.divide(size, last, out=np.zeros(len(size)), where=going) * direction
        np.copyto(best, solution, where=size < least)
        least = np.minimum(least, size)
    return best


def triangle(matrix: Floats, weights: Floats) -> Floats:
    """Return R of the QR decomposition of diag(|w|)^(1/2) X, a block of rows at a time."""
    upper = np.zeros((matrix.shape[1], matrix.shape[1]))
    for start in range(0, len(weights), _BLOCK):
        part = slice(start, start + _BLOCK)
        rows = matrix[part] * np.sqrt(np.abs(weights[part]))[:, None]
        upper = qr_triangle(np.vstack([upper, rows]))
    return upper


def qr_triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def first_dependency(upper: Floats) -> tuple[int, list[int]] | None:
    """Find the first column of R that earlier ones determine. Return it and those that take part."""
    norms = np.linalg.norm(upper, axis=0)
    dependent = np.abs(upper.diagonal()) <= 1e-10 * norms
    if not dependent.any():
        return None
    column = int(dependent.argmax())
    shares = np.linalg.solve(upper[:column, :column], upper[:column, column]) * norms[:column]
    return column, np.flatnonzero(np.abs(shares) > 1e-7 * norms[column]).tolist()
