"""Watching and stopping compiled work, which cannot itself hear Ctrl-C."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

import numpy as np

from abm.kernels.layout import DONE, STOP

Result = TypeVar("Result")

_SECONDS_PER_TICK = 0.1


class Stopped(Exception):
    """The work was stopped through its monitor, and its output is void."""


class Monitor:
    """A way to follow and to stop a running kernel.

    Python and the kernel share the array `signal`. The kernel counts its revisions in one slot, and
    returns early once the other is set.
    """

    def __init__(self) -> None:
        self.signal = np.zeros(2, np.int64)

    @property
    def revisions(self) -> int:
        """The number of revisions made so far."""
        return int(self.signal[DONE])

    def stop(self) -> None:
        """Ask the work to stop. Any thread may call this."""
        self.signal[STOP] = 1

    def check(self) -> None:
        """Raise `Stopped` if a stop has been asked for."""
        if self.signal[STOP]:
            raise Stopped

    def call(self, kernel: Callable[..., None], *arguments: object, brief: bool = False) -> None:
        """Run a kernel whose last argument is the signal array; raise `Stopped` if it is stopped.

        Only the main thread hears Ctrl-C, and only while it runs Python. So it hands the kernel to
        another thread, unless the work is too `brief` to be worth that.
        """
        if brief or threading.current_thread() is not threading.main_thread():
            kernel(*arguments, self.signal)
        else:
            try:
                in_background(lambda: kernel(*arguments, self.signal))
            except BaseException:
                self.stop()
                raise
        self.check()


def in_background(work: Callable[[], Result], tick: Callable[[], None] = lambda: None) -> Result:
    """Return the result of `work`, which is run on another thread.

    Meanwhile this thread calls `tick` at short intervals, and can be interrupted.
    """
    outcome: Future[Result] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    while not wait([outcome], timeout=_SECONDS_PER_TICK).done:
        tick()
    return outcome.result()
