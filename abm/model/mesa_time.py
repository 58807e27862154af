"""Keeping Mesa's own time and events, which newer versions have, in step with the model's clock."""

import math
import sys
from typing import Any

import mesa

from abm.model.collecting import is_keyed_by_time, row_count

# Times within this relative distance count as equal, so that ten steps of 0.1 reach the time 1.
TIME_SLACK = 1e-12


class ModelOnClock(mesa.Model):
    """A Mesa model whose `time` is its continuous `clock`.

    Left to itself, Mesa would call `step` once per unit of its own `time`. That schedule is stopped
    here, and it is the steps that move the time.
    """

    steps: int
    running: bool
    _collector: Any
    clock = 0.0
    _pause_at = math.inf  # no step passes this time while `run_until` or `run_for` runs

    def __init__(self, rng: Any) -> None:
        super().__init__(rng=rng)
        if hasattr(self, "_default_schedule"):
            self._default_schedule.stop()

    def _set_clock(self, now: float) -> None:
        """Set the clock, and Mesa's `time` with it."""
        self.clock = now
        if hasattr(self, "_simulator"):  # Mesa gained this and `time` in the same version
            self.time = now

    def _next_event(self) -> float:
        """Return the time of the next event scheduled with Mesa, or infinity if there is none."""
        events: Any = getattr(self, "_event_list", ())
        return float(events.peek_ahead()[0].time) if len(events) else math.inf

    def _fire_due_events(self) -> None:
        """Execute the scheduled events whose time has come."""
        while self._next_event() <= self.clock * (1 + TIME_SLACK):
            self._event_list.pop_event().execute()

    def _wrapped_step(self, *arguments: Any, **keywords: Any) -> None:
        """Count a step and take it. Mesa puts this method in the place of `step`."""
        self.steps += 1
        self._user_step(*arguments, **keywords)
        if not self.running and self._is_stepped_by_old_batch_run():
            # It reads the rows 0 to steps − 1, and would drop the last. It then discards the model.
            self.steps = max(self.steps, row_count(self._collector))

    def _is_stepped_by_old_batch_run(self) -> bool:
        """Return whether `step` was called by the `batch_run` of Mesa 3.3."""
        if is_keyed_by_time(self._collector):
            return False
        caller_of_step = sys._getframe(2)  # frame 1 is `_wrapped_step`
        return caller_of_step.f_globals.get("__name__") == "mesa.batchrunner"

    def _advance_time(self, until: float) -> None:
        """Take steps until the given time; the last may be short.

        Mesa's `run_until` and `run_for` call this method.
        """
        self._pause_at = until
        try:
            while self.running and self.clock < until * (1 - TIME_SLACK):
                before = self.clock
                self.step()
                if self.clock == before and self.running:  # a user's step let no time pass
                    self.advance(min(self.interval, until - before))
        finally:
            self._pause_at = math.inf
