"""Letting time pass in a model, on whichever engine its rule needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels import layout
from abm.kernels.layout import CARRY_ON, Array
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


class ModelState(NamedTuple):
    """What the engines need of a model. They change `actions` in place."""

    clock: float
    theta: float
    actions: Array
    rng: np.random.Generator
    monitor: Monitor
    recording: Recording | None
    # Makes the agent of an index revise. It is None where the compiled rule serves.
    revise: Callable[[int], None] | None


class Engines:
    """The compiled engine and the agents' engine of one network, each made when first needed."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._compiled: CompiledEngine | None = None
        self._clocks: AgentClocks | None = None

    def compiled(self, theta: float, observables: Observables = ADOPTION_ONLY) -> CompiledEngine:
        """Return the compiled engine, made anew if θ or the observables have changed."""
        engine = self._compiled
        if engine is None or engine.theta != theta or engine.observables is not observables:
            self._compiled = engine = CompiledEngine(self.network, theta, observables)
        return engine

    def advance(self, state: ModelState, duration: float) -> tuple[float, int]:
        """Let time pass. Return the time average of adoption and the number of revisions."""
        recording, now = state.recording, state.clock
        if recording is None:
            result = self._run(state, now, duration, ADOPTION_ONLY)
            return result.mean, result.revisions
        due = recording.due(now, duration)
        if recording.instants and state.revise is None:
            lengths = np.diff([0, *np.clip(due - now, 0, duration), duration])
            return self._run_in_pieces(state, duration, lengths, recording)
        end = now + duration
        area = 0.0  # the integral of adoption over time
        revisions = 0
        stops = [*np.where(due < end - SAME_INSTANT, due, end), end]
        for k, until in enumerate(stops):
            length = until - now
            if length > SAME_INSTANT:
                result = self._run(state, now, length, recording.observables)
                area += result.mean * length
                revisions += result.revisions
                recording.add_piece(now, length, result)
                now = until
            if k < len(due):
                recording.frames.append(self.network.playing_by_block(state.actions))
        if duration > SAME_INSTANT:
            return area / duration, revisions
        return int(np.count_nonzero(state.actions)) / self.network.n, revisions

    def _run_in_pieces(
        self, state: ModelState, duration: float, lengths: Floats, recording: Recording
    ) -> tuple[float, int]:
        """Make the very revisions of one whole advance, but stop to record after each piece."""
        assert recording.instants
        n = self.network.n
        engine = self.compiled(state.theta)
        actions = state.actions
        count, keys = drawn_revisions(self.network.total_rate, duration, state.rng)
        pieces = recording.instants.multinomial(count, lengths / duration) if duration else lengths
        bits = layout.pack(actions)
        done = 0
        # The number playing stag, summed over the start and the states after each revision.
        area = float(np.count_nonzero(actions))
        for k, piece in enumerate(map(int, pieces)):
            before = np.count_nonzero(actions)
            counts = np.array([[piece]])
            records = engine.run(keys, counts, CARRY_ON, state.monitor, state=bits, first=done)[1]
            actions[:] = layout.unpack(bits, n)
            # The piece's mean includes the state before it, which has been counted already.
            area += round(records.traces[0, 0, layout.MEAN] * (piece + 1) * n) - before
            done += piece
            if k < len(pieces) - 1:
                recording.frames.append(self.network.playing_by_block(actions))
        return area / (count + 1) / n, count

    def _run(
        self, state: ModelState, now: float, duration: float, observables: Observables
    ) -> AdvanceResult:
        """Run without stopping. If that is interrupted, the actions are as they were before."""
        actions, before = state.actions, state.actions.copy()
        if before.max() > 1:
            checked_actions(before, len(before))
        try:
            if state.revise is None:
                self._clocks = None  # clocks are memoryless, so they can be wound anew later
                engine = self.compiled(state.theta, observables)
                return engine.advance(actions, duration, state.rng, state.monitor)
            if self._clocks is None:
                self._clocks = AgentClocks(self.network, now, state.rng)
            return self._clocks.advance(actions, duration, state.revise, state.monitor, observables)
        except BaseException:
            actions[:], self._clocks = before, None
            raise
