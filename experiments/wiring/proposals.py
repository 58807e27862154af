"""A shortlist of changes, by a quick estimate of what each would gain."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from experiments.wiring.problem import Problem, Valued, has
from meanfield.internal import Floats, Ints, logistic

_POOL, _BEST, _RANDOM = 700, 48, 600
_FAULT = 1e3  # what mending one fault of the constraints is worth, in agents


class Changes(NamedTuple):
    """Each row removes some links and adds some."""

    removed: Ints
    added: Ints


class Estimator:
    """Holds everyone else's adoption fixed, and lets the agents at the ends respond."""

    def __init__(self, problem: Problem, now: Valued, rng: np.random.Generator) -> None:
        self.problem, self.now, self.rng = problem, now, rng
        self.adjacency, a = problem.adjacency(now.links), now.adoption
        self.degrees = np.diff(self.adjacency.indptr)
        self.pull, self.noise = a - problem.theta, a * (1 - a)
        self.field, self.spread = self.adjacency @ self.pull, self.adjacency @ self.noise
        self.lean = problem.theta - problem.agents.theta(problem.theta)  # what each link adds
        self.field += self.lean * self.degrees
        self.parts = problem.components(now.links) if problem.connected else None

    def gains(self, changes: Changes) -> Floats:
        """In agents, with a large bonus for each fault of degree that is mended."""
        ends = self.problem.ends(np.hstack(changes))
        agent, other = ends.reshape(len(ends), -1), ends[..., ::-1].reshape(len(ends), -1)
        signs = np.repeat([-1, 1], [2 * side.shape[1] for side in changes])
        # An agent at several ends of one change responds to them together.
        same = agent[:, :, None] == agent[:, None, :]
        pull, noise, links = (
            np.einsum("cij,cj->ci", same, signs * values)
            for values in (self.pull[other], self.noise[other], np.ones_like(other))
        )
        total = (self._gain(agent, pull, noise, links) / same.sum(axis=2)).sum(axis=1)
        if self.parts is not None:
            joined = self.parts[ends[:, changes.removed.shape[1] :]]
            total += _FAULT * (joined[..., 0] != joined[..., 1]).any(axis=1)
        return np.asarray(total)

    def single_gains(self, links: Ints, sign: int) -> Floats:
        first, second = self.problem.ends(links).T
        gains = sum(
            self._gain(agent, sign * self.pull[other], sign * self.noise[other], sign)
            for agent, other in ((first, second), (second, first))
        )
        if self.parts is not None:
            gains = gains + _FAULT * (self.parts[first] != self.parts[second])
        return np.asarray(gains)

    def best_of(self, links: Ints, sign: int, count: int) -> Ints:
        """Ties are broken at random, or all the best would share one agent."""
        gains = self.single_gains(links, sign) * (1 + 1e-3 * self.rng.random(len(links)))
        return links[np.argsort(-gains, kind="stable")[:count]]

    def absent_links(self) -> Ints:
        """For each agent of a pool, a few of the best partners that it is not linked to."""
        problem, n = self.problem, self.problem.n
        everyone = np.arange(n)
        low, high = (self._gain(everyone, x - problem.theta, 0.0, 1) for x in (0.0, 1.0))
        a, jitter = self.now.adoption, 1 + 1e-3 * self.rng.random(n)
        pool = everyone
        if n > _POOL and self.adjacency.nnz < n * n / 20:
            ranks = (np.argsort(-score * jitter)[: _POOL // 3] for score in (high, a + high))
            pool = np.unique(np.concatenate([*ranks, self.rng.integers(n, size=_POOL // 3)]))
        one_way = low[pool, None] + np.outer((high - low)[pool], a[pool])
        gains = one_way + one_way.T + 1e-6 * self.rng.random(len(pool))
        if self.parts is not None:
            gains += _FAULT * (self.parts[pool, None] != self.parts[pool])
        gains[self.adjacency[pool][:, pool].nonzero()] = -np.inf
        np.fill_diagonal(gains, -np.inf)
        few = min(len(pool) - 1, max(4, 4000 // len(pool)))
        partners = np.argpartition(-gains, few - 1, axis=1)[:, :few]
        free = np.isfinite(np.take_along_axis(gains, partners, 1))
        return np.unique(problem.code(pool[:, None], pool[partners])[free])

    def moves(self, removable: Ints, addable: Ints, many: int) -> Iterator[Changes]:
        """Remove one link and add one; with bounds on degrees, also swap the ends of two."""
        problem, rng = self.problem, self.rng
        if not len(removable) or not len(addable):
            return
        out, new = (
            self.best_of(removable, -1, max(many, _BEST)),
            self.best_of(addable, 1, max(many, _BEST)),
        )
        yield Changes(*(side.reshape(-1, 1) for side in np.meshgrid(out[:_BEST], new[:_BEST])))
        count = min(len(out), len(new))
        yield Changes(out[:count, None], new[:count, None])
        # Keep one end of a link, and give it another partner.
        some = np.concatenate([out[:_BEST], rng.choice(removable, _RANDOM)])
        partners = problem.ends(new[:_BEST]).ravel()
        for kept in problem.ends(some).T:
            chosen = rng.choice(partners, (len(some), 3))
            yield Changes(
                np.repeat(some, 3)[:, None], problem.code(kept[:, None], chosen).reshape(-1, 1)
            )
        if problem.constrained:
            two = np.column_stack([some, rng.choice(removable, len(some))])
            (i, j), (k, m) = problem.ends(two).transpose(1, 2, 0)
            for pairs in (((i, k), (j, m)), ((i, m), (j, k))):
                yield Changes(two, np.column_stack([problem.code(*pair) for pair in pairs]))

    def possible(self, changes: Changes) -> Changes:
        ends, sides = self.problem.ends(changes.added), np.sort(np.hstack(changes), axis=1)
        fresh = (ends[..., 0] != ends[..., 1]) & ~has(self.now.links, changes.added)
        kept = fresh.all(axis=1) & (np.diff(sides, axis=1) != 0).all(axis=1)
        return Changes(changes.removed[kept], changes.added[kept])

    def _gain(self, agent: Ints, pull: Any, noise: Any, links: Any) -> Floats:
        slope, field, spread = self.problem.slope[agent], self.field[agent], self.spread[agent]

        def response(field: Floats, spread: Floats) -> Floats:
            return logistic(slope * field / np.sqrt(1 + 0.4 * slope**2 * np.maximum(spread, 0)))

        gain = response(field + pull + self.lean[agent] * links, spread + noise) - response(
            field, spread
        )
        degrees, faults = self.degrees[agent], self.problem.out_of_bounds
        mended = faults(degrees) - faults(degrees + links)
        return np.asarray(self.now.weights[agent] * gain + _FAULT * mended)
