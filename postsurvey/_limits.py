"""How a job that is too large is refused, before anything is allocated. docs/performance.md has the limits.

Those of time are counts of work, so that they are the same on every machine.
"""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from postsurvey._messages import NotApplicable

#: Rows gone through, added over all the passes that a job makes: a minute or a few.
VISITS = 5_000_000_000
#: Multiplications in products of dense matrices: about a minute on one core.
PRODUCTS = 3_000_000_000_000
#: Estimates in one result.
ESTIMATES = 20_000_000
#: Bootstrap replicates, and draws of a simulation.
REPLICATES, DRAWS = 1_000_000, 10_000_000

_CONTAINER = Path("/sys/fs/cgroup/memory.max")
# What a system that does not tell its memory is taken to have, and a size too small to ask about.
_ASSUMED, _SMALL = 16e9, 2e8


class TooLarge(NotApplicable):
    """A job past one of the limits."""


def magnitude(count: int) -> str:
    """Write a count, even one too large for a float."""
    if count < 10**15:
        return f"{count:,}"
    exponent, fraction = divmod(math.log10(count), 1)
    return f"{10**fraction:.1f}e{exponent:.0f}"


def check_limit(job: str, count: int, things: str, limit: int, remedy: str) -> None:
    """Refuse a job of `count` things if that is past the limit."""
    if count > limit:
        raise TooLarge(f"{job} takes {magnitude(count)} {things}, and the limit is {limit:,}. {remedy}")


def check_cost(job: str, remedy: str, *, numbers: int = 0, visits: int = 0, products: int = 0) -> None:
    """Refuse a job that would hold so many `numbers` at once, or that would take too long."""
    if 8 * numbers > _SMALL and 8 * numbers > (room := memory() / 2):
        raise TooLarge(
            f"{job} is too large: it needs {8 * numbers / 1e9:,.1f} GB, and the limit is half of the "
            f"memory, {room / 1e9:,.1f} GB. {remedy}"
        )
    check_limit(f"{job} is too large: it", visits, "visits to a row", VISITS, remedy)
    check_limit(f"{job} is too large: it", products, "multiplications", PRODUCTS, remedy)


def memory() -> float:
    """Return the bytes that this process may use: the machine's, its container's or its own allowance."""
    if sys.platform == "win32":
        return _ASSUMED
    import resource

    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    sizes.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        sizes.append(int(_CONTAINER.read_text()))
    return min((size for size in sizes if size > 0), default=_ASSUMED)
