"""One writer at a time in a folder. The system holds the lock, so it goes when its process does."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cpuedsl.problems import error

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

LOCK = ".cpuedsl-lock"
PATIENCE = 120.0  # seconds


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Waits for the folder's lock and holds it, leaving no file behind."""
    path = folder / LOCK
    deadline = time.monotonic() + PATIENCE
    while (handle := _try_lock(path)) is None:
        if time.monotonic() > deadline:
            raise error(
                f"another run is still writing to {folder}",
                help="let it finish, or give this run its own folder with `--out`",
            )
        time.sleep(0.05)
    try:
        yield
    finally:
        # Windows refuses to remove a file that anyone has open; elsewhere it must go while it is still locked.
        if sys.platform == "win32":
            os.close(handle)
        with suppress(OSError):
            path.unlink()
        if sys.platform != "win32":
            os.close(handle)


def _try_lock(path: Path) -> int | None:
    handle = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
    try:
        if sys.platform == "win32":
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        held = os.path.samestat(os.fstat(handle), path.stat())  # the last holder may have removed this file
    except OSError as failure:
        held = failure.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # a network drive that has no locks
    if held:
        return handle
    os.close(handle)
    return None
