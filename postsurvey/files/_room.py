"""How much more memory this process can have. A file's size is judged by it before anything is allocated."""

import contextlib
import ctypes
import os
import re
import sys
from pathlib import Path

#: What is assumed where the system does not tell.
_UNKNOWN = 8 * 2**30
#: A container's limit and its use, in the two versions of Linux's control groups.
_GROUPS = {
    "/sys/fs/cgroup/memory.max": r"anon (\d+)",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes": r"total_rss (\d+)",
}


def free_memory() -> int:
    """Return the bytes left on the machine, in its container, or under a cap on the address space."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, whose third number is the memory available.
        return int(status[2]) if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else _UNKNOWN
    import resource

    sizes = [1024 * _number("/proc/meminfo", r"MemAvailable: *(\d+)") or _installed()]
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        sizes.append(cap - 1024 * _number("/proc/self/status", r"VmSize:\s*(\d+)"))
    for path, used in _GROUPS.items():
        if limit := _number(path, r"(\d+)"):
            sizes.append(limit - _number(os.path.join(os.path.dirname(path), "memory.stat"), used))
    return max(min(sizes), 0)


def _installed() -> int:
    with contextlib.suppress(ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return _UNKNOWN


def _number(path: str, pattern: str) -> int:
    """Return a figure from one of Linux's reports, or 0."""
    try:
        found = re.search(pattern, Path(path).read_text("latin-1"))
    except OSError:
        return 0
    return int(found[1]) if found else 0


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"
