"""Whether a study may use a folder, and the manifest that says whose folder it is."""

from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from abm.parameters.named_sources import label_or_value
from abm.parameters.table import MACHINE_KEYS
from experiments.formats.files import check_empty, check_writable, write_json
from experiments.formats.graphon_file import to_record
from experiments.runs.cases import PASSAGE_ID_SEPARATOR, Case, case_name
from experiments.runs.rows import ROWS
from experiments.sources.versions import package_versions
from experiments.studies import folder_format
from experiments.studies.case_identity import recorded_values
from experiments.studies.planning import Plan
from experiments.studies.store import Store
from experiments.studies.study_file import Study
from experiments.user_code.code_digest import digest
from meanfield import BlockGraphon, InputError
from meanfield.internal import TRAIT_DEFAULTS


def existing_manifest(folder: Path) -> dict[str, Any] | None:
    """None for a folder that is new, or whose parts must vouch for it in place of a manifest."""
    check_writable(folder)
    try:
        return folder_format.read_manifest(folder)
    except folder_format.DamagedManifest:
        pass
    if not Store(folder).by_case():
        check_empty(folder)
    return None


def check_same_study(
    folder: Path,
    manifest: Mapping[str, Any] | None,
    stored: Mapping[str, Any],
    study: Study,
    seed: int,
) -> None:
    """A study may add to a folder, but never drop or change what is in it."""
    wanted = {study.case_id(seed, n, parameters) for n, parameters, _ in study.settings()}
    stored = {name: rows for name, rows in stored.items() if PASSAGE_ID_SEPARATOR not in name}
    cases = manifest["cases"] if manifest else []
    dropped = [entry for entry in cases if entry["id"] not in wanted]
    difference = ""
    if manifest and dropped:
        ours = _settings(study, seed)
        theirs = {**dict.fromkeys(study.recording()), **manifest, **manifest["parameters"]}
        fixed = ours | ours["parameters"]
        keys = (
            "seed",
            "horizon",
            "burn_in",
            *study.recording(),
            *ours["parameters"],
            *MACHINE_KEYS,
        )
        lacking = dict.fromkeys(key for key in MACHINE_KEYS if key not in study.sweep)
        theirs, fixed = lacking | theirs, dict.fromkeys(MACHINE_KEYS) | fixed
        changed = [
            key for key in keys if key in theirs and digest(theirs[key]) != digest(fixed[key])
        ]
        if "model_code" in changed:
            there, here = (side.get("model_class") or "the stock model" for side in (theirs, ours))
            difference = f"its model is {there}, not {here}"
            if there == here:
                difference = f"the code of the model {here}, or the version of Python, has changed"
        elif changed:
            key = changed[0]
            unset = "automatic" if key == "burn_in" else "unset"
            there, here = (unset if v is None else v for v in (theirs[key], fixed[key]))
            difference = f"its {key} is {there}, not {here}"
        else:
            name = case_name(dropped[0]["swept"] or manifest["parameters"])
            source = (
                "network"
                if "network" in dropped[0]
                else "graphon"
                if "graphon" in dropped[0]
                else "family"
            )
            difference = f"its case {name} is not in this one, or its {source} has changed"
    elif (
        manifest
        and (model := study.user_model)
        and manifest.get("model_settings", model.settings) != model.settings
    ):
        difference = f"a setting of the model {model.name}, or code that it uses, has changed"
    elif manifest and manifest.get("splitting") and not study.splitting:
        difference = "it has mean passage times, and this one lacks splitting"
    elif not wanted.issuperset(stored):
        difference = "its replicates belong to other cases"
    else:
        most = 1 + max((rows["replicate"][-1].as_py() for rows in stored.values()), default=0)
        if manifest and manifest["complete"]:
            most = max(most, manifest.get("replicates", 0))
        if most > study.replicates:
            difference = f"it has {most:,} replicates, and this one only {study.replicates:,}"
    if difference:
        raise InputError(f"{folder} holds a different study ({difference}); choose another folder")


def unverified(manifest: Mapping[str, Any] | None, study: Study) -> Iterator[str]:
    """What may differ between stored replicates and new ones without our seeing it."""
    functions = (family.function for family in study.values.get("family", ()))
    for code in filter(None, (study.user_model, *functions)):
        if code.unseen:
            yield (
                f"we cannot tell whether {code.name} is as it was for the stored replicates, as we "
                f"cannot see {code.unseen[0]}; if that has changed, use a new folder"
            )
    if study.user_model and "model_settings" not in (manifest or ()):
        yield (
            f"the folder records the code of {study.user_model.name}, but not what its settings "
            "hold; if one has changed since, use a new folder"
        )


def write_manifest(
    folder: Path, kind: str, study: Study, seed: int, plan: Plan, *, complete: bool
) -> None:
    graphons: dict[str, Any] = {}

    @cache
    def name_of(graphon: BlockGraphon) -> str:
        name = digest(record := to_record(graphon))
        graphons[name] = record
        return name

    def entry(case: Case) -> dict[str, Any]:
        origin = case.source.manifest_entry(name_of)
        how = {"burn_in": case.schedule.burn_in, "estimator": case.estimator}
        return {"id": case.id, "swept": case.swept, **origin, **how}

    cases = list(map(entry, plan.cases))
    as_in_paper = graphons and not any(
        TRAIT_DEFAULTS.keys() & record.keys() for record in graphons.values()
    )
    manifest = {
        "format_version": folder_format.FORMAT_FOR_GRAPHONS
        if as_in_paper and not study.splitting and study.passage_below is None
        else folder_format.FORMAT_VERSION,
        "kind": kind,
        "complete": complete,
        **_settings(study, seed),
        "versions": package_versions(),
        "failures": plan.failures,
        "cases": cases,
        "graphons": graphons,
    }
    write_json(folder / folder_format.MANIFEST, manifest)


def rows_from(stored: Mapping[str, Any], identity: str, indices: range) -> Any:
    """A case's stored rows whose replicate lies in `indices`."""
    rows = stored.get(identity, ROWS.empty_table())
    first, end = np.searchsorted(np.asarray(rows["replicate"]), [indices.start, indices.stop])
    return rows[first:end]


def _settings(study: Study, seed: int) -> dict[str, Any]:
    n, parameters, _ = next(study.settings())
    values = {"n": n} | recorded_values(parameters)
    if "network" in study.sweep:
        del values["n"]
    return {
        "seed": seed,
        "max_replicates" if study.half_width else "replicates": study.replicates,
        "half_width": study.half_width,
        "horizon": study.horizon,
        "burn_in": study.burn_in,
        **study.recording(),
        "splitting": study.splitting,
        "model_class": study.user_model and study.user_model.name,
        **({"model_settings": study.user_model.settings} if study.user_model else {}),
        "parameters": {key: value for key, value in values.items() if key not in study.sweep},
        "sweep": {
            key: [label_or_value(value) for value in axis] for key, axis in study.sweep.items()
        },
    }
