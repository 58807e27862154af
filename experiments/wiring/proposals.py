"""Shortlisting changes to a network by their first-order gain (docs/wiring.md, "The search").

A link is one integer, made by `Problem.code`. A `sign` is 1 to add a link and -1 to remove it.
Gains are counted in agents: a gain of 1 is one more agent on stag.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from experiments.wiring.problem import Candidate, Problem, has
from meanfield.internal import Floats, Ints, Reply

# In a large sparse network, new links are sought among at most so many agents.
_POOL_SIZE = 700
_ABSENT_LINKS_WANTED = 4000
_FEWEST_PARTNERS = 4
# Moves combine so many of the best links, and so many drawn at random.
_BEST_LINKS = 48
_RANDOM_LINKS = 600
_PARTNERS_PER_END = 3
# Mending one violation of the constraints counts as this gain, which outweighs any real one.
_MENDING_BONUS = 1e3
_RELATIVE_JITTER = 1e-3
_ABSOLUTE_JITTER = 1e-6
# For a normal X of mean m and variance v, E σ(X) ≈ σ(m / √(1 + πv/8)). This is π/8, rounded.
_PROBIT_FACTOR = 0.4


class Changes(NamedTuple):
    """A table of changes. Change k removes the links `removed[k]` and adds the links `added[k]`."""

    removed: Ints
    added: Ints


class GainEstimator:
    """Quick estimates of what changes to the `current` network would gain.

    Only the agents at the ends of a changed link respond, while all other adoption is held fixed.
    Each response is weighted by that agent's effect on total adoption (`Valued.weights`).
    """

    def __init__(self, problem: Problem, current: Candidate, rng: np.random.Generator) -> None:
        self.problem = problem
        self.current = current
        self.rng = rng
        self.adjacency = problem.adjacency(current.links)
        self.degrees = np.diff(self.adjacency.indptr)
        # What each agent adds to the mean and to the variance of a neighbour's field.
        self.pull = current.adoption - problem.theta
        self.action_variance = current.adoption * (1 - current.adoption)
        # What each of an agent's links adds to its field because it has a θ of its own.
        self.bias_per_link = problem.theta - problem.agents.theta(problem.theta)
        self.field = self.adjacency @ self.pull + self.bias_per_link * self.degrees
        self.field_variance = self.adjacency @ self.action_variance
        self.components = problem.components(current.links) if problem.connected else None

    def gains(self, changes: Changes) -> Floats:
        """Return the estimated gain of each change, with a bonus for violations that it mends."""
        removed_count, added_count = changes.removed.shape[1], changes.added.shape[1]
        ends = self.problem.ends(np.hstack([changes.removed, changes.added]))
        # These have a row per change, and a column per end of a changed link.
        agent = ends.reshape(len(ends), -1)
        partner = ends[..., ::-1].reshape(len(ends), -1)
        signs = np.repeat([-1, 1], [2 * removed_count, 2 * added_count])
        # An agent at several ends of one change responds to them together, and is counted once.
        same_agent = agent[:, :, None] == agent[:, None, :]

        def net_change(values: Any) -> Any:
            return np.einsum("cij,cj->ci", same_agent, signs * values)

        gains_per_end = self._agent_gain(
            agent,
            field_change=net_change(self.pull[partner]),
            variance_change=net_change(self.action_variance[partner]),
            degree_change=net_change(np.ones_like(partner)),
        )
        total = (gains_per_end / same_agent.sum(axis=2)).sum(axis=1)
        if self.components is not None:
            joined = self.components[ends[:, removed_count:]]
            total += _MENDING_BONUS * (joined[..., 0] != joined[..., 1]).any(axis=1)
        return np.asarray(total)

    def single_gains(self, links: Ints, sign: int) -> Floats:
        """Return the estimated gain of adding, or removing, each of the links on its own."""

        def gain_at(agent: Ints, partner: Ints) -> Floats:
            return self._agent_gain(
                agent, sign * self.pull[partner], sign * self.action_variance[partner], sign
            )

        first, second = self.problem.ends(links).T
        gains = gain_at(first, second) + gain_at(second, first)
        if self.components is not None:
            gains = gains + _MENDING_BONUS * (self.components[first] != self.components[second])
        return np.asarray(gains)

    def best_links(self, links: Ints, sign: int, count: int) -> Ints:
        """Return the `count` links that are best to add, or to remove, the best first."""
        # Ties are broken at random, or else all the best links would share one agent.
        gains = self.single_gains(links, sign) * self._jitter(len(links))
        return links[np.argsort(-gains, kind="stable")[:count]]

    def absent_links(self) -> Ints:
        """Return promising new links: each agent of a pool, with a few of its best partners."""
        problem = self.problem
        everyone = np.arange(problem.n)
        gain_from_hare = self._agent_gain(everyone, 0.0 - problem.theta, 0.0, 1)
        gain_from_stag = self._agent_gain(everyone, 1.0 - problem.theta, 0.0, 1)
        pool = self._agent_pool(gain_from_stag)

        # An agent's gain from a new partner is taken to be linear in the partner's adoption.
        gain_slope = (gain_from_stag - gain_from_hare)[pool]
        one_way = gain_from_hare[pool, None] + np.outer(gain_slope, self.current.adoption[pool])
        gains = one_way + one_way.T + _ABSOLUTE_JITTER * self.rng.random(len(pool))
        if self.components is not None:
            gains += _MENDING_BONUS * (self.components[pool, None] != self.components[pool])
        gains[self.adjacency[pool][:, pool].nonzero()] = -np.inf
        np.fill_diagonal(gains, -np.inf)

        per_agent = min(len(pool) - 1, max(_FEWEST_PARTNERS, _ABSENT_LINKS_WANTED // len(pool)))
        partners = np.argpartition(-gains, per_agent - 1, axis=1)[:, :per_agent]
        absent = np.isfinite(np.take_along_axis(gains, partners, 1))
        return np.unique(problem.code(pool[:, None], pool[partners])[absent])

    def moves(self, removable: Ints, addable: Ints, count: int) -> Iterator[Changes]:
        """Yield tables of changes that keep the number of links, some of which may be impossible.

        Most remove one link and add one. Under constraints, some swap the ends of two links, which
        keeps every degree. A larger `count` brings in more than the usual number of best links.
        """
        problem, rng = self.problem, self.rng
        if not len(removable) or not len(addable):
            return
        to_remove = self.best_links(removable, -1, max(count, _BEST_LINKS))
        to_add = self.best_links(addable, 1, max(count, _BEST_LINKS))

        # Combine each of the best removals with each of the best additions.
        removed, added = np.meshgrid(to_remove[:_BEST_LINKS], to_add[:_BEST_LINKS])
        yield Changes(removed.reshape(-1, 1), added.reshape(-1, 1))

        # Pair them by rank, which gives changes that can be made together.
        paired = min(len(to_remove), len(to_add))
        yield Changes(to_remove[:paired, None], to_add[:paired, None])

        # Keep one end of a link, and give it another partner.
        moved = np.concatenate([to_remove[:_BEST_LINKS], rng.choice(removable, _RANDOM_LINKS)])
        good_partners = problem.ends(to_add[:_BEST_LINKS]).ravel()
        for kept_end in problem.ends(moved).T:
            partners = rng.choice(good_partners, (len(moved), _PARTNERS_PER_END))
            yield Changes(
                removed=np.repeat(moved, _PARTNERS_PER_END)[:, None],
                added=problem.code(kept_end[:, None], partners).reshape(-1, 1),
            )

        if problem.constrained:
            others = rng.choice(removable, len(moved))
            both = np.column_stack([moved, others])
            i, j = problem.ends(moved).T
            k, m = problem.ends(others).T
            yield Changes(both, np.column_stack([problem.code(i, k), problem.code(j, m)]))
            yield Changes(both, np.column_stack([problem.code(i, m), problem.code(j, k)]))

    def possible(self, changes: Changes) -> Changes:
        """Return the changes that add no self-loop or existing link, and name no link twice."""
        ends = self.problem.ends(changes.added)
        is_new = (ends[..., 0] != ends[..., 1]) & ~has(self.current.links, changes.added)
        all_links = np.sort(np.hstack([changes.removed, changes.added]), axis=1)
        distinct = (np.diff(all_links, axis=1) != 0).all(axis=1)
        kept = is_new.all(axis=1) & distinct
        return Changes(changes.removed[kept], changes.added[kept])

    def _agent_pool(self, gain_from_stag: Floats) -> Ints:
        """Return the agents among whom new links are sought.

        That is everyone, unless the network is large and sparse. Then a third are those who gain
        most from a link, a third are also good partners, and a third are drawn at random.
        """
        n = self.problem.n
        jitter = self._jitter(n)
        sparse = self.adjacency.nnz < n * n / 20
        if n <= _POOL_SIZE or not sparse:
            return np.arange(n)
        third = _POOL_SIZE // 3
        gain_most = np.argsort(-gain_from_stag * jitter)[:third]
        good_partners = np.argsort(-(self.current.adoption + gain_from_stag) * jitter)[:third]
        at_random = self.rng.integers(n, size=third)
        return np.unique(np.concatenate([gain_most, good_partners, at_random]))

    def _jitter(self, count: int) -> Floats:
        """Return random factors just above 1, which break ties."""
        return 1 + _RELATIVE_JITTER * self.rng.random(count)

    def _agent_gain(
        self, agent: Ints, field_change: Any, variance_change: Any, degree_change: Any
    ) -> Floats:
        """Return the gain from each agent's response to these changes in its neighbourhood."""
        slope = self.problem.slope[agent]
        field = self.field[agent]
        variance = self.field_variance[agent]
        new_field = field + field_change + self.bias_per_link[agent] * degree_change
        agents = self.problem.agents
        before = _mean_reply(agents.reply, slope, field, variance)
        after = _mean_reply(agents.reply, slope, new_field, variance + variance_change)
        change = (1 - agents.tremble[agent]) * (after - before)

        degrees = self.degrees[agent]
        out_of_bounds = self.problem.out_of_bounds
        mended = out_of_bounds(degrees) - out_of_bounds(degrees + degree_change)
        return np.asarray(self.current.weights[agent] * change + _MENDING_BONUS * mended)


def _mean_reply(reply: Reply, slope: Floats, field: Floats, variance: Floats) -> Floats:
    """Return the reply averaged over a normal field, as if it were a probit that is as steep."""
    factor = _PROBIT_FACTOR * (4 * reply.steepest) ** 2
    damping = np.sqrt(1 + factor * slope**2 * np.maximum(variance, 0))
    return reply.chance(slope * field / damping)
