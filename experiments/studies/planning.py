"""Planning a study: each combination of values gets its source, burn-in and estimator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from abm.internal import Monitor, Schedule, SubclassRuns, key_from, own_reports, traits_declared_by
from abm.parameters.named_sources import label_or_value
from experiments.estimates import CONTROLLED, PLAIN
from experiments.runs.cases import Case, Subclass, case_name
from experiments.runs.passage_timing import plan_timing, refuse_by_theory
from experiments.runs.reporting import Reporter
from experiments.sources.burn_in import BurnIn
from experiments.sources.factory import Sources
from experiments.sources.source import Source
from experiments.studies.case_summary import reserved_names
from experiments.studies.folder_format import FURTHER_COLUMNS
from experiments.studies.study_file import Study
from experiments.user_code.handling import UserCode, errors_explained
from meanfield import InputError

_MOST_RECORDINGS = 20_000_000
_OWN_RULE_BURN_IN = (
    "the burn-in was chosen for the stock rule and may be too short for this model, "
    "so the mean may depend on the start; set burn_in yourself"
)


@dataclass
class Plan:
    """The cases that a study will run.

    Attributes:
        needs: the optional columns for which stored replicates are run again.
        cases: a case for each combination of values whose source could be made.
        failures: the cause of each failure, under the case's name. Running adds to these.
    """

    needs: tuple[str, ...]
    cases: list[Case] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def with_passage_cases(self) -> list[Case]:
        """The cases, followed by the `passage_case` of each that has one."""
        return [*self.cases, *(case.passage_case for case in self.cases if case.passage_case)]


class _Combination(NamedTuple):
    """A combination of values that is within all limits that can be checked without a run."""

    source: Source
    case_id: str
    swept: dict[str, Any]
    earlier: Mapping[str, Any]  # the case's entry in the folder's manifest; empty for a new case
    subclass: Subclass | None


def plan_study(
    study: Study,
    seed: int,
    manifest: Mapping[str, Any] | None,
    stored: Mapping[str, Any],
    reporter: Reporter,
    *,
    local: bool,
    rough: bool = False,
) -> Plan:
    """Return the plan of a study.

    A case in the folder's `manifest` keeps its graphon, burn-in and estimator, so that its new
    replicates match the `stored` ones on any machine and in any release. `local` says that the
    cases will run on this machine, and `rough` that the plan is only for a dry run.
    """
    # All combinations are checked first, so that none is refused after the pilots of another.
    sources = Sources(seed, manifest["graphons"] if manifest else {}, rough=rough)
    combinations, failures = _checked_combinations(
        study, seed, sources, manifest, stored, reporter, local=local
    )
    cases = []
    recordings = 0
    for done, combination in enumerate(combinations):
        reporter.progress("Planning", done, len(combinations))
        case = _scheduled_case(study, combination)
        if study.interval:
            recordings += len(case.schedule.times)
            if recordings > _MOST_RECORDINGS:
                raise InputError(
                    f"interval {study.interval:g} makes more recordings over all cases than the "
                    f"limit of {_MOST_RECORDINGS:,}"
                )
        if study.splitting and case.passage:
            case = replace(case, timing=plan_timing(case.source, case.passage, reporter))
        cases.append(case.with_estimator(combination.earlier.get("estimator")))
    return Plan(study.needs, cases, failures)


def _scheduled_case(study: Study, combination: _Combination) -> Case:
    """Return the combination's case with its burn-in and schedule, but no estimator yet."""
    source, subclass = combination.source, combination.subclass
    burn_in = source.burn_in(study.burn_in, combination.earlier.get("burn_in"))
    schedule = Schedule.checked(
        source.networks.total_rate, burn_in.time, study.horizon, study.interval
    )
    if subclass and not subclass.only_observes:
        burn_in = BurnIn(burn_in.time, _OWN_RULE_BURN_IN if study.burn_in is None else "")
    return Case(
        source,
        schedule,
        burn_in,
        id=combination.case_id,
        swept=combination.swept,
        passage=study.level,
        subclass=subclass,
    )


def _checked_combinations(
    study: Study,
    seed: int,
    sources: Sources,
    manifest: Mapping[str, Any] | None,
    stored: Mapping[str, Any],
    reporter: Reporter,
    *,
    local: bool,
) -> tuple[list[_Combination], dict[str, str]]:
    """Return the combinations whose source can be made, and the cause for each of the others.

    A combination that is past a limit refuses the whole study.
    """
    entries = {entry["id"]: entry for entry in manifest["cases"]} if manifest else {}
    _refuse_axes_named_as_columns(study)
    settings = list(study.settings())
    declared = traits_declared_by(study.user_model.code) if study.user_model else ()
    combinations = []
    failures = {}
    for done, (n, parameters, values) in enumerate(settings):
        reporter.progress("Checking", done, len(settings))
        swept = {axis: label_or_value(value) for axis, value in values.items()}
        case_id = study.case_id(seed, n, parameters, values)
        earlier = entries.get(case_id) or _entry_from_rows(study, stored.get(case_id))
        key = key_from(np.random.default_rng(int(study.stream_id(seed, n, parameters), 16)))
        try:
            source = sources(replace(parameters, declared=declared), n, key, earlier)
        except InputError as error:
            failures[case_name(swept or {"n": n})] = str(error)
            continue
        source.require_usable(earlier, local=local)
        Schedule.checked(n, study.burn_in or 0, study.horizon, study.interval)
        subclass = None
        if study.user_model:
            subclass = _inspect_subclass(source, study.user_model, study.own_values(values), study)
        if study.splitting and study.level:
            if subclass and not subclass.only_observes:
                raise InputError(
                    "splitting needs the compiled engine, and this model changes the rule"
                )
            refuse_by_theory(source, study.level)
        combinations.append(_Combination(source, case_id, swept, earlier, subclass))
    return combinations, failures


def _refuse_axes_named_as_columns(study: Study) -> None:
    """Refuse to sweep a keyword of the user's model whose column another would overwrite."""
    columns = reserved_names(()).union(FURTHER_COLUMNS)
    for key in study.keywords.own:
        if key in study.sweep and key in columns:
            raise InputError(
                f"the keyword {key!r} has the name of a column of the results; to sweep it, "
                "rename it in your class"
            )


def _entry_from_rows(study: Study, rows: Any) -> dict[str, Any]:
    """Recover a case's estimator and burn-in from its stored rows, if the manifest is lost."""
    if rows is None:
        return {}
    is_plain = math.isnan(rows["controlled"][0].as_py())
    entry: dict[str, Any] = {"estimator": PLAIN if is_plain else CONTROLLED}
    path_length = pc.max(pc.list_value_length(rows["path"])).as_py()
    if path_length and study.burn_in is None and study.interval is None:
        # A path holds the start, a record per time unit of the burn-in, and the horizon's records.
        entry["burn_in"] = float(path_length - 1 - Schedule(0, study.horizon).records)
    return entry


def _inspect_subclass(
    source: Source, model: UserCode, keywords: Mapping[str, Any], study: Study
) -> Subclass:
    """Build one instance of a user's model, and return what it changes and what it reports."""
    runs = SubclassRuns(model.code, source.runs, keywords)
    with errors_explained(model.name):
        instance = runs.build(0, Monitor())
        only_observes = runs.only_observes(instance)
        reporters = tuple(own_reports(instance, afresh=True))
    if taken := reserved_names(study.sweep).intersection(reporters):
        raise InputError(f"the reporter {min(taken)!r} has the name of a column; rename it")
    for name, ending in product(reporters, ("_final", "_ci_low", "_ci_high")):
        if name + ending in study.sweep:
            raise InputError(
                f"the keyword {name + ending!r} has the name of a column of the reporter {name!r}; "
                "rename one"
            )
    collector = instance.datacollector
    reports_on_agents = bool(
        collector.agent_reporters or collector.agenttype_reporters or collector.tables
    )
    return Subclass(model, keywords, only_observes, reporters, reports_on_agents)
