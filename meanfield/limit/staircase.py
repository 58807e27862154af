"""Solve the mean-field flow exactly for a reply that is constant between steps, such as `best`.

While no block's reply changes, each block's adoption relaxes exponentially towards that reply. So
the path is a chain of exponential legs, and only the times at which they meet must be searched for.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meanfield.behaviour import Behaviour
from meanfield.checks import Floats, InputError
from meanfield.reply import TIE_TOLERANCE, Reply, without_rounding

# A field this close to where it is heading has arrived. It is a share of the field's range.
ARRIVED = 10 * TIE_TOLERANCE
_MOST_LEVELS = 32
_MOST_LEGS_PER_BLOCK = 4 * _MOST_LEVELS
# A leg is scanned between these times, in revisions of the fastest and of the slowest agents.
_EARLIEST, _LATEST = 1e-3, 30.0
_SCANNED_TIMES = 512
_REFINEMENTS = 9
_TIMES_PER_REFINEMENT = 33


@lru_cache(maxsize=8)
def staircase_levels(reply: Reply) -> Floats | None:
    """Return the values of a reply that takes only a few, or None if it takes many."""
    if reply.is_smooth:
        return None
    positive = np.geomspace(1e-12, 1e12, 20_000)
    levels = np.unique(reply.chance(np.concatenate([-positive, [0.0], positive])))
    return levels if len(levels) <= _MOST_LEVELS else None


class _Leg(NamedTuple):
    """From the time `begins`, adoption is target + gap × exp(−clock rate × the time since then)."""

    begins: float
    target: Floats
    gap: Floats


class StaircasePath:
    """The whole path from a start, given the `matrix`, `theta` and `bias` of a `Flow`.

    A field that only creeps up to a step never reaches it, so its block keeps its reply for ever.
    """

    def __init__(
        self, matrix: Floats, theta: float, bias: Floats, agents: Behaviour, start: Floats
    ) -> None:
        self._matrix = matrix
        self._theta = theta
        self._bias = bias
        self._agents = agents
        self._field_range = matrix.sum(axis=1)
        self._rates = np.unique(agents.clock_rate)
        target = self._replies(self._field(start))
        self._legs = [_Leg(0.0, target, start - target)]
        while (leg := self._leg_after(self._legs[-1])) is not None:
            self._legs.append(leg)
            if len(self._legs) > _MOST_LEGS_PER_BLOCK * len(start):
                raise InputError(
                    f"the mean field cannot be followed under {agents.rule_name}: its blocks "
                    "change their replies too often; a smooth reply avoids that"
                )

    @property
    def end(self) -> Floats:
        """The adoption that the path tends to."""
        return self._legs[-1].target

    def at(self, times: Floats | float) -> Floats:
        """Return the adoption at one time, or a row of it for each of several."""
        begins, targets, gaps = (np.array(column) for column in zip(*self._legs, strict=True))
        leg = np.searchsorted(begins, times, side="right") - 1
        decay = np.exp(-np.multiply.outer(times - begins[leg], self._agents.clock_rate))
        return np.asarray(np.clip(targets[leg] + gaps[leg] * decay, 0, 1))

    def _field(self, adoption: Floats) -> Floats:
        return self._matrix @ (adoption - self._theta) + self._bias

    def _replies(self, field: Floats) -> Floats:
        return self._agents.chance(without_rounding(field, self._field_range))

    def _leg_after(self, leg: _Leg) -> _Leg | None:
        """Return the leg that begins when a reply first changes, or None if none ever does."""
        clock_rate = self._agents.clock_rate
        final_field = self._field(leg.target)
        # Each row is the part of the fields that dies out at one of the clock rates.
        parts = (leg.gap * (clock_rate == self._rates[:, None])) @ self._matrix.T

        def targets_at(times: Floats) -> Floats:
            transient = np.exp(-np.outer(times, self._rates)) @ parts
            moving = np.abs(transient) > ARRIVED * self._field_range
            return np.where(moving, self._replies(final_field + transient), leg.target)

        slowest, fastest = self._rates[0], self._rates[-1]
        times = np.append(0, np.geomspace(_EARLIEST / fastest, _LATEST / slowest, _SCANNED_TIMES))
        changed = (targets_at(times[1:]) != leg.target).any(axis=1)
        if not changed.any():
            return None
        for _ in range(_REFINEMENTS):
            first = int(changed.argmax())
            times = np.linspace(times[first], times[first + 1], _TIMES_PER_REFINEMENT)
            changed = (targets_at(times[1:]) != leg.target).any(axis=1)
            changed[-1] = True  # as was found before, whatever the rounding is now
        # Going a little further lets blocks that reach a tie together change together.
        duration = times[1 + changed.argmax()] + TIE_TOLERANCE / (4 * fastest)
        target = targets_at(np.array([duration]))[0]
        gap = leg.gap * np.exp(-clock_rate * duration) + (leg.target - target)
        return _Leg(leg.begins + duration, target, gap)
