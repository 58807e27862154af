"""Where a model's network comes from: a design, a graphon, a NetworkX graph or a `Network`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

import meanfield
from abm.computer.monitor import Monitor
from abm.importing.networkx_graphs import is_networkx
from abm.networks.network import Network, read_for_model, resolve_payoff_scale, weak_incentives
from abm.networks.sampling import GraphonSampler
from abm.placement.assigning import Casting
from meanfield import defaults
from meanfield.behaviour import FOR_MACHINES, Trait, apply_traits, machine_traits
from meanfield.checks import InputError
from meanfield.feedback import warn
from meanfield.graphon import MACHINE, BlockGraphon, Population, with_traits

_DESIGNING = ("design", "rho")
_TYPING = ("human_share", "beta_human", "beta_machine")
_DRAWING = ("sampling", "edge_scale")
_BUILDING = (*_DESIGNING, *_TYPING, *_DRAWING, "placement", "payoff_scale")
NETWORK_KEYWORDS = (*_BUILDING, *FOR_MACHINES.values())
_DEFAULTS = {name: getattr(defaults, name.upper()) for name in _BUILDING}


def build_network(
    source: Any,
    n: int | None,
    keywords: Mapping[str, Any],
    declared: Sequence[Trait],
    theta: float,
    initial: Any,
    key: int,
    rng: np.random.Generator,
) -> tuple[Network, GraphonSampler | None]:
    """The network, and what drew it if it was drawn. A keyword that is None was not given."""
    given = {name: value for name, value in keywords.items() if value is not None}
    values, sampler, flagged = _DEFAULTS | given, None, machine_traits(given)
    traits = (*declared, *flagged)
    if isinstance(source, Network):
        rescales = "payoff_scale" in given and source.graphon is None
        _refuse_unused(given, _BUILDING[: -1 if rescales else None], "a Network")
        network = source
        if rescales:
            scale = resolve_payoff_scale(given["payoff_scale"], source.n, len(source.edges()))
            network = replace(source, payoff_scale=scale)
        if (
            behaviour := apply_traits(source.behaviour, source.block_types, traits)
        ) is not source.behaviour:
            graphon = source.graphon and with_traits(source.graphon, traits)
            network = replace(network, behaviour=behaviour, graphon=graphon)
    elif is_networkx(source):
        _refuse_unused(given, (*_DESIGNING, *_DRAWING), "a NetworkX graph")
        if "human_share" in given and any(
            {"type", "beta"} & own.keys() for own in source.nodes.values()
        ):
            warn("human_share has no effect, since the nodes have types")
        population = Population.humans_and_machines(*(values[name] for name in _TYPING))
        start: Any = initial if isinstance(initial, Real | list | tuple) else defaults.INITIAL
        casting = Casting(
            population, values["payoff_scale"], theta, start, traits, values["placement"]
        )
        network = casting.network(read_for_model(source, may_draw_types=True), rng)
    else:
        _refuse_unused(given, ["payoff_scale"], "no network (a graphon has edge_scale instead)")
        _refuse_unused(given, ["placement"], "no network to place machines in")
        if source is None:
            source = _designed(theta, traits, *(values[name] for name in (*_DESIGNING, *_TYPING)))
        else:
            _refuse_unused(given, (*_DESIGNING, *_TYPING), "a graphon")
        size = defaults.AGENTS if n is None else n
        sampler = GraphonSampler.checked(source, size, values["sampling"], values["edge_scale"])
        sampler = replace(sampler, graphon=with_traits(source, traits))
        network = sampler.draw(key, sampler.storage(theta), Monitor())
    if n is not None and n != network.n:
        raise InputError(f"n is {n}, but the network has {network.n} agents")
    for trait in flagged if MACHINE not in network.block_types else ():
        warn(f"{trait.origin} has no effect, since no agent is a machine")
    if not network.vetted and (note := weak_incentives(network)):
        warn(note)
    return network, sampler


@lru_cache(maxsize=64)
def _designed(
    theta: float, traits: tuple[Trait, ...], name: str, rho: float, *humans_and_machines: float
) -> BlockGraphon:
    population = with_traits(Population.humans_and_machines(*humans_and_machines), traits)
    return meanfield.design(name, rho, theta, population).graphon


def _refuse_unused(given: Mapping[str, Any], unused: Sequence[str], source: str) -> None:
    for name in filter(given.__contains__, unused):
        message = f"{name} has no effect when the model is given {source}"
        if given[name] != _DEFAULTS[name]:
            raise InputError(message)
        # Released programs may spell out a default, and must keep running.
        warn(message)
