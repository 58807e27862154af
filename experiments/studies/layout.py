"""The format of a results folder (docs/studies.md)."""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa

from experiments.formats.graphon_file import check_format
from meanfield import InputError

FORMAT_VERSION = 1
MANIFEST, SUMMARY, RUNS = "manifest.json", "summary.csv", "runs.parquet"
STATES, RATES, TRAJECTORIES = "states.csv", "rates.csv", "trajectories.parquet"
PARTS, LOCK = "parts", ".lock"

# Rows of a part. A pilot's replicates have negative indices.
ROWS = pa.schema(
    {
        "case": pa.string(),
        "replicate": pa.int64(),
        "adoption": pa.float64(),
        "controlled": pa.float64(),
        "final": pa.float64(),
        "ended_near": pa.int64(),
        "mean_square_gap": pa.float64(),
        "max_gap": pa.float64(),
        "revisions": pa.int64(),
        "path": pa.list_(pa.float64()),
    }
)
_MANIFEST_KEYS = {"format_version", "kind", "seed", "sweep", "graphons", "cases", "complete"}


class DamagedManifest(InputError):
    pass


def run_columns() -> list[str]:
    """The columns of a part that go into `runs.parquet`: those with one number a replicate."""
    return [field.name for field in ROWS if pa.types.is_primitive(field.type)]


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise DamagedManifest(f"{folder} is not a results folder: it has no {MANIFEST}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except ValueError:
        manifest = None
    if isinstance(manifest, dict) and "format_version" in manifest:
        try:
            check_format(manifest["format_version"], FORMAT_VERSION)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if manifest.keys() >= _MANIFEST_KEYS:
            return manifest
    raise DamagedManifest(f"{path} is damaged, or was not written by graphon-abm")
