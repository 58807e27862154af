"""Making a model's network from a design, a graphon, a NetworkX graph or a `Network`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from os import PathLike
from typing import Any

import numpy as np

from abm.computer.monitor import Monitor
from abm.importing.networkx_graphs import is_networkx
from abm.networks.network import (
    Network,
    read_for_model,
    resolve_payoff_scale,
    total_weights,
    weak_incentives,
)
from abm.networks.sampling import GraphonSampler
from abm.parameters.row import DESIGN, GRAPHON, NETWORK
from abm.parameters.table import DEFAULTS, TABLE, Parameters, keys_for
from abm.placement.assigning import populate
from meanfield import defaults
from meanfield.behaviour import apply_traits
from meanfield.checks import InputError
from meanfield.feedback import warn
from meanfield.graphon import with_traits

_designed_graphon = lru_cache(maxsize=64)(Parameters.build_graphon)


def build_network(
    source: Any, n: int | None, parameters: Parameters, key: int, rng: np.random.Generator
) -> tuple[Network, GraphonSampler | None]:
    """Return the network, and the sampler that drew it if it was drawn."""
    sampler = None
    if isinstance(source, Network):
        network = _adapted(source, parameters)
    elif is_networkx(source):
        network = _from_graph(source, parameters, rng)
    elif isinstance(source, str | PathLike):
        raise InputError(
            "the model takes a graphon or a NetworkX graph, not a file's name; read the file "
            "first, with experiments.read_network or experiments.read_graphon"
        )
    elif hasattr(source, "shape"):
        raise InputError(
            "the model takes a graphon or a NetworkX graph, not a matrix or a table; convert it "
            "with networkx.from_numpy_array or networkx.from_pandas_edgelist"
        )
    else:
        sampler = _sampler_of(source, defaults.AGENTS if n is None else n, parameters)
        network = sampler.draw(key, sampler.storage(parameters.theta), Monitor())
    if n is not None and n != network.n:
        raise InputError(f"n is {n}, but the network has {network.n} agents")
    for trait in parameters.type_traits:
        if trait.of not in network.block_types:
            warn(f"{trait.origin} has no effect, since no agent is a {trait.of}")
    if not network.vetted:
        note = weak_incentives(network)
        if note:
            warn(note)
    return network, sampler


def _adapted(network: Network, parameters: Parameters) -> Network:
    """Give a finished network the traits, and the payoff scale, that the parameters ask for."""
    usable = set(keys_for(GRAPHON)) & set(keys_for(NETWORK))
    if network.graphon is None:
        usable.add("payoff_scale")
    _refuse_without_effect(parameters, usable, "a Network")
    if "payoff_scale" in usable & parameters.given:
        scale = resolve_payoff_scale(
            parameters.scale, network.n, float(total_weights(network).sum())
        )
        network = replace(network, payoff_scale=scale)
    behaviour = apply_traits(network.behaviour, network.block_types, parameters.traits)
    if behaviour is network.behaviour:
        return network
    graphon = network.graphon and with_traits(network.graphon, parameters.traits)
    return replace(network, behaviour=behaviour, graphon=graphon)


def _from_graph(graph: Any, parameters: Parameters, rng: np.random.Generator) -> Network:
    """Return the network of a NetworkX graph, dealing types to its nodes if they have none."""
    _refuse_without_effect(parameters, keys_for(NETWORK), "a NetworkX graph")
    read = read_for_model(graph, parameters.link_options, may_draw_types=True)
    if read.types and "human_share" in parameters.given:
        warn("human_share has no effect, since the nodes have types")
    return populate(read, parameters, rng)


def _sampler_of(graphon: Any, n: int, parameters: Parameters) -> GraphonSampler:
    """Return the sampler of the user's graphon or, if that is None, of the design."""
    if graphon is None:
        _refuse_without_effect(parameters, keys_for(DESIGN), "no network")
        graphon = _designed_graphon(parameters)
    else:
        _refuse_without_effect(parameters, keys_for(GRAPHON), "a graphon")
    sampler = GraphonSampler.checked(graphon, n, parameters.sampling, parameters.edge_scale)
    return replace(sampler, graphon=with_traits(graphon, parameters.traits))


def _refuse_without_effect(parameters: Parameters, usable: Collection[str], source: str) -> None:
    """Refuse a given parameter that is not `usable`, or only warn if it has its default value."""
    usual: Mapping[str, Any] = vars(DEFAULTS) | {"payoff_scale": DEFAULTS.scale}
    for name in TABLE:
        if name in parameters.given and name not in usable:
            message = f"{name} has no effect when the model is given {source}"
            if getattr(parameters, name) != usual[name]:
                raise InputError(message)
            # Released programs may spell out a default, and must keep running.
            warn(message)
