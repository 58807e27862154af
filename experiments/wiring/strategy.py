"""From a request to a few finalists, and the order in which to make a finalist's changes."""

import numpy as np

from experiments.wiring.problem import Problem, Valued, changed, has
from experiments.wiring.proposals import Estimator
from experiments.wiring.search import Allowance, Search
from experiments.wiring.starts import starts
from meanfield.internal import Floats, Ints, graph_steady_state

MOST_FROM_SCRATCH = 2000
_SHAKEN_UP_TO, _SHAKES = 60, 25
_MOST_VALUED_STEPS = 100


def effort_for(n: int, links: int) -> float:
    """How many links the search may value."""
    return 1.2e6 + 4 * (links + n)


def finalists(search: Search, links: int, allowance: Allowance) -> list[Ints]:
    """The best networks found that meet the constraints, best first by pairs."""
    problem, given = search.problem, allowance.given
    effort, free = effort_for(problem.n, links), allowance.additions >= links
    seeds, found = [], []
    if len(given) or not free:
        start, change = search.valued([given])[0], links - len(given)
        seeds.append(search.grow_or_shrink(start, abs(change), int(np.sign(change))))
    if free and allowance.removals >= len(given) and problem.n <= MOST_FROM_SCRATCH:
        shapes = [_matched(problem, start, given) for start in starts(problem, links)]
        fewest = min(map(problem.faults, shapes))
        ranked = _screened(search, [shape for shape in shapes if problem.faults(shape) == fewest])
        found, seeds = ranked, [*ranked[: 3 if problem.n <= _SHAKEN_UP_TO else 1], *seeds]
    seeds = [seed for seed in seeds if len(seed.links) == links]
    share = effort / max(len(seeds), 1) / (2 if problem.n <= _SHAKEN_UP_TO else 1)
    found += [search.improve(seed, allowance, share) for seed in seeds]

    def merit(candidate: Valued) -> tuple[int, float]:
        return -problem.faults(candidate.links), candidate.value

    for shake in range(_SHAKES if found and problem.n <= _SHAKEN_UP_TO else 0):
        if search.effort < effort:
            shaken = search.shake(max(found, key=merit), allowance, 2 + shake % 4)
            found.append(search.improve(shaken, allowance, effort - search.effort))
    found = [c for c in sorted(found, key=merit, reverse=True) if not problem.faults(c.links)]
    distinct = {round(candidate.value, 6): candidate.links for candidate in reversed(found)}
    return list(distinct.values())[::-1]


def _screened(search: Search, shapes: list[Ints]) -> list[Valued]:
    """Best first. Of large networks only those are valued that the mean field favours."""
    problem = search.problem

    def mean_field(links: Ints) -> float:
        state = graph_steady_state(problem.adjacency(links), problem.agents, problem.theta, 0.5)
        return float(state.adoption.mean())

    if len(shapes[0]) > 50_000:
        shapes = sorted(shapes, key=mean_field)[-2:]
    valued = [search.valued([shape])[0] for shape in shapes]
    return sorted(valued, key=lambda found: -found.value)


def _matched(problem: Problem, shape: Ints, given: Ints) -> Ints:
    """Among agents who behave alike, give the best-linked places to those who have most now."""
    kind = problem.agents.kinds(np.zeros(problem.n, np.int64))[1]
    places, agents = (np.lexsort((-problem.degrees(links), kind)) for links in (shape, given))
    renamed = np.empty(problem.n, np.int64)
    renamed[places] = agents
    return np.sort(problem.code(*renamed[problem.ends(shape)].T))


def in_order(search: Search, given: Ints, final: Ints) -> tuple[Ints, Ints, Floats]:
    """The links to remove and to add, most useful first, and the predicted gain after each step.

    A long list is valued at about a hundred points, and interpolated between them.
    """
    problem = search.problem
    left = [given[~has(final, given)], final[~has(given, final)]]
    steps, now = max(map(len, left)), search.valued([given])[0]
    points = int(np.clip(1e6 / (len(given) + problem.n), 4, _MOST_VALUED_STEPS))
    stops = np.unique(np.linspace(0, steps, min(steps, points) + 1).round().astype(int))
    taken, values = [], [now.value]
    for count in np.diff(stops):
        estimator = Estimator(problem, now, search.rng)
        out, new = (
            estimator.best_of(side, sign, count) for side, sign in zip(left, (-1, 1), strict=True)
        )
        now = search.valued([changed(now.links, out, new)], now.adoption)[0]
        left = [np.setdiff1d(side, done) for side, done in zip(left, (out, new), strict=True)]
        taken.append((out, new))
        values.append(now.value)
    removed, added = map(np.concatenate, zip(*taken, strict=True)) if taken else left
    return removed, added, np.interp(np.arange(1, steps + 1), stops, np.array(values) - values[0])
