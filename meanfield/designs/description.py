"""Describe a block graphon in plain words, for the terminal and for figures."""

from collections import Counter

import numpy as np

from meanfield.graphon import HUMAN, MACHINE, BlockGraphon

_MOST_BLOCKS_IN_WORDS = 8


def block_names(graphon: BlockGraphon) -> list[str]:
    """Return the name of each block: its type, with a number if the type has several blocks."""
    total = Counter(graphon.types)
    seen: Counter[str] = Counter()
    names = []
    for name in graphon.types:
        seen[name] += 1
        names.append(name if total[name] == 1 else f"{name} {seen[name]}")
    return names


def describe(graphon: BlockGraphon) -> str:
    """Return a phrase such as "all machines linked to each other and to 50% of the humans"."""
    present: list[int] = np.flatnonzero(graphon.masses > 0).tolist()
    unlinked = [k for k in present if graphon.degrees[k] == 0]
    weights = graphon.weights[np.ix_(present, present)]
    if np.ptp(weights) == 0:
        weight = weights[0, 0]
        return "no links" if weight == 0 else f"everyone linked{_with_probability(weight)}"
    if len(present) > _MOST_BLOCKS_IN_WORDS:
        return _summary(graphon, present, unlinked)

    # Blocks are taken by falling degree, and each link is named once, at the earlier block.
    order = sorted(
        present, key=lambda k: (-round(float(graphon.degrees[k]), 9), -float(graphon.beta[k]))
    )
    clauses = []
    for position, block in enumerate(order):
        clauses += _link_clauses(graphon, block, order[position + 1 :])
    if unlinked:
        clauses.append(f"{_group_name(graphon, unlinked)} unlinked")
    return "; ".join(clauses)


def _summary(graphon: BlockGraphon, present: list[int], unlinked: list[int]) -> str:
    """Describe a graphon that has too many blocks to name each."""
    degrees = graphon.degrees[present]
    text = f"{len(present)} blocks with degrees from {degrees.min():.3g} to {degrees.max():.3g}"
    if unlinked:
        text += f"; {_percent(graphon.masses[unlinked].sum())} of the agents unlinked"
    return text


def _link_clauses(graphon: BlockGraphon, block: int, later_blocks: list[int]) -> list[str]:
    """Describe the links within `block`, and from it to `later_blocks`.

    Each probability has a clause of its own, so that none seems to hold for another's links.
    """
    row = graphon.weights[block]
    probabilities = {row[k] for k in [block, *later_blocks] if row[k] > 0}
    clauses = []
    for weight in sorted(probabilities, reverse=True):
        partners = []
        if row[block] == weight:
            partners.append("each other")
        others = [k for k in later_blocks if row[k] == weight]
        if others:
            partners.append(_group_name(graphon, others))
        links = f"to {' and to '.join(partners)}{_with_probability(weight)}"
        clauses.append(f"{_group_name(graphon, [block])} linked {links}")
    return clauses


def _group_name(graphon: BlockGraphon, blocks: list[int]) -> str:
    """Name the agents of some blocks, as in "all machines and 50% of the humans"."""
    names = block_names(graphon)
    parts = []
    for name in dict.fromkeys(graphon.types[k] for k in blocks):
        of_this_type = [k for k, other in enumerate(graphon.types) if other == name]
        chosen = sorted(set(blocks) & set(of_this_type))
        plural = f"{name}s" if name in (HUMAN, MACHINE) else f"agents of {name}"
        if len(chosen) == len(of_this_type):
            parts.append(f"all {plural}")
            continue
        share = graphon.masses[chosen].sum() / graphon.masses[of_this_type].sum()
        part = f"{_percent(share)} of the {plural}"
        # With several linked blocks of one type, a share alone would not say which are meant.
        if np.count_nonzero(graphon.degrees[of_this_type]) > 1:
            part += f" ({', '.join(names[k] for k in chosen)})"
        parts.append(part)
    return " and ".join(parts)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _with_probability(weight: float) -> str:
    return "" if weight == 1 else f" with probability {weight:.3g}"
