"""The cost of one revision on one thread, beside graph-tool, the Python agents and the floor."""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import numba
import numpy as np

import meanfield
from abm import StagHuntModel, compiled, tuning
from abm.kernels.layout import IN_TURN
from abm.kernels.streams import below, draw
from tests.benchmarks.measuring import COMMAND, Figure, best_in_turn, whole_process

SIZES = [20, 100, 300, 1000, 4000, 10**4, 10**5, 10**6, 10**7]
PEER_SIZES = [100, 300, 1000, 4000]
SYSTEM_PYTHON = os.environ.get("GRAPH_TOOL_PYTHON", "/usr/bin/python3")
REVISIONS = 3 * 10**7
BURN_IN, SPANS, SPAN = 20, 20, 20


@numba.njit
def floor(actions, count):
    for k in range(count):
        agent = np.uint64(below(draw(np.uint64(1), k), len(actions)))
        actions[agent] = draw(np.uint64(2), k) & np.uint64(1)


def graph_tool(network):
    """Nanoseconds a revision, and adoption over each span of time."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "network.npz"), edges=network.edges(), beta=network.beta)
        script = Path(__file__).with_name("graph_tool_peer.py")
        command = [SYSTEM_PYTHON, script, path, 0.3, BURN_IN, SPANS, SPAN]
        return json.loads(subprocess.check_output(list(map(str, command)))).values()


def python_agents(network):
    model, costs, means = StagHuntModel(network, engine="agents", rng=2), [], []
    model.advance(BURN_IN)
    for _ in range(SPANS):
        model.seconds = model.revisions = 0
        means.append(model.advance(SPAN))
        costs.append(1e9 * model.seconds / model.revisions)
    return min(costs), means


def has_graph_tool():
    check = [SYSTEM_PYTHON, "-c", "import graph_tool"]
    return (
        Path(SYSTEM_PYTHON).exists() and not subprocess.run(check, capture_output=True).returncode
    )


def revision_costs(curves):
    models = {n: StagHuntModel(n=n, rng=1) for n in SIZES}
    works = {n: lambda m=m: m.advance(REVISIONS / m.network.n) for n, m in models.items()}
    works["floor"] = lambda: floor(np.zeros(1000, np.uint8), REVISIONS)
    ours = {name: 1e9 * best / REVISIONS for name, best in best_in_turn(works, 7).items()}
    least = ours.pop("floor")
    curves |= {"graphon-abm": ours, "floor": dict.fromkeys(SIZES, least)}
    yield Figure("floor", least, "ns")
    for n, cost in ours.items():
        yield Figure(
            f"n = {n:,}, {models[n].network.storage}", cost, f"ns, {cost / least:.1f} floors"
        )
    yield Figure("n = 10^6 over n = 10^4", ours[10**6] / ours[10**4], "times", at_most=1.5)
    yield Figure("n = 10^7 over n = 10^4", ours[10**7] / ours[10**4], "times", at_most=2.5)

    peers = {"Python agents": python_agents, "graph-tool": graph_tool}
    if not has_graph_tool():
        print(f"graph-tool is skipped: {SYSTEM_PYTHON} lacks it (Debian: python3-graph-tool).")
        del peers["graph-tool"]
    for name, peer in peers.items():
        curves[name], worst = {}, 0
        for n in PEER_SIZES:
            curves[name][n], means = peer(models[n].network)
            long_run = models[n].advance(REVISIONS / n)
            worst = max(worst, abs(np.mean(means) - long_run) / np.std(means, ddof=1) * SPANS**0.5)
            target = {1000: 100, 4000: 1000}.get(n) if name == "graph-tool" else None
            unit = f"times ours ({curves[name][n]:,.0f} ns)"
            yield Figure(f"{name}, n = {n:,}", curves[name][n] / ours[n], unit, at_least=target)
        yield Figure(f"{name}, adoption off ours by", worst, "standard errors", at_most=4)


def ten_million():
    command = [*COMMAND, "simulate", "--n", 10**7, "--horizon", 5, "--burn-in", 0, "--seed", 1]
    with tempfile.TemporaryDirectory() as cache:
        _, peak = whole_process(command, {"NUMBA_CACHE_DIR": cache})
    yield Figure("n = 10^7, whole process with compiling", peak, "MB", at_most=600)


def large_beta():
    """From fair coins, where probing fails most, against counting every neighbour."""
    n, weights = 50_000, meanfield.design().graphon.weights
    for beta in (50, 1000):
        graphon = meanfield.BlockGraphon([0.5, 0.5], [beta, beta], weights)

        def run(graphon=graphon):
            StagHuntModel(graphon, n, rng=1).advance(0.2)

        def count():
            with mock.patch.object(
                compiled, "kernel_of", return_value=tuning.Kernel(IN_TURN, 16, 0, 1e4)
            ):
                run()

        best = best_in_turn({"chosen": run, "count": count}, 3)
        yield Figure(
            f"beta = {beta} over a plain count", best["chosen"] / best["count"], "times", at_most=4
        )


def draw_costs(path, curves):
    from experiments.figures.style import PALETTE, figure_at

    with figure_at(path, 6.4, 3.8) as figure:
        axes = figure.subplots()
        for (name, costs), colour in zip(curves.items(), PALETTE, strict=False):
            axes.loglog(
                list(costs),
                list(costs.values()),
                ":" if name == "floor" else "o-",
                c=colour,
                label=name,
            )
        axes.set(xlabel="agents $n$", ylabel="nanoseconds a revision")
        axes.legend()
