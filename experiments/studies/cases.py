"""Planning: each combination of a study becomes a case with everything that a worker needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from abm.internal import Sampler, Schedule
from experiments.common import theory
from experiments.common.parameters import DESIGN_KEYS, Parameters, digest, shown
from experiments.common.reporting import Reporter
from experiments.formats.graphon_file import from_record
from experiments.studies.spec import Study
from meanfield import BlockGraphon, InputError
from meanfield.internal import ControlVariate, control_variate

PLAIN, CONTROLLED = "plain", "control-variate"


@dataclass(frozen=True, eq=False)
class Case:
    """`id` digests the seed and all that shapes a replicate; it seeds the case's streams."""

    id: str
    swept: dict[str, Any]
    parameters: Parameters
    sampler: Sampler
    schedule: Schedule
    limit: theory.Limit
    control: ControlVariate | None
    warning: str

    @property
    def n(self) -> int:
        return self.sampler.n

    @property
    def name(self) -> str:
        return case_name(self.swept or {"n": self.n})

    @property
    def estimator(self) -> str:
        return PLAIN if self.control is None else CONTROLLED

    @property
    def seconds(self) -> float:
        """A rough guess for one replicate."""
        records = 0 if self.control is None else self.schedule.records
        return self.sampler.seconds(self.parameters.theta, self.schedule.length, records)

    @property
    def storage(self) -> str:
        return self.sampler.storage(self.parameters.theta, stored=self.control is not None)

    @property
    def bytes_needed(self) -> float:
        """For one worker, which holds the model's own graph beside the replicate's."""
        own = self.sampler.storage(self.parameters.theta)
        return self.sampler.bytes_needed(own) + self.sampler.bytes_needed(self.storage)


@dataclass
class Plan:
    cases: list[Case] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)


def case_name(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def case_id(study: Study, seed: int, n: int, parameters: Parameters) -> str:
    run = {"n": n, "horizon": study.horizon, "burn_in": study.burn_in, "seed": seed}
    return digest(parameters.identity() | run)


def plan(study: Study, seed: int, manifest: Mapping[str, Any] | None, reporter: Reporter) -> Plan:
    """A case in the folder's `manifest` keeps its graphon, burn-in and estimator, so that its new
    replicates match the old on any machine and in any release."""
    stored = {entry["id"]: entry for entry in manifest["cases"]} if manifest else {}
    graphons: dict[object, BlockGraphon | InputError] = {}
    settings, result = list(study.settings()), Plan()

    def graphon_of(parameters: Parameters, earlier: Mapping[str, Any] | None) -> BlockGraphon:
        shape = (
            parameters.graphon,
            parameters.theta,
            *(getattr(parameters, k) for k in DESIGN_KEYS),
        )
        key = earlier["graphon"] if earlier else shape
        if key not in graphons:
            try:
                graphons[key] = (
                    from_record(manifest["graphons"][key])
                    if manifest and earlier
                    else parameters.build_graphon()
                )
            except InputError as error:
                graphons[key] = error
        if isinstance(graphon := graphons[key], InputError):
            raise graphon
        return graphon

    for done, (n, parameters, values) in enumerate(settings):
        reporter.progress("Planning", done, len(settings))
        swept = {key: shown(value) for key, value in values.items()}
        identity = case_id(study, seed, n, parameters)
        earlier = stored.get(identity)
        try:
            graphon = graphon_of(parameters, earlier)
            limit = theory.Limit.of(graphon, parameters)
        except InputError as error:
            result.failures[case_name(swept or {"n": n})] = str(error)
            continue
        sampler = Sampler.checked(graphon, n, parameters.sampling, parameters.edge_scale)
        sampler.require_room(sampler.storage(parameters.theta))
        burn_in, warning = theory.choose_burn_in(graphon, n, parameters, study.burn_in)
        schedule = Schedule.checked(n, earlier["burn_in"] if earlier else burn_in, study.horizon)
        # The control variate would hide a transient that the time average is meant to include.
        estimator = earlier["estimator"] if earlier else PLAIN if warning else None
        control = _chosen_control(sampler, parameters, schedule, estimator)
        case = Case(identity, swept, parameters, sampler, schedule, limit, control, warning)
        result.cases.append(case)
    return result


def _chosen_control(
    sampler: Sampler, parameters: Parameters, schedule: Schedule, estimator: str | None
) -> ControlVariate | None:
    """The control variate, if it buys precision more cheaply than further replicates would.

    The choice rests on the parameters alone: one made from the results would spoil the intervals.
    """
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
