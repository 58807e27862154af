"""Graphon files: JSON with `masses`, `beta` and `weights`, as `design --json` prints them."""

import json
import os
from pathlib import Path
from typing import Any

from experiments.formats.files import check_new, write_json
from experiments.formats.text import Notify, read_text, warn
from meanfield import BlockGraphon, InputError
from meanfield.internal import LOOKALIKES, TRAIT_DEFAULTS, checks

# Only a graphon whose agents differ from the paper's needs this format; others get format 1.
FORMAT_VERSION = 2
_NEEDED = ("masses", "beta", "weights")
_LARGEST_FILE = 64_000_000


def read_graphon(path: str | os.PathLike[str]) -> BlockGraphon:
    """Read a graphon file, such as `graphon-abm design --out` writes.

    Args:
        path: a JSON file with `masses`, `beta` and `weights`.

    Returns:
        A `BlockGraphon`.
    """
    return read_graphon_file(Path(path), warn)[0]


def write_graphon(graphon: BlockGraphon, path: str | os.PathLike[str]) -> None:
    """Save a graphon for `read_graphon`, the flag `--graphon` or a study.

    Args:
        graphon: a `BlockGraphon`.
        path: the JSON file to write. One that exists is never overwritten.
    """
    if not isinstance(graphon, BlockGraphon):
        raise InputError(
            f"write_graphon takes a BlockGraphon and then a path, not {type(graphon).__name__}"
        )
    check_new(file := Path(path))
    file.parent.mkdir(parents=True, exist_ok=True)
    write_json(file, to_file(graphon))


def read_graphon_file(path: Path, notify: Notify) -> tuple[BlockGraphon, object]:
    """The graphon, and the θ that it was designed for if the file says."""
    text = read_text(path, _LARGEST_FILE, notify)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not a graphon file") from None
    for key, value in content.items() if isinstance(content, dict) else ():
        if (meant := LOOKALIKES.get(key.strip().lower())) and isinstance(value, list):
            notify(f"{path}: the list {key!r} does nothing; call it {meant!r} if it should")
    try:
        return from_record(content), {k.lower(): v for k, v in content.items()}.get("theta")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def from_record(record: object) -> BlockGraphon:
    if not isinstance(record, dict):
        raise InputError("a graphon is a JSON object with masses, beta and weights")
    fields = {key.strip().lower(): value for key, value in record.items()}
    check_format(fields.get("format_version", 1), FORMAT_VERSION)
    for name in _NEEDED:
        if name not in fields:
            raise InputError(f"'{name}' is missing; a graphon needs masses, beta and weights")
    traits = {name: fields[name] for name in TRAIT_DEFAULTS if fields.get(name) is not None}
    if traits and fields.get("format_version") == 1:
        raise InputError(f"'{min(traits)}' needs format_version {FORMAT_VERSION}, not 1")
    return BlockGraphon(
        fields["masses"], fields["beta"], fields["weights"], fields.get("types"), **traits
    )


def to_record(graphon: BlockGraphon) -> dict[str, Any]:
    needed = {name: getattr(graphon, name).tolist() for name in _NEEDED}
    return needed | {"types": [*graphon.types]} | graphon.behaviour.listed()


def to_file(graphon: BlockGraphon) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION if graphon.behaviour.listed() else 1,
        **to_record(graphon),
    }


def check_format(version: object, newest: int) -> None:
    if checks.whole("format_version", version, 1, 10**9) > newest:
        raise InputError(f"format version {version} needs a newer release of graphon-abm")
