"""Local search for a better network (docs/wiring.md, "The search").

Each step shortlists changes by a quick estimate of their gain, values the resulting networks by
the pair approximation, and keeps the best. A network is a sorted array of links (`Problem.code`),
and its "faults" are its violations of the constraints (`Problem.faults`).
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from experiments.wiring.bridges import Bridges
from experiments.wiring.problem import Candidate, Problem, changed, has
from experiments.wiring.proposals import Changes, GainEstimator
from meanfield.internal import Floats, Ints

_SMALLEST_GAIN = 2e-4  # in agents; a move that gains less is not made
_ONE_BY_ONE_UP_TO = 100  # more changes than this are made in batches
_SMALLEST_STRIDE = 4
_MOST_MISSES = 3
# Effort is counted in links valued. Each call of the pair approximation costs this much besides.
_EFFORT_PER_CALL = 1500
# A step values as many single changes as this effort pays for, within these bounds.
_EFFORT_PER_STEP = 20_000
_FEWEST_SINGLES, _MOST_SINGLES = 2, 24
# A step reads so many proposals at most, and more for each change that a batch should hold.
_PROPOSALS_PER_STEP = 3000
_PROPOSALS_PER_BATCHED_CHANGE = 20
_NO_LINKS = np.zeros(0, np.int64)

Change = tuple[Ints, Ints]  # the links removed, and the links added


@dataclass(frozen=True)
class Allowance:
    """How many of the `given` links may be removed, and how many new ones may be added."""

    given: Ints
    removals: int
    additions: int

    def used(self, links: Ints) -> tuple[int, int]:
        """Return how many removals and additions lead from the given network to this one."""
        kept = int(has(self.given, links).sum())
        return len(self.given) - kept, len(links) - kept

    def allows(self, links: Ints) -> bool:
        """Return whether this network can be reached within the allowance."""
        removals, additions = self.used(links)
        return removals <= self.removals and additions <= self.additions


class Search:
    """The steps of a local search, and the effort that they have spent.

    Effort is counted in links valued, never in seconds, so a seed fixes the result.
    `report_effort` is called with the total whenever it grows.
    """

    def __init__(
        self, problem: Problem, rng: np.random.Generator, report_effort: Callable[[float], None]
    ) -> None:
        self.problem = problem
        self.rng = rng
        self.report_effort = report_effort
        self.effort = 0.0

    def valued(self, candidates: Sequence[Ints], guess: Floats | None = None) -> list[Candidate]:
        """Return the candidates valued by the pair approximation, and count the effort."""
        self.effort += _EFFORT_PER_CALL + sum(len(links) + self.problem.n for links in candidates)
        self.report_effort(self.effort)
        return self.problem.valued(candidates, guess)

    def grow_or_shrink(self, current: Candidate, count: int, sign: int) -> Candidate:
        """Add (`sign` 1) or remove (-1) `count` links, or as many as the constraints allow."""
        target = len(current.links) + sign * count
        stride = math.ceil(count / _ONE_BY_ONE_UP_TO)
        while len(current.links) != target:
            estimator = GainEstimator(self.problem, current, self.rng)
            pool = estimator.absent_links() if sign > 0 else current.links
            ranked = estimator.best_links(pool, sign, len(pool))[:, None]
            changes = ((_NO_LINKS, link) if sign > 0 else (link, _NO_LINKS) for link in ranked)
            size = min(stride, abs(target - len(current.links)))
            batch_sizes = [size] if size > 1 else []
            candidates = self._candidates(current, changes, batch_sizes, singles=size == 1)
            if not candidates:
                break
            current = self._best(candidates, current)
        return current

    def improve(self, current: Candidate, allowance: Allowance, effort: float) -> Candidate:
        """Move links for as long as that helps, within the allowance and the `effort`.

        The stride, which is how many links a step tries to move at once, grows after a success
        and shrinks after a failure. The search ends after a few failures in a row at the smallest
        stride. It overruns the effort to mend faults, or to use up a small allowance.
        """
        problem = self.problem
        effort_limit = self.effort + effort
        small_allowance = max(allowance.removals, allowance.additions) <= _ONE_BY_ONE_UP_TO
        stride = _SMALLEST_STRIDE
        misses = 0
        while misses < _MOST_MISSES:
            violations = problem.violations(current.links)
            removals, additions = allowance.used(current.links)
            moves_left = min(allowance.removals - removals, allowance.additions - additions)
            may_overrun = violations > 0 or (small_allowance and moves_left > 0)
            if self.effort > effort_limit and not may_overrun:
                break

            size = min(stride, max(moves_left, 1))
            batch_sizes = []
            if violations or not small_allowance:
                batch_sizes = sorted({size, max(size // 4, 1)} - {1})
            singles = not batch_sizes or size <= _SMALLEST_STRIDE or problem.n <= _ONE_BY_ONE_UP_TO
            moves = self._ranked_moves(current, allowance, 4 * size)
            candidates = self._candidates(current, moves, batch_sizes, singles=singles)
            candidates = [links for links in candidates if allowance.allows(links)]
            best = self._best(candidates, current) if candidates else current

            mended = problem.violations(best.links) < violations
            if mended or best.value > current.value + _SMALLEST_GAIN / problem.n:
                moved = len(current.links) - int(has(current.links, best.links).sum())
                current = best
                stride = max(2 * moved, _SMALLEST_STRIDE)
                misses = 0
            elif stride > _SMALLEST_STRIDE:
                stride = max(stride // 8, _SMALLEST_STRIDE)
            else:
                misses += 1
        return current

    def shake(self, current: Candidate, allowance: Allowance, count: int) -> Candidate:
        """Return the network with `count` random moves, to get out of a local optimum.

        Unless all links may move, these only undo earlier changes, which the allowance permits.
        """
        given, links = allowance.given, current.links
        if allowance.removals >= len(given):
            all_pairs = self.problem.code(*np.triu_indices(self.problem.n, 1))
            removable = links
            addable = all_pairs[~has(links, all_pairs)]
        else:
            removable = links[~has(given, links)]
            addable = given[~has(links, given)]
        count = min(count, len(removable), len(addable))
        removed = self.rng.choice(removable, count, replace=False)
        added = self.rng.choice(addable, count, replace=False)
        return self.valued([changed(links, removed, added)])[0]

    def _ranked_moves(
        self, current: Candidate, allowance: Allowance, count: int
    ) -> Iterator[Change]:
        """Yield moves that stay within the allowance, in order of their estimated gain."""
        estimator = GainEstimator(self.problem, current, self.rng)
        tables = []
        for removable, addable in _link_pools(estimator, allowance):
            for proposed in estimator.moves(removable, addable, count):
                possible = estimator.possible(proposed)
                if len(possible.added):
                    tables.append(possible)
        if not tables:
            return

        gains = np.concatenate([_allowed_gains(estimator, allowance, table) for table in tables])
        lengths = [len(table.added) for table in tables]
        table_of = np.repeat(np.arange(len(tables)), lengths)
        row_of = np.concatenate([np.arange(length) for length in lengths])
        allowed_count = np.isfinite(gains).sum()
        for move in np.argsort(-gains, kind="stable")[:allowed_count]:
            table, row = tables[table_of[move]], row_of[move]
            yield table.removed[row], table.added[row]

    def _candidates(
        self,
        current: Candidate,
        changes: Iterable[Change],
        batch_sizes: Sequence[int],
        *,
        singles: bool,
    ) -> list[Ints]:
        """Return networks made from the first of the `changes`, none with more faults than now.

        There is one for each of the `batch_sizes`, which makes up to so many changes at once.
        With `singles` there are also several that make one change each.
        """
        problem = self.problem
        violations = problem.violations(current.links)
        singles_wanted = 0
        if singles:
            affordable = _EFFORT_PER_STEP // (len(current.links) + problem.n)
            singles_wanted = int(np.clip(affordable, _FEWEST_SINGLES, _MOST_SINGLES))
        batch = _Batch(problem, current.links, capacity=max(batch_sizes, default=0))
        bridges = Bridges(problem, current.links)
        found: dict[bytes, Ints] = {}  # keyed by content, so that no network is valued twice
        tried: set[tuple[bytes, bytes]] = set()

        most_read = _PROPOSALS_PER_STEP + _PROPOSALS_PER_BATCHED_CHANGE * batch.capacity
        for removed, added in islice(changes, most_read):
            if len(found) >= singles_wanted and batch.full:
                break
            # A small network has few changes, which are proposed again and again.
            key = (removed.tobytes(), added.tobytes())
            if (key in tried and batch.full) or not bridges.allows(removed, added):
                continue
            tried.add(key)
            if len(found) < singles_wanted:
                links = changed(current.links, removed, added)
                if not problem.constrained or problem.violations(links) <= violations:
                    found[links.tobytes()] = links
            if not batch.full:
                batch.offer(removed, added)

        for size in batch_sizes:
            batched = batch.network(size, most_faults=violations)
            if batched is not None:
                found[batched.tobytes()] = batched
        return list(found.values())

    def _best(self, candidates: list[Ints], current: Candidate) -> Candidate:
        """Return the candidate of highest value among those with the fewest faults."""
        if self.problem.constrained:
            violations = [self.problem.violations(links) for links in candidates]
            fewest = min(violations)
            candidates = [
                links
                for links, count in zip(candidates, violations, strict=True)
                if count == fewest
            ]
        return max(self.valued(candidates, current.adoption), key=lambda found: found.value)


def _link_pools(estimator: GainEstimator, allowance: Allowance) -> list[tuple[Ints, Ints]]:
    """Return pairs of the links that a move may remove and the links that it may then add.

    Once a part of the allowance is spent, a move must undo an earlier change of that kind.
    """
    links, given = estimator.current.links, allowance.given
    removals, additions = allowance.used(links)
    may_remove = removals < allowance.removals
    may_add = additions < allowance.additions
    removable = links if may_remove else links[~has(given, links)]
    removed_earlier = given[~has(links, given)]
    if may_add:
        return [(removable, np.union1d(estimator.absent_links(), removed_earlier))]
    if may_remove:
        return [(removable, removed_earlier)]
    return [(removable, estimator.absent_links()), (links, removed_earlier)]


def _allowed_gains(estimator: GainEstimator, allowance: Allowance, moves: Changes) -> Floats:
    """Return the estimated gain of each move, or -inf if it would exceed the allowance."""
    removals, additions = allowance.used(estimator.current.links)
    given = allowance.given
    # A move keeps the number of links, so each given link that it loses is also one addition.
    lost = has(given, moves.removed).sum(axis=1) - has(given, moves.added).sum(axis=1)
    fits = (removals + lost <= allowance.removals) & (additions + lost <= allowance.additions)
    return np.where(fits, estimator.gains(moves), -np.inf)


class _Batch:
    """Changes to one network that interfere so little that they can be made together."""

    def __init__(self, problem: Problem, links: Ints, capacity: int) -> None:
        self.problem = problem
        self.links = links
        self.capacity = capacity
        self.changes: list[Change] = []
        self.changed_links: set[int] = set()
        self.changes_per_agent = np.zeros(problem.n, np.int64)
        self.degrees = problem.degrees(links)  # as they are after the changes

    @property
    def full(self) -> bool:
        return len(self.changes) >= self.capacity

    def offer(self, removed: Ints, added: Ints) -> None:
        """Take the change, unless it clashes with earlier ones or takes degrees out of bounds."""
        problem = self.problem
        links = {*removed.tolist(), *added.tolist()}
        if not self.changed_links.isdisjoint(links):
            return
        removed_ends = problem.ends(removed).reshape(-1, 1)
        added_ends = problem.ends(added).reshape(-1, 1)
        agents = np.union1d(removed_ends, added_ends)
        degrees = self.degrees[agents]
        # The estimated gains hold only while no agent's degree changes much.
        if (self.changes_per_agent[agents] > degrees // 4).any():
            return
        new_degrees = degrees + (added_ends == agents).sum(0) - (removed_ends == agents).sum(0)
        if problem.out_of_bounds(new_degrees).sum() > problem.out_of_bounds(degrees).sum():
            return
        self.changes.append((removed, added))
        self.changed_links |= links
        self.changes_per_agent[agents] += 1
        self.degrees[agents] = new_degrees

    def network(self, size: int, most_faults: int) -> Ints | None:
        """Return the network after the first `size` changes, or None if none can be made.

        Together they may disconnect the network. Then `size` is halved until they do not.
        """
        while size and self.changes:
            removed = np.concatenate([removed for removed, _ in self.changes[:size]])
            added = np.concatenate([added for _, added in self.changes[:size]])
            links = changed(self.links, removed, added)
            if not self.problem.connected or self.problem.violations(links) <= most_faults:
                return links
            size //= 2
        return None
