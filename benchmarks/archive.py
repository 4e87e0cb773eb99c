"""The archive beside DuckDB and pandas: `python -m benchmarks.archive [--quick] [ROW...]`.

The input is simulated: 3,000 counties, 1,111 daily releases and 30 revisions of each day, which
makes 100 million rows. Every measurement runs in a fresh process, after its imports.
"""

import argparse
import math
import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks import archive_work as work

DAYS = 1111
SCRATCH = object()  # stands for an empty folder among a measured function's arguments


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float = math.nan
    answer: float = 0


# The work, ours, the peer, the peer's, and the highest ratio of the two that is the target.
Row = tuple[str, Measured, str, Measured, float]


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def cpu_time() -> float:
    """Of all threads, and of the programs that were started."""
    started = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + started.ru_utime + started.ru_stime


def timed(
    clock: Callable[[], float], prepare: Callable[..., work.Work], *arguments: Any
) -> Measured:
    run = prepare(*arguments)
    started = clock()
    answer = run()
    seconds = clock() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if isinstance(answer, pd.DataFrame):
        answer = len(answer) + answer.select_dtypes("number").sum().sum()
    return Measured(seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), answer or 0)


@dataclass(frozen=True)
class Bench:
    """Input is generated once and kept in `folder`. Rows are given at `DAYS` or a tenth of it."""

    folder: Path
    counties: int
    clock: Callable[[], float]

    def made(self, name: str, write: Callable[..., None], *arguments: Any) -> Path:
        path, partial = self.folder / name, self.folder / f"partial-{name}"
        if not path.exists():
            shutil.rmtree(partial, ignore_errors=True)
            apart(write, partial, *arguments)
            partial.rename(path)
        return path

    def source(self, counties: int, days: int, ending: str = "parquet") -> Path:
        return self.made(f"{counties}x{days}.{ending}", work.write_simulated, counties, days)

    def archive(self, counties: int, days: int) -> Path:
        return self.made(f"{counties}x{days}.epi", work.write_archive, self.source(counties, days))

    @cache  # noqa: B019  (there is one bench, and it lives as long as the process)
    def measure(self, prepare: Callable[..., work.Work], *arguments: Any) -> Measured:
        """The fastest of seven runs, or the only one of long work."""
        runs: list[Measured] = []
        started = time.perf_counter()  # the set-up of a run may take far longer than its work
        while (
            len(runs) < 7
            and sum(run.seconds for run in runs) < 5
            and time.perf_counter() - started < 60
        ):
            with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
                given = [Path(scratch) if a is SCRATCH else a for a in arguments]
                runs.append(apart(timed, self.clock, prepare, *given))
        return min(runs, key=lambda run: run.seconds)

    def ingest(self) -> Iterator[Row]:
        for ending, counties in ("parquet", self.counties), ("csv", self.counties // 10):
            large, small = (self.source(counties, days, ending) for days in (DAYS, DAYS // 10))
            name = f"Ingest {counties * DAYS * work.REVISIONS / 1e6:.0f} million rows, {ending}"
            ours = self.measure(work.ingest, large, SCRATCH)
            peer = self.measure(work.duckdb_copy, large, SCRATCH)
            yield name, ours, "DuckDB's sorted copy", peer, 3
            yield name, ours, "a tenth of the size", self.measure(work.ingest, small, SCRATCH), 12

    def snapshot(self, county: str | None = None) -> Iterator[Row]:
        source, archive = self.source(self.counties, DAYS), self.archive(self.counties, DAYS)
        peers = {"DuckDB's `arg_max`": source}
        if county:
            copy = self.made(f"sorted-{source.name}", work.write_sorted, source)
            peers["the same on a copy sorted by county"] = copy
        small = self.archive(self.counties, DAYS // 10)
        for when, days in ("newest", DAYS), ("middle", DAYS // 2):
            name = f"{'One county' if county else 'Whole snapshot'}, {when} version"
            ours = self.measure(work.snapshot, archive, work.day(days), county)
            for peer, file in peers.items():
                theirs = self.measure(work.duckdb_snapshot, file, work.day(days), county)
                yield name, ours, peer, agreeing(theirs, ours), 1 if county else 0.5
            tenth = self.measure(work.snapshot, small, work.day(days // 10), county)
            yield name, ours, "a tenth of the size", tenth, 12

    def county(self) -> Iterator[Row]:
        return self.snapshot(work.COUNTY)

    def append(self) -> Iterator[Row]:
        def onto(counties: int, days: int) -> Measured:
            return self.measure(work.append, self.archive(counties, days), counties, days, SCRATCH)

        name, ours = "Append one release", onto(self.counties, DAYS)
        yield name, ours, "onto a tenth of the history", onto(self.counties, DAYS // 10), 2
        yield name, ours, "a tenth of the counties", onto(self.counties // 10, DAYS), 12

    def appends(self) -> Iterator[Row]:
        def after_appends(counties: int) -> Measured:
            source = self.source(counties, 1000)
            folder = self.made(f"{counties}-appended.epi", work.write_by_appends, source)
            return self.measure(work.snapshot, folder, work.day(1000))

        counties = self.counties // 10
        name, ours = f"Snapshot after 1,000 appends, {counties} counties", after_appends(counties)
        peer = self.measure(work.snapshot, self.archive(counties, 1000), work.day(1000))
        yield name, ours, "written at once", agreeing(peer, ours), 2
        yield name, ours, "a tenth of the size", after_appends(counties // 10), 12

    def weekly(self) -> Iterator[Row]:
        def nth(number: int) -> Measured:
            """The mean of ten appends from that one on, since only some of them merge files."""
            days = number - 1
            folder = self.made(f"{counties}x{days}-logged.epi", work.write_appended, counties, days)
            ten = self.measure(work.append, folder, counties, days, SCRATCH, 10)
            return Measured(ten.seconds / 10, ten.gigabytes)

        counties = self.counties // 10
        yield f"The 500th append, {counties} counties", nth(500), "the 10th", nth(10), 2

    def undo(self) -> Iterator[Row]:
        archive, rows = self.archive(self.counties, DAYS), self.counties * DAYS * work.REVISIONS
        for write in "append", "remove-release":
            ours = self.measure(work.undo, archive, self.counties, DAYS, write, SCRATCH)
            yield (
                f"Undo of {write}, {rows / 1e6:.0f} million rows",
                ours,
                "a second",
                Measured(1),
                1,
            )

    def git(self) -> Iterator[Row]:
        made = self.made("rki", work.write_repository)
        ours = self.measure(work.ingest_releases, made / "clone" / "are.tsv", True, SCRATCH)
        peer = self.measure(work.ingest_releases, made / "files", False, SCRATCH)
        yield (
            "146 commits with `--git`",
            ours,
            "the same files in a folder",
            agreeing(peer, ours),
            1.5,
        )

    def covid(self) -> Iterator[Row]:
        for name, prepare, peer, target in (
            ("Snapshots at all versions", work.all_snapshots, work.pandas_snapshots, 0.1),
            ("`revision_summary`", work.summary, work.pandas_summary, 0.2),
        ):
            name, ours = f"{name} of covid_archive_dv.rds", self.measure(prepare, 1)
            yield name, ours, "pandas", agreeing(self.measure(peer, 1), ours), target
            yield f"{name}, ten times over", self.measure(prepare, 10), "once", ours, 12

    def startup(self) -> Iterator[Row]:
        archive, command = self.archive(10, 100), Path(sys.executable).with_name("epiarchive")
        peer = launched(sys.executable, "-c", "import pandas, duckdb")
        for arguments in ["--help"], ["info", archive], ["as-of", archive, work.day(50)]:
            ours = launched(command, *arguments)
            yield f"`epiarchive {arguments[0]}`", ours, "importing pandas and DuckDB", peer, 2


def agreeing(peer: Measured, ours: Measured) -> Measured:
    if not math.isclose(peer.answer, ours.answer, rel_tol=1e-12):
        raise SystemExit(f"The answers differ: {ours.answer} is ours, {peer.answer} the peer's.")
    return peer


def launched(*command: Any) -> Measured:
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        seconds.append(time.perf_counter() - started)
    return Measured(min(seconds))


def main() -> None:
    names = ["ingest", "snapshot", "county", "append", "appends", "weekly", "undo", "git"]
    names += ["covid", "startup"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"some of: {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="a tenth of the counties")
    parser.add_argument("--folder", type=Path, help="keep the generated input here, for reruns")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(names):
        parser.error(f"there is no row {min(unknown)}")
    print("| Work | Seconds | Peak GB | Beside | Seconds | Peak GB | Ratio | Target |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory(prefix="epiarchive-") as temporary:
        clock = cpu_time if options.cpu else time.perf_counter
        bench = Bench(options.folder or Path(temporary), 300 if options.quick else 3000, clock)
        bench.folder.mkdir(parents=True, exist_ok=True)
        for name in options.rows or names:
            for title, ours, peer, theirs, target in getattr(bench, name)():
                ratio = ours.seconds / theirs.seconds
                verdict = f"at most {target}: {'met' if ratio <= target else 'missed'}"
                cells = [title, *shown(ours), peer, *shown(theirs), f"{ratio:.2f}", verdict]
                print("|", " | ".join(cells), "|", flush=True)


def shown(measured: Measured) -> tuple[str, str]:
    memory = "" if math.isnan(measured.gigabytes) else f"{measured.gigabytes:.2f}"
    return f"{measured.seconds:.3g}", memory


if __name__ == "__main__":
    main()
