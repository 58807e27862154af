"""`graphon-abm paper`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli.options import FigureFormat, Json, Seed, Workers
from experiments.cli.terminal import Terminal
from experiments.formats.files import FIGURE_FORMATS, check_writable
from meanfield.internal import checks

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


def _cells(rows: Any) -> list[str]:
    formats = {"computed": ".4f", "published": ".3f", "difference": "+.4f"}
    return [f"{rows.loc[name, key]:{form}}" for name in _SHOWN for key, form in formats.items()]
