"""Relating a network's agents to the blocks of a graphon, fitted or given."""

from dataclasses import replace
from typing import Any

import numpy as np

from abm import Network
from abm.importing.labelled import UNNAMED_TYPE
from experiments.runs.reporting import Reporter
from meanfield import BlockGraphon, InputError
from meanfield.internal import MAX_TYPES, Floats, Ints, checks, graphon_of, links_between

_MOST_BETA_BLOCKS = 8
_MOST_PIXELS = 250


def fit_blocks(
    network: Network, adjacency: Any, theta: float, reporter: Reporter
) -> tuple[Ints, BlockGraphon]:
    """A block for each type and commitment; a weight is links over possible pairs."""
    beta, names = network.beta, list(dict.fromkeys(network.block_types))
    if names == [UNNAMED_TYPE] and len(network.block_beta) > 1:
        groups = beta
        if len(network.block_beta) > _MOST_BETA_BLOCKS:
            cuts = np.quantile(beta, np.linspace(0, 1, _MOST_BETA_BLOCKS + 1)[1:-1])
            groups = np.searchsorted(cuts, beta).astype(np.float64)
        labels = np.unique(groups, return_inverse=True)[1]
        names = [f"type {k + 1}" for k in range(labels.max() + 1)]
    else:
        checks.whole("the number of node types", len(names), 1, MAX_TYPES)
        labels = np.array([names.index(name) for name in network.block_types])[network.blocks]
    agents = network.behaviour[network.blocks]
    labels, types = agents.by_commitment(labels), labels
    sizes, first = np.bincount(labels), np.unique(labels, return_index=True)[1]
    if len(network.behaviour) > len(sizes):
        varying = " or another trait" if network.behaviour.listed() else ""
        reporter.notice(
            f"beta{varying} varies within the {len(sizes)} fitted blocks, so each takes its mean"
        )
    pairs = np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
    weights, means = links_between(adjacency, labels) / pairs, agents.averaged(labels, theta)
    return labels, graphon_of(sizes / network.n, means, weights, [names[k] for k in types[first]])


def rescaled(beta: Floats, network: Network) -> Floats:
    """Dividing payoffs by s instead of n is the same as multiplying β by n/s."""
    return np.minimum(beta * (network.n / network.payoff_scale), checks.MAX_BETA)


def with_beta(graphon: BlockGraphon, beta: Floats) -> BlockGraphon:
    return replace(graphon, beta=beta)


def sorted_density(adjacency: Any, blocks: Ints) -> Floats:
    """The adjacency matrix by block and falling degree, averaged into few enough pixels to draw."""
    n = len(blocks)
    rank = np.argsort(np.lexsort((-np.diff(adjacency.indptr), blocks)))
    pixels = rank * min(n, _MOST_PIXELS) // n
    return links_between(adjacency, pixels) / np.outer(np.bincount(pixels), np.bincount(pixels))


def match_blocks(network: Network, given: BlockGraphon, blocks: Ints | None) -> Ints:
    if blocks is not None:
        if blocks.max() >= given.blocks:
            raise InputError(
                f"a node is in block {blocks.max()}, but the graphon's run from 0 to "
                f"{given.blocks - 1}"
            )
        return blocks
    for ours, theirs in (
        (network.block_types, given.types),
        (network.block_beta.tolist(), given.beta.tolist()),
    ):
        if all(theirs.count(value) == 1 for value in ours):
            return np.array([theirs.index(value) for value in ours])[network.blocks]
    raise InputError(
        "neither type nor beta says which block of the graphon each node is in; "
        "give the nodes a column 'block', counting from 0"
    )
