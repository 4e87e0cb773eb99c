"""How often real releases draw a caution: `python -m benchmarks.archive_cautions`.

The two packs and the hub's table are ingested as they were published. For the other feeds, the
newest snapshots of the archive stand in for the files. The folder EPIARCHIVE_DATA holds the data.
"""

import os
import tarfile
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import epiarchive as ea
from epiarchive.reading.tables import read_table

Releases = Iterable[tuple[Any, dict[str, Any]]]

SNAPSHOTS = 60
ARCHIVES: dict[str, dict[str, Any]] = {
    "flusight.rda": {},
    "nchs_archive_dt.rds": {},
    "hhs_hosp_archive_dt.rds": {},
    "covid_archive_dv.rds": {},
    "reporting_triangle-icosari-sari.csv": {"version_shift": 4},
    "reporting_triangle-survstat-rsv.csv": {"version_shift": 4},
    "reporting_triangle-nrz-influenza.csv": {"version_shift": 4},
}


def feeds(data: Path, scratch: Path) -> Iterator[tuple[str, Releases]]:
    for name in "ecdc_sari_snapshots.tar.xz", "rki_are_snapshots.tar.xz":
        with tarfile.open(data / name) as pack:
            pack.extractall(scratch / name, filter="data")
        yield name, [(file, {}) for file in sorted((scratch / name).rglob("*.?sv"))]
    table = pd.read_csv(data / "time-series.csv")
    yield "time-series.csv", [(rows, {"on_conflict": "last"}) for _, rows in table.groupby("as_of")]
    for name, options in ARCHIVES.items():
        ea.ingest(data / name, scratch / name, **options)
        archive = ea.EpiArchive.open(scratch / name)
        yield (
            name,
            ((archive.as_of(day), {"version": day}) for day in archive.releases[-SNAPSHOTS:]),
        )
    cases = read_table(data / "sragBH.rda", dates=["DT_SIN_PRI", "DT_DIGITA"], numbers=["Idade"])
    days = pd.date_range(end=cases["DT_DIGITA"].max(), periods=SNAPSHOTS, freq="7D")
    options = {"period": "week", "bins": {"Idade": "0,18,60"}}
    yield "sragBH.rda", ((cases[cases["DT_DIGITA"] <= day], options) for day in days)


def main() -> None:
    warnings.simplefilter("ignore", ea.DataWarning)
    with tempfile.TemporaryDirectory(prefix="epiarchive-") as scratch:
        for name, releases in feeds(Path(os.environ["EPIARCHIVE_DATA"]), Path(scratch)):
            folder = Path(scratch, f"{name}.epi")
            _, *later = (ea.ingest(source, folder, **given).cautions for source, given in releases)
            print(f"{name}: {sum(map(bool, later))} of {len(later)} releases", flush=True)
            for cautions in filter(None, later):
                print("  ", " | ".join(line.rpartition(os.sep)[2][:150] for line in cautions))


if __name__ == "__main__":
    main()
