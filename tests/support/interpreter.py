"""What the parameters mean, according to the manual: from a user's input to an exact `Chain`.

Only what chance or a search chose comes from the product: the links, who is a machine, and a
design's blocks.
"""

import math
from collections import Counter
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from abm.parameters.table import TABLE
from tests.support.independent_chain import Chain
from tests.support.random_models import arcs_of

# The rows that are interpreted here, with the defaults that the manual gives.
INTERPRETED = {
    "theta": 0.3,
    "human_share": 0.5,
    "beta_human": 2.0,
    "beta_machine": 3.99,
    "theta_machine": None,
    "rate_machine": 1.0,
    "machines_always": None,
    "tremble_human": 0.0,
    "tremble_machine": 0.0,
    "reply": "logit",
    "initial": 0.5,
    "sampling": "fixed",
    "edge_scale": 1.0,
    "payoff_scale": None,
    "placement": "random",
    "weighted": False,
    "direction": None,
}
ONLY_SHAPE_THE_NETWORK = ("rho", "design", "graphon", "network", "family", "degree", "shortcuts")
ACTION_NUMBERS = {"stag": 1.0, "hare": 0.0, None: math.nan}


def require_known_rows(rows=TABLE):
    unknown = [name for name in rows if name not in (*INTERPRETED, *ONLY_SHAPE_THE_NETWORK)]
    assert not unknown, (
        f"The exact chain does not know the parameter {', '.join(unknown)}. In "
        "tests/support/interpreter.py, either use it and list it in INTERPRETED, or list it in "
        "ONLY_SHAPE_THE_NETWORK."
    )


def setting(model, name):
    return model.parameters.get(name, INTERPRETED[name])


def chain_of(model, agents, links):
    """Return the chain of a `RandomModel` on these links.

    Each of the `agents` is a mapping with its `type`, and what its node or block has itself.
    """
    response = _response(model, len(agents), links)
    described = [_usual_for(model, agent["type"]) | agent for agent in agents]

    def column(name):
        return np.array([agent[name] for agent in described], float)

    return Chain(
        response=response,
        scale=np.broadcast_to(_scale(model, response), len(agents)),
        beta=column("beta"),
        own_theta=column("own_theta"),
        clock_rate=column("clock_rate"),
        always=np.array([ACTION_NUMBERS[agent["always"]] for agent in described]),
        start=np.array([_start(model, agent) for agent in agents]),
        tremble=column("tremble"),
        reply=setting(model, "reply"),
    )


def _response(model, n, links):
    """Return how much each agent responds to each other."""
    listed = np.zeros((n, n))
    for first, second, weight in arcs_of(links):
        listed[first, second] += weight
    by_direction = {"watches": listed, "influences": listed.T, None: listed + listed.T}
    response = by_direction[setting(model, "direction")]
    return response if setting(model, "weighted") else 1.0 * (response > 0)


def _usual_for(model, type_name):
    theta = setting(model, "theta")
    assert type_name in ("human", "machine"), type_name
    if type_name == "human":
        return {
            "beta": setting(model, "beta_human"),
            "own_theta": theta,
            "clock_rate": 1,
            "always": None,
            "tremble": setting(model, "tremble_human"),
        }
    own_theta = setting(model, "theta_machine")
    return {
        "beta": setting(model, "beta_machine"),
        "own_theta": theta if own_theta is None else own_theta,
        "clock_rate": setting(model, "rate_machine"),
        "always": setting(model, "machines_always"),
        "tremble": setting(model, "tremble_machine"),
    }


def _scale(model, response):
    n = len(response)
    if model.is_sampled:
        return setting(model, "edge_scale") * n
    scale = setting(model, "payoff_scale") or ("mean-degree" if model.is_family else "n")
    if scale == "mean-degree":
        return response.sum() / n or 1.0  # without links, any scale will do
    if scale == "degree":
        return np.where(response.any(axis=1), response.sum(axis=1), 1.0)
    return n if scale == "n" else scale


def _start(model, agent):
    initial = setting(model, "initial")
    if not isinstance(initial, tuple):
        return initial
    if len(initial) == agent.get("blocks"):  # a list that fits a graphon's blocks is by block
        return initial[agent["block"]]
    return initial[("human", "machine").index(agent["type"])]


def rounded_sizes(masses, n):
    """Round by largest remainder. Of two blocks that tie, the first gets the spare agent."""
    exact = n * np.asarray(masses)
    sizes = np.floor(exact).astype(int)
    by_remainder = np.argsort(np.round(sizes - exact, 9), kind="stable")
    sizes[by_remainder[: n - sizes.sum()]] += 1
    return sizes


def placement_is_allowed(model, agents, links):
    """Tell whether the machines that the product dealt are as many, and where, they should be."""
    is_machine = np.array([agent["type"] == "machine" for agent in agents])
    share = setting(model, "human_share")
    if is_machine.sum() != rounded_sizes([share, 1 - share], model.n)[1]:
        return False
    degrees = _response(model, model.n, links).sum(axis=0).round(9)
    surplus = np.subtract.outer(degrees[is_machine], degrees[~is_machine])
    sign = {"hubs": 1, "periphery": -1, "random": 0, "best": 0}[setting(model, "placement")]
    return bool((sign * surplus >= 0).all())


def every_sample(model, graphon):
    """Return the chance and the chain of every network that can be sampled from the graphon."""
    pairs = list(combinations(range(model.n), 2))
    samples = []
    for chance_of_blocks, blocks in _every_assignment(model, graphon.masses):
        agents = model.agents_in_blocks(graphon, blocks)
        weights = np.array([graphon.weights[blocks[i], blocks[j]] for i, j in pairs])
        link_chances = setting(model, "edge_scale") * weights
        for linked in product((False, True), repeat=len(pairs)):
            chance = chance_of_blocks * np.where(linked, link_chances, 1 - link_chances).prod()
            if chance > 0:
                links = [pair for pair, present in zip(pairs, linked, strict=True) if present]
                samples.append((chance, chain_of(model, agents, links)))
    return samples


def _every_assignment(model, masses):
    """Yield each way to put the agents into blocks, up to their order, with its chance."""
    if setting(model, "sampling") == "fixed":
        yield 1.0, np.repeat(np.arange(len(masses)), rounded_sizes(masses, model.n))
        return
    for blocks in combinations_with_replacement(range(len(masses)), model.n):
        orders = math.factorial(model.n) / math.prod(map(math.factorial, Counter(blocks).values()))
        yield orders * masses[list(blocks)].prod(), blocks
