"""Block graphons that resemble one given graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meanfield.behaviour import Behaviour
from meanfield.checks import Floats, Ints
from meanfield.graphon import BlockGraphon, graphon_of
from meanfield.limit.steady import steady_state

_CLOSE_ENOUGH, _AGENTS_CLOSE_ENOUGH, _MOST_SPLITS = 0.002, 0.025, 80


def links_between(adjacency: Any, labels: Ints) -> Floats:
    """Ordered pairs of linked agents between each two blocks."""
    size = int(labels.max()) + 1
    codes = np.repeat(labels * size, np.diff(adjacency.indptr)) + labels[adjacency.indices]
    return np.bincount(codes, minlength=size**2).reshape(size, size).astype(np.float64)


def estimate_graphon(
    adjacency: Any,
    agents: Behaviour,
    kinds: Ints,
    names: Sequence[str],
    adoption: Floats,
    theta: float,
    initial: float,
) -> tuple[Ints, BlockGraphon]:
    """Split the `kinds` of agents until the limit agrees with the graph's mean field, `adoption`.

    Isolated agents get blocks of their own. Returns each agent's block, best linked first within
    each kind, and a graphon that keeps every block's mean degree.
    """
    degrees = np.diff(adjacency.indptr)
    features = np.array(
        [adoption, 0.1 * np.log1p(degrees), 0.1 * np.log(np.maximum(agents.beta, 1e-9))]
    )
    # A hub is one agent, but many depend on it.
    importance = 1 + degrees / max(degrees.mean(), 1e-9)
    labels = np.unique(2 * kinds + (degrees == 0), return_inverse=True)[1]
    cuts = [_best_cut(features, importance, labels == k) for k in range(labels.max() + 1)]

    def fitted(labels: Ints) -> BlockGraphon:
        sizes, first = np.bincount(labels), np.unique(labels, return_index=True)[1]
        weights = links_between(adjacency, labels) / np.outer(sizes, sizes)
        types = [names[k] for k in kinds[first]]
        return graphon_of(sizes / len(labels), agents.averaged(labels, theta), weights, types)

    for _ in range(_MOST_SPLITS):
        errors = steady_state(fitted(labels), theta, initial).adoption[labels] - adoption
        k = max(range(len(cuts)), key=lambda k: cuts[k][0])
        close = abs(errors.mean()) < _CLOSE_ENOUGH and np.abs(errors).mean() < _AGENTS_CLOSE_ENOUGH
        if close or cuts[k][0] <= 1e-12:
            break
        labels[cuts[k][1]] = len(cuts)
        cuts.append(_best_cut(features, importance, labels == len(cuts)))
        cuts[k] = _best_cut(features, importance, labels == k)
    sizes = np.bincount(labels)
    order = np.lexsort((-np.bincount(labels, degrees) / sizes, np.bincount(labels, kinds) / sizes))
    labels = np.argsort(order)[labels]
    return labels, fitted(labels)


def _best_cut(
    features: Floats, importance: Floats, chosen: NDArray[np.bool_]
) -> tuple[float, Ints]:
    """The threshold on one feature that most lessens the scatter: by how much, and who is above."""
    members = np.flatnonzero(chosen)
    best = (0.0, members[:0])
    for feature in features if len(members) > 1 else ():
        order = members[np.argsort(feature[members], kind="stable")]
        weights = importance[order]
        centred = features[:, order] - np.average(features[:, order], 1, weights)[:, None]
        below, sums = np.cumsum(weights)[:-1], np.cumsum(centred * weights, axis=1)[:, :-1]
        gains = (sums**2).sum(axis=0) * (1 / below + 1 / (weights.sum() - below))
        gains *= np.diff(feature[order]) > 1e-9
        if gains.max() > best[0]:
            best = (float(gains.max()), order[gains.argmax() + 1 :])
    return best
