"""Writes to an archive, and the things that can go wrong in the middle of one."""

import errno
import io
import os
import resource
import signal
from contextlib import contextmanager
from itertools import count
from unittest.mock import patch

import pandas as pd

import epiarchive as ea
from epiarchive.readers import ingest


def day(number):
    return pd.Timestamp("2024-03-01") + pd.Timedelta(days=number)


def release(number, place="a"):
    """Each release revises one value and repeats the other."""
    return pd.DataFrame(
        {"geo_value": place, "time_value": [day(-2), day(-1)], "cases": [7, 100 + number]}
    )


def compacting_at_once():
    return patch("epiarchive.storage.draft.MAX_GENERATIONS", 1)


def create(folder):
    ingest({day(1): release(1), day(2): release(2)}, folder)


def start_again(folder):
    """Fill a folder whose first write was undone."""
    create(folder)


def append(folder):
    ea.EpiArchive.open(folder).append(release(3), version=day(3))


def compact(folder):
    with compacting_at_once():
        append(folder)


def remove(folder):
    archive = ea.EpiArchive.open(folder)
    if day(1) in archive.releases:
        archive.remove_release(day(1))


def overwrite(folder):
    ea.read_snapshots({day(5): release(5, "b")}).save(folder, overwrite=True)


def undo(folder):
    """Take back `compact`. Once that is done, make a write that changes nothing."""
    archive = ea.EpiArchive.open(folder)
    archive.undo() if day(3) in archive.releases else create(folder)


def prune(folder):
    ea.EpiArchive.open(folder).prune(keep=0)


@contextmanager
def before_each_file_operation(hook):
    """Call `hook(number, takes_space)`. If it raises, a write still leaves half of its bytes."""
    numbers = count()

    def watched(operation, takes_space):
        def call(*arguments, **options):
            hook(next(numbers), takes_space)
            return operation(*arguments, **options)

        return call

    class TornWriter(io.FileIO):
        def write(self, content):
            half = super().write(memoryview(content)[: len(content) // 2])
            return half + watched(super().write, True)(memoryview(content)[half:])

    def opened(path, mode="r", *arguments, real=io.open, **options):
        if mode == "wb":
            return watched(TornWriter, True)(path, "w")
        return watched(real, False)(path, mode, *arguments, **options)

    needs = {"mkdir": True, "fsync": True, "rename": True, "replace": True, "unlink": False}
    operations = {name: watched(getattr(os, name), space) for name, space in needs.items()}
    with patch.multiple(os, **operations), patch("io.open", opened):
        yield numbers


def one_failure(step):
    def hook(number, takes_space):
        if number == step:
            raise OSError(errno.EIO, "Input/output error")

    return hook


def disk_full_from(step):
    def hook(number, takes_space):
        if number >= step and takes_space:
            raise OSError(errno.ENOSPC, "No space left on device")

    return hook


def killed_at(step, write, folder):
    """`step` counts the operations that change the disk."""
    changes = count()

    def hook(number, takes_space):
        if takes_space and next(changes) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    with before_each_file_operation(hook):
        write(folder)


def append_with_no_room(folder):
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
    try:
        append(folder)
    except OSError as error:
        os._exit(error.errno)


def publish(folder, place, numbers, start):
    start.wait(60)
    with patch("epiarchive.storage.draft.MAX_GENERATIONS", 2):
        for number in numbers:
            ingest({day(number): release(number, place)}, folder)


def take_back(folder, times, start):
    start.wait(60)
    for _ in range(times):
        ea.EpiArchive.open(folder).undo()
