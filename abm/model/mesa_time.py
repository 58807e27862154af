"""Keeping Mesa's own time and events, which newer versions have, in step with the model's clock."""

import math
import sys
from typing import Any

import mesa

from abm.model.collecting import row_count


class ModelOnClock(mesa.Model):
    """Mesa would call `step` once a unit of its `time`; here `time` is the clock itself."""

    steps: int
    running: bool
    _collector: Any
    clock, _pause_at = 0.0, math.inf

    def __init__(self, rng: Any) -> None:
        super().__init__(rng=rng)
        if hasattr(self, "_default_schedule"):
            self._default_schedule.stop()

    def _set_clock(self, now: float) -> None:
        self.clock = now
        if hasattr(self, "_simulator"):  # Mesa has had a time for as long as this
            self.time = now

    def _next_event(self) -> float:
        events: Any = getattr(self, "_event_list", ())
        return float(events.peek_ahead()[0].time) if len(events) else math.inf

    def _fire_due_events(self) -> None:
        # The slack lets ten steps of 0.1 reach an event at 1.
        while self._next_event() <= self.clock * (1 + 1e-12):
            self._event_list.pop_event().execute()

    def _wrapped_step(self, *arguments: Any, **keywords: Any) -> None:
        self.steps += 1
        self._user_step(*arguments, **keywords)
        if not self.running and self._is_stepped_by_old_batch_run():
            # It reads the rows 0 to steps − 1, and would drop the last. It then discards the model.
            self.steps = max(self.steps, row_count(self._collector))

    def _is_stepped_by_old_batch_run(self) -> bool:
        """Tell whether `step` was called by the `batch_run` of Mesa 3.3."""
        if hasattr(self._collector, "_collection_steps"):
            return False
        return sys._getframe(2).f_globals.get("__name__") == "mesa.batchrunner"

    def _advance_time(self, until: float) -> None:
        """Behind Mesa's `run_until` and `run_for`: take steps, of which the last may be short."""
        self._pause_at = until
        try:
            while self.running and (before := self.clock) < until * (1 - 1e-12):
                self.step()
                if self.clock == before and self.running:  # a user's step that only acts
                    self.advance(min(self.interval, until - before))
        finally:
            self._pause_at = math.inf
