"""Sizes well above real use. Past them we refuse at once instead of running out of memory."""

import math
import os
from contextlib import suppress
from pathlib import Path

from epiarchive.errors import InputError

LIMITS = {
    "periods": 100_000,
    "lags": 10_000,
    "triangle cells": 200_000_000,
    "cells of periods by series": 100_000_000,
    "draws": 1_000_000,
    "drawn values": 500_000_000,
    "bytes in an unpacked workbook": 2_000_000_000,
    "bytes in an unpacked file": 20_000_000_000,
    "bytes in an unpacked zip or tar file": 4_000_000_000,
    "bytes in an unpacked R or JSON file": 2_000_000_000,
}
SMALL_BYTES = 100_000_000  # not worth asking the system about


def check_limit(what: str, size: int, remedy: str) -> None:
    if size > LIMITS[what]:
        raise InputError(f"{size:,} {what} is past the limit of {LIMITS[what]:,}. {remedy}")


def check_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that needs about `size` bytes, if the machine or a cap does not leave them."""
    if size > SMALL_BYTES and size > (room := _memory_left()):
        raise InputError(
            f"{what} would take about {size / 1e9:,.1f} GB of memory, and there are "
            f"{max(room, 0) / 1e9:,.1f} GB. {remedy}"
        )


def _memory_left() -> float:
    """The least of the machine's memory, a container's, and what `ulimit -v` still allows."""
    room = math.inf
    with suppress(AttributeError, ValueError, OSError):  # each exists only on some systems
        room = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        room = min(room, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError, OSError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            room = min(room, cap - pages * resource.getpagesize())
    return room
