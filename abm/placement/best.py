"""The placement "best": a quick theory proposes choices of machines, and better judges decide.

Small networks are judged by the exact chain. Larger ones are judged by the pair approximation,
and runs then overrule it wherever they show another choice to be better (docs/machines.md).
For a reply that the pairs cannot average, such as a step, the quick theory takes their place.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import stdtrit

from abm.computer.monitor import Monitor
from abm.exact_chain import exact_law
from abm.kernels.layout import Array
from abm.networks.fixed_network import FixedNetwork
from abm.networks.network import Network, scaled_agents
from abm.runs.compiled import random_start
from abm.runs.replicates import Runs
from abm.runs.schedule import Schedule
from meanfield.aim import Aim
from meanfield.checks import Floats, InputError
from meanfield.feedback import report_progress
from meanfield.graphs.loops import with_loops
from meanfield.graphs.pairs import Pairs
from meanfield.graphs.placement_search import PlacementSearch
from meanfield.graphs.probit_mixture import can_be_averaged
from meanfield.graphs.weighted_replies import WeightedAverager

# The most nodes, and the most links, that the search takes: on one network, and on a family's.
LARGEST_SEARCH, LARGEST_FAMILY_SEARCH = 1_000_000, 100_000

# Up to so many agents, the exact chain judges so many of the shortlist.
_JUDGED_EXACTLY = {8: 70, 10: 60, 12: 40, 14: 20, 16: 8}
_MOST_JUDGED_BY_PAIRS, _AGENTS_JUDGED_BY_PAIRS, _LOOPS_UP_TO = 12, 2000, 300
# One key for all seeds, so that the judging runs share nothing with those that are reported.
_KEY = 0x706C6163696E67
_RUNS_BY_ROUND = (8, 32, 128)
_REVISIONS_PER_RUN, _MOST_REVISIONS_PER_ROUND = 50_000, 1e8
_SHORTEST_RUN, _LONGEST_RUN = 60.0, 2000.0
_WORTHWHILE_GAIN = 0.0005


def check_search_size(n: int, links: float, *, in_family: bool = False) -> None:
    """Refuse a network that is too large to search."""
    limit = LARGEST_FAMILY_SEARCH if in_family else LARGEST_SEARCH
    if max(n, links) > limit:
        where = "each graph of a family" if in_family else "a network"
        raise InputError(
            f"placement 'best' searches {where} of up to {limit:,} nodes and as many links, not "
            f"{n:,} nodes and {links:,.0f} links; 'hubs' and 'periphery' have no such limit"
        )


def search_seconds(n: int, links: float) -> float:
    """Guess roughly how long `best_placement` takes."""
    if judged := _judged_exactly(n):
        return float((judged + 3) * (0.02 + 1.2e-6 * n * 2**n))
    return 0.4 + 0.8 * min(links / 1000, 1) + 1.5e-4 * links


def best_placement(
    network_with: Callable[[Array], Network],
    simple_choices: Sequence[Array],
    theta: float,
    initial: Floats,
) -> Array:
    """Return the best choice of machines found, which is true for each machine.

    Args:
        network_with: builds the network in which the chosen nodes are machines.
        simple_choices: the other placements, which the result must not lose to.
        theta: the common θ. Stag is the aim up to ½, and hare above.
        initial: the chance that a human starts on stag, and that a machine does.
    """
    n, sign = len(simple_choices[0]), Aim.at(theta).sign
    shortlist, varied = _shortlists(network_with, simple_choices, theta, initial)
    choices = _distinct([*shortlist, *simple_choices])
    values, all_exact = [], True
    for k, choice in enumerate(choices):
        report_progress("Placing the machines", len(choices) + k, 2 * len(choices))
        network = network_with(choice)
        value = _exact_mean(network, theta) if _judged_exactly(n) else None
        if value is None:
            value, all_exact = _mean_by_pairs(network, theta, initial[choice.astype(int)]), False
        if value is None:
            values = [0.0]  # The first choice is the quick theory's favourite.
            break
        values.append(round(sign * value, 10))  # so that equal choices tie on every computer
    favourite = choices[int(np.argmax(values))]
    if all_exact:
        return favourite
    finalists = _distinct([favourite, *varied, *simple_choices])
    networks = [network_with(choice) for choice in finalists]
    starts = [initial[choice.astype(int)] for choice in finalists]
    return finalists[_winner_by_runs(networks, starts, theta, sign)]


def _distinct(choices: Sequence[Array]) -> list[Array]:
    return list({choice.tobytes(): choice for choice in choices}.values())


def _judged_exactly(n: int) -> int:
    return next((count for most, count in _JUDGED_EXACTLY.items() if n <= most), 0)


def _shortlists(
    network_with: Callable[[Array], Network],
    simple_choices: Sequence[Array],
    theta: float,
    initial: Floats,
) -> tuple[list[Array], list[Array]]:
    """Return the quick theory's best choices, and its best ones that differ in value."""
    n, machines = len(simple_choices[0]), int(simple_choices[0].sum())
    all_human, all_machine = network_with(np.zeros(n, bool)), network_with(np.ones(n, bool))
    kinds = scaled_agents(all_human).followed_by(scaled_agents(all_machine))
    adjacency = all_human.adjacency()
    adjacency.sort_indices()
    length = _judged_exactly(n) or min(1 + _AGENTS_JUDGED_BY_PAIRS // n, _MOST_JUDGED_BY_PAIRS)
    search = PlacementSearch(adjacency, kinds, theta, np.repeat(initial, n))
    shortlist = search.shortlist(machines, np.column_stack(simple_choices), length)
    return list(shortlist.T), search.varied(machines, length)


def _exact_mean(network: Network, theta: float) -> float | None:
    """Return None if the chain has no unique long run, or is too sharp to be solved."""
    try:
        return exact_law(network, theta).mean
    except InputError:
        return None


def _mean_by_pairs(network: Network, theta: float, start: Floats) -> float | None:
    """Return None if the pairs cannot average the agents' reply."""
    if not can_be_averaged(network.behaviour.reply):
        return None
    agents, adjacency = scaled_agents(network), network.adjacency()
    adjacency.sort_indices()
    pairs = Pairs(adjacency, agents, theta, exact_degree=24)
    averager = pairs.averager
    if not agents.is_logit and isinstance(averager, WeightedAverager) and averager.too_sharp.any():
        return None
    chances = pairs.independent(agents.started(start))
    state = pairs.solve(agents.active_beta, chances, 1e-5 / network.n, 100)
    if network.n <= _LOOPS_UP_TO:
        corrected = with_loops(pairs, agents.active_beta, state)
        state = corrected if corrected.settled else state
    return float(state.adoption.mean())


def _winner_by_runs(
    networks: Sequence[Network], starts: Sequence[Floats], theta: float, sign: int
) -> int:
    """Return 0, for the theory's favourite, unless runs show another to be clearly better.

    All choices share their random numbers, so differences between them have little noise. A choice
    that might still be better gets more runs in the next round.
    """
    rate = max(networks[0].total_rate, 1)
    slowest_clock = min(network.behaviour.slowest_clock for network in networks)
    length = float(np.clip(_REVISIONS_PER_RUN / rate, _SHORTEST_RUN, _LONGEST_RUN)) / slowest_clock
    schedule = Schedule(burn_in=length / 3, horizon=2 * length / 3)

    def objective(k: int, count: int) -> Floats:
        start = random_start(starts[k], by_agent=True)
        runs = Runs(FixedNetwork(networks[k]), theta, start, _KEY)
        return sign * runs.run(range(count), schedule, Monitor()).adoption

    winner, contenders = 0, list(range(1, len(networks)))
    for count in _RUNS_BY_ROUND:
        affordable = count * len(contenders) * rate * length <= _MOST_REVISIONS_PER_ROUND
        if not contenders or (count > _RUNS_BY_ROUND[0] and not affordable):
            break
        to_beat, gains = objective(0, count), []
        for done, k in enumerate(contenders):
            report_progress("Checking the placement by runs", done, len(contenders))
            gains.append(objective(k, count) - to_beat)
        gain = np.mean(gains, axis=1)
        noise = stdtrit(count - 1, 0.995) * np.std(gains, axis=1, ddof=1) / np.sqrt(count)
        clearly_better = (gain > noise) & (gain > _WORTHWHILE_GAIN)
        if clearly_better.any():
            winner = contenders[int(np.where(clearly_better, gain, -np.inf).argmax())]
        to_reach = max(_WORTHWHILE_GAIN, float((gain - noise).max()))
        contenders = [
            k for k, most in zip(contenders, gain + noise, strict=True) if most > to_reach
        ]
    return winner
