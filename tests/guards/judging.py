"""Counting the answers that are wrong, and the good ones that are withheld."""

from dataclasses import dataclass

import numpy as np

from experiments.sources.network_theory import NetworkAnalysis
from meanfield import InputError
from meanfield.finite.prediction import Forecaster, IndependentForecaster
from meanfield.graphs.loops import with_loops
from meanfield.graphs.pairs import Pairs
from meanfield.proven.intervals import OUTSIDE_PROOF_REASON
from tests.guards.cases import graph_case, graphon_case, independent_case


@dataclass
class Tally:
    promise: float
    given: int = 0
    wrong: int = 0
    needless: int = 0
    rightly: int = 0
    worst: float = 0.0

    def count(self, error, given):
        good = abs(error) <= self.promise
        self.given, self.wrong = self.given + given, self.wrong + (given and not good)
        self.needless += good and not given
        self.rightly += not good and not given
        self.worst = max(self.worst, abs(error) * given)

    def __str__(self):
        return (
            f"{self.given} given, {self.wrong} of them off by over {self.promise:g} (at worst "
            f"{self.worst:.4f}); withheld {self.rightly} rightly and {self.needless} needlessly"
        )


def graphon_tallies():
    return {"mean": Tally(0.01), "a type's mean": Tally(0.01), "fluctuation, relative": Tally(0.1)}


def judge_graphons(rng, count, draw=graphon_case):
    tallies = graphon_tallies()
    overall, types, spread = tallies.values()
    for _ in range(count):
        graphon, n, theta, mean, by_type, deviation, edge_scale = draw(rng)
        forecaster = Forecaster(graphon, theta, edge_scale)
        try:
            terms, answer = forecaster.rounded(n), forecaster.predict(n)
        except InputError:
            continue
        if answer.reason == OUTSIDE_PROOF_REASON:  # no fitted guard decided that
            continue
        overall.count(terms.state.J1 + terms.result.bias / n - mean, answer.mean is not None)
        if answer.mean is not None:
            errors = terms.state.adoption + terms.result.block_bias / n - by_type
            for error, given in zip(errors, forecaster.by_type(n), strict=True):
                types.count(error, bool(np.isfinite(given)))
            spread.count(
                np.sqrt(terms.result.variance / n) / deviation - 1, answer.deviation is not None
            )
    return tallies


def judge_graphs(rng, count, draw=graph_case):
    """The theory's own guard, before `compare` holds it against runs or the exact chain."""
    tally = Tally(0.005)
    for _ in range(count):
        network, theta, truth = draw(rng)
        analysis = NetworkAnalysis(network, theta, 0.5)
        if not analysis.extremes:
            (mean, error), given = truth(), analysis.prediction.adoption is not None
            pairs = Pairs(analysis.adjacency, analysis.agents, theta)
            slope = analysis.agents.active_beta
            state = pairs.solve(slope, pairs.independent(analysis.mean_field.adoption))
            unguarded = analysis.best_guess if given else with_loops(pairs, slope, state).adoption
            tally.count(max(abs(unguarded.mean() - mean) - 2 * error, 0), given)
    return {"mean": tally}


def judge_independent(rng, count):
    tallies = graphon_tallies()
    overall, types, spread = tallies.values()
    for _ in range(count):
        graphon, n, theta, mean, by_type, deviation, _ = independent_case(rng)
        forecaster = IndependentForecaster(graphon, theta, 1)
        answer, terms = forecaster.predict(n), forecaster.accuracy.terms
        unguarded = terms.state.J1 + (terms.result.bias + forecaster.response.bias[0]) / n
        overall.count(unguarded - mean, answer.mean is not None)
        if answer.mean is not None:
            for error in filter(np.isfinite, forecaster.by_type(n) - by_type):
                types.count(error, True)
        if answer.deviation is not None:
            spread.count(answer.deviation / deviation - 1, True)
    return tallies
