"""Running a study: compute what its folder lacks, and summarise."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from abm.internal import available_bytes, require_memory
from experiments.estimates import replicates_for
from experiments.runs.cases import Case
from experiments.runs.pools import Pool
from experiments.runs.reporting import Reporter, seed_or_drawn
from experiments.runs.rows import ROWS
from experiments.runs.workers import worker_count
from experiments.studies.cluster import Cluster, ClusterPool
from experiments.studies.folder import (
    check_same_study,
    existing_manifest,
    rows_from,
    unverified,
    write_manifest,
)
from experiments.studies.folder_format import OPTIONAL
from experiments.studies.kept_networks import keep_networks
from experiments.studies.locking import exclusive
from experiments.studies.passages import MeanPassage, mean_passage
from experiments.studies.planning import Plan, plan, redesigns
from experiments.studies.results import Tables, finished_manifest
from experiments.studies.store import Store
from experiments.studies.study_file import Study
from experiments.studies.summary import write_tables
from meanfield import InputError
from meanfield.internal import Ints

PILOT = range(-50, 0)
BYTES_A_RUN = 340  # at the peak, while the tables are written


class NothingFinished(RuntimeError):
    """Every case of a study failed."""


def run(
    study: Study,
    folder: Path,
    reporter: Reporter,
    *,
    kind: str = "study",
    workers: int | None = None,
    client: Any = None,
) -> Tables:
    workers, cluster = worker_count(workers), client and Cluster(client)
    seed, planned = prepare(study, folder, reporter, local=not cluster)
    if cluster:
        cluster.require_fit_for(max(planned.cases, key=lambda case: case.bytes_needed))
    else:
        workers = affordable_workers(planned, workers, reporter)
    with exclusive(folder, reporter.notice):
        # Another process may have come and gone while this one was planning.
        store = Store(folder)
        check_same_study(folder, existing_manifest(folder), store.by_case(), study, seed)
        if store.damaged:
            names = ", ".join(path.name for path in store.damaged)
            reporter.notice(f"damaged parts will be computed again: {names}")
        write_manifest(folder, kind, study, seed, planned, complete=False)
        store.clean()
        keep_networks(folder, study.values.get("network", ()))
        with closing(
            ClusterPool(cluster, planned.with_passage_cases, reporter) if cluster else Pool(workers)
        ) as pool:
            wanted = _wanted(study, planned, store, pool, reporter)
            _compute("Simulating", wanted, planned, store, pool, reporter)
            passages = _time_passages(study, planned, store, pool, reporter)

        reporter.progress("Summarising", 0, 1)
        finished = [case for case in wanted if case.name not in planned.failures]
        if not finished:
            raise NothingFinished("every case failed: " + _first_failure(planned))
        stored = store.by_case()
        write_tables(
            folder, finished, [rows_from(stored, c.id, wanted[c]) for c in finished], passages
        )
        write_manifest(folder, kind, study, seed, planned, complete=True)
    results = Tables(folder, finished_manifest(folder))
    if study.half_width:
        _report_misses(results, study.half_width, reporter)
    return results


def prepare(
    study: Study,
    folder: Path | None,
    reporter: Reporter,
    *,
    local: bool = True,
    rough: bool = False,
) -> tuple[int, Plan]:
    """Check and plan without writing. A study with no seed takes its folder's, or draws one."""
    manifest = existing_manifest(folder) if folder else None
    seed = seed_or_drawn(manifest["seed"] if manifest and study.seed is None else study.seed)
    stored = Store(folder).by_case() if folder else {}
    if folder:
        check_same_study(folder, manifest, stored, study, seed)
    planned = plan(study, seed, manifest, stored, reporter, local=local, rough=rough)
    if not planned.cases:
        raise InputError(next(iter(planned.failures.values())))
    runs = len(planned.cases) * study.replicates
    require_memory(BYTES_A_RUN * runs, f"the results of {runs:,} replicates")
    _report_doubts(planned, reporter)
    adds = any(
        len(missing_from(stored, case, range(study.replicates), ()))
        for case in planned.cases
        if stored
    )
    for notice in (*redesigns(planned), *(unverified(manifest, study) if adds else ())):
        reporter.notice(notice)
    return seed, planned


def affordable_workers(planned: Plan, workers: int, reporter: Reporter) -> int:
    largest = max(planned.cases, key=lambda case: case.bytes_needed)
    require_memory(largest.bytes_needed, f"the case {largest.name}")
    fitting = max(int(available_bytes() / largest.bytes_needed), 1)
    if fitting < workers:
        reporter.notice(f"memory allows only {fitting} of {workers} workers")
    return min(fitting, workers)


def missing_from(
    stored: Mapping[str, Any], case: Case, indices: range, needs: Sequence[str]
) -> Ints:
    """The replicates that are not stored, or were stored without a column that is needed now."""
    rows, absent = rows_from(stored, case.id, indices), np.ones(len(indices), bool)
    lacking = np.zeros(len(rows), bool)
    needed = [name for name in ROWS.names if name not in OPTIONAL]
    needed += [*needs, *(["final_by_block"] * case.may_find_states)]
    for name in () if case.timed else needed:
        lacking |= rows[name].is_null().to_numpy()
    absent[np.asarray(rows["replicate"]) - indices.start] = lacking
    return np.flatnonzero(absent) + indices.start


def _wanted(
    study: Study, planned: Plan, store: Store, pool: Pool, reporter: Reporter
) -> dict[Case, range]:
    if study.half_width is None:
        return dict.fromkeys(planned.cases, range(study.replicates))
    # The pilot only sets the count. Left out of the estimate, it cannot bias the interval.
    _compute("Pilot", dict.fromkeys(planned.cases, PILOT), planned, store, pool, reporter)
    stored, wanted = store.by_case(), {}
    for case in planned.cases:
        if case.name not in planned.failures:
            pilot = case.values(rows_from(stored, case.id, PILOT))
            needed = replicates_for(pilot, study.half_width, study.replicates)
            wanted[case] = range(max(needed, stored[case.id]["replicate"][-1].as_py() + 1))
    return wanted


def _time_passages(
    study: Study, planned: Plan, store: Store, pool: Pool, reporter: Reporter
) -> dict[Case, MeanPassage]:
    asked: dict[Case, range] = {}
    while study.splitting:
        stored, exact = store.by_case(), study.half_width is None
        found = {c: mean_passage(c, stored, study.replicates, exact=exact) for c in planned.cases}
        asked, before = (
            {c.passage_case: range(found[c].replicates) for c in found if c.passage_case},
            asked,
        )
        if asked == before and all(
            r.note or r.time.mean >= 0 or c.name in planned.failures for c, r in found.items()
        ):
            return found
        _compute("Timing the passage", asked, planned, store, pool, reporter)
    return {}


def _compute(
    activity: str,
    wanted: Mapping[Case, range],
    planned: Plan,
    store: Store,
    pool: Pool,
    reporter: Reporter,
) -> None:
    stored = store.by_case()
    missing = {
        case: missing_from(stored, case, indices, planned.needs) for case, indices in wanted.items()
    }
    del stored
    try:
        for finished in pool.compute(missing, planned.failures, activity, reporter):
            for rows in finished:
                store.add(rows)
            store.flush(only_if_due=True)
    finally:
        store.flush()


def _report_doubts(planned: Plan, reporter: Reporter) -> None:
    """Each kind of doubt once, with one of the cases that raise it."""
    doubts: dict[str, list[tuple[Case, str]]] = defaultdict(list)
    for case in planned.cases:
        for kind, texts in _doubts_about(case).items():
            doubts[kind] += [(case, text) for text in texts if text]
    for raised in filter(None, doubts.values()):
        case, text = raised[-1]
        if len(raised) == len(planned.cases) and all(other == text for _, other in raised):
            reporter.notice(text)
        else:
            same = sum(other == text for _, other in raised)
            name = f"{case.name} (and {same - 1} more)" if same > 1 else case.name
            alike = f" (likewise in {len(raised) - same} more cases, each with its own figures)"
            reporter.notice(f"{name}: {text}{alike * (same < len(raised))}")


def _doubts_about(case: Case) -> dict[str, list[str]]:
    doubts = {
        **case.source.notices(),
        "states": case.source.limit.notices(hint=not case.timing) if case.stock_rule else [],
        "burn-in": [case.burn_in.warning],
        "recording": [case.schedule.coarsened],
    }
    if (passage := case.passage) and (case.source.start - passage.share) * (
        0.5 - passage.falling
    ) > 0:
        side, other = ("below", "passage") if passage.falling else ("above", "passage_below")
        doubts["passage"] = [
            f"runs start {side} the passage level {passage.share:g}, so they reach it at time 0; "
            f"to time the way there, give it as {other}"
        ]
    if case.subclass and case.subclass.reports_on_agents:
        doubts["agents"] = ["a study stores model reporters, but no agent reporters or tables"]
    return doubts


def _report_misses(results: Tables, half_width: float, reporter: Reporter) -> None:
    reached = (results.summary["ci_high"] - results.summary["ci_low"]) / 2
    if missed := int((~(reached <= half_width)).sum()):
        reporter.notice(
            f"{missed} of {len(reached)} cases fall short of the half-width {half_width:g} "
            f"(the widest is {reached.max():.2g}); max_replicates or the pilot allowed too few"
        )


def _first_failure(planned: Plan) -> str:
    name, cause = next(iter(planned.failures.items()))
    return f"{name}: {cause}"
