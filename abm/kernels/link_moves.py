"""Agents who play and also hand their links on, from what they and those they meet know.

Each agent estimates its long-run chance of stag from what its neighbours last told it, and how much
a change in that chance changes total adoption. A move is judged by the agents whose links it would
change: each works out its new chance in full, which holds for strong links as well as weak ones.
docs/wiring.md, "The rule", states the method, with the symbols that the comments here use.
"""

import math
from typing import NamedTuple

from abm.kernels.jit import entry, inlined, inner
from abm.kernels.layout import Array

# The mean of σ(h) over a normal h is close to σ(mean / √(1 + variance × π/8)).
_SMOOTHING = math.pi / 8
_NONE = -1


class Links(NamedTuple):
    """Link e has the ends 2e and 2e + 1, so the other end of `end` is `end ^ 1`.

    Each agent's ends form a doubly linked list, in which −1 stands for no end.
    """

    owner: Array  # per end
    following: Array  # per end
    preceding: Array  # per end
    first: Array  # per agent
    degree: Array  # per agent


class AgentRules(NamedTuple):
    """How each agent chooses its action."""

    slope: Array  # g: β over the payoff scale, or 0 if the agent is committed
    theta: Array
    committed: Array
    tremble: Array


class AgentEstimates(NamedTuple):
    """What each agent has worked out from its neighbours' reports.

    The reports are kept per end, so that a lost link takes out of the sums just what it put in.
    """

    chance: Array  # a: its long-run chance of stag
    influence: Array  # μ: the total adoption gained per unit of its field
    field: Array  # H = Σ (a_j − θ)
    variance: Array  # V = Σ a_j (1 − a_j)
    skew: Array  # K = Σ a_j (1 − a_j) (1 − 2 a_j), the third cumulant
    multiplier: Array  # λ = 1 + Σ μ_j: the total adoption gained per unit of its chance
    heard_chance: Array  # per end: the a that its owner last heard over that link
    heard_influence: Array  # per end: the same for μ


class RewiringSettings(NamedTuple):
    """What is the same for all agents."""

    aim: float  # 1 if stag is the aim, and −1 if hare is
    min_degree: int
    max_degree: int


class Rings(NamedTuple):
    """The random draws for a sequence of rings of the agents' clocks, one entry per ring."""

    agent: Array
    revises: Array  # whether the agent revises its action
    choice: Array  # uniform; it takes stag if this is below its chance of doing so
    meets: Array  # whether it meets strangers


class Meetings(NamedTuple):
    """The random draws for meetings: a row per ring that has them, and a column per meeting."""

    stranger: Array
    own_link: Array  # uniform; picks the link that the agent may give up
    strangers_link: Array  # uniform; picks the link that the stranger gives up in a swap
    least_gain: Array  # the move is made if it gains more than this, which is 0 or less


class Workspace(NamedTuple):
    """Scratch arrays of length n, about the agent whose clock rings."""

    ends: Array  # its ends, in the first places
    is_neighbour: Array  # false throughout between rings


@inlined
def _attach(links: Links, end: int, agent: int) -> None:
    """Give an end to the agent, at the head of its list."""
    head = links.first[agent]
    links.owner[end] = agent
    links.following[end] = head
    links.preceding[end] = _NONE
    if head != _NONE:
        links.preceding[head] = end
    links.first[agent] = end
    links.degree[agent] += 1


@inlined
def _detach(links: Links, end: int) -> None:
    """Take an end out of its owner's list."""
    before, after = links.preceding[end], links.following[end]
    if before != _NONE:
        links.following[before] = after
    else:
        links.first[links.owner[end]] = after
    if after != _NONE:
        links.preceding[after] = before
    links.degree[links.owner[end]] -= 1


@inlined
def _end_at(links: Links, agent: int, place: int) -> int:
    """Return the end at this place in the agent's list."""
    end = links.first[agent]
    for _ in range(place):
        end = links.following[end]
    return int(end)


@inlined
def _are_linked(links: Links, agent: int, other: int) -> bool:
    """Return whether two agents are neighbours, by searching the shorter of their lists."""
    if links.degree[other] < links.degree[agent]:
        agent, other = other, agent
    end = links.first[agent]
    while end != _NONE and links.owner[end ^ 1] != other:
        end = links.following[end]
    return bool(end != _NONE)


@inlined
def _logistic(value: float) -> float:
    return 1 / (1 + math.exp(-value))


@inlined
def _reply(slope: float, field: float, variance: float, skew: float) -> tuple[float, float]:
    """Return the mean chance of stag among neighbours who play at random, and the slope g′."""
    smoothed = slope / math.sqrt(1 + _SMOOTHING * slope**2 * max(variance, 0.0))
    chance = _logistic(smoothed * field)
    spread = chance * (1 - chance)
    # The first Edgeworth term. Without it, sharp agents think that they need fewer links than they
    # do. The bounds keep the chance between 0 and 1.
    shift = skew * smoothed**3 * (1 - 6 * spread) / 6
    return chance + spread * min(max(shift, -1.0), 1.0), smoothed


@inlined
def _with_tremble(rules: AgentRules, agent: int, chance: float) -> float:
    """Return the agent's chance of stag, if its reply has this chance and it may also tremble."""
    return float(rules.tremble[agent] / 2 + (1 - rules.tremble[agent]) * chance)


@inlined
def _bounded(multiplier: float, n: int) -> float:
    """Return λ capped at n. Near a tipping point it diverges, but nobody sways more than all n."""
    return min(multiplier, n)


@inner
def _conclude(rules: AgentRules, estimates: AgentEstimates, agent: int) -> None:
    """Work out what the agent tells others, a and μ, from its sums."""
    if rules.committed[agent]:
        return
    chance, slope = _reply(
        rules.slope[agent], estimates.field[agent], estimates.variance[agent], estimates.skew[agent]
    )
    estimates.chance[agent] = _with_tremble(rules, agent, chance)
    slope *= 1 - rules.tremble[agent]
    multiplier = _bounded(estimates.multiplier[agent], len(rules.slope))
    estimates.influence[agent] = slope * chance * (1 - chance) * multiplier


@inlined
def _count_report(
    rules: AgentRules, estimates: AgentEstimates, agent: int, end: int, sign: float
) -> None:
    """Add the report that is kept at this end to the agent's sums; a sign of −1 removes it."""
    chance = estimates.heard_chance[end]
    estimates.field[agent] += sign * (chance - rules.theta[agent])
    estimates.variance[agent] += sign * chance * (1 - chance)
    estimates.skew[agent] += sign * chance * (1 - chance) * (1 - 2 * chance)
    estimates.multiplier[agent] += sign * estimates.heard_influence[end]


@inlined
def _hear(links: Links, rules: AgentRules, estimates: AgentEstimates, end: int) -> None:
    """Let the owner of an end take a new report from the neighbour at the other end."""
    neighbour = links.owner[end ^ 1]
    estimates.heard_chance[end] = estimates.chance[neighbour]
    estimates.heard_influence[end] = estimates.influence[neighbour]
    _count_report(rules, estimates, links.owner[end], end, 1.0)


@inlined
def _listen(links: Links, rules: AgentRules, estimates: AgentEstimates, agent: int) -> None:
    """Take the agent's sums afresh from all its neighbours."""
    estimates.field[agent] = estimates.variance[agent] = estimates.skew[agent] = 0.0
    estimates.multiplier[agent] = 1.0
    end = links.first[agent]
    while end != _NONE:
        _hear(links, rules, estimates, end)
        end = links.following[end]


@inner
def _gain(
    rules: AgentRules, estimates: AgentEstimates, agent: int, lost_end: int, partner: int
) -> float:
    """Return λ Δa for an agent who loses an end and gains a partner; either may be `_NONE`.

    A link that is only lost, or only gained, is left out of λ, because the agent at its other end
    counts the effect on itself. An agent who changes partners counts the new one for the old.
    """
    if rules.committed[agent]:
        return 0.0
    field, variance, skew = estimates.field[agent], estimates.variance[agent], estimates.skew[agent]
    multiplier = estimates.multiplier[agent]
    if lost_end != _NONE:
        old = estimates.heard_chance[lost_end]
        field -= old - rules.theta[agent]
        variance -= old * (1 - old)
        skew -= old * (1 - old) * (1 - 2 * old)
        multiplier -= estimates.heard_influence[lost_end]
    if partner != _NONE:
        new = estimates.chance[partner]
        field += new - rules.theta[agent]
        variance += new * (1 - new)
        skew += new * (1 - new) * (1 - 2 * new)
    if lost_end != _NONE and partner != _NONE:
        multiplier += estimates.influence[partner]
    chance, _ = _reply(rules.slope[agent], field, variance, skew)
    change = _with_tremble(rules, agent, chance) - estimates.chance[agent]
    return _bounded(multiplier, len(rules.slope)) * float(change)


@inner
def _move_link(
    links: Links, rules: AgentRules, estimates: AgentEstimates, end: int, first: int, second: int
) -> None:
    """Give `end` to the agent `first` and its other end to `second`, and update all their sums."""
    for moving, owner in ((end, first), (end ^ 1, second)):
        _count_report(rules, estimates, links.owner[moving], moving, -1.0)
        _detach(links, moving)
        _attach(links, moving, owner)
    _hear(links, rules, estimates, end)
    _hear(links, rules, estimates, end ^ 1)


@inlined
def _try_hand_over(
    links: Links,
    rules: AgentRules,
    estimates: AgentEstimates,
    settings: RewiringSettings,
    end: int,
    stranger: int,
    least_gain: float,
) -> bool:
    """Turn the link i–j into i–k, if that gains enough or mends a breach of the degree limits."""
    agent, neighbour = links.owner[end], links.owner[end ^ 1]
    mends_breach = (
        links.degree[neighbour] > settings.max_degree
        or links.degree[stranger] < settings.min_degree
    )
    gain = (
        _gain(rules, estimates, agent, end, stranger)
        + _gain(rules, estimates, neighbour, end ^ 1, _NONE)
        + _gain(rules, estimates, stranger, _NONE, agent)
    )
    if not mends_breach and settings.aim * gain <= least_gain:
        return False
    _move_link(links, rules, estimates, end, agent, stranger)
    for changed in (agent, neighbour, stranger):
        _conclude(rules, estimates, changed)
    return True


@inlined
def _try_swap(
    links: Links,
    rules: AgentRules,
    estimates: AgentEstimates,
    settings: RewiringSettings,
    end: int,
    strangers_end: int,
    least_gain: float,
) -> bool:
    """Turn the links i–j and k–m into i–k and j–m, if that gains enough. No degree changes."""
    agent, neighbour = links.owner[end], links.owner[end ^ 1]
    stranger, other = links.owner[strangers_end], links.owner[strangers_end ^ 1]
    if neighbour == other:
        return False
    gain = (
        _gain(rules, estimates, agent, end, stranger)
        + _gain(rules, estimates, stranger, strangers_end, agent)
        + _gain(rules, estimates, neighbour, end ^ 1, other)
        + _gain(rules, estimates, other, strangers_end ^ 1, neighbour)
    )
    if settings.aim * gain <= least_gain or _are_linked(links, neighbour, other):
        return False
    _move_link(links, rules, estimates, end, agent, stranger)
    _move_link(links, rules, estimates, strangers_end, neighbour, other)
    for changed in (agent, neighbour, stranger, other):
        _conclude(rules, estimates, changed)
    return True


@inlined
def _try_giving_away(
    links: Links,
    rules: AgentRules,
    estimates: AgentEstimates,
    settings: RewiringSettings,
    end: int,
    stranger: int,
    other: int,
    least_gain: float,
) -> bool:
    """Turn the link i–j into k–m, if that gains enough.

    Two hand-overs do the same, but the first may lose too much, as when i and j always play hare.
    """
    agent, neighbour = links.owner[end], links.owner[end ^ 1]
    if stranger in (agent, neighbour, other) or other in (agent, neighbour):
        return False
    if min(links.degree[agent], links.degree[neighbour]) <= settings.min_degree:
        return False
    if max(links.degree[stranger], links.degree[other]) >= settings.max_degree:
        return False
    gain = (
        _gain(rules, estimates, agent, end, _NONE)
        + _gain(rules, estimates, neighbour, end ^ 1, _NONE)
        + _gain(rules, estimates, stranger, _NONE, other)
        + _gain(rules, estimates, other, _NONE, stranger)
    )
    if settings.aim * gain <= least_gain or _are_linked(links, stranger, other):
        return False
    _move_link(links, rules, estimates, end, stranger, other)
    for changed in (agent, neighbour, stranger, other):
        _conclude(rules, estimates, changed)
    return True


@inlined
def _meet_strangers(
    links: Links,
    rules: AgentRules,
    estimates: AgentEstimates,
    settings: RewiringSettings,
    agent: int,
    meetings: Meetings,
    row: int,
    space: Workspace,
) -> int:
    """Hold one row of meetings for an agent who has links, and return how many links moved.

    Each offers a hand-over, or a swap where the degree limits forbid that.
    """
    degree = links.degree[agent]
    end = links.first[agent]
    for place in range(degree):
        space.ends[place] = end
        space.is_neighbour[links.owner[end ^ 1]] = True
        end = links.following[end]
    moved = 0
    last = meetings.stranger.shape[1] - 1
    for column in range(last):
        stranger = meetings.stranger[row, column]
        least_gain = meetings.least_gain[row, column]
        if stranger == agent or space.is_neighbour[stranger]:
            continue
        end = space.ends[int(meetings.own_link[row, column] * degree)]
        neighbour = links.owner[end ^ 1]
        strangers_degree = links.degree[stranger]
        if links.degree[neighbour] > settings.min_degree and strangers_degree < settings.max_degree:
            if _try_hand_over(links, rules, estimates, settings, end, stranger, least_gain):
                moved += 1
        elif strangers_degree > 0:
            place = int(meetings.strangers_link[row, column] * strangers_degree)
            strangers_end = _end_at(links, stranger, place)
            if _try_swap(links, rules, estimates, settings, end, strangers_end, least_gain):
                moved += 2
        space.is_neighbour[neighbour] = False
        space.is_neighbour[links.owner[end ^ 1]] = True
    for place in range(degree):
        space.is_neighbour[links.owner[space.ends[place] ^ 1]] = False
    # In the last meeting the first stranger joins in. It is last because the agent may lose an end.
    end = space.ends[int(meetings.own_link[row, last] * degree)]
    stranger, other = meetings.stranger[row, last], meetings.stranger[row, 0]
    least_gain = meetings.least_gain[row, last]
    if _try_giving_away(links, rules, estimates, settings, end, stranger, other, least_gain):
        moved += 1
    return moved


@inlined
def _chance_of_stag(links: Links, rules: AgentRules, actions: Array, agent: int) -> float:
    """Return the agent's chance of stag, from the neighbours' real actions."""
    on_stag = 0
    end = links.first[agent]
    while end != _NONE:
        on_stag += int(actions[links.owner[end ^ 1]])
        end = links.following[end]
    field = rules.slope[agent] * (on_stag - rules.theta[agent] * links.degree[agent])
    return _with_tremble(rules, agent, _logistic(field))


@entry
def thread_links(links: Links) -> None:
    """Build each agent's list of ends from `owner`."""
    for end in range(len(links.owner)):
        _attach(links, end, links.owner[end])


@entry
def exchange_reports(
    links: Links, rules: AgentRules, estimates: AgentEstimates, rounds: int
) -> None:
    """Let every agent listen to its neighbours and then update its estimates, `rounds` times."""
    for _ in range(rounds):
        for agent in range(len(links.first)):
            _listen(links, rules, estimates, agent)
        for agent in range(len(links.first)):
            _conclude(rules, estimates, agent)


@entry
def play_and_rewire(
    links: Links,
    rules: AgentRules,
    estimates: AgentEstimates,
    settings: RewiringSettings,
    actions: Array,
    rings: Rings,
    meetings: Meetings,
    space: Workspace,
) -> tuple[int, int]:
    """Let each ring's agent revise its action, meet strangers, or both.

    Return the change in the number on stag, summed over the rings, and the number of links moved.
    """
    change = 0
    summed_change = 0
    moved = 0
    row = 0  # of `meetings`
    for ring in range(len(rings.agent)):
        agent = rings.agent[ring]
        if rings.revises[ring]:
            action = int(rings.choice[ring] < _chance_of_stag(links, rules, actions, agent))
            change += action - int(actions[agent])
            actions[agent] = action
        if rings.meets[ring]:
            _listen(links, rules, estimates, agent)
            _conclude(rules, estimates, agent)
            if links.degree[agent] > 0:
                moved += _meet_strangers(
                    links, rules, estimates, settings, agent, meetings, row, space
                )
            row += 1
        summed_change += change
    return summed_change, moved
