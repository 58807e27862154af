"""Local search: shortlist by the quick estimate, and choose by pairs."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from experiments.wiring.bridges import Bridges
from experiments.wiring.problem import Problem, Valued, changed, has
from experiments.wiring.proposals import Changes, Estimator
from meanfield.internal import Floats, Ints

_WORTH_A_MOVE = 2e-4  # in agents
_ONE_BY_ONE_UP_TO = 100
_NONE = np.zeros(0, np.int64)

Change = tuple[Ints, Ints]


@dataclass(frozen=True)
class Allowance:
    """How many of the `given` links may go, and how many new ones may come."""

    given: Ints
    removals: int
    additions: int

    def used(self, links: Ints) -> tuple[int, int]:
        new = len(links) - int(has(self.given, links).sum())
        return len(self.given) - len(links) + new, new

    def allows(self, links: Ints) -> bool:
        gone, new = self.used(links)
        return gone <= self.removals and new <= self.additions


class Search:
    """Its effort is counted in links valued, never in seconds, so a seed fixes the result."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, tick: Callable[[float], None]
    ) -> None:
        self.problem, self.rng, self.tick = problem, rng, tick
        self.effort = 0.0

    def valued(self, candidates: Sequence[Ints], guess: Floats | None = None) -> list[Valued]:
        self.effort += 1500 + sum(len(links) + self.problem.n for links in candidates)
        self.tick(self.effort)
        return self.problem.valued(candidates, guess)

    def grow_or_shrink(self, now: Valued, count: int, sign: int) -> Valued:
        """Add, or remove, exactly `count` links, or as many as the constraints let through."""
        target, stride = len(now.links) + sign * count, math.ceil(count / _ONE_BY_ONE_UP_TO)
        while left := abs(target - len(now.links)):
            estimator, size = Estimator(self.problem, now, self.rng), min(stride, left)
            pool = estimator.absent_links() if sign > 0 else now.links
            ranked = estimator.best_of(pool, sign, len(pool))[:, None]
            changes = ((_NONE, link) if sign > 0 else (link, _NONE) for link in ranked)
            candidates = self._candidates(now, changes, [size], singles=size == 1)
            if not candidates:
                break
            now = self._best(candidates, now)
        return now

    def improve(self, now: Valued, allowance: Allowance, effort: float) -> Valued:
        """Move links for as long as that helps, within the allowance and the `effort`."""
        end, stride, misses = self.effort + effort, 4, 0
        few = max(allowance.removals, allowance.additions) <= _ONE_BY_ONE_UP_TO
        while misses < 3:
            faults = self.problem.faults(now.links)
            gone, new = allowance.used(now.links)
            spare = min(allowance.removals - gone, allowance.additions - new)
            if self.effort > end and not faults and not (few and spare > 0):
                break
            size = min(stride, max(spare, 1))
            batches = [] if few and not faults else sorted({size, max(size // 4, 1)} - {1})
            singles = not batches or size <= 4 or self.problem.n <= _ONE_BY_ONE_UP_TO
            moves = self._moves(now, allowance, 4 * size)
            candidates = self._candidates(now, moves, batches, singles=singles)
            candidates = list(filter(allowance.allows, candidates))
            best = self._best(candidates, now) if candidates else now
            mended = self.problem.faults(best.links) < faults
            if mended or best.value > now.value + _WORTH_A_MOVE / self.problem.n:
                moved = len(now.links) - int(has(now.links, best.links).sum())
                now, stride, misses = best, max(2 * moved, 4), 0
            else:
                stride, misses = max(stride // 8, 4), misses + (stride <= 4)
        return now

    def shake(self, now: Valued, allowance: Allowance, count: int) -> Valued:
        """Undo a few changes, or make a few at random, to get out of a local optimum."""
        given, links, rng = allowance.given, now.links, self.rng
        new, gone = links[~has(given, links)], given[~has(links, given)]
        if allowance.removals >= len(given):
            everyone = self.problem.code(*np.triu_indices(self.problem.n, 1))
            new, gone = links, everyone[~has(links, everyone)]
        count = min(count, len(new), len(gone))
        links = changed(links, *(rng.choice(side, count, replace=False) for side in (new, gone)))
        return self.valued([links])[0]

    def _moves(self, now: Valued, allowance: Allowance, many: int) -> Iterator[Change]:
        """The most promising first."""
        estimator, given = Estimator(self.problem, now, self.rng), allowance.given
        gone, new = allowance.used(now.links)
        # With the allowance spent, only an earlier change can be replaced.
        removable = now.links if gone < allowance.removals else now.links[~has(given, now.links)]
        undone = given[~has(now.links, given)]
        addable = (
            np.union1d(estimator.absent_links(), undone) if new < allowance.additions else undone
        )
        pools = [(removable, addable)]
        if gone >= allowance.removals and new >= allowance.additions:
            pools = [(removable, estimator.absent_links()), (now.links, undone)]
        groups = [estimator.possible(c) for pool in pools for c in estimator.moves(*pool, many)]
        groups = [group for group in groups if len(group.added)]
        scores = []
        for removed, added in groups:
            lost = has(given, removed).sum(axis=1) - has(given, added).sum(axis=1)
            fits = (gone + lost <= allowance.removals) & (new + lost <= allowance.additions)
            scores.append(np.where(fits, estimator.gains(Changes(removed, added)), -np.inf))
        if not groups:
            return
        owner = np.repeat(np.arange(len(groups)), list(map(len, scores)))
        row, gains = np.concatenate([np.arange(len(s)) for s in scores]), np.concatenate(scores)
        for k in np.argsort(-gains, kind="stable")[: np.isfinite(gains).sum()]:
            yield groups[owner[k]].removed[row[k]], groups[owner[k]].added[row[k]]

    def _candidates(
        self, now: Valued, changes: Iterable[Change], batches: Sequence[int], *, singles: bool
    ) -> list[Ints]:
        """Single changes and batches of them, none of which adds to the faults."""
        problem, faults = self.problem, self.problem.faults(now.links)
        wanted = int(np.clip(20_000 // (len(now.links) + problem.n), 2, 24)) * singles
        degrees, largest = problem.degrees(now.links), max(batches, default=0) * (batches != [1])
        guard = Bridges(problem, now.links)
        found: dict[bytes, Ints] = {}
        batch: list[Change] = []
        tried: set[tuple[bytes, bytes]] = set()
        touched, uses = set[int](), np.zeros(problem.n, np.int64)
        for removed, added in islice(changes, 3000 + 20 * largest):
            if len(found) >= wanted and len(batch) >= largest:
                break
            # A small network has few changes, which are proposed again and again.
            change = (removed.tobytes(), added.tobytes())
            if (change in tried and len(batch) >= largest) or not guard.allows(removed, added):
                continue
            tried.add(change)
            if len(found) < wanted:
                links = changed(now.links, removed, added)
                if not problem.constrained or problem.faults(links) <= faults:
                    found[links.tobytes()] = links
            flips, (out, new) = (
                {*removed.tolist(), *added.tolist()},
                map(problem.ends, (removed, added)),
            )
            agents = np.union1d(out, new)
            # The estimate is good only while no agent's degree changes much.
            fresh = touched.isdisjoint(flips) and (uses[agents] <= degrees[agents] // 4).all()
            if len(batch) < largest and fresh:
                step = (new.reshape(-1, 1) == agents).sum(0) - (out.reshape(-1, 1) == agents).sum(0)
                before, after = (
                    problem.out_of_bounds(degrees[agents] + s).sum() for s in (0, step)
                )
                if after <= before:
                    batch.append((removed, added))
                    touched |= flips
                    degrees[agents] += step
                    uses[agents] += 1
        for size in batches if batch else ():
            while size:
                links = changed(now.links, *map(np.concatenate, zip(*batch[:size], strict=True)))
                fine = not problem.connected or problem.faults(links) <= faults
                if fine:
                    found[links.tobytes()] = links
                size = 0 if fine else size // 2
        return list(found.values())

    def _best(self, candidates: list[Ints], now: Valued) -> Valued:
        if self.problem.constrained:
            faults = list(map(self.problem.faults, candidates))
            candidates = [c for c, f in zip(candidates, faults, strict=True) if f == min(faults)]
        return max(self.valued(candidates, now.adoption), key=lambda found: found.value)
