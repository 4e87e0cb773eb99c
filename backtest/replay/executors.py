"""Where batches run: in this process, on local cores or on Dask, behind one interface."""

import os
import pickle
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from typing import Any

import cloudpickle
import pyarrow as pa

from backtest.replay import fingerprint
from backtest.replay.batch import Batch
from epiarchive.errors import EpiArchiveError, InputError

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class InProcess:
    """Runs each batch at once. Consecutive batches of one replay share their memo."""

    slots = 1

    def __init__(self) -> None:
        self._replay: Any = None
        self._memo: dict[Any, Any] = {}

    def submit(self, batch: Batch) -> Future[pa.Table]:
        if self._replay != (batch.label, batch.group):
            self._replay, self._memo = (batch.label, batch.group), {}
        done: Future[pa.Table] = Future()
        done.set_result(batch.run(self._memo))
        return done


class Workers:
    """Other processes. A batch carries its data and its model, so they need no shared disk."""

    def __init__(self, executor: Executor, slots: int) -> None:
        self._executor, self.slots = executor, slots

    def submit(self, batch: Batch) -> Future[pa.Table]:
        try:
            parcel = cloudpickle.dumps(batch)
        except Exception as error:
            raise InputError(
                f"The model {batch.label} cannot be sent to other processes: {error}. "
                "Make it picklable, or run with --jobs 1 and no scheduler."
            ) from error
        return self._executor.submit(run_parcel, parcel, fingerprint.our_code())


def run_parcel(parcel: bytes, code: str) -> pa.Table:
    if code != fingerprint.our_code():
        raise EpiArchiveError("A worker has another version of epiarchive. Install the same one.")
    return pickle.loads(parcel).run({})


def cores(jobs: int) -> int:
    """How many processes `jobs` asks for; -1 means one for each core."""
    if jobs == -1:
        from loky import cpu_count

        return cpu_count()
    if jobs < 1:
        raise InputError(f"jobs must be 1 or more, or -1 for all cores, not {jobs}.")
    return jobs


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    from loky import BrokenProcessPool, ProcessPoolExecutor

    executor = ProcessPoolExecutor(
        count, env=ONE_THREAD, initializer=_follow, initargs=(os.getpid(),)
    )
    try:
        yield Workers(executor, count)
    except BrokenProcessPool as error:
        raise EpiArchiveError(
            f"A worker process died: {error}\n"
            "What was finished is kept: run the same command to go on."
        ) from None
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def dask_workers(scheduler: Any, models: list[Any]) -> Iterator[Workers]:
    """`scheduler` is an address or a `distributed.Client`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install epiarchive with its extra, dask."
        ) from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
        # The workers may be on machines that do not have the user's files.
        for module in {module for model in models for module in fingerprint.users_modules(model)}:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)
        yield Workers(executor, max(2, sum(client.nthreads().values())))


def _follow(parent: int) -> None:
    """End this worker when the run's process is gone, as after a kill."""
    import threading
    import time

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
