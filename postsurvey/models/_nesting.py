"""A smaller model as constraints on a larger one, and a model cut down to its first terms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from postsurvey._messages import counted, held_warnings, listing
from postsurvey._typing import Floats, Ints
from postsurvey.errors import SurveyError
from postsurvey.formula._syntax import deparse
from postsurvey.formula._terms import Term, term_name
from postsurvey.models._fitting import Sourced, estimate_fit
from postsurvey.results._model import Model


def check_alike(one: Sourced, other: Sourced, same_link: bool = True) -> None:
    """Refuse two fits unless `one` has the other's outcome, domains and weights in all the other's rows."""
    a, b, rows = one.model, other.model, other.model.rows
    if len(a.response) != len(b.response) or not np.isin(rows, a.rows, kind="table").all():
        raise SurveyError("The models were fitted to different rows. Fit them to one subset of one design.")
    if not _same(one.source.statistic.weights, other.source.statistic.weights, rows):
        raise SurveyError("The models were fitted with different weights. Fit them to the same design.")
    if not (_same(a.observed, b.observed, rows) and _same(a.trials, b.trials, rows)):
        if a.outcome == b.outcome:
            raise SurveyError(
                f"The models' outcomes differ in the values or the level order of {deparse(a.outcome)!r}. "
                "Fit them to one design, with one reference level."
            )
        raise SurveyError(f"The models' outcomes differ: {deparse(a.outcome)!r} and {deparse(b.outcome)!r}.")
    kinds = [each.description if same_link else each.likelihood_kind for each in (a, b)]
    if kinds[0] != kinds[1]:
        raise SurveyError(f"The models are of different kinds: {a.description}; and {b.description}.")
    domains = [None if each.domains is None else each.domains.named() for each in (a, b)]
    if domains[0] != domains[1] or not _same(one.source.scope.codes, other.source.scope.codes, rows):
        raise SurveyError("The models have different domains. Give them the same by=.")


def _same(a: Floats | Ints | None, b: Floats | Ints | None, rows: Ints) -> bool:
    if a is None or b is None:
        return a is b
    return np.allclose(a[..., rows], b[..., rows], rtol=1e-12, atol=0)


def constraints(small: Sourced, large: Sourced) -> Floats:
    """Return the combinations of the larger model's coefficients that the smaller one sets to zero."""
    check_alike(small, large)
    model, rows = large.model, large.model.rows
    if not _same(small.model.matrix.offset, model.matrix.offset, rows):
        raise SurveyError("The models have different offsets, so neither is a special case of the other.")
    (inner, x), (outer, z) = _spanned(small.model, rows), _spanned(model, rows)
    place = {model.matrix.names[column]: k for k, column in enumerate(outer)}
    shared = [place.get(small.model.matrix.names[column], -1) for column in inner]
    if min(shared) >= 0 and np.array_equal(x, z[:, shared]):
        left = np.delete(np.eye(len(outer)), shared, axis=0)
    else:
        lengths = np.linalg.norm(z, axis=0)
        x, z = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), z / lengths
        through = np.linalg.lstsq(z, x, rcond=None)[0]
        if (apart := np.linalg.norm(x - z @ through, axis=0) > 1e-8).any():
            raise SurveyError(
                "The models are not nested: the larger cannot reproduce "
                f"{listing(small.model.matrix.names[k] for k in inner[apart])}. Compare their AICs."
            )
        left = null_space(through.T).T * lengths
    each = np.kron(np.eye(len(model.equations) or 1), left[:, np.isin(outer, model.columns)])
    return np.pad(each, ((0, 0), (0, len(model.columns) - each.shape[1])))


def _spanned(model: Model, rows: Ints) -> tuple[Ints, Floats]:
    """Return the matrix's columns that the model uses, with the constant even if it is absorbed."""
    columns = np.union1d(
        model.columns[model.columns >= 0], np.zeros(int(() in model.matrix.terms), dtype=int)
    )
    return columns, model.matrix.values[np.ix_(rows, columns)]


def extra_terms(small: Sourced, large: Sourced) -> str:
    known = {frozenset(term) for term in small.model.matrix.terms}
    extra = (term for term in large.model.matrix.terms if frozenset(term) not in known)
    return " + ".join(str(term_name(term)) if term else "1" for term in extra)


def rows_note(small: Sourced, large: Sourced) -> list[str]:
    more = len(small.model.rows) - len(large.model.rows)
    return [f"The test is on the larger model's rows. The smaller has {counted(more, 'more row')}."] * (
        more > 0
    )


def sequence(fit: Sourced) -> Iterator[tuple[Term, Sourced]]:
    """Yield each term, with the fit of that term and those before it to the same rows."""
    model, source = fit.model, fit.source
    names, given = list(fit.index.get_level_values(-1)[: len(model.columns)]), source.statistic
    fit.model.term_groups(None)  # It refuses a model without terms.
    for term, span in model.matrix.terms.items():
        if not term:
            continue
        if (kept := model.columns < span.stop).all():
            yield term, fit
            continue
        columns = np.unique(model.columns[model.columns >= 0]) < span.stop
        parts = tuple(part.keeping(columns).refit(given.weights) for part in given.parts)
        smaller = replace(source, statistic=replace(given, parts=parts))
        labels = [name for name, keep in zip(names, kept, strict=True) if keep]
        spent = source.spent - int(np.count_nonzero(~columns))
        with held_warnings():  # The whole model has given them.
            found = estimate_fit(
                smaller, replace(model, columns=model.columns[kept]), "", labels, source.df, spent, True
            )
        yield term, found
