"""`graphon-abm design`."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import meanfield
from abm.parameters.table import Parameters
from experiments.cli.model_flags import Model
from experiments.cli.options import Json, Tolerance
from experiments.cli.terminal import Terminal, advice_lines, fixed
from experiments.formats.files import FIGURE_FORMATS, check_new, write_json
from experiments.formats.graphon_file import to_file
from experiments.formats.value_labels import rounded
from experiments.sources import graphon_theory
from meanfield import BlockGraphon, InputError
from meanfield.internal import (
    DESIGNS,
    MANY_TYPES,
    Aim,
    block_names,
    certificate_record,
    defaults,
    describe,
    has_many_types,
    population_in,
    proven_ceiling,
    require_paper_agents,
)

_MOST_COLUMNS = 8
_LOOSE = 0.002
_OBJECTIVES = {
    "1 - J1": "theta is above 1/2, so the potential favours action 0: designs maximise 1 - J1",
    "tie": "theta is 1/2, so all designs tie",
}


def design(
    terminal: Terminal,
    out: Annotated[
        Path | None,
        typer.Option(
            help="NAME.png, .pdf or .svg for the heat map; NAME.json or a folder for the graphon "
            "file as well."
        ),
    ] = None,
    tolerance: Tolerance = defaults.TOLERANCE,
    ceiling: Annotated[
        bool, typer.Option("--ceiling", help="Prove how much any graphon could do; takes seconds.")
    ] = False,
    json: Json = False,
    *,
    model: Model,
) -> None:
    """Design a graphon, or evaluate your own, in the limit of many agents.

    Examples:
      graphon-abm design --rho 0.35
      graphon-abm design --design refined --out best.json
      graphon-abm design --design refined --ceiling
    """
    parameters = model.parameters(terminal)
    file, picture = _targets(out) if out else (None, None)
    proof_file = _proof_beside(file) if file and ceiling else None
    check_new(*filter(None, (file, picture, proof_file)))
    if ceiling:
        require_paper_agents(
            (parameters.build_graphon() if parameters.graphon else parameters.agents).behaviour,
            parameters.theta,
            "the ceiling",
        )
    designed = None if parameters.graphon else parameters.designed()
    graphon = designed.graphon if designed else parameters.build_graphon()
    limit, theta = graphon_theory.Limit.of(graphon, parameters), parameters.theta
    adoption, worst = (
        limit.reached.adoption,
        graphon_theory.worst_off(graphon, limit.reached, theta),
    )
    report = {
        **to_file(graphon),
        "adoption": adoption,
        "J1": limit.reached.J1,
        "kappa": graphon.kappa,
        "theta": theta,
        "rho": graphon.density,
        "design": parameters.design if designed else None,
        "objective": designed.objective if designed else None,
        "description": describe(graphon),
        "residual": designed.residual if designed else None,
        "degrees": graphon.degrees,
        "worst_off": {
            "block": worst,
            "adoption": adoption[worst],
            "degree": graphon.degrees[worst],
        },
        "potential": meanfield.potential(graphon, adoption, theta),
        "steady_states": limit.records(),
        "finite_size": graphon_theory.size_advice(graphon, parameters, tolerance),
        "orders": _orders(parameters) if designed and parameters.design == "waterfill" else None,
    }
    proof = None
    if ceiling:
        bounds, proof = _ceiling(terminal, parameters, graphon)
        report |= bounds
    for notice in limit.notices():
        terminal.notice(notice)
    if designed and designed.objective in _OBJECTIVES:
        terminal.notice(_OBJECTIVES[designed.objective])
    if picture:
        from experiments.figures.graphons import draw_graphon

        picture.parent.mkdir(parents=True, exist_ok=True)
        draw_graphon(picture, graphon, f"J₁ = {limit.reached.J1:.6f}: {report['description']}")
    if file:
        write_json(file, report)
    if proof_file and proof:
        write_json(proof_file, proof)
    elif proof_file:
        terminal.notice("no certificate is needed: no agent at all can exceed this ceiling")
    if json:
        terminal.json(report)
        return
    _print(terminal, graphon, report)
    if ceiling:
        _print_ceiling(terminal, report)
    if out:
        written = filter(None, (file, picture, proof and proof_file))
        terminal.say(f"Wrote {' and '.join(map(str, written))}")


def _targets(out: Path) -> tuple[Path | None, Path]:
    suffix = out.suffix.lower().lstrip(".")
    if suffix in FIGURE_FORMATS:
        return None, out
    if suffix == "json":
        return out, out.with_suffix(".png")
    return out / "graphon.json", out / "graphon.png"


def _proof_beside(file: Path) -> Path:
    return file.with_name(
        "certificate.json" if file.stem == "graphon" else f"{file.stem}.certificate.json"
    )


def _ceiling(
    terminal: Terminal, parameters: Parameters, graphon: BlockGraphon
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The bound and how far below it each design lies, and the certificate."""
    terminal.progress("Proving the ceiling", 0, 1)
    theta, rho, population = parameters.theta, parameters.rho, parameters.population
    values = {}
    if parameters.graphon:
        rho, population = min(graphon.density, 1), population_in(graphon)
        values["your graphon"] = meanfield.steady_state(graphon, theta).J1
    if has_many_types(population):
        terminal.notice(MANY_TYPES)
    claim = (rho, min(theta, 1 - theta), population)
    bound, proof = proven_ceiling(*claim)
    for name in DESIGNS:
        with suppress(InputError):  # not every design has an answer for every population
            values[name] = meanfield.design(name, rho, theta, population).J1
    below = {name: bound - Aim.at(theta).share(J1) for name, J1 in values.items()}
    if (gap := min(below.values())) > _LOOSE:
        terminal.notice(
            f"the ceiling is {gap:.4f} above the best design here: it is loose, "
            "or a better graphon has not been found"
        )
    return {"ceiling": bound, "below_ceiling": below}, proof and certificate_record(
        proof, bound, *claim
    )


def _print_ceiling(terminal: Terminal, report: dict[str, Any]) -> None:
    objective, bound = Aim.at(report["theta"]).objective, report["ceiling"]
    terminal.say(
        f"Ceiling: from fair coins, no graphon with these agents and this density has {objective} "
        f"above {math.ceil(bound * 1e6) / 1e6:.6f}."
    )
    ranked = sorted(report["below_ceiling"].items(), key=lambda item: item[1])
    rows = ([name, fixed(bound - gap), fixed(gap)] for name, gap in ranked)
    terminal.table(["design", objective, "below the ceiling"], rows, left=1)


def _orders(parameters: Parameters) -> list[dict[str, Any]]:
    fillings = meanfield.water_fillings(parameters.rho, parameters.theta, parameters.population)
    return [
        {key: v for key, v in vars(filling).items() if key != "graphon"} for filling in fillings
    ]


def _print(terminal: Terminal, graphon: BlockGraphon, report: dict[str, Any]) -> None:
    names = block_names(graphon)
    title = {None: "Your graphon", "refined": "Best design found (not a proven optimum)"}.get(
        report["design"], f"Design {report['design']}"
    )
    terminal.say(f"{title}, density {report['rho']:.6g}: {report['description']}.")
    partners = range(graphon.blocks if graphon.blocks <= _MOST_COLUMNS else 0)
    traits = graphon.behaviour.listed()
    terminal.table(
        [
            "block",
            "mass",
            "beta",
            *traits,
            "degree",
            "adoption",
            *(f"W {names[j]}" for j in partners),
        ],
        (
            [
                name,
                fixed(graphon.masses[k], 4),
                f"{graphon.beta[k]:.4g}",
                *("-" if own[k] is None else rounded(own[k]) for own in traits.values()),
                fixed(graphon.degrees[k], 4),
                fixed(report["adoption"][k]),
                *(fixed(graphon.weights[k, j], 4) for j in partners),
            ]
            for k, name in enumerate(names)
        ),
        left=1,
    )
    if report["orders"]:
        terminal.table(
            ["order", "marginal", "water level", "J1", "self-consistent"],
            (
                [
                    " > ".join(row["order"]),
                    row["marginal"],
                    fixed(row["level"]),
                    fixed(row["J1"]),
                    "yes" if row["self_consistent"] else "no",
                ]
                for row in report["orders"]
            ),
            left=2,
        )
    worst, count = report["worst_off"], len(report["steady_states"])
    states = "one steady state" if count == 1 else "several steady states"
    terminal.say(
        f"J1 = {report['J1']:.6f}, kappa = {report['kappa']:.4f} ({states})",
        f"Worst off: {names[worst['block']]}, with adoption {worst['adoption']:.6f} "
        f"and degree {worst['degree']:.4g}.",
    )
    if report["design"] in ("sbm", "refined"):
        terminal.say(f"Residual of the optimality conditions: {report['residual']:.1e}")
    terminal.say(*advice_lines(report["finite_size"]))
