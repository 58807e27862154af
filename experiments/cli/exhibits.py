"""`graphon-abm paper` and `graphon-abm app`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from experiments import theory
from experiments.cli.options import Agents, FigureFormat, Json, Model, Seed, Workers
from experiments.cli.terminal import Terminal
from experiments.files import FIGURE_FORMATS, check_writable
from experiments.reporting import seed_or_drawn
from meanfield import checks

_SHOWN = ("a_M", "a_H", "J1")


def paper(
    terminal: Terminal,
    out: Annotated[Path, typer.Option(help="Folder for tables and figures.")] = Path(
        "results/paper"
    ),
    format: FigureFormat = "png",
    seed: Seed = None,
    workers: Workers = None,
    json: Json = False,
) -> None:
    """Reproduce the table and figures of Wang, Phi and Vasconcelos, with finite networks added.

    Example:
      graphon-abm paper --out results/paper --format pdf
    """
    checks.choice("format", format, FIGURE_FORMATS)
    check_writable(out)
    from experiments.paper.reproduce import reproduce

    table, orders, seed, figures = reproduce(out, seed, workers, format, terminal)
    consistent = orders.groupby("order", sort=False)["self_consistent"].mean().to_dict()
    if json:
        report = {"table": table.to_dict("records"), "self_consistent_share": consistent}
        terminal.json(report | {"seed": seed, "out": str(out), "figures": list(map(str, figures))})
        return
    terminal.table(
        ["rho", *(header for name in _SHOWN for header in (name, "paper", "diff."))],
        ([rho, *_cells(rows.set_index("quantity"))] for rho, rows in table.groupby("rho")),
    )
    terminal.say(
        f"{table['agrees'].sum()} of {len(table)} published numbers agree to three decimals."
    )
    for row in table[~table["agrees"]].itertuples():
        terminal.say(
            f"Differs: {row.quantity} at rho = {row.rho} is {row.computed:.4f}, "
            f"published as {row.published}."
        )
    shares = ", ".join(f"{order} {share:.0%}" for order, share in consistent.items() if share)
    terminal.say(
        f"Self-consistent orders over rho and the human share: {shares}; no other.",
        f"Seed {seed}. Tables and figures in {out}.",
    )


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
    theory.Limit.of(parameters.build_graphon(), parameters)  # fails here rather than in the browser
    flags = {key: str(value) if key == "graphon" else value for key, value in model.items()}
    seed = None if seed is None else seed_or_drawn(seed)
    serve({"n": n, "seed": seed, "model": flags}, port, open_browser)


def _cells(rows: Any) -> list[str]:
    formats = {"computed": ".4f", "published": ".3f", "difference": "+.4f"}
    return [f"{rows.loc[name, key]:{form}}" for name in _SHOWN for key, form in formats.items()]
