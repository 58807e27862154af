"""Measuring the adoption of candidate wirings, and choosing the best of the search's finalists.

See "The search" in docs/wiring.md, step 3.
"""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from abm import Network
from abm.internal import MAX_EXACT, with_links
from experiments.comparing.measuring import Settings, measure
from experiments.estimates import Estimate
from experiments.runs.reporting import Reporter
from experiments.sources.network_theory import NetworkAnalysis, exact_or_none
from experiments.wiring.problem import Problem
from meanfield.internal import Aim, Floats, Ints

EXACT_CHAIN = "exact chain"
_FRESH_RUNS = "fresh runs"

_SEED_STREAM = 3  # keeps these random numbers apart from those of the search
_SECONDS_PER_EVALUATION = 0.75
_MAX_AGENTS_FOR_LOOP_CORRECTION = 300
_FINALISTS_WITH_LOOP_CORRECTION = 8
_FINALISTS_MEASURED = 4
_TIE_DECIMALS = 12  # exact values that agree to this many decimals tie
_LEAST_IMPROVEMENT = 1e-12


class Evaluation(NamedTuple):
    """The adoption of one network, from the exact chain or from runs."""

    adoption: Estimate
    by_agent: Floats
    method: str
    warning: str  # why the runs may not have forgotten their start; usually empty
    analysis: NetworkAnalysis


class Purpose(IntEnum):
    """What a network is measured for.

    Each purpose has its own seed. The runs that are reported have thus played no part in choosing
    the network, which would bias them upwards.
    """

    CHOOSE_FINALIST = 0
    COMPARE_WITH_GIVEN = 1
    REPORT_BEFORE = 2
    REPORT_AFTER = 3


class Evaluator:
    """Measures the agents of one network under different sets of links, each at most once."""

    def __init__(
        self, network: Network, problem: Problem, settings: Settings, reporter: Reporter
    ) -> None:
        self._network = network
        self._problem = problem
        self._settings = settings
        self._reporter = reporter
        self._cache: dict[tuple[bytes, Purpose], Evaluation] = {}

    def network_with(self, links: Ints) -> Network:
        """Return the network of the same agents with these links."""
        return with_links(self._network, self._problem.ends(links))

    def evaluate(self, links: Ints, purpose: Purpose) -> Evaluation:
        """Return the adoption with these links."""
        if self._network.n <= MAX_EXACT:
            # The exact chain has no noise, so one evaluation serves every purpose.
            purpose = Purpose.CHOOSE_FINALIST
        key = (links.tobytes(), purpose)
        if key not in self._cache:
            rng = np.random.default_rng([self._settings.seed, _SEED_STREAM, purpose.value])
            seed = int(rng.integers(2**62))
            settings = replace(self._settings, seed=seed, seconds=_SECONDS_PER_EVALUATION)
            self._cache[key] = _evaluate(self.network_with(links), settings, self._reporter)
        return self._cache[key]

    def best_networks(self, finalists: list[Ints], *, exhaustive: bool) -> Ints:
        """Return the best of the finalists, which come in the order of their predicted adoption.

        `exhaustive` says that they were picked from all allowed networks, and not by a search.
        """
        n = self._problem.n
        if exhaustive and n <= MAX_EXACT:
            return max(finalists, key=lambda links: round(self._objective(links), _TIE_DECIMALS))
        if n > _MAX_AGENTS_FOR_LOOP_CORRECTION or len(finalists) == 1:
            return finalists[0]
        ranked = sorted(
            finalists[:_FINALISTS_WITH_LOOP_CORRECTION], key=self._problem.with_loops, reverse=True
        )
        if n > MAX_EXACT and self._has_prediction(ranked[0]):
            return ranked[0]
        return max(ranked[:_FINALISTS_MEASURED], key=self._objective)

    def is_no_better(self, candidate: Ints, given: Ints) -> bool:
        """Return whether the candidate fails to improve on the given links."""
        return (
            self._objective(candidate)
            <= self._objective(given, Purpose.COMPARE_WITH_GIVEN) + _LEAST_IMPROVEMENT
        )

    def _objective(self, links: Ints, purpose: Purpose = Purpose.CHOOSE_FINALIST) -> float:
        """Return the measured adoption, with the sign that makes more of it better."""
        return Aim.at(self._settings.theta).sign * self.evaluate(links, purpose).adoption.mean

    def _has_prediction(self, links: Ints) -> bool:
        """Return whether the theory's guards allow a prediction for these links."""
        settings = self._settings
        analysis = NetworkAnalysis(self.network_with(links), settings.theta, settings.initial)
        return analysis.prediction.adoption is not None


def _evaluate(network: Network, settings: Settings, reporter: Reporter) -> Evaluation:
    """Return a network's adoption: from the exact chain if it is small, or else from runs."""
    analysis = NetworkAnalysis(network, settings.theta, settings.initial)
    if law := exact_or_none(network, settings.theta, reporter.notice):
        exact = Estimate(law.mean, law.mean, law.mean)
        return Evaluation(exact, law.by_agent, EXACT_CHAIN, "", analysis)
    runs = measure(analysis, settings, reporter)
    return Evaluation(runs.best, runs.by_agent, _FRESH_RUNS, runs.burn_in.warning, analysis)


def burn_in_warning(before: Evaluation | None, after: Evaluation) -> str:
    """Return the warning of either evaluation, or an empty string if neither has one."""
    return after.warning or (before.warning if before else "")
