"""How code at any depth speaks to the user: warnings, and the progress of long work."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

ProgressListener = Callable[[str, float, float], None]

_listener: ContextVar[ProgressListener | None] = ContextVar("progress listener", default=None)
_OUR_PACKAGES = ("meanfield", "abm", "experiments")


def warn(message: str) -> None:
    """Issue a UserWarning that points at the nearest line of the user's own code."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and _is_library_code(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def report_progress(activity: str, done: float, total: float) -> None:
    """Tell this thread's listener, if it has one, how far some work has come."""
    if listener := _listener.get():
        listener(activity, done, total)


@contextmanager
def progress_to(listener: ProgressListener | None) -> Iterator[None]:
    """Send the progress that this thread reports meanwhile to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress_as_step(activity: str, step: int, steps: int) -> Iterator[None]:
    """Show any progress that is reported meanwhile as part of one of several `steps`."""
    outer = _listener.get()

    def as_part(inner_activity: str, done: float, total: float) -> None:
        if outer:
            outer(f"{activity}: {inner_activity.lower()}", step + done / (total or 1), steps)

    report_progress(activity, step, steps)
    with progress_to(as_part):
        yield


def _is_library_code(frame: FrameType) -> bool:
    """Tell whether a frame is ours, or one of Python's own through which our calls pass."""
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in (*_OUR_PACKAGES, "contextlib", "functools")
