"""Watching and stopping compiled work, which cannot itself hear Ctrl-C."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

import numpy as np

from abm.kernels.layout import DONE, STOP

Result = TypeVar("Result")


class Stopped(Exception):
    """The work was stopped through its monitor, and its output is void."""


class Monitor:
    """Shared with a running kernel, which counts its revisions here and looks for a stop."""

    def __init__(self) -> None:
        self.signal = np.zeros(2, np.int64)

    @property
    def revisions(self) -> int:
        return int(self.signal[DONE])

    def stop(self) -> None:
        self.signal[STOP] = 1

    def check(self) -> None:
        if self.signal[STOP]:
            raise Stopped

    def call(self, kernel: Callable[..., None], *arguments: object, brief: bool = False) -> None:
        """Run a kernel whose last argument is the signal array."""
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
    """Run `work` on another thread, leaving this one free to `tick` and to be interrupted."""
    outcome: Future[Result] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    while not wait([outcome], timeout=0.1).done:
        tick()
    return outcome.result()
