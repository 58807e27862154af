"""Letting the agents move their own links, and keeping a record of it."""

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

_LOOKS, _PICTURED = 150, (0, 50, 100, 150)


class History(NamedTuple):
    """Mean `adoption` up to each of the `times` since the one before, and some `networks`."""

    times: Floats
    adoption: Floats
    networks: dict[float, Ints]  # the ends of the links, at some times


def self_organised(
    network: Network, problem: Problem, links: int | None, settings: Settings, reporter: Reporter
) -> tuple[Ints, History]:
    """With a number of `links`, they first fall at random."""
    from abm import RewiringModel

    rng = np.random.default_rng([settings.seed, 4])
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
    times, adoption = np.linspace(0, model.horizon or 0, _LOOKS + 1), [model.adoption]
    model.horizon = None  # `wire` measures the start and the end itself, so the model need not
    networks = {0.0: network.edges()}
    for look in range(1, _LOOKS + 1):
        reporter.progress("The agents are rewiring", look, _LOOKS)
        adoption.append(model.advance(times[look] - times[look - 1]))
        if look in _PICTURED:
            networks[times[look]] = model.network.edges()
    found = problem.code(*model.network.edges().T)
    if problem.faults(found):
        raise InputError("the agents did not meet the bounds on degrees by themselves; loosen them")
    return found, History(times, np.array(adoption), networks)
