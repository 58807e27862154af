"""`graphon-abm app`."""

from typing import Annotated

import typer

from experiments.cli.model_flags import Model
from experiments.cli.options import Agents, Seed
from experiments.cli.terminal import Terminal
from experiments.runs.reporting import seed_or_drawn
from experiments.sources import graphon_theory


def app(
    terminal: Terminal,
    n: Agents = 200,
    port: Annotated[int, typer.Option(help="On 127.0.0.1.")] = 8765,
    open_browser: Annotated[bool, typer.Option("--open/--no-open", help="Open a browser.")] = True,
    seed: Seed = None,
    *,
    model: Model,
) -> None:
    """Explore the model in a browser, on this machine only.

    Example:
      graphon-abm app --n 500 --rho 0.35
    """
    from experiments.app.server import serve

    model.refuse("the page", "sampling", "edge_scale")
    parameters = model.parameters(terminal)
    graphon_theory.Limit.of(
        parameters.build_graphon(), parameters
    )  # fails here rather than in the browser
    flags = {key: str(value) if key == "graphon" else value for key, value in model.items()}
    seed = None if seed is None else seed_or_drawn(seed)
    serve({"n": n, "seed": seed, "model": flags}, port, open_browser, terminal.stop)
