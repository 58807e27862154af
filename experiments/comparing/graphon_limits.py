"""The graphons that `compare` sets beside a network, and the limit J₁ of each.

See docs/networks.md, above all "The estimated graphon".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import meanfield
from abm.internal import shares_by_block
from experiments.comparing.block_fit import fit_blocks, match_blocks, rescaled_beta
from experiments.runs.reporting import Reporter
from experiments.sources.network_theory import NetworkAnalysis
from meanfield import BlockGraphon, Population
from meanfield.internal import CutNorm, Floats, Ints, cut_norm, estimate_graphon

# The user is told if the estimated graphon's J₁ is further than this from the graph's mean field.
_ESTIMATE_TOLERANCE = 0.005
# The flows from all hare and all stag end in different states if their J₁ differ by more than this.
_DISTINCT_STATES = 1e-6


class EstimatedGraphon(NamedTuple):
    """A graphon that sees unequal degrees, with each agent's block in it and its limit J₁."""

    graphon: BlockGraphon
    blocks: Ints
    limit: float


class GraphonLimits:
    """Relates one network to its graphons, and tells the reporter of any doubts.

    Attributes:
        fitted: the graphon with one block per type.
        given: the user's own graphon, if there is one.
    """

    def __init__(
        self,
        analysis: NetworkAnalysis,
        given: BlockGraphon | None,
        named_blocks: Ints | None,
        reporter: Reporter,
    ) -> None:
        """`named_blocks` holds each node's block in the given graphon, if the nodes name them."""
        self._analysis = analysis
        self._network = analysis.network
        self._reporter = reporter
        self._fitted_blocks, self.fitted = fit_blocks(
            self._network, analysis.adjacency, analysis.theta, reporter
        )
        self.given = given
        # The reference is the graphon from which the network's distance is measured.
        if given is None:
            self._reference = self.fitted
            self._reference_blocks = self._fitted_blocks
        else:
            self._reference = given
            self._reference_blocks = match_blocks(self._network, given, named_blocks)

    def distance(self) -> CutNorm:
        """Return the network's cut distance from the given graphon, or else from the fitted one."""
        return cut_norm(self._analysis.adjacency, self._reference_blocks, self._reference.weights)

    def best_design(self, design: str) -> tuple[BlockGraphon, str]:
        """Return the design's graphon for the fitted blocks and density, and its objective."""
        fitted = self.fitted
        # A design may split a block. With numbers as types, each part still names its origin.
        numbers = [str(block) for block in range(fitted.blocks)]
        beta = rescaled_beta(fitted.beta, self._network)
        population = Population(fitted.masses, beta, numbers, **fitted.behaviour.listed())
        best = meanfield.design(design, min(fitted.density, 1), self._analysis.theta, population)
        origins = [int(number) for number in best.graphon.types]
        types = tuple(fitted.types[block] for block in origins)
        return replace(best.graphon, beta=fitted.beta[origins], types=types), best.objective

    def estimate(self) -> EstimatedGraphon:
        """Split the fitted blocks until their limit is near the mean field on the graph."""
        analysis = self._analysis
        on_graph = analysis.mean_field.adoption
        blocks, graphon = estimate_graphon(
            analysis.adjacency,
            analysis.agents.with_beta(rescaled_beta(self._network.beta, self._network)),
            self._fitted_blocks,
            self.fitted.types,
            on_graph,
            analysis.theta,
            self._start_in,
        )
        limit = self._reached_limit(graphon, self._start_in(graphon), "the estimated graphon")
        error = abs(limit - on_graph.mean())
        if error > _ESTIMATE_TOLERANCE:
            self._reporter.notice(
                f"the estimated graphon is {error:.3f} off the mean field on the graph; "
                "with local clusters or several steady states, blocks cannot do better"
            )
        return EstimatedGraphon(graphon, blocks, limit)

    def limit_of(self, graphon: BlockGraphon, name: str) -> float:
        """Return J₁ of a graphon at the network's payoff scale. Notices call it by `name`."""
        at_scale = replace(graphon, beta=rescaled_beta(graphon.beta, self._network))
        return self._reached_limit(at_scale, self._start_in(graphon), name)

    def _reached_limit(self, graphon: BlockGraphon, start: float | Floats, name: str) -> float:
        """Return the J₁ that the start leads to, with a notice if other starts lead elsewhere."""
        theta = self._analysis.theta
        lowest = meanfield.steady_state(graphon, theta, 0).J1
        reached = meanfield.steady_state(graphon, theta, start).J1
        highest = meanfield.steady_state(graphon, theta, 1).J1
        if highest - lowest > _DISTINCT_STATES:
            self._reporter.notice(
                f"{name} has several steady states, from {lowest:.4f} to {highest:.4f}; "
                f"its figure is for a start at {start_text(self._analysis.initial)}"
            )
        return reached

    def _start_in(self, graphon: BlockGraphon) -> float | Floats:
        """Return the share of each of the graphon's blocks that starts on stag."""
        initial = self._analysis.initial
        if not isinstance(initial, tuple):
            return initial
        if graphon is self.given:  # its blocks are matched to the nodes, whatever they are called
            by_agent = np.asarray(self._analysis.start)
            return _block_means(by_agent, self._reference_blocks, graphon.blocks)
        shares = shares_by_block(self._network, initial)
        by_type = dict(zip(self._network.block_types, shares, strict=True))
        return np.array([by_type[name] for name in graphon.types])


def start_text(initial: float | tuple[float, ...]) -> str:
    """Return the starting share, or the share of each type, as a notice shows it."""
    return ", ".join(f"{share:g}" for share in np.atleast_1d(initial))


def _block_means(values: Floats, blocks: Ints, count: int) -> Floats:
    """Average the agents' values in each block. An empty block gets the mean of all."""
    sizes = np.bincount(blocks, minlength=count)
    totals = np.bincount(blocks, values, count)
    return np.where(sizes, totals / np.maximum(sizes, 1), values.mean())
