"""A graphon in plain words."""

from collections import Counter

import numpy as np

from meanfield.graphon import HUMAN, MACHINE, BlockGraphon

_MOST_BLOCKS_IN_WORDS = 8


def block_names(graphon: BlockGraphon) -> list[str]:
    """Each block's type, numbered where a type has several blocks."""
    total, seen = Counter(graphon.types), Counter[str]()
    names = []
    for name in graphon.types:
        seen[name] += 1
        names.append(name if total[name] == 1 else f"{name} {seen[name]}")
    return names


def describe(graphon: BlockGraphon) -> str:
    """For example, "all machines linked to each other and to 50% of the humans"."""
    present: list[int] = np.flatnonzero(graphon.masses > 0).tolist()
    unlinked = [k for k in present if graphon.degrees[k] == 0]
    weights = graphon.weights[np.ix_(present, present)]
    if np.ptp(weights) == 0:
        return f"everyone linked{_chance(weights[0, 0])}" if weights[0, 0] else "no links"
    if len(present) > _MOST_BLOCKS_IN_WORDS:
        degrees = graphon.degrees[present]
        text = f"{len(present)} blocks with degrees from {degrees.min():.3g} to {degrees.max():.3g}"
        alone = graphon.masses[unlinked].sum()
        return f"{text}; {_percent(alone)} of the agents unlinked" if alone else text
    # Each block speaks of its links to those that have not yet spoken, best linked first.
    order = sorted(
        present, key=lambda k: (-round(float(graphon.degrees[k]), 9), -float(graphon.beta[k]))
    )
    clauses = []
    for position, k in enumerate(order):
        onward = order[position:]
        # A clause for each probability, so that none seems to hold for another's links.
        for weight in sorted({graphon.weights[k, j] for j in onward} - {0.0}, reverse=True):
            others = [j for j in onward[1:] if graphon.weights[k, j] == weight]
            partners = ["each other"] if graphon.weights[k, k] == weight else []
            partners += [_group(graphon, others)] if others else []
            links = f"to {' and to '.join(partners)}{_chance(weight)}"
            clauses.append(f"{_group(graphon, [k])} linked {links}")
    if unlinked:
        clauses.append(f"{_group(graphon, unlinked)} unlinked")
    return "; ".join(clauses)


def _group(graphon: BlockGraphon, blocks: list[int]) -> str:
    names, parts = block_names(graphon), []
    for name in dict.fromkeys(graphon.types[k] for k in blocks):
        siblings = [k for k, other in enumerate(graphon.types) if other == name]
        chosen = sorted(set(blocks) & set(siblings))
        plural = f"{name}s" if name in (HUMAN, MACHINE) else f"agents of {name}"
        if len(chosen) == len(siblings):
            parts.append(f"all {plural}")
            continue
        share = graphon.masses[chosen].sum() / graphon.masses[siblings].sum()
        # With several linked blocks of one type, a share alone would not say which are meant.
        ambiguous = np.count_nonzero(graphon.degrees[siblings]) > 1
        which = f" ({', '.join(names[k] for k in chosen)})" if ambiguous else ""
        parts.append(f"{_percent(share)} of the {plural}{which}")
    return " and ".join(parts)


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _chance(weight: float) -> str:
    return "" if weight == 1 else f" with probability {weight:.3g}"
