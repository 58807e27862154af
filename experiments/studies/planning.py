"""Planning: each combination of a study gets its source, burn-in and estimator."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from abm.internal import Monitor, Schedule, SubclassRuns, declared_by, key_from, own_reports
from abm.parameters.named_sources import label_or_value
from experiments.estimates import CONTROLLED, PLAIN
from experiments.formats.value_labels import rounded
from experiments.runs.cases import Case, Subclass, case_name
from experiments.runs.passage_timing import plan_timing, refuse_by_theory
from experiments.runs.reporting import Reporter
from experiments.sources.burn_in import BurnIn
from experiments.sources.factory import Sources
from experiments.sources.source import Source
from experiments.studies.study_file import Study
from experiments.studies.summary import reserved_names
from experiments.user_code.handling import UserCode, errors_explained
from meanfield import BlockGraphon, InputError

_MOST_RECORDINGS = 20_000_000
_ABOUT_THE_NETWORK = ("rho", "human_share", "design")
_OWN_RULE_BURN_IN = (
    "the burn-in was chosen for the stock rule and may be too short for this model, "
    "so the mean may depend on the start; set burn_in yourself"
)


@dataclass
class Plan:
    needs: tuple[str, ...]
    cases: list[Case] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def with_passage_cases(self) -> list[Case]:
        return [*self.cases, *(case.passage_case for case in self.cases if case.passage_case)]


class _Admitted(NamedTuple):
    """A combination that is within all limits that can be checked without a run."""

    source: Source
    identity: str
    swept: dict[str, Any]
    earlier: Mapping[str, Any]
    subclass: Subclass | None


def plan(
    study: Study,
    seed: int,
    manifest: Mapping[str, Any] | None,
    stored: Mapping[str, Any],
    reporter: Reporter,
    *,
    local: bool,
    rough: bool = False,
) -> Plan:
    """A case in the folder's `manifest` keeps its graphon, burn-in and estimator, so that its new
    replicates match the `stored` ones on any machine and in any release."""
    result, recordings = Plan(study.needs), 0
    # All combinations are checked first, so that none is refused after the pilots of another.
    source_of = Sources(seed, manifest["graphons"] if manifest else {}, rough=rough)
    admitted = list(
        _admit(study, seed, source_of, manifest, stored, reporter, result.failures, local=local)
    )
    for done, (source, identity, swept, earlier, subclass) in enumerate(admitted):
        reporter.progress("Planning", done, len(admitted))
        burn_in = source.burn_in(study.burn_in, earlier.get("burn_in"))
        schedule = Schedule.checked(
            source.networks.total_rate, burn_in.time, study.horizon, study.interval
        )
        if study.interval and (recordings := recordings + len(schedule.times)) > _MOST_RECORDINGS:
            raise InputError(
                f"interval {study.interval:g} makes more recordings over all cases than the "
                f"limit of {_MOST_RECORDINGS:,}"
            )
        if subclass and not subclass.only_observes:
            burn_in = BurnIn(burn_in.time, _OWN_RULE_BURN_IN if study.burn_in is None else "")
        case = Case(source, schedule, burn_in, identity, swept, study.level, subclass=subclass)
        if study.splitting and case.passage:
            case = replace(case, timing=plan_timing(source, case.passage, reporter))
        result.cases.append(case.with_estimator(earlier.get("estimator")))
    return result


def _admit(
    study: Study,
    seed: int,
    source_of: Sources,
    manifest: Mapping[str, Any] | None,
    stored: Mapping[str, Any],
    reporter: Reporter,
    failures: dict[str, str],
    *,
    local: bool,
) -> Iterator[_Admitted]:
    """A combination whose source cannot be made is entered in `failures` instead."""
    entries = {entry["id"]: entry for entry in manifest["cases"]} if manifest else {}
    settings = list(study.settings())
    declared = declared_by(study.user_model.code) if study.user_model else ()
    for done, (n, parameters, values) in enumerate(settings):
        reporter.progress("Checking", done, len(settings))
        swept = {key: label_or_value(value) for key, value in values.items()}
        identity = study.case_id(seed, n, parameters)
        earlier = entries.get(identity) or _told_by_rows(study, stored.get(identity))
        key = key_from(np.random.default_rng(int(study.stream_id(seed, n, parameters), 16)))
        try:
            source = source_of(replace(parameters, declared=declared), n, key, earlier)
        except InputError as error:
            failures[case_name(swept or {"n": n})] = str(error)
            continue
        source.require_usable(earlier, local=local)
        Schedule.checked(n, study.burn_in or 0, study.horizon, study.interval)
        subclass = _subclass(source, study.user_model, study) if study.user_model else None
        if study.splitting and study.level:
            if subclass and not subclass.only_observes:
                raise InputError(
                    "splitting needs the compiled engine, and this model changes the rule"
                )
            refuse_by_theory(source, study.level)
        yield _Admitted(source, identity, swept, earlier, subclass)


def redesigns(planned: Plan) -> Iterator[str]:
    """A note for each axis that is not about the network, but along which the design changes."""
    designed = [
        (case.swept, case.source.graphon)
        for case in planned.cases
        if case.source.graphon and case.source.is_designed
    ]
    for key in (key for key in designed[0][0] if key not in _ABOUT_THE_NETWORK) if designed else ():
        first: dict[str, tuple[object, BlockGraphon]] = {}
        for swept, graphon in designed:
            value, before = first.setdefault(str(swept | {key: None}), (swept[key], graphon))
            if not _same_links(before, graphon):
                yield (
                    f"sweeping {key} also changes the network, since it is designed anew for each "
                    f"value (as between {rounded(value)} and {rounded(swept[key])}); to hold it "
                    'fixed, set design = "machines-first" or "uniform", or give a graphon file'
                )
                break


def _same_links(first: BlockGraphon, second: BlockGraphon) -> bool:
    one, other = (np.append(graphon.masses, graphon.weights) for graphon in (first, second))
    return len(one) == len(other) and bool(np.abs(one - other).max() < 1e-6)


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


def _subclass(source: Source, model: UserCode, study: Study) -> Subclass:
    """One model is built here, to learn what it changes and what it reports."""
    runs = SubclassRuns(model.code, source.runs)
    with errors_explained(model.name):
        built = runs.build(0, Monitor())
        observes, reporters = runs.only_observes(built), tuple(own_reports(built, afresh=True))
    if taken := reserved_names(study.sweep).intersection(reporters):
        raise InputError(f"the reporter {min(taken)!r} has the name of a column; rename it")
    collector = built.datacollector
    unstored = bool(collector.agent_reporters or collector.agenttype_reporters or collector.tables)
    return Subclass(model, observes, reporters, unstored)
