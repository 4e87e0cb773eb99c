"""Cutting replays into batches of a useful length, and keeping the executor busy."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, ExitStack

import numpy as np
import pyarrow as pa

from backtest.replay.batch import Batch
from backtest.replay.executors import InProcess, Workers

# Starting workers costs a few seconds of imports, so a run with less than this left goes without.
WORTH_WORKERS_SECONDS = 6.0
TRIAL_SECONDS = 0.5  # spent in this process first, to learn the pace
IN_PROCESS_SECONDS = 0.25
WORKER_SECONDS = 0.5, 20.0  # the shortest and the longest batch that is aimed at
FIRST_BATCH = 4  # versions for a worker, before anything is known of a model's pace


class Dispatcher:
    """`left` counts each model's fits to come. The caller lowers it for those it reuses."""

    def __init__(
        self,
        left: dict[str, int],
        workers: Callable[[], AbstractContextManager[Workers]] | None,
        at_once: bool,
    ) -> None:
        self.left, self._workers, self._at_once = left, workers, at_once
        self._pace: dict[str, float] = {}  # seconds a fit
        self._executor: InProcess | Workers = InProcess()
        self._running: dict[Future[pa.Table], Batch] = {}

    def run(self, replays: Iterable[Batch]) -> Iterator[tuple[Batch, pa.Table]]:
        """Each batch with its rows, as they finish."""
        started = time.monotonic()
        with ExitStack() as stack:
            for rest in replays:
                while len(rest):
                    long = (
                        time.monotonic() - started > TRIAL_SECONDS
                        and self._seconds_left > WORTH_WORKERS_SECONDS
                    )
                    if self._workers is not None and (self._at_once or long):
                        self._executor, self._workers = stack.enter_context(self._workers()), None
                    length = self._length(rest)
                    batch, rest = rest.take(slice(length)), rest.take(slice(length, None))
                    self.left[batch.label] -= batch.fits
                    self._running[self._executor.submit(batch)] = batch
                    # One batch waits for each slot, so that no worker idles while we collect.
                    yield from self._collect(keep=2 * self._executor.slots - 1)
            yield from self._collect(keep=0)

    @property
    def _seconds_left(self) -> float:
        return sum(pace * self.left[label] for label, pace in self._pace.items())

    def _length(self, rest: Batch) -> int:
        pace, local = self._pace.get(rest.label), isinstance(self._executor, InProcess)
        if pace is None:
            return 2 if local else FIRST_BATCH
        # Long batches make the most of a model's memo, and short last ones let all end together.
        share = np.clip(self._seconds_left / (3 * self._executor.slots), *WORKER_SECONDS)
        return max(2, int((IN_PROCESS_SECONDS if local else share) / pace / rest.group.size))

    def _collect(self, keep: int) -> Iterator[tuple[Batch, pa.Table]]:
        while finished := [future for future in self._running if future.done()] or (
            wait(self._running, return_when=FIRST_COMPLETED).done
            if len(self._running) > keep
            else []
        ):
            for future in finished:
                batch, rows = self._running.pop(future), future.result()
                # The first version pays for imports and for filling the memo, so it is left out.
                later = rows["seconds"].to_numpy()[rows["version"].to_numpy() > batch.days[0]]
                if len(later):
                    self._pace[batch.label] = max(
                        later.sum() / (batch.fits - batch.group.size), 1e-5
                    )
                yield batch, rows
