"""What a study asks for, from a TOML file or a mapping of the same shape."""

import math
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.parameters.checking import check_effects, check_keys, source_among
from abm.parameters.named_sources import label_or_value
from abm.parameters.table import SOURCE_KEYS, TABLE, Parameters
from experiments.formats.graphon_file import check_format
from experiments.formats.text import Notify, read_text
from experiments.runs.reporting import seed_or_drawn
from experiments.sources.source_loader import Loader, check_reading
from experiments.studies.case_identity import identifying_values
from experiments.user_code.code_digest import digest
from experiments.user_code.handling import UserCode
from meanfield import InputError
from meanfield.internal import MAX_RUNS, MAX_TIME, checks

if TYPE_CHECKING:
    from abm.internal import Passage

FORMAT_VERSION = 1
MAX_CASES = 10_000
# With the control variate, graphs differ more than runs do, so many short runs beat a few long.
DEFAULT_REPLICATES, DEFAULT_HORIZON = 600, 50.0
DEFAULT_SIZES = (20, 50, 100, 200, 500, 1000, 2000, 4000)

_COUNTS = ("replicates", "half_width", "max_replicates")
_SETTINGS = (
    "seed",
    *_COUNTS,
    "horizon",
    "burn_in",
    "interval",
    "passage",
    "passage_below",
    "splitting",
)
_TOP_KEYS = (*_SETTINGS, "format_version", "model", "sweep", "reading")
_READING_KEYS = ("reading", "nodes", "columns", "layout", "type_column", "machines")
_PARAMETER_KEYS = ("n", *TABLE)


@dataclass(frozen=True)
class Study:
    """With a `half_width`, `replicates` is the cap on each case."""

    seed: int | None
    replicates: int
    half_width: float | None
    horizon: float
    burn_in: float | None
    model: dict[str, Any]
    sweep: dict[str, list[Any]]
    interval: float | None = None
    passage: float | None = None
    passage_below: float | None = None
    splitting: bool = False
    user_model: UserCode | None = None
    needs: tuple[str, ...] = ()  # optional columns for which stored replicates are run again

    def with_model(self, model_class: object) -> "Study":
        if model_class is None:
            return self
        from abm import RewiringModel, StagHuntModel

        if not (isinstance(model_class, type) and issubclass(model_class, StagHuntModel)):
            raise InputError(
                f"the model must be a subclass of abm.StagHuntModel, not {model_class!r:.60}"
            )
        if issubclass(model_class, RewiringModel):
            raise InputError(
                f"{model_class.__name__} moves its links, but a study keeps each replicate's "
                "network fixed; use wire with local=True (--local), or mesa.batch_run"
            )
        return replace(self, user_model=UserCode(model_class))

    @property
    def values(self) -> dict[str, list[Any]]:
        """All that each given parameter takes."""
        return {key: [value] for key, value in self.model.items()} | self.sweep

    @property
    def level(self) -> "Passage | None":
        from abm.internal import Passage  # loads Numba

        if self.passage_below is not None:
            return Passage(self.passage_below, falling=True)
        return None if self.passage is None else Passage(self.passage)

    def recording(self) -> dict[str, Any]:
        """What shapes a case's rows, but not its random numbers."""
        code = self.user_model and self.user_model.digest
        return {
            "interval": self.interval,
            "passage": self.passage,
            "passage_below": self.passage_below,
            "model_code": code,
        }

    def stream_id(self, seed: int, n: int, parameters: Parameters) -> str:
        """A digest of all that shapes a case's random numbers."""
        run = {"n": n, "horizon": self.horizon, "burn_in": self.burn_in, "seed": seed}
        return digest(identifying_values(parameters) | run)

    def case_id(self, seed: int, n: int, parameters: Parameters) -> str:
        stream = self.stream_id(seed, n, parameters)
        recording = {key: value for key, value in self.recording().items() if value is not None}
        if parameters.family and parameters.family.function:
            recording["family_code"] = parameters.family.digest
        return digest(recording | {"stream": stream}) if recording else stream

    def settings(self) -> Iterator[tuple[int, Parameters, dict[str, Any]]]:
        """Each case's n, its parameters, and the swept values among them."""
        for values in product(*self.sweep.values()):
            swept = dict(zip(self.sweep, values, strict=True))
            merged = self.model | swept
            n = merged.pop("n", None)
            parameters = Parameters(**merged, given=frozenset(merged))
            yield parameters.size(n), parameters, swept


def load_study(
    source: Mapping[str, Any] | str | os.PathLike[str], notify: Notify, seed: int | None = None
) -> Study:
    """A `seed` takes the place of the file's."""
    if seed is not None:
        return replace(load_study(source, notify), seed=seed_or_drawn(seed))
    if isinstance(source, Mapping):
        return _checked(source, Path(), notify)
    path = Path(source)
    text = read_text(path, 4_000_000, notify)
    try:
        return _checked(tomllib.loads(text), path.parent, notify)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def convergence_study(
    sizes: Sequence[int] | None,
    settings: Mapping[str, Any],
    model: Mapping[str, Any],
    notify: Notify,
) -> Study:
    """`settings` are those at the top of a study file. A network has one size, its own."""
    if "network" in model:
        if sizes is not None:
            raise InputError(
                "sizes has no effect with a network, whose size is given; use a family"
            )
        return _checked({**settings, "model": model}, Path(), notify)
    listed = checks.listed("sizes", DEFAULT_SIZES if sizes is None else sizes)
    sweep = {"n": sorted(map(checks.agent_count, listed))}
    return _checked({**settings, "model": model, "sweep": sweep}, Path(), notify)


def _checked(content: Mapping[str, Any], folder: Path, notify: Notify) -> Study:
    check_format(content.get("format_version", 1), FORMAT_VERSION)
    top = {key: value for key, value in content.items() if value is not None}
    model, sweep = (top.get(table, {}) for table in ("model", "sweep"))
    _check_places(top, model, sweep)
    axes = {key: _axis(key, values) for key, values in sweep.items()}
    cases = math.prod(map(len, axes.values()))
    if cases > MAX_CASES:
        raise InputError(f"the sweep has {cases:,} cases; the limit is {MAX_CASES:,}")

    if "half_width" in top and "replicates" in top:
        raise InputError("give either replicates, or half_width with max_replicates; not both")
    if ("half_width" in top) != ("max_replicates" in top):
        raise InputError("half_width and max_replicates go together: a target, and a cap on it")
    count_key = "max_replicates" if "half_width" in top else "replicates"
    replicates = checks.whole(count_key, top.get(count_key, DEFAULT_REPLICATES), 1, MAX_RUNS)
    if cases * replicates > MAX_RUNS:
        raise InputError(
            f"{cases:,} cases of {replicates:,} replicates make {cases * replicates:,} runs; "
            f"the limit is {MAX_RUNS:,}"
        )

    def optional(key: str, low: float, high: float) -> float | None:
        return checks.number(key, top[key], low, high) if key in top else None

    horizon = top.get("horizon", DEFAULT_HORIZON)
    loader = Loader(notify, folder, top.get("reading", {}), "human_share" in (*model, *sweep))
    study = Study(
        seed=seed_or_drawn(top["seed"]) if "seed" in top else None,
        replicates=replicates,
        half_width=optional("half_width", 1e-12, 1),
        horizon=checks.number("horizon", horizon, 0, MAX_TIME, above=True),
        burn_in=optional("burn_in", 0, MAX_TIME),
        interval=optional("interval", 1e-9, MAX_TIME),
        passage=optional("passage", 0, 1),
        passage_below=optional("passage_below", 0, 1),
        splitting=_splitting(top),
        model={key: loader.checked(key, value) for key, value in model.items()},
        sweep={key: _checked_axis(key, values, loader) for key, values in axes.items()},
    )
    check_effects(study.values, notify)
    list(study.settings())  # so that a size that cannot be is refused at once
    return study


def _splitting(top: Mapping[str, Any]) -> bool:
    levels = top.keys() & {"passage", "passage_below"}
    if len(levels) > 1:
        raise InputError("give either passage or passage_below; not both")
    if not isinstance(splitting := top.get("splitting", False), bool):
        raise InputError(f"splitting must be true or false, not {splitting!r}")
    if splitting and not levels:
        raise InputError("splitting needs a level to reach: give passage or passage_below")
    return splitting


def _check_places(top: Mapping[str, Any], model: object, sweep: object) -> None:
    for key in top:
        if key in _PARAMETER_KEYS:
            raise InputError(f"'{key}' belongs under [model], or under [sweep] as a list")
        if key == "model_class":
            raise InputError("a study file never names code to run; use --model FILE.py:Class")
        if key not in _TOP_KEYS:
            hint = checks.suggestion(key, (*_TOP_KEYS, *_PARAMETER_KEYS))
            raise InputError(f"there is no key '{key}'; {hint}")
    if not isinstance(model, Mapping) or not isinstance(sweep, Mapping):
        raise InputError("model and sweep must be tables, written [model] and [sweep]")
    if not isinstance(top.get("reading", {}), Mapping):
        raise InputError("reading must be a table, written [reading]")
    for key in (*model, *sweep):
        if key in _SETTINGS:
            raise InputError(f"'{key}' belongs at the top, above [model] and [sweep]")
        if key in _READING_KEYS:
            raise InputError(f"'{key}' belongs in a table of its own, [reading]")
        if key in model and key in sweep:
            raise InputError(f"'{key}' is under both [model] and [sweep]; keep one")
    keys = [*model, *sweep]
    check_keys(keys, source_among(keys), further=["n"])
    check_reading(keys, top.get("reading"))
    for key, value in model.items():
        if isinstance(value, Mapping) or (isinstance(value, list) and key != "initial"):
            kind = "list" if isinstance(value, list) else "range"
            raise InputError(f"{key} under [model] takes one value; a {kind} belongs under [sweep]")


def _axis(key: str, values: object) -> list[Any] | Mapping[str, Any]:
    if isinstance(values, Mapping):
        items = values if key in SOURCE_KEYS else _range(key, values)
    else:
        items = checks.listed(f"{key} under [sweep]", values)
    if not items:
        raise InputError(f"{key} under [sweep] is an empty list")
    return items


def _range(key: str, span: Mapping[str, Any]) -> list[Any]:
    """Rounded to 12 digits, so that 0.3 in a range is the same case as 0.3 in a list."""
    needed, log = ("from", "to", "points"), span.get("log", False)
    for name in span:
        if name not in (*needed, "log"):
            hint = checks.suggestion(name, (*needed, "log"))
            raise InputError(f"the range of {key} has no key '{name}'; {hint}")
    if not all(name in span for name in needed) or not isinstance(log, bool):
        raise InputError(
            f"a range is written {key} = {{from = 0, to = 1, points = 11}}, "
            "with log = true if wanted"
        )
    ends = [checks.number(f"{key}.{end}", span[end], 0, 1e15, above=log) for end in needed[:2]]
    points = checks.whole(f"{key}.points", span["points"], 2, MAX_CASES)
    values = (np.geomspace if log else np.linspace)(ends[0], ends[1], points)
    if key == "n":
        return list(dict.fromkeys(map(round, values.tolist())))
    return [float(f"{value:.12g}") for value in values]


def _checked_axis(key: str, values: list[Any] | Mapping[str, Any], loader: Loader) -> list[Any]:
    labelled = values.items() if isinstance(values, Mapping) else (("", value) for value in values)
    axis = [loader.checked(key, value, str(label)) for label, value in labelled]
    seen: set[object] = set()
    for value in axis:
        if (names := {getattr(value, "digest", value), label_or_value(value)}) & seen:
            raise InputError(f"{key} lists {label_or_value(value)} twice")
        seen |= names
    return axis
