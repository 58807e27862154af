"""How far the weights and directions that a comparison leaves out would move its mean field."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abm.importing.listed_links import (
    DIRECTIONS,
    MAX_TOTAL_WEIGHT,
)
from abm.internal import resolve_payoff_scale
from abm.parameters.table import Parameters
from experiments.comparing.given_network import LoadedNetwork
from experiments.sources.network_theory import NetworkAnalysis
from meanfield.internal import graph_steady_state

_WEIGHTED = "weighted"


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
    dropped = loaded.listed.dropped(options)
    if not any(dropped):
        return {}
    # Links keep every matrix that they build, so a copy is used and then let go.
    listed = replace(loaded.listed)
    alternatives = {}
    if dropped.weights and 1 / MAX_TOTAL_WEIGHT <= listed.weights.max() <= MAX_TOTAL_WEIGHT:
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
