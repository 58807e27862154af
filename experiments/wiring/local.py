"""Letting the agents move their own links, and keeping a record of it.

See "Agents who rewire themselves" in docs/wiring.md.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm import Network
from abm.internal import random_links, shares_by_block, with_links
from experiments.comparing.measuring import Settings
from experiments.runs.reporting import Reporter
from experiments.wiring.problem import Problem
from meanfield import InputError
from meanfield.internal import Floats, Ints

_SEED_STREAM = 4  # keeps these random numbers apart from those of the search and the runs
_RECORDINGS = 150
_RECORDINGS_WITH_NETWORK = (0, 50, 100, 150)


class History(NamedTuple):
    """The course of a run in which the agents rewired themselves.

    Attributes:
        times: the times of the recordings, from 0.
        adoption: the adoption at the start, and then its mean between each time and the one before.
        networks: the two ends of every link, at a few of the times.
    """

    times: Floats
    adoption: Floats
    networks: dict[float, Ints]


def self_organised(
    network: Network, problem: Problem, links: int | None, settings: Settings, reporter: Reporter
) -> tuple[Ints, History]:
    """Run `abm.RewiringModel`, and return the links that the agents end with and their history.

    Given a number of `links`, the agents start from so many random links. Given None, they start
    from the network's own.
    """
    from abm import RewiringModel

    rng = np.random.default_rng([settings.seed, _SEED_STREAM])
    if links is not None:
        network = with_links(network, random_links(network.n, links, rng))
    model = RewiringModel(
        replace(network, vetted=True),
        min_degree=problem.min_degree,
        max_degree=problem.max_degree,
        theta=settings.theta,
        initial=shares_by_block(network, settings.initial),
        rng=rng,
    )
    times = np.linspace(0, model.horizon or 0, _RECORDINGS + 1)
    adoption = [model.adoption]
    model.horizon = None  # `wire` measures the start and the end itself, so the model need not
    networks = {0.0: network.edges()}
    for k in range(1, _RECORDINGS + 1):
        reporter.progress("The agents are rewiring", k, _RECORDINGS)
        adoption.append(model.advance(times[k] - times[k - 1]))
        if k in _RECORDINGS_WITH_NETWORK:
            networks[times[k]] = model.network.edges()
    final_links = problem.encode(model.network.edges())
    if problem.violations(final_links):
        raise InputError("the agents did not meet the bounds on degrees by themselves; loosen them")
    return final_links, History(times, np.array(adoption), networks)
