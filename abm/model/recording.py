"""Recording a model's state at given times, whatever steps the model takes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abm.runs.compiled import ADOPTION_ONLY, AdvanceResult, Observables
from meanfield.checks import Floats

SAME_INSTANT = 1e-9  # times that are closer than this count as equal


@dataclass(eq=False)
class Recording:
    """The record of one model's run. Call `attach` before the model advances.

    Ordinarily each advance is cut at the `times`, and each piece draws random numbers of its own.
    If the generator `instants` is given, a compiled run is instead exactly what it would be without
    a recording, and that generator only decides how many of its revisions fall in each piece.

    Attributes:
        times: when to take a frame, in increasing order.
        observables: what the engine is to record besides adoption.
        burn_in: the time at which the average `playing` begins.
        horizon: the length of time that `playing` averages over.
        instants: the generator described above, if any.
        frames: each block's number playing stag, at each of the `times` reached so far.
        playing: the time average of those numbers, if the observables ask for blocks.
        passage: when the level that the observables watch for was first reached, or NaN.
    """

    times: Floats
    observables: Observables = ADOPTION_ONLY
    burn_in: float = 0.0
    horizon: float = 1.0
    instants: np.random.Generator | None = None
    frames: list[Floats] = field(default_factory=list)
    playing: Floats | float = 0.0
    passage: float = math.nan

    def attach(self, model: Any) -> "Recording":
        """Make the model write to this recording from now on, and return the recording."""
        model._recording = self
        return self

    def due(self, now: float, duration: float) -> Floats:
        """Return the times still to be recorded in an advance of `duration` from `now`."""
        ahead = self.times[len(self.frames) :]
        latest = now + duration + SAME_INSTANT * (1 + duration)
        return ahead[: np.searchsorted(ahead, latest)]

    def add_piece(self, now: float, length: float, result: AdvanceResult) -> None:
        """Update `playing` and `passage` with a piece of the run that began at `now`."""
        if len(self.frames) >= len(self.times):  # the recording is over
            return
        if self.observables.by_block and now >= self.burn_in - SAME_INSTANT:
            self.playing += result.by_block * length / self.horizon
        if math.isnan(self.passage):
            self.passage = now + result.passage
