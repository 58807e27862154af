"""The folds along a study's sweep: a table of them, and a sentence for each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from abm.parameters.row import DESIGN
from abm.parameters.table import TABLE, Parameters, keys_for
from experiments.figures.frames import BRACKET
from experiments.formats.graphon_file import from_record
from experiments.formats.value_labels import rounded
from experiments.studies.results import Tables
from meanfield import BlockGraphon, InputError
from meanfield.internal import (
    JUMP,
    MACHINE,
    PITCHFORK,
    Change,
    SettingAt,
    Trait,
    changes_between,
    is_set,
    may_hide_a_change,
    same_graphon,
    with_traits,
)

_COLUMNS = [
    *("parameter", "kind", "value", "low", "high"),
    *("stable_below", "stable_above", "state", "committed_share", "note"),
]
_WITHOUT_EFFECT = ("n", *(name for name, row in TABLE.items() if not row.moves_limit))
# A search makes some twenty designs, and a refined one takes as long as dozens of the others.
_MOST_SEARCHES, _MOST_REFINED_SEARCHES = 100, 4
_ON_GRAPHS = "on a network or a family it is not located more closely"
_TOO_MANY = "this sweep has too many such places to locate each; a smaller one will"
_OTHER_DESIGN = "the stored design is not the one that this release makes"


@dataclass(frozen=True)
class _Case:
    parameters: dict[str, Any]
    graphon: dict[str, Any] | None  # as the manifest records it
    levels: list[float]  # the J₁ of each stable state, in rising order

    @property
    def count(self) -> int:
        """Of stable states. On a graph, it is only known whether there are several."""
        return len(self.levels) if self.graphon else min(len(self.levels), 2)


def folds_table(results: Tables) -> pd.DataFrame:
    """Along the numeric axis with the most values or, if that has no fold, along the next."""
    summary, cases = results.summary, _cases_with_theory(results)
    ignored = _WITHOUT_EFFECT if results.manifest["graphons"] else ("initial",)
    axes = [name for name in results.manifest["sweep"] if name not in ignored]
    numeric = [name for name in axes if name != "n" and is_numeric_dtype(summary[name])]
    distinct = summary[summary["case"].isin(cases)].drop_duplicates(axes or None)
    for axis in sorted(numeric, key=lambda name: -summary[name].nunique()):
        others = [name for name in axes if name != axis]
        if rows := list(_folds_along(axis, others, distinct.dropna(subset=axis), cases)):
            table = pd.DataFrame(rows, columns=[*others, *_COLUMNS])
            return table.astype({name: summary[name].dtype for name in others})
    return pd.DataFrame(columns=_COLUMNS)


def fold_sentences(folds: pd.DataFrame, most: int) -> list[str]:
    others = [name for name in folds.columns if name not in _COLUMNS]
    return [_sentence(fold, others) for fold in folds[:most].to_dict("records")]


def _cases_with_theory(results: Tables) -> dict[str, _Case]:
    manifest, states = results.manifest, results.states
    stable = states[states["stable"].astype(bool)].sort_values("J1")
    levels: dict[str, list[float]] = {}
    for case, level in zip(stable["case"], stable["J1"], strict=True):
        levels.setdefault(case, []).append(level)
    return {
        entry["id"]: _Case(
            manifest["parameters"] | entry["swept"],
            manifest["graphons"].get(entry.get("graphon")),
            levels[entry["id"]],
        )
        for entry in manifest["cases"]
        if entry["id"] in levels
    }


def _folds_along(
    axis: str, others: list[str], summary: Any, cases: dict[str, _Case]
) -> Iterator[dict[str, Any]]:
    curves = summary.groupby(others, sort=False, dropna=False) if others else [((), summary)]
    steps = [
        (dict(zip(others, values, strict=True)), first, second)
        for values, rows in curves
        for first, second in pairwise(cases[case] for case in rows.sort_values(axis)["case"])
        if _worth_a_search(first, second)
    ]
    searched = _affordable([(first, second) for _, first, second in steps])
    for index, (curve, first, second) in enumerate(steps):
        low, high = first.parameters[axis], second.parameters[axis]
        changes = [Change(BRACKET, low, high, first.count, second.count)]
        note = _TOO_MANY if first.graphon else _ON_GRAPHS
        if first.graphon and index in searched:
            try:
                changes, note = _located(axis, first, second), ""
            except InputError as error:
                note = str(error)
        for change in changes:
            if change.below != change.above:
                yield curve | _row(change, axis, first.parameters) | {"note": note}


def _worth_a_search(first: _Case, second: _Case) -> bool:
    if first.graphon is None or second.graphon is None:
        return first.count != second.count
    # With no β above 4, every graphon has just one steady state.
    sharp = max(*first.graphon["beta"], *second.graphon["beta"]) > 4
    return sharp and may_hide_a_change(first.levels, second.levels)


def _affordable(steps: list[tuple[_Case, _Case]]) -> set[int]:
    """Which to search: first those sure to hold a change, and evenly spread among them."""
    chosen: set[int] = set()
    for refined, room in ((False, _MOST_SEARCHES), (True, _MOST_REFINED_SEARCHES)):
        for sure in (True, False):
            alike = [
                index
                for index, (first, second) in enumerate(steps)
                if (first.parameters.get("design") == "refined") == refined
                and (first.count != second.count) == sure
            ]
            taken = min(room, len(alike))
            chosen.update(alike[k * len(alike) // taken] for k in range(taken))
            room -= taken
    return chosen


def _located(axis: str, first: _Case, second: _Case) -> list[Change]:
    setting_at = cache(_setting_along(axis, first))
    for case in (first, second):
        if not same_graphon(setting_at(case.parameters[axis])[0], from_record(case.graphon)):
            raise InputError(_OTHER_DESIGN)
    return changes_between(setting_at, first.parameters[axis], second.parameters[axis])


def _setting_along(axis: str, case: _Case) -> SettingAt:
    """The graphon and θ that the study would have had at any value of the `axis`."""
    stored = from_record(case.graphon)
    if axis == "theta_machine":
        machines = np.array(stored.types) == MACHINE
        stored = replace(stored, own_theta=np.where(machines, np.nan, stored.own_theta))
    keys = case.parameters.keys() & set(keys_for(DESIGN))
    fixed, declared = {key: case.parameters[key] for key in keys}, _traits_in(stored)

    def setting_at(value: float) -> tuple[BlockGraphon, float]:
        values: dict[str, Any] = fixed | {axis: value}
        parameters = Parameters(**values)
        if "design" in fixed:
            return replace(parameters, declared=declared).build_graphon(), parameters.theta
        return with_traits(stored, parameters.traits), parameters.theta

    return setting_at


def _traits_in(graphon: BlockGraphon) -> tuple[Trait, ...]:
    """Those that a user's agent classes declared are recorded nowhere but in the graphon."""
    return tuple(
        Trait(name, float(value), "the stored graphon", of=type_name)
        for name in graphon.behaviour.listed()
        for type_name, value in zip(graphon.types, getattr(graphon.behaviour, name), strict=True)
        if is_set(name, value)
    )


def _row(change: Change, axis: str, parameters: dict[str, Any]) -> dict[str, Any]:
    value = np.nan if change.kind == BRACKET else change.value
    committed = axis == "human_share" and parameters.get("machines_always")
    return {
        "parameter": axis,
        "kind": change.kind,
        "value": value,
        "low": change.low,
        "high": change.high,
        "stable_below": change.below,
        "stable_above": change.above,
        "state": change.state,
        "committed_share": 1 - value if committed else np.nan,
    }


def _sentence(fold: dict[Any, Any], others: list[str]) -> str:
    name, below, above = fold["parameter"], fold["stable_below"], fold["stable_above"]
    curve = ", ".join(f"{other} = {rounded(fold[other])}" for other in others)
    curve = f" for {curve}" if curve else ""
    if fold["kind"] == BRACKET:
        return (
            f"Between {name} = {fold['low']:g} and {fold['high']:g}{curve}, the mean field "
            f"{'gains' if above > below else 'loses'} a stable state; {fold['note']}."
        )
    where = f"{name} = {fold['value']:.5g}"
    if not np.isnan(fold["committed_share"]):
        where += f" (a committed share of {fold['committed_share']:.5g})"
    if fold["kind"] == JUMP:
        return (
            f"The design jumps at {where}{curve}, and the number of stable states goes from "
            f"{below} to {above}; this is not a fold."
        )
    side = f"as {name} {'rises' if above < below else 'falls'} past it"
    if fold["kind"] == PITCHFORK:
        return f"Pitchfork at {where}{curve}: two stable states merge into one {side}."
    return f"Fold at {where}{curve}: the mean field's {fold['state']} state vanishes {side}."
