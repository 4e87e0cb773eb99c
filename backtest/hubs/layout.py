"""A hubverse folder: where its files lie, and what its configuration says about them."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from epiarchive.errors import InputError

MODEL_OUTPUT, TARGET_DATA, CONFIG = "model-output", "target-data", "hub-config"
# Oracle output is made for scoring, so it comes before the time series.
TRUTH_NAMES = ("oracle-output", "time-series")
# A table's ending, with the name of a compression before or after it.
ENDING = re.compile(
    r"(\.(snappy|gz|gzip|brotli|zstd|lz4|lzo|bz2|uncompressed))?\.(csv|parquet|arrow)(\.gz)?$", re.I
)


@dataclass(frozen=True, eq=False)
class Hub:
    """A hub's folder. Its configuration may be missing.

    Attributes:
        output: The folder that holds a folder for each model.
        round_columns: The task columns whose value names the round.
        due: By the name of a round that is not a date, its last day for submissions.
        time_units: By target, the unit of its horizons: `day`, `week` or `month`.
        date_column: The column of the target's date, if the hub names one.
    """

    output: Path
    round_columns: tuple[str, ...] = ()
    due: Mapping[str, str] = field(default_factory=dict)
    time_units: Mapping[str, str] = field(default_factory=dict)
    date_column: str | None = None

    @classmethod
    def at(cls, folder: Path) -> Self | None:
        """The hub that this folder is, or whose model output it is."""
        root = folder.parent if folder.name == MODEL_OUTPUT else folder
        try:
            output = root / _config(root, "admin").get("model_output_dir", MODEL_OUTPUT)
            if not output.is_dir() or not output.resolve().is_relative_to(root.resolve()):
                return None
            rounds = _config(root, "tasks").get("rounds", [])
            named = [one for one in rounds if one.get("round_id_from_variable")]
            deadlines = {one["round_id"]: one.get("submissions_due", {}) for one in rounds}
            return cls(
                output,
                tuple(dict.fromkeys(one["round_id"] for one in named)),
                {k: v["end"] for k, v in deadlines.items() if isinstance(v.get("end"), str)},
                dict(_time_units(rounds)),
                _config(root, "target-data").get("date_col"),
            )
        except (AttributeError, KeyError, TypeError):
            raise InputError(
                f"{root / CONFIG} is not a hubverse configuration. Mend it, or name the model "
                "output's files instead of the folder."
            ) from None


def tables_in(folder: Path) -> list[Path]:
    """The CSV, Parquet and Arrow files at any depth, without hidden ones."""
    found = (file for file in folder.rglob("*") if ENDING.search(file.name) and file.is_file())
    return sorted(f for f in found if not any(p[0] == "." for p in f.relative_to(folder).parts))


def model_and_round(file: Path, hub: Hub | None) -> tuple[str, str]:
    """From a name like <round>-<team>-<model>.csv. In a hub, the file's folder names the model."""
    name = ENDING.sub("", file.name) if ENDING.search(file.name) else Path(file.stem).stem
    if file.parent.parent == hub.output if hub else file.parent.parent.name == MODEL_OUTPUT:
        model = file.parent.name.removeprefix("model_id=")
        return model, name.removesuffix(f"-{model}")
    dated = re.fullmatch(r"(\d{4}-\d\d-\d\d)-(.+)", name)
    return (dated[2], dated[1]) if dated else (name, "")


def target_data(folder: Path) -> Path | None:
    """A hub's oracle output or time series, as a file or a partitioned folder."""
    inner = folder if folder.name == TARGET_DATA else folder / TARGET_DATA
    if not inner.is_dir():
        return None
    places = (inner / f"{name}{end}" for name in TRUTH_NAMES for end in (".csv", ".parquet", ""))
    if (found := next(filter(Path.exists, places), None)) is None:
        raise InputError(
            f"{inner} holds neither oracle-output nor time-series. Name its table with --truth."
        )
    return found


def _config(root: Path, name: str) -> Any:
    if not (file := root / CONFIG / f"{name}.json").is_file():
        return {}
    try:
        return json.loads(file.read_bytes())
    except ValueError as error:
        raise InputError(f"{file} is not JSON: {error}. Mend or remove it.") from None


def _time_units(rounds: list[Any]) -> Iterator[tuple[str, str]]:
    for task in (task for one in rounds for task in one.get("model_tasks", [])):
        for target in task.get("target_metadata", []):
            if unit := target.get("time_unit"):
                yield (target.get("target_keys") or {}).get("target", ""), unit
