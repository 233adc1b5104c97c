"""v_RV and v_alpha: the unbiased variances of the ratio estimator T_R under Midzuno sampling."""

from functools import lru_cache
from typing import cast

import numpy as np

from postsurvey._messages import NotApplicable
from postsurvey._typing import Floats, Ints
from postsurvey.core._state import Job, Spread, State
from postsurvey.estimators._rules import RULES
from postsurvey.poststrata._record import Request, latest
from postsurvey.sampling import Midzuno
from postsurvey.sampling._scheme import joint_among
from postsurvey.variance.multistage._linearization import scaled_variance
from postsurvey.variance.unequal import _midzuno as kernel
from postsurvey.variance.unequal._biyani import MAX_DECOMPOSED, MAX_UNITS
from postsurvey.variance.unequal._coefficients import least_possible
from postsurvey.variance.unequal._drawn import Drawn
from postsurvey.variance.unequal._pairs import Pairwise

# Up to this many units, a_ij is found for the whole population and kept for its other samples.
_KEPT = 300


def is_size(state: State, request: Request) -> bool:
    """Tell whether the scheme is Midzuno's, and the auxiliary variable its measure of size."""
    sampling, auxiliary = state.sampling, request.auxiliary
    if not (isinstance(sampling, Drawn) and isinstance(sampling.scheme, Midzuno)) or auxiliary is None:
        return False
    shares = sampling.scheme.size[sampling.frame.positions] / sampling.scheme.size.sum()
    return np.allclose(auxiliary.values[:, 0], shares * auxiliary.totals[0], rtol=1e-9, atol=0)


def ratio_scheme(state: State) -> Midzuno | None:
    """Return the scheme, if the design is T_R under Midzuno sampling and nothing more."""
    record = latest(state)
    if record is None or record.rule is not RULES["T_R"] or record.before.links:
        return None
    applies = record.after is state.chain and is_size(state, record.request)
    return cast(Midzuno, cast(Drawn, state.sampling).scheme) if applies else None


def ratio_variance(job: Job, scheme: Midzuno, name: str) -> Spread:
    """Exactly unbiased for totals, of domains too; other statistics are linearized."""
    if not 2 <= scheme.n <= MAX_UNITS:
        raise NotApplicable(
            f"variance={name!r} needs from 2 to {MAX_UNITS:,} sampled units, not {scheme.n:,}."
        )
    x, positions = scheme.size, _positions(job)
    alpha, remarks = (0.0, ()) if name == "v_RV" else _alpha(job, scheme)
    small = scheme.N <= _KEPT
    a = (
        _all_terms(scheme)[np.ix_(positions, positions)]
        if small
        else kernel.variance_terms(x, scheme.n, positions)
    )
    first, second = kernel.coefficients(
        a, joint_among(scheme, positions), x[positions].sum() / x.sum(), scheme.N
    )
    return _spread(job, scheme, first + alpha * second, remarks)


def least_ratio_variance(job: Job, scheme: Midzuno) -> Spread | None:
    """Return the smallest variance of T_R that the sample allows (theorem 17), unless N is too large."""
    if scheme.N > MAX_DECOMPOSED or scheme.n < 2:
        return None
    a = _all_terms(scheme)
    return _spread(job, scheme, least_possible(a - np.diag(a.sum(axis=1)), _positions(job)))


def _positions(job: Job) -> Ints:
    assert job.state.sampling.frame is not None
    return job.state.sampling.frame.positions


def _spread(job: Job, scheme: Midzuno, b: Floats, remarks: tuple[str, ...] = ()) -> Spread:
    form = Pairwise(None, scheme.n, ((np.arange(scheme.n), b),))
    return scaled_variance(job, 1 / scheme.size[_positions(job)], form, remarks)


def _alpha(job: Job, scheme: Midzuno) -> tuple[float, tuple[str, ...]]:
    if (alpha := job.state.sampling.settings.alpha) is not None:
        return alpha, (f"alpha = {alpha:.6g}, as given.",)
    remedy = "Give one, as in with_variance('v_alpha', alpha=0), which is 'v_RV'."
    kernel.check_listable(scheme.N, scheme.n, remedy)
    if (interval := _widest(scheme)) is None:
        raise NotApplicable(
            f"With these sizes, no alpha keeps v_alpha non-negative in every sample. {remedy}"
        )
    alpha = kernel.middle(*interval)
    return alpha, (
        f"alpha = {alpha:.6g}. From {interval[0]:.6g} to {interval[1]:.6g}, v_alpha is never negative.",
    )


@lru_cache(maxsize=2)
def _all_terms(scheme: Midzuno) -> Floats:
    return kernel.variance_terms(scheme.size, scheme.n, np.arange(scheme.N))


@lru_cache(maxsize=4)
def _widest(scheme: Midzuno) -> tuple[float, float] | None:
    listed = kernel.every_sample(scheme.size, scheme.n, scheme.joint)
    return kernel.intersection(np.concatenate([kernel.widest_intervals(block) for block in listed]))
