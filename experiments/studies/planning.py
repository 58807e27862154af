"""Planning: each combination of a study gets its graphon, burn-in and estimator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow.compute as pc

from abm.internal import Monitor, Sampler, Schedule, SubclassRuns, own_reports
from experiments.common import theory
from experiments.common.burn_in import BurnIn, burn_in_for_graphon
from experiments.common.parameters import DESIGN_KEYS, Parameters, shown
from experiments.common.reporting import Reporter
from experiments.common.statistics import CONTROLLED, PLAIN
from experiments.formats.graphon_file import from_record
from experiments.studies.cases import Case, Subclass, case_id, case_name, stream_id
from experiments.studies.spec import Study
from experiments.studies.summary import reserved_names
from experiments.studies.user_model import UserModel, explained
from meanfield import BlockGraphon, InputError
from meanfield.internal import ControlVariate, control_variate

_MOST_RECORDINGS = 20_000_000
_OWN_RULE_BURN_IN = (
    "the burn-in was chosen for the stock rule and may be too short for this model, "
    "so the mean may depend on the start; set burn_in yourself"
)


@dataclass
class Plan:
    cases: list[Case] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)


def plan(
    study: Study,
    seed: int,
    manifest: Mapping[str, Any] | None,
    stored: Mapping[str, Any],
    reporter: Reporter,
    *,
    local: bool,
) -> Plan:
    """A case in the folder's `manifest` keeps its graphon, burn-in and estimator, so that its new
    replicates match the `stored` ones on any machine and in any release."""
    entries = {entry["id"]: entry for entry in manifest["cases"]} if manifest else {}
    graphon_of = _Graphons(manifest["graphons"] if manifest else {})
    settings, result, recordings = list(study.settings()), Plan(), 0
    for done, (n, parameters, values) in enumerate(settings):
        reporter.progress("Planning", done, len(settings))
        swept = {key: shown(value) for key, value in values.items()}
        identity = case_id(study, seed, n, parameters)
        earlier = entries.get(identity) or _told_by_rows(study, stored.get(identity))
        try:
            graphon = graphon_of(parameters, earlier.get("graphon"))
            limit = theory.Limit.of(graphon, parameters)
        except InputError as error:
            result.failures[case_name(swept or {"n": n})] = str(error)
            continue
        sampler = Sampler.checked(graphon, n, parameters.sampling, parameters.edge_scale)
        sampler.require_room(sampler.storage(parameters.theta), here=local)
        Schedule.checked(n, study.burn_in or 0, study.horizon, study.interval)
        burn_in = burn_in_for_graphon(
            sampler, parameters, limit, study.burn_in, earlier.get("burn_in")
        )
        schedule = Schedule.checked(n, burn_in.time, study.horizon, study.interval)
        if study.interval and (recordings := recordings + len(schedule.times)) > _MOST_RECORDINGS:
            raise InputError(
                f"interval {study.interval:g} makes more recordings over all cases than the "
                f"limit of {_MOST_RECORDINGS:,}"
            )
        stream = stream_id(study, seed, n, parameters)
        case = Case(
            identity, stream, swept, parameters, sampler, schedule, limit, burn_in, study.passage
        )
        if study.user_model:
            case = _with_subclass(case, study.user_model, study)
        # The control variate would hide a transient that the time average is meant to include.
        free = None if case.burn_in.suffices and case.stock_rule else PLAIN
        control = _chosen_control(case, earlier.get("estimator", free))
        result.cases.append(replace(case, control=control, needs=study.needs))
    return result


class _Graphons:
    """Each distinct graphon is designed, or fails to be, once."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        self._stored = stored
        self._known: dict[object, BlockGraphon | InputError] = {}

    def __call__(self, parameters: Parameters, name: str | None) -> BlockGraphon:
        shape = (getattr(parameters, key) for key in ("graphon", "theta", *DESIGN_KEYS))
        key = name or tuple(shape)
        if key not in self._known:
            try:
                built = from_record(self._stored[name]) if name else parameters.build_graphon()
                self._known[key] = built
            except InputError as error:
                self._known[key] = error
        if isinstance(graphon := self._known[key], InputError):
            raise graphon
        return graphon


def _told_by_rows(study: Study, rows: Any) -> dict[str, Any]:
    """Without a manifest, the replicates themselves show their estimator and burn-in."""
    if rows is None:
        return {}
    told: dict[str, Any] = {
        "estimator": PLAIN if math.isnan(rows["controlled"][0].as_py()) else CONTROLLED
    }
    recorded = pc.max(pc.list_value_length(rows["path"])).as_py()
    if recorded and study.burn_in is None and study.interval is None:
        told["burn_in"] = float(recorded - 1 - Schedule(0, study.horizon).records)
    return told


def _with_subclass(case: Case, model: UserModel, study: Study) -> Case:
    """One model is built here, to learn what it changes and what it reports."""
    runs = SubclassRuns(model.model_class, case.runs)
    with explained(model.name):
        built = runs.build(0, Monitor())
        observes, reporters = runs.only_observes(built), tuple(own_reports(built, afresh=True))
    if taken := reserved_names().intersection(reporters):
        raise InputError(f"the reporter {min(taken)!r} has the name of a column; rename it")
    collector, burn_in = built.datacollector, case.burn_in
    unstored = bool(collector.agent_reporters or collector.agenttype_reporters or collector.tables)
    if not observes:
        burn_in = BurnIn(burn_in.time, _OWN_RULE_BURN_IN if study.burn_in is None else "")
    return replace(case, burn_in=burn_in, subclass=Subclass(model, observes, reporters, unstored))


def _chosen_control(case: Case, estimator: str | None) -> ControlVariate | None:
    """The control variate, if it buys precision more cheaply than further replicates would.

    The choice rests on the parameters alone: one made from the results would spoil the intervals.
    """
    sampler, parameters, schedule = case.sampler, case.parameters, case.schedule
    if estimator == PLAIN or not sampler.can_store:
        return None
    found = control_variate(
        sampler.graphon,
        sampler.n,
        parameters.theta,
        parameters.edge_scale,
        iid=parameters.sampling == "iid",
        horizon=schedule.horizon,
        records=schedule.records,
    )
    if found is None:
        return None
    plain, controlled = (
        sampler.seconds(parameters.theta, schedule.length, records)
        for records in (0, schedule.records)
    )
    return found if estimator == CONTROLLED or found.saving > controlled / plain else None
