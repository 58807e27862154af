"""How far the weights and directions that a comparison leaves out would move its mean field."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from abm.importing.listed_links import (
    DIRECTIONS,
    MAX_WEIGHT,
    WATCHES,
    LinkOptions,
    is_symmetric,
)
from abm.internal import resolve_payoff_scale
from abm.parameters.table import Parameters
from experiments.comparing.given_network import LoadedNetwork
from experiments.sources.network_theory import NetworkAnalysis
from meanfield.internal import graph_steady_state

_WEIGHTED = "weighted"


class _Dropped(NamedTuple):
    """Whether the source has weights, and whether it has directions, that go unused."""

    weights: bool
    directions: bool


def mean_fields_with_dropped(
    loaded: LoadedNetwork, analysis: NetworkAnalysis, parameters: Parameters
) -> dict[str, float | None]:
    """Return the mean field on the graph with each option that would keep what is now dropped.

    The keys are "weighted", "watches" and "influences", as far as they apply. Each is added alone
    to the options in use, and the agents stay where they are. A value is None if that mean field
    does not settle.
    """
    if loaded.listed is None:
        return {}
    options = parameters.link_options
    dropped = _what_is_dropped(loaded, options)
    if not any(dropped):
        return {}
    # Links keep every matrix that they build, so a copy is used and then let go.
    listed = replace(loaded.listed)
    alternatives = {}
    if dropped.weights and listed.weights.max() <= MAX_WEIGHT:
        alternatives[_WEIGHTED] = options._replace(weighted=True)
    if dropped.directions:
        alternatives |= {name: options._replace(direction=name) for name in DIRECTIONS}
    return {
        name: _mean_field_on(listed.matrix(alternative), analysis, parameters.scale)
        for name, alternative in alternatives.items()
    }


def note_on_dropped(mean_fields: Mapping[str, float | None], in_use: float) -> str:
    """Return a remark on how far these mean fields lie from the one `in_use`, or else ""."""
    clauses: list[str] = []
    for name, value in mean_fields.items():
        flag = "--weighted" if name == _WEIGHTED else f"--direction {name}"
        subject = "it" if clauses else "the mean field on the graph"
        outcome = "not settle" if value is None else f"be {value:.4f} ({value - in_use:+.4f})"
        clauses.append(f"with {flag} {subject} would {outcome}")
    return ", ".join(clauses)


def _mean_field_on(matrix: Any, analysis: NetworkAnalysis, scale: float | str) -> float | None:
    """Return the mean field of the same agents on other links, or None if it does not settle."""
    network = analysis.network
    totals = matrix.sum(axis=1)
    resolved = resolve_payoff_scale(scale, network.n, float(totals.sum()))
    divisors = np.where(totals > 0, totals, 1) if isinstance(resolved, str) else resolved
    agents = analysis.agents.with_beta(network.beta / divisors)
    state = graph_steady_state(matrix, agents, analysis.theta, analysis.start)
    return float(state.adoption.mean()) if state.converged else None


def _what_is_dropped(loaded: LoadedNetwork, options: LinkOptions) -> _Dropped:
    """Judge whether the source has weights or directions that these options leave out."""
    assert loaded.listed is not None
    listed = replace(loaded.listed)  # as above, so that no matrix is kept
    pairs, rows = int(loaded.network.expected_edges()), len(listed.ends)
    if rows == pairs:
        both_ways, repeated = 0, False
    else:
        codes = np.sort(listed.ends[:, 0].astype(np.int64) * listed.n + listed.ends[:, 1])
        ordered_pairs = 1 + int(np.count_nonzero(np.diff(codes)))
        both_ways, repeated = ordered_pairs - pairs, ordered_pairs < rows
    # Most sources list each link once, or once each way. That is seen without building a matrix.
    all_count_once = (listed.weights == 1).all() and not repeated
    if all_count_once and both_ways == pairs and not listed.mutual.any():
        return _Dropped(weights=False, directions=False)

    weights = False
    if not options.weighted and not (all_count_once and both_ways == 0):
        weights = bool((listed.matrix(options._replace(weighted=True)).data != 1).any())
    directions = False
    if options.direction is None and not listed.mutual.all():
        meant_as_directed = loaded.says_directed or both_ways > 0 or listed.mutual.any()
        watching = options._replace(direction=WATCHES)
        directions = bool(meant_as_directed) and not is_symmetric(listed.matrix(watching))
    return _Dropped(weights, directions)
