"""Locking a results folder, so that only one process writes to it."""

import errno
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from experiments.formats.text import Notify, warn
from experiments.studies.folder_format import LOCK
from meanfield import InputError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def exclusive(folder: Path, notify: Notify = warn) -> Iterator[None]:
    """Create the folder and hold its lock, or refuse if another process holds it.

    The operating system releases the lock if this process is killed.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if not _has_locks(folder):
        notify(
            f"the file system of {folder} has no locks, so nothing keeps a second study out of "
            "this folder; run one at a time"
        )
        yield
        return
    lock = filelock.FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"another process is writing to {folder}") from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Return whether the folder's file system supports locks.

    This is tried on a file of our own, where a refusal cannot mean that the lock is taken.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True
