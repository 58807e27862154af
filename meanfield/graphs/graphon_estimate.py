"""Estimate a block graphon whose limit resembles the mean field of one given graph.

See docs/networks.md, "The estimated graphon".
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meanfield.behaviour import Behaviour
from meanfield.checks import Floats, Ints
from meanfield.graphon import BlockGraphon, graphon_of
from meanfield.limit.steady import steady_state

_MAX_OVERALL_ERROR = 0.002
_MAX_ERROR_PER_AGENT = 0.025
_MAX_SPLITS = 80
_LOG_FEATURE_WEIGHT = 0.1  # Log degree and log β count for this much, compared with adoption.


class _Split(NamedTuple):
    """A split of a block: by how much it lessens the scatter, and which agents leave the block."""

    improvement: float
    leavers: Ints


def links_between(adjacency: Any, labels: Ints) -> Floats:
    """Return the number of ordered pairs of linked agents between each two blocks."""
    count = int(labels.max()) + 1
    block_pairs = np.repeat(labels * count, np.diff(adjacency.indptr)) + labels[adjacency.indices]
    return np.bincount(block_pairs, minlength=count**2).reshape(count, count).astype(np.float64)


def estimate_graphon(
    adjacency: Any,
    agents: Behaviour,
    kinds: Ints,
    names: Sequence[str],
    adoption: Floats,
    theta: float,
    start_in: Callable[[BlockGraphon], float | Floats],
) -> tuple[Ints, BlockGraphon]:
    """Return each agent's block, and a graphon that keeps every block's mean degree.

    The first blocks are the `kinds` of agents, with the isolated ones apart; `names` holds each
    kind's type. Blocks are split until the limit agrees with the graph's mean field, `adoption`;
    `start_in` gives a graphon's starting shares. The blocks are then ordered by kind, and within a
    kind by falling degree.
    """
    degrees = np.diff(adjacency.indptr)
    log_beta = np.log(np.maximum(agents.beta, 1e-9))
    features = np.array(
        [adoption, _LOG_FEATURE_WEIGHT * np.log1p(degrees), _LOG_FEATURE_WEIGHT * log_beta]
    )
    # A hub is one agent, but many depend on it.
    importance = 1 + degrees / max(degrees.mean(), 1e-9)

    def fitted(labels: Ints) -> BlockGraphon:
        sizes = np.bincount(labels)
        _, first_members = np.unique(labels, return_index=True)
        weights = links_between(adjacency, labels) / np.outer(sizes, sizes)
        types = [names[kind] for kind in kinds[first_members]]
        return graphon_of(sizes / len(labels), agents.averaged(labels, theta), weights, types)

    _, labels = np.unique(2 * kinds + (degrees == 0), return_inverse=True)
    splits = [_best_split(features, importance, labels == k) for k in range(labels.max() + 1)]
    for _ in range(_MAX_SPLITS):
        graphon = fitted(labels)
        errors = steady_state(graphon, theta, start_in(graphon)).adoption[labels] - adoption
        if abs(errors.mean()) < _MAX_OVERALL_ERROR and np.abs(errors).mean() < _MAX_ERROR_PER_AGENT:
            break
        block = max(range(len(splits)), key=lambda k: splits[k].improvement)
        if splits[block].improvement <= 1e-12:
            break
        new_block = len(splits)
        labels[splits[block].leavers] = new_block
        splits.append(_best_split(features, importance, labels == new_block))
        splits[block] = _best_split(features, importance, labels == block)
    labels = _renumbered(labels, kinds, degrees)
    return labels, fitted(labels)


def _renumbered(labels: Ints, kinds: Ints, degrees: Ints) -> Ints:
    """Return the labels with the blocks ordered by kind, and then by falling mean degree."""
    sizes = np.bincount(labels)
    mean_degree = np.bincount(labels, degrees) / sizes
    kind = np.bincount(labels, kinds) / sizes
    order = np.lexsort((-mean_degree, kind))
    return np.argsort(order)[labels]


def _best_split(features: Floats, importance: Floats, in_block: NDArray[np.bool_]) -> _Split:
    """Return the split of a block, at a threshold on one feature, that most lessens its scatter.

    The scatter is the sum of squared deviations of all features, weighted by `importance`.
    """
    members = np.flatnonzero(in_block)
    best = _Split(improvement=0.0, leavers=members[:0])
    if len(members) < 2:
        return best
    for feature in features:
        order = members[np.argsort(feature[members], kind="stable")]
        weights = importance[order]
        means = np.average(features[:, order], axis=1, weights=weights)
        centred = features[:, order] - means[:, None]
        weight_below = np.cumsum(weights)[:-1]
        weight_above = weights.sum() - weight_below
        sums_below = np.cumsum(centred * weights, axis=1)[:, :-1]
        improvements = (sums_below**2).sum(axis=0) * (1 / weight_below + 1 / weight_above)
        improvements *= np.diff(feature[order]) > 1e-9  # No threshold separates equal values.
        if improvements.max() > best.improvement:
            best = _Split(float(improvements.max()), order[improvements.argmax() + 1 :])
    return best
