"""`graphon-abm simulate`."""

from typing import Annotated, Any

import typer

from experiments.cli.options import Agents, BurnIn, Horizon, Json, Model, Seed
from experiments.cli.terminal import Terminal, fixed
from experiments.common import theory
from experiments.common.reporting import seed_or_drawn
from experiments.studies.spec import DEFAULT_HORIZON
from meanfield.internal import checks


def simulate(
    terminal: Terminal,
    n: Agents = 1000,
    horizon: Horizon = DEFAULT_HORIZON,
    burn_in: BurnIn = None,
    engine: Annotated[str, typer.Option(help="auto, compiled, or agents (Python).")] = "auto",
    seed: Seed = None,
    json: Json = False,
    *,
    model: Model,
) -> None:
    """Run the Mesa model once, on one sampled network.

    Examples:
      graphon-abm simulate --n 1000 --horizon 200 --seed 1
      graphon-abm simulate --n 10000000 --horizon 5
    """
    parameters, seed, n = model.parameters(terminal), seed_or_drawn(seed), checks.agent_count(n)
    from abm.internal import Sampler, Schedule, in_background

    graphon = parameters.build_graphon()
    sampler = Sampler.checked(graphon, n, parameters.sampling, parameters.edge_scale)
    sampler.require_room(sampler.storage(parameters.theta))
    limit = theory.Limit.of(graphon, parameters)
    burn_in, warning = theory.choose_burn_in(graphon, n, parameters, burn_in)
    schedule = Schedule.checked(n, burn_in, horizon)
    for notice in filter(None, (*limit.notices(), warning)):
        terminal.notice(notice)
    built: list[Any] = []

    def run() -> float:
        from abm import StagHuntModel

        built.append(StagHuntModel(graphon, n, engine=engine, rng=seed, **parameters.of_runs()))
        built[0].advance(0)  # compiles, or makes the agents, outside the time reported
        built[0].seconds = 0.0
        built[0].advance(schedule.burn_in)
        return float(built[0].advance(schedule.horizon))

    def tick() -> None:
        done = built[0].monitor.revisions if built else 0
        terminal.progress(
            "Simulating" if done else "Starting the engine", done, n * schedule.length
        )

    adoption = in_background(run, tick)
    run_model, predicted = built[0], theory.prediction(graphon, n, parameters)
    report = {
        "adoption": adoption,
        "J1": limit.reached.J1,
        "predicted": predicted.mean,
        "revisions": run_model.revisions,
        "seconds": run_model.seconds,
        "n": n,
        "horizon": schedule.horizon,
        "burn_in": schedule.burn_in,
        "final": run_model.adoption,
        "engine": run_model.engine,
        "storage": run_model.network.storage,
        "seed": seed,
        "steady_states": limit.records(),
        "note": predicted.reason,
    }
    if json:
        terminal.json(report)
        return
    terminal.table(
        ["n", "adoption", "J1", "gap", "predicted"],
        [
            [
                f"{n:,}",
                fixed(adoption),
                fixed(limit.reached.J1),
                fixed(adoption - limit.reached.J1, sign="+"),
                fixed(predicted.mean),
            ]
        ],
    )
    if predicted.reason:
        terminal.say(f"No prediction: {predicted.reason}.")
    each = 1e9 * run_model.seconds / max(run_model.revisions, 1)
    terminal.say(
        f"Averaged over {horizon:g} time units after a burn-in of {burn_in:g}. Seed {seed}.",
        f"{run_model.revisions:,} revisions in {run_model.seconds:.3g} s ({each:,.1f} ns each; "
        f"{run_model.engine} engine, {run_model.network.storage} graph).",
    )
