"""The terminal, through which every command prints its results, progress and errors."""

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from experiments.cli import EXIT_INTERRUPTED
from experiments.formats.files import to_json
from experiments.runs.reporting import Reporter
from meanfield.internal import progress_to

EXIT_FAILURE = 1
EXIT_BAD_INPUT = 2
MAX_TABLE_ROWS = 60  # commands shorten a longer table, and say where to find all of it

_LOG_EVERY_SECONDS = 5  # between lines of progress, if standard error is a file or a pipe
_SILENCE_SECONDS = 2  # between repeats of the latest progress
_BAR_TOTAL = 1.001  # above 1, because Rich stops the clock of a bar that is full
_UNLIMITED_WIDTH = 10_000


class _Status(NamedTuple):
    """What is being done, and how far it has come."""

    activity: str
    done: float
    total: float


class Terminal(Reporter):
    """Prints results on standard output, and progress, notices and errors on standard error.

    Attributes:
        advice_on_stopping: added to the message if the command is interrupted or fails. A command
            that can be resumed says here how.
    """

    def __init__(self) -> None:
        # Users' labels and paths are printed as they are, never as markup.
        self._out = Console(markup=False, highlight=False, emoji=False)
        self._err = Console(markup=False, highlight=False, emoji=False, stderr=True)
        self._bar: Progress | None = None
        self._last_logged = time.monotonic()
        self._latest: _Status | None = _Status("Working", 0, 1)  # None once the work is done
        self._lock = threading.RLock()
        self.advice_on_stopping = ""

    @contextmanager
    def showing_progress(self) -> Iterator[None]:
        """Show all progress that is reported meanwhile, and keep showing it through silent work."""
        finished = threading.Event()

        def repeat_latest() -> None:
            while not finished.wait(_SILENCE_SECONDS):
                with self._lock:
                    if self._latest:
                        self.progress(self._latest.activity, self._latest.done, self._latest.total)

        threading.Thread(target=repeat_latest, daemon=True).start()
        try:
            with progress_to(self.progress):
                yield
        finally:
            finished.set()
            self.close()

    def notice(self, text: str) -> None:
        self._err.print(f"Note: {text}", style="yellow", soft_wrap=True)

    def error(self, text: str) -> None:
        self._err.print(f"Error: {text}", style="red", soft_wrap=True)

    def progress(self, activity: str, done: float, total: float) -> None:
        """Show progress as a bar on a terminal, or else as an occasional line."""
        share = min(done / total, 1) if total else 1
        with self._lock:
            self._latest = _Status(activity, done, total)
            if self._err.is_terminal:
                self._update_bar(activity, share)
            elif time.monotonic() > self._last_logged + _LOG_EVERY_SECONDS:
                self._err.print(f"{activity}: {share:.0%}" if done else f"{activity} ...")
                self._last_logged = time.monotonic()

    def _update_bar(self, activity: str, share: float) -> None:
        if self._bar is None:
            label = TextColumn("{task.description}")
            columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
            self._bar = Progress(*columns, console=self._err, transient=True, redirect_stdout=False)
            self._bar.add_task(activity, total=_BAR_TOTAL)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=activity, completed=share)

    def close(self) -> None:
        """Stop showing progress, and remove the bar."""
        with self._lock:
            self._latest = None
            if self._bar:
                self._bar.stop()
                self._bar = None

    def stop(self) -> None:
        """End the process after Ctrl-C, without waiting for a thread that is still compiling."""
        self.close()
        print(f"Stopped{self.advice_on_stopping}", file=sys.stderr, flush=True)
        os._exit(EXIT_INTERRUPTED)

    def say(self, *lines: str) -> None:
        """Print lines of the result."""
        self.close()
        for line in lines:
            self._out.print(line, soft_wrap=True)

    def json(self, value: dict[str, Any]) -> None:
        """Print the result as one JSON object."""
        self.close()
        print(to_json(value))

    def table(
        self, headers: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 0
    ) -> None:
        """Print a table whose first `text_columns` are aligned left, and the others right.

        A table that is too wide for the terminal overflows, so that no digit is lost.
        """
        self.close()
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for k, header in enumerate(headers):
            table.add_column(header, justify="left" if k < text_columns else "right", no_wrap=True)
        for row in rows:
            table.add_row(*map(str, row))
        Console(markup=False, highlight=False, emoji=False, width=_UNLIMITED_WIDTH).print(table)
