"""The format of a results folder: its files, its columns, and reading its manifest.

See docs/studies.md, "The results folder".
"""

import json
from pathlib import Path
from typing import Any

import pyarrow as pa

from experiments.formats.graphon_file import check_format
from experiments.runs.rows import ROWS
from meanfield import InputError

# A folder gets the oldest format that can hold it, so that older releases still open it.
FORMAT_VERSION = 4
FORMAT_FOR_PLAIN_LINKS = 3
FORMAT_FOR_GRAPHONS = 2

MANIFEST = "manifest.json"
SUMMARY = "summary.csv"
RUNS = "runs.parquet"
STATES = "states.csv"
RATES = "rates.csv"
TRAJECTORIES = "trajectories.parquet"
TYPES = "types.csv"
PATHS = "paths.parquet"
PARTS = "parts"
NETWORKS = "networks"
LOCK = ".lock"

# A stored replicate that lacks one of these is kept, and the tables say what is missing. One that
# lacks any other column is computed again.
OPTIONAL_COLUMNS = (
    "passage_time",
    "by_type",
    "final_by_block",
    "path_sums",
    "limits",
    "reported",
    "timed",
)
NOT_RECORDED = (
    "not recorded in replicates of results format 1; "
    "the same study in a new folder gives the same replicates with it"
)
TYPE_COLUMNS = [
    "type",
    "mean",
    "ci_low",
    "ci_high",
    "J1",
    "predicted",
    "replicates",
    "note",
    "case",
]
# The columns that stand beside a study's axes elsewhere than in the summary and the runs.
FURTHER_COLUMNS = (
    *TYPE_COLUMNS,
    *("time", "deviation", "mean_field"),  # paths
    *("state", "stable", "reached"),  # states
    *("quantity", "rate", "expected", "points"),  # rates
    *("parameter", "kind", "value", "low", "high"),  # folds
    *("stable_below", "stable_above", "committed_share"),
    *("to_run", "storage", "seconds"),  # a dry run
)
_MANIFEST_KEYS = {"format_version", "kind", "seed", "sweep", "graphons", "cases", "complete"}


class DamagedManifest(InputError):
    """A folder's manifest is missing, or is not one that this package wrote."""


def run_columns() -> list[str]:
    """Return the columns that always go into `runs.parquet`, each with a number per replicate."""
    return [
        field.name
        for field in ROWS
        if pa.types.is_primitive(field.type) and field.name not in OPTIONAL_COLUMNS
    ]


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return the folder's manifest, and refuse one that is damaged or of a newer format."""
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
