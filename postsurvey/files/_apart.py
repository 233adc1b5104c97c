"""Running a compiled library in a second process, so that a damaged file cannot end the user's session.

It is a plain subprocess: `multiprocessing` would import the user's script again. It is kept for the
next file, as starting it takes longer than reading a small one.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
from collections import defaultdict
from types import ModuleType
from typing import Any

from postsurvey._limits import free_memory
from postsurvey.files import _worker
from postsurvey.files._source import Source

#: The time that a file may take: so many seconds, and more for each megabyte.
SECONDS, SECONDS_PER_MB = 30, 5
#: After a file of more bytes than this the process ends, to give its memory back.
_SMALL = 2_000_000
#: Threads and Arrow's own allocator reserve address space, which may be capped.
_LEAN = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2", "ARROW_DEFAULT_MEMORY_POOL": "system"}
#: The waiting processes, by their parent: a forked copy of this one must not share them.
_idle: defaultdict[int, list["subprocess.Popen[bytes]"]] = defaultdict(list)


def parse(source: Source, kind: str, job: str, library: ModuleType, **options: Any) -> Any:
    """Run one of `_worker`'s jobs on a file, and turn every failure into an error that names the file."""
    room = free_memory()
    reply = _reply(job, library.__name__, source.data, room, options)
    if reply is None:
        raise source.damaged(kind, "the library that reads it crashed or hung")
    failure, result, _ = reply
    if failure is None:
        return result
    if failure == "TooLarge":
        raise source.too_large("Unless the file is damaged, its table", result, room)
    if failure == "PasswordError":
        raise source.locked()
    if job == "readstat" and ("Unicode" in failure or "encoding" in result or "character set" in result):
        raise source.undecodable(result)
    raise source.damaged(
        kind, "it asks for more memory than is free" if "Memory" in failure else result or failure
    )


def _reply(job: str, module: str, data: bytes, room: int, options: dict[str, Any]) -> Any:
    """Return the worker's reply, or None if a new process dies on this file."""
    paths, seconds = list(map(os.path.abspath, sys.path)), SECONDS + SECONDS_PER_MB * len(data) / 1e6
    request = (paths, seconds, job, module, data, room, options)
    try:
        used = _idle[os.getpid()].pop()
    except IndexError:
        used = None
    if used and (reply := _ask(used, request, len(data))):
        return reply
    if (new := _start()) is None:
        return _worker.run(job, module, data, room, options)
    return _ask(new, request, len(data))


def _start() -> "subprocess.Popen[bytes] | None":
    """Start a worker, unless there is no interpreter to start, as in a browser or a frozen program."""
    if getattr(sys, "frozen", False) or "py" not in os.path.basename(sys.executable or "").lower():
        return None
    try:
        process = subprocess.Popen(
            [sys.executable, "-P", _worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=os.path.abspath(os.sep),  # Windows cannot delete a folder that a process is in.
            env=os.environ | _LEAN,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
    if _worker.READY in (process.stdout or ()):  # A site's start-up file may print lines before it.
        return process
    _stop(process)
    return None


def _ask(process: "subprocess.Popen[bytes]", request: tuple[Any, ...], size: int) -> Any:
    assert process.stdin is not None and process.stdout is not None
    reply = None
    try:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            pickle.dump(request, process.stdin, protocol=5)
            process.stdin.flush()
            reply = pickle.load(process.stdout)
    finally:
        if reply and reply[2] and size < _SMALL:
            _idle[os.getpid()].append(process)
        else:
            _stop(process)
    return reply


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with contextlib.suppress(OSError), process:  # Leaving it closes the pipes and waits.
        pass


@atexit.register
def _stop_all() -> None:
    for process in _idle.pop(os.getpid(), ()):
        _stop(process)
