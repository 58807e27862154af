"""Group the agents of one given graph into blocks whose limit resembles its mean field.

See docs/networks.md, "The estimated graphon".
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meanfield.behaviour import Behaviour
from meanfield.checks import Floats, Ints
from meanfield.graphs.block_model import BlockModel

_MAX_OVERALL_ERROR = 0.002
_MAX_ERROR_PER_AGENT = 0.025
_MAX_SPLITS = 80
_LOG_FEATURE_WEIGHT = 0.1  # Each logarithm counts for this much, compared with adoption.
_TREMBLE_WEIGHT = 0.5  # A tremble τ moves adoption by up to τ/2.


class _Split(NamedTuple):
    """A split of a block: by how much it lessens the scatter, and which agents leave the block."""

    improvement: float
    leavers: Ints


def mean_link_weight(adjacency: Any) -> float:
    """Return the mean weight of the links, which is the unit of the weights between blocks."""
    return float(adjacency.data.mean()) if adjacency.nnz else 1.0


def links_between(adjacency: Any, labels: Ints) -> Floats:
    """Return the number of links by which each block responds to each other.

    A link counts as its weight over the mean weight, so the unit of the weights does not matter.
    """
    count = int(labels.max()) + 1
    block_pairs = np.repeat(labels * count, np.diff(adjacency.indptr)) + labels[adjacency.indices]
    totals = np.bincount(block_pairs, adjacency.data, count**2).reshape(count, count)
    return totals / mean_link_weight(adjacency)


def estimate_blocks(
    adjacency: Any,
    agents: Behaviour,
    kinds: Ints,
    names: Sequence[str],
    adoption: Floats,
    theta: float,
    start_in: Callable[[Sequence[str]], float | Floats],
    *,
    directed: bool,
    own_degree: bool,
) -> tuple[Ints, BlockModel]:
    """Return each agent's block, and a model that keeps every block's mean total weight.

    Blocks are split until their limit agrees with the graph's mean field. They are then ordered by
    kind, and within a kind by falling total weight.

    Args:
        adjacency: how much each agent responds to each other.
        agents: their behaviour, with the β that suits a link of the mean weight and payoffs over n.
        kinds: each agent's kind. These are the first blocks, with isolated agents apart.
        names: the type of each kind.
        adoption: each agent's mean field on the graph.
        theta: the difficulty of the hunt.
        start_in: gives the starting shares of blocks, from their types.
        directed: whether the links differ by direction.
        own_degree: whether payoffs are divided by the own total weight instead of by n.
    """
    unit = mean_link_weight(adjacency)
    degrees = adjacency.sum(axis=1) / unit
    attention = adjacency.sum(axis=0) / unit if directed else degrees
    log_features = [np.log1p(degrees), np.log(np.maximum(agents.beta, 1e-9))]
    if directed:
        log_features.append(np.log1p(attention))
    features = np.array([adoption, *(_LOG_FEATURE_WEIGHT * values for values in log_features)])
    if np.ptp(agents.active_tremble) > 0:
        features = np.vstack([features, _TREMBLE_WEIGHT * agents.active_tremble])
    # A hub is one agent, but many depend on it.
    importance = 1 + attention / max(attention.mean(), 1e-9)

    def fitted(labels: Ints) -> BlockModel:
        sizes = np.bincount(labels)
        _, first_members = np.unique(labels, return_index=True)
        model = BlockModel(
            masses=sizes / len(labels),
            behaviour=agents.averaged(labels, theta),
            weights=links_between(adjacency, labels) / np.outer(sizes, sizes),
            types=tuple(names[kind] for kind in kinds[first_members]),
            directed=directed,
        )
        return model.over_own_degree() if own_degree else model

    _, labels = np.unique(2 * kinds + (degrees == 0), return_inverse=True)
    splits = [_best_split(features, importance, labels == k) for k in range(labels.max() + 1)]
    for _ in range(_MAX_SPLITS):
        model = fitted(labels)
        errors = model.adoption(theta, start_in(model.types))[labels] - adoption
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


def _renumbered(labels: Ints, kinds: Ints, degrees: Floats) -> Ints:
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
