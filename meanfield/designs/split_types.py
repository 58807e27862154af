"""Graphons whose types may be split into several blocks, and ways to merge and tidy the blocks."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from meanfield.checks import Floats, Ints
from meanfield.designs.ascent import project_to_density

_VANISHED_SHARE = 1e-9  # of the mass of a block's type
_SNAP_DISTANCE = 1e-7  # of a weight from 0 or 1
_IDENTICAL_BLOCKS = 1e-24  # a cost of merging that is only rounding error


class Split(NamedTuple):
    """A graphon of K blocks, each of which is all or part of one type of a population."""

    masses: Floats  # (K,)
    block_type: Ints  # (K,): the index of each block's type in the population
    weights: Floats  # (K, K)


class Merger(NamedTuple):
    """Two blocks of one type, and how much merging them would change the graphon."""

    cost: float
    first: int
    second: int


def select_blocks(split: Split, blocks: Ints) -> Split:
    """Return only the given blocks, in the given order."""
    weights = split.weights[np.ix_(blocks, blocks)]
    return Split(split.masses[blocks], split.block_type[blocks], weights)


def centred_within_type(values: Floats, masses: Floats, block_type: Ints) -> Floats:
    """Return each block's value less the mean over its type, or 0 for a block without mass."""
    type_masses = np.maximum(np.bincount(block_type, masses), 1e-300)
    type_means = np.bincount(block_type, masses * values) / type_masses
    return np.where(masses > 0, values - type_means[block_type], 0)


def possible_mergers(split: Split) -> list[Merger]:
    """Return all pairs of blocks of one type, the most alike first, by Ward's criterion."""
    pairs: list[tuple[int, int]] = []
    for kind in np.unique(split.block_type):
        blocks = np.flatnonzero(split.block_type == kind).tolist()
        pairs.extend(combinations(blocks, 2))
    if not pairs:
        return []
    first, second = np.array(pairs).T
    squared_distance = (split.weights[first] - split.weights[second]) ** 2 @ split.masses
    costs = squared_distance / (1 / split.masses[first] + 1 / split.masses[second])
    return sorted(Merger(cost, i, j) for cost, (i, j) in zip(costs.tolist(), pairs, strict=True))


def merge(split: Split, merger: Merger) -> Split:
    """Return the split with two blocks averaged into one, which keeps the density."""
    kept, dropped = merger.first, merger.second
    masses = split.masses.copy()
    weights = split.weights.copy()
    share = masses[dropped] / (masses[kept] + masses[dropped])
    weights[kept] += share * (weights[dropped] - weights[kept])
    weights[:, kept] += share * (weights[:, dropped] - weights[:, kept])
    masses[kept] += masses[dropped]
    remaining = np.delete(np.arange(len(masses)), dropped)
    return select_blocks(Split(masses, split.block_type, weights), remaining)


def merge_alike(split: Split, most_blocks: int) -> Split:
    """Merge identical blocks, and then the most alike until at most `most_blocks` are left."""
    while mergers := possible_mergers(split):
        cheapest = mergers[0]
        if cheapest.cost > _IDENTICAL_BLOCKS and len(split.masses) <= most_blocks:
            break
        split = merge(split, cheapest)
    return split


def tidy(split: Split, type_masses: Floats, rho: float) -> Split:
    """Drop vanished blocks, snap weights to 0 and 1, and restore the types' masses and ρ."""
    surviving = np.flatnonzero(split.masses > _VANISHED_SHARE * type_masses[split.block_type])
    split = select_blocks(split, surviving)
    block_type = split.block_type
    totals = np.bincount(block_type, split.masses)
    masses = split.masses * type_masses[block_type] / totals[block_type]
    weights = np.where(split.weights > 1 - _SNAP_DISTANCE, 1, split.weights)
    weights = np.where(split.weights < _SNAP_DISTANCE * rho, 0.0, weights)
    merged = merge_alike(Split(masses, block_type, weights), most_blocks=len(masses))
    return _restore_density(merged, rho)


def _restore_density(split: Split, rho: float) -> Split:
    """Remove a small error in the density, if possible without unsettling a weight of 0 or 1.

    Newton's method moves the fractional weights, and shifts mass between blocks of one type. If
    those have too little effect on the density, all weights are moved instead.
    """
    masses, block_type, weights = split
    for _ in range(4):
        shortfall = rho - masses @ weights @ masses
        if abs(shortfall) <= 1e-14 * rho:
            return Split(masses, block_type, weights)
        weight_direction = weights * (1 - weights)
        mass_direction = centred_within_type(2 * weights @ masses, masses, block_type)
        density_slope = masses @ weight_direction @ masses + masses @ mass_direction**2
        if density_slope <= 10 * abs(shortfall):
            break
        step = shortfall / density_slope
        masses = masses * (1 + step * mass_direction)
        weights = weights + step * weight_direction
    return Split(masses, block_type, project_to_density(weights, masses, rho))
