"""The expected product of a factor over the sampled units, such as the chance of missing a poststratum."""

import numpy as np

from postsurvey._limits import check_limit
from postsurvey._typing import Floats
from postsurvey.sampling import _limits
from postsurvey.sampling._elimination import Elimination
from postsurvey.sampling._equal import Equal
from postsurvey.sampling._independent import Independent
from postsurvey.sampling._law import Law
from postsurvey.sampling._product import Product
from postsurvey.sampling._subsets import batches

# The most samples that are listed, for a law without a recursion.
_LISTED = 5_000_000


def expected_product(law: Law, q: Floats) -> Floats:
    """Return sum_s p(s) prod_{j in s} q_j for each column of `q`, which has a row for each unit."""
    if isinstance(law, Independent):
        return np.prod([expected_product(each, q[units]) for units, each in law.parts], axis=0)
    if isinstance(law, Equal) and ((q == 0) | (q == 1)).all():
        left = np.arange(law.n)[:, None]
        return ((q.sum(axis=0) - left).clip(min=0) / (law.N - left)).prod(axis=0)
    job, remedy = "The exact chance of an empty poststratum", "Use an approximation."
    if not isinstance(law, Equal | Product | Elimination):
        check_limit(job, law.count(), "samples", _LISTED, remedy)
        return _by_listing(law, q)
    check_limit(job, q.size * law.n, "updates", _limits.UPDATES // 5, remedy)
    if isinstance(law, Product):
        return _of_product(law, q)
    return _of_elimination(law, q) if isinstance(law, Elimination) else _of_equal(law, q)


def _by_listing(law: Law, q: Floats) -> Floats:
    total = np.zeros(q.shape[1])
    for samples, p in law.blocks():
        for some in batches(len(p), law.n * q.shape[1]):
            total += p[some] @ q[samples[some]].prod(axis=1)
    return total


def _shifted(table: Floats) -> Floats:
    return np.concatenate([np.zeros_like(table[:1]), table[:-1]])


def _start(n: int, q: Floats) -> tuple[Floats, Floats]:
    """Return the subset sizes 0..n as a column, and the mean products over subsets of no units."""
    sizes = np.arange(n + 1.0)[:, None]
    return sizes, (sizes == 0) * np.ones(q.shape[1])


def _of_equal(law: Law, q: Floats) -> Floats:
    """Keep the mean product over the a-subsets of the first k units, of which a/k hold the k-th."""
    sizes, means = _start(law.n, q)
    for k, factor in enumerate(q, 1):
        means += sizes / k * (factor * _shifted(means) - means)
    return means[-1]


def _of_product(law: Product, q: Floats) -> Floats:
    """Keep the expectations under Poisson sampling, by sample size: plain, and times the sum of marks."""
    q = np.column_stack([q, np.ones(law.N)])
    _, plain = _start(law.n, q)
    marked = np.zeros_like(plain)
    for i, factor in enumerate(q * law.p[:, None]):
        if law.marks is not None:
            marked = law.q[i] * marked + factor * _shifted(marked + law.marks[i] * plain)
        plain = law.q[i] * plain + factor * _shifted(plain)
    mass = (plain if law.marks is None else marked)[-1]
    return mass[:-1] / mass[-1]


def _of_elimination(law: Elimination, q: Floats) -> Floats:
    """Keep the mean product over the a-subsets of the k released survivors.

    Within a step, `every` is that mean before the removal, and `kept` counts each subset with its
    chance of losing no unit: 1 less rho for each earlier unit and d_i for each new one.
    """
    sizes, every = _start(law.n, q)
    k = 0
    for t in range(law.steps):
        kept = (1 - law.rho[t] * sizes) * every
        for i in range(law.first[t], law.first[t + 1]):
            k += 1
            kept += sizes / k * (q[i] * _shifted(kept - law.d[i] * every) - kept)
            every += sizes / k * (q[i] * _shifted(every) - every)
        every = kept * np.where(sizes < k, k / np.maximum(k - sizes, 1), 0.0)
        k -= 1
    return every[-1]
