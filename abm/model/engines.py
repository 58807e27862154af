"""Letting time pass in a model, on whichever engine its rule needs."""

from typing import Any

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels import layout
from abm.kernels.layout import CARRY_ON
from abm.model.clocks import AgentClocks
from abm.model.recording import SAME_INSTANT, Recording
from abm.model.starting import checked_actions
from abm.networks.network import Network
from abm.runs.compiled import (
    ADOPTION_ONLY,
    AdvanceResult,
    CompiledEngine,
    Observables,
    drawn_revisions,
)
from meanfield.checks import Floats


class Engines:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._compiled: CompiledEngine | None = None
        self._clocks: AgentClocks | None = None

    def compiled(self, theta: float, observables: Observables = ADOPTION_ONLY) -> CompiledEngine:
        engine = self._compiled
        if engine is None or engine.theta != theta or engine.observables is not observables:
            self._compiled = engine = CompiledEngine(self.network, theta, observables)
        return engine

    def advance(self, model: Any, duration: float) -> tuple[float, int]:
        """Returns the time average of adoption and the number of revisions."""
        if (recording := model._recording) is None:
            return self._run(model, model.clock, duration, ADOPTION_ONLY)[:2]
        now, end, area, revisions = model.clock, model.clock + duration, 0.0, 0
        due = recording.due(now, duration)
        if recording.instants and model.engine == "compiled":
            lengths = np.diff([0, *np.clip(due - now, 0, duration), duration])
            return self._run_in_pieces(model, duration, lengths, recording)
        for k, until in enumerate([*np.where(due < end - SAME_INSTANT, due, end), end]):
            if (length := until - now) > SAME_INSTANT:
                stretch = self._run(model, now, length, recording.observables)
                area, revisions = area + stretch.mean * length, revisions + stretch.revisions
                recording.book(now, length, stretch)
                now = until
            if k < len(due):
                recording.frames.append(self.network.playing_by_block(model.actions))
        return (area / duration if duration > SAME_INSTANT else model.adoption), revisions

    def _run_in_pieces(
        self, model: Any, duration: float, lengths: Floats, recording: Recording
    ) -> tuple[float, int]:
        """With the draws of one whole advance."""
        assert recording.instants
        n, engine = self.network.n, self.compiled(model.theta)
        count, keys = drawn_revisions(self.network.total_rate, duration, model.rng)
        pieces = recording.instants.multinomial(count, lengths / duration) if duration else lengths
        state, done, area = layout.pack(model.actions), 0, float(np.count_nonzero(model.actions))
        for k, piece in enumerate(map(int, pieces)):
            before, counts = np.count_nonzero(model.actions), np.array([[piece]])
            records = engine.run(keys, counts, CARRY_ON, model.monitor, state=state, first=done)[1]
            model.actions[:] = layout.unpack(state, n)
            area += round(records.traces[0, 0, layout.MEAN] * (piece + 1) * n) - before
            done += piece
            if k < len(pieces) - 1:
                recording.frames.append(self.network.playing_by_block(model.actions))
        return area / (count + 1) / n, count

    def _run(
        self, model: Any, now: float, duration: float, observables: Observables
    ) -> AdvanceResult:
        actions, before = model.actions, model.actions.copy()
        if before.max() > 1:
            checked_actions(before, len(before))
        try:
            if model.engine == "compiled":
                self._clocks = None  # clocks are memoryless, so they can be wound anew later
                return self.compiled(model.theta, observables).advance(
                    actions, duration, model.rng, model.monitor
                )
            if self._clocks is None:
                _ = model.agents
                self._clocks = AgentClocks(self.network, now, model.rng)
            players = model._players
            return self._clocks.advance(
                actions, duration, lambda i: players[i].revise(), model.monitor, observables
            )
        except BaseException:
            actions[:], model.monitor, self._clocks = before, Monitor(), None
            raise
