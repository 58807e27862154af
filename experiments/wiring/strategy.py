"""The plan of a search: where it starts, and how it shares its effort (docs/wiring.md).

The search ends with a few finalists. `ordered_changes` then ranks the changes that lead to one.
"""

import numpy as np

from experiments.wiring.problem import Candidate, Problem, changed, has
from experiments.wiring.proposals import GainEstimator
from experiments.wiring.search import Allowance, Search
from experiments.wiring.starts import starting_networks
from meanfield.internal import Floats, Ints, graph_steady_state

MAX_AGENTS_FROM_SCRATCH = 2000  # agents
# Up to so many agents, the search has several starts, and shakes its best network.
_SMALL_NETWORK = 60
_STARTS_WHEN_SMALL = 3
_SHAKES = 25
# Of starts with more links than this, only the few that the mean field favours are valued.
_SCREENED_ABOVE = 50_000
_KEPT_BY_SCREENING = 2
# Finalists whose values agree to so many decimals count as one.
_DECIMALS = 6
# A list of changes is valued at as many points as this effort pays for, within these bounds.
_EFFORT_FOR_ORDERING = 1e6
_FEWEST_VALUED_STEPS, _MOST_VALUED_STEPS = 4, 100


def effort_budget(n: int, links: int) -> float:
    """Return how many links the search may value."""
    return 1.2e6 + 4 * (links + n)


def finalists(search: Search, links: int, allowance: Allowance) -> list[Ints]:
    """Return the networks found that meet the constraints, best first by the pair approximation."""
    problem, given = search.problem, allowance.given
    effort = effort_budget(problem.n, links)
    small = problem.n <= _SMALL_NETWORK
    all_may_be_new = allowance.additions >= links
    all_may_go = allowance.removals >= len(given)

    starts: list[Candidate] = []
    found: list[Candidate] = []
    if len(given) or not all_may_be_new:
        growth = links - len(given)
        as_given = search.valued([given])[0]
        starts.append(search.grow_or_shrink(as_given, abs(growth), int(np.sign(growth))))
    if all_may_be_new and all_may_go and problem.n <= MAX_AGENTS_FROM_SCRATCH:
        found = _ranked_starts(search, links, given)
        starts = found[: _STARTS_WHEN_SMALL if small else 1] + starts
    starts = [start for start in starts if len(start.links) == links]

    effort_per_start = effort / max(len(starts), 1)
    if small:
        effort_per_start /= 2  # the other half is for shaking
    found += [search.improve(start, allowance, effort_per_start) for start in starts]

    def merit(candidate: Candidate) -> tuple[int, float]:
        return -problem.violations(candidate.links), candidate.value

    if found and small:
        for attempt in range(_SHAKES):
            if search.effort >= effort:
                break
            shaken = search.shake(max(found, key=merit), allowance, count=2 + attempt % 4)
            found.append(search.improve(shaken, allowance, effort - search.effort))

    best_by_value: dict[float, Ints] = {}
    for candidate in sorted(found, key=merit, reverse=True):
        if not problem.violations(candidate.links):
            best_by_value.setdefault(round(candidate.value, _DECIMALS), candidate.links)
    return list(best_by_value.values())


def _ranked_starts(search: Search, links: int, given: Ints) -> list[Candidate]:
    """Return the starting networks that violate the constraints least, valued and best first."""
    problem = search.problem

    def mean_field_adoption(start: Ints) -> float:
        state = graph_steady_state(problem.adjacency(start), problem.agents, problem.theta, 0.5)
        return float(state.adoption.mean())

    starts = [_matched_to(problem, start, given) for start in starting_networks(problem, links)]
    fewest_faults = min(problem.violations(start) for start in starts)
    starts = [start for start in starts if problem.violations(start) == fewest_faults]
    if links > _SCREENED_ABOVE:
        starts = sorted(starts, key=mean_field_adoption)[-_KEPT_BY_SCREENING:]
    valued = [search.valued([start])[0] for start in starts]
    return sorted(valued, key=lambda found: -found.value)


def _matched_to(problem: Problem, start: Ints, given: Ints) -> Ints:
    """Return the start with its agents renumbered to resemble the given network.

    Among agents who behave alike, the best-linked places go to those who have most links now.
    """
    _, kind = problem.agents.kinds(np.zeros(problem.n, np.int64))
    places = np.lexsort((-problem.degrees(start), kind))
    agents = np.lexsort((-problem.degrees(given), kind))
    agent_at = np.empty(problem.n, np.int64)
    agent_at[places] = agents
    first, second = agent_at[problem.ends(start)].T
    return np.sort(problem.code(first, second))


def ordered_changes(search: Search, given: Ints, final: Ints) -> tuple[Ints, Ints, Floats]:
    """Return the links to remove, the links to add, and the predicted gain after each step.

    The most useful changes come first. A long list is valued at up to a hundred points, and the
    gain is interpolated between them.
    """
    problem = search.problem
    to_remove = given[~has(final, given)]
    to_add = final[~has(given, final)]
    steps = max(len(to_remove), len(to_add))
    affordable = _EFFORT_FOR_ORDERING / (len(given) + problem.n)
    points = int(np.clip(affordable, _FEWEST_VALUED_STEPS, _MOST_VALUED_STEPS))
    stops = np.unique(np.linspace(0, steps, min(steps, points) + 1).round().astype(int))

    current = search.valued([given])[0]
    values = [current.value]
    all_removed, all_added = to_remove[:0], to_add[:0]
    for count in np.diff(stops):
        estimator = GainEstimator(problem, current, search.rng)
        removed = estimator.best_links(to_remove, -1, count)
        added = estimator.best_links(to_add, 1, count)
        current = search.valued([changed(current.links, removed, added)], current.adoption)[0]
        values.append(current.value)
        to_remove = np.setdiff1d(to_remove, removed)
        to_add = np.setdiff1d(to_add, added)
        all_removed = np.concatenate([all_removed, removed])
        all_added = np.concatenate([all_added, added])
    gains = np.interp(np.arange(1, steps + 1), stops, np.array(values) - values[0])
    return all_removed, all_added, gains
