"""Powers of n, fitted across the cases of a study."""

from typing import Any

import pandas as pd

from experiments.estimates import FEWEST_POINTS, UNMEASURED, fit_rate

_EXPECTED_RATES = {"bias": -1.0, "fluctuation": -0.5, "max_gap": -0.5}
_RATE_COLUMNS = ["quantity", "rate", "ci_low", "ci_high", "expected", "points", "note"]


def rates_table(summary: Any, others: list[str], *, of_graphons: bool) -> Any:
    """A power law in n for each combination of the other axes."""
    rows = []
    if summary["n"].nunique() > 1:
        groups = summary.groupby(others, sort=False) if others else [((), summary)]
        for values, group in groups:
            labels = dict(zip(others, values, strict=True))
            rows += [labels | _rate(group, quantity) for quantity in _EXPECTED_RATES]
    table = pd.DataFrame(rows, columns=[*others, *_RATE_COLUMNS])
    # At a fixed degree the gap to the mean field stays, however large n is.
    return (
        table
        if of_graphons
        else table.assign(expected=table["expected"].where(table["quantity"] == "fluctuation"))
    )


def _rate(group: Any, quantity: str) -> dict[str, Any]:
    prefix = "" if quantity == "bias" else f"{quantity}_"
    values = group["mean"] - group["J1_rounded"] if quantity == "bias" else group[quantity]
    half_widths = (group[f"{prefix}ci_high"] - group[f"{prefix}ci_low"]) / 2
    fit, points = fit_rate(
        *(column.to_numpy(float) for column in (group["n"], values, half_widths))
    )
    note, transient = (
        "",
        "mean_field_average" in group and group["mean_field_average"].notna().any(),
    )
    if (group["steady_states"] > 1).any():
        fit, points = UNMEASURED, 0
        note = "there are several steady states"
    elif quantity != "max_gap" and ((group["burn_in"] == 0).any() or transient):
        fit, points = UNMEASURED, 0
        note = (
            "there is no burn-in" if (group["burn_in"] == 0).any() else "the burn-in is too short"
        )
    elif quantity != "fluctuation" and group["J1"].isna().all():
        note = "the rule was changed, so no limit is known"
    elif points < FEWEST_POINTS:
        note = f"too few points stand clear of the noise ({points}; a fit needs {FEWEST_POINTS})"
    row = (quantity, *fit, _EXPECTED_RATES[quantity], points, note)
    return dict(zip(_RATE_COLUMNS, row, strict=True))
