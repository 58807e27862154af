"""The one way to watch a model: what it holds at given times, whatever steps it takes."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abm.runs.compiled import ADOPTION_ONLY, AdvanceResult, Observables
from meanfield.checks import Floats

SAME_INSTANT = 1e-9


@dataclass(eq=False)
class Recording:
    """Call `attach` before the model advances.

    A compiled advance is cut at `times`, and each piece draws numbers of its own. With `instants`
    it is instead the very run that it would be unwatched, and they only say when revisions fell.
    """

    times: Floats
    observables: Observables = ADOPTION_ONLY
    burn_in: float = 0.0
    horizon: float = 1.0
    instants: np.random.Generator | None = None
    frames: list[Floats] = field(default_factory=list)  # each block's number playing 1
    playing: Floats | float = 0.0  # its mean over the horizon, if blocks are watched
    passage: float = math.nan

    def attach(self, model: Any) -> "Recording":
        model._recording = self
        return self

    def due(self, now: float, duration: float) -> Floats:
        """The times that fall in an advance."""
        ahead = self.times[len(self.frames) :]
        return ahead[: np.searchsorted(ahead, now + duration + SAME_INSTANT * (1 + duration))]

    def book(self, now: float, length: float, stretch: AdvanceResult) -> None:
        if len(self.frames) < len(self.times):
            if self.observables.by_block and now >= self.burn_in - SAME_INSTANT:
                self.playing += stretch.by_block * length / self.horizon
            if math.isnan(self.passage):
                self.passage = now + stretch.passage
