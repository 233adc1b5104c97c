"""How a job that is too large is refused, before anything is allocated. docs/performance.md has the limits.

Those of time are counts of work, so that they are the same on every machine.
"""

import ctypes
import math
import os
import re
import sys
from collections.abc import Iterator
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

# A container's limit and its use, in the two versions of Linux's control groups.
_CONTAINERS = {
    "/sys/fs/cgroup/memory.max": r"anon (\d+)",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes": r"total_rss (\d+)",
}
# What a system that does not tell its memory is taken to have, and a size too small to ask about.
_ASSUMED, _SMALL = 16 * 10**9, 2e8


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


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def memory() -> float:
    """Return the bytes that this process may use: the machine's, its container's or its own allowance."""
    return min(size for size, _ in _allowances())


def free_memory() -> int:
    """Return the bytes of those that are not yet in use."""
    return max(min(free for _, free in _allowances()), 0)


def _allowances() -> Iterator[tuple[int, int]]:
    """Yield each bound on the memory, and what is left of it."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX
        told = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        yield (status[1], status[2]) if told else (_ASSUMED, _ASSUMED)
        return
    size = _ASSUMED
    with suppress(ValueError, OSError):
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    yield size, 1024 * _reported("/proc/meminfo", r"MemAvailable: *(\d+)") or size
    with suppress(ImportError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            yield cap, cap - 1024 * _reported("/proc/self/status", r"VmSize:\s*(\d+)")
    for path, used in _CONTAINERS.items():
        if limit := _reported(path, r"(\d+)"):
            yield limit, limit - _reported(os.path.join(os.path.dirname(path), "memory.stat"), used)


def _reported(path: str, pattern: str) -> int:
    """Return a figure from one of Linux's reports, or 0."""
    try:
        found = re.search(pattern, Path(path).read_text("latin-1"))
    except OSError:
        return 0
    return int(found[1]) if found else 0
