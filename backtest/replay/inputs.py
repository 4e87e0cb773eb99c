"""The data files that a user's model reads as it runs, such as fitted coefficients.

No fingerprint can know them in advance. Python's audit hook reports each file that is opened, and a
result is reused only while those files are as they were.
"""

import os
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

CODE = (".py", ".pyc", ".so", ".pyd")  # the fingerprint covers these


@dataclass
class Inputs:
    """The files that a model has opened in this process."""

    read: dict[str, str] = field(default_factory=dict)  # by path, its state when last opened
    written: set[str] = field(default_factory=set)

    def listed(self) -> list[dict[str, str]]:
        """Those read, without the model's own logs and scratch files."""
        paths = sorted(self.read.keys() - self.written)
        return [{"path": path, "state": self.read[path]} for path in paths]


_watched: ContextVar[Inputs | None] = ContextVar("watched", default=None)
# A model may read a file once and remember it, so what it read counts for all of its later fits.
_by_model: dict[str, Inputs] = {}


@contextmanager
def watching(label: str, wanted: bool) -> Iterator[Inputs]:
    """Note the files that this thread opens as the inputs of the model with this label."""
    if not wanted:
        yield Inputs()
        return
    _install_hook()
    token = _watched.set(inputs := _by_model.setdefault(label, Inputs()))
    try:
        yield inputs
    finally:
        _watched.reset(token)


def state_of(path: str) -> str:
    """A file's size and the time of its last change; empty if it is not there."""
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"


@cache
def _install_hook() -> None:
    """Once, since a hook cannot be removed."""
    installed = (*site.getsitepackages(), str(Path(os.__file__).parent))
    not_data = (*installed, "/proc/", "/sys/", "/dev/")

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or (inputs := _watched.get()) is None or isinstance(arguments[0], int):
            return
        path, flags = os.fsdecode(arguments[0]), arguments[2]
        if flags & (os.O_WRONLY | os.O_RDWR):
            inputs.written.add(path)
        elif not (path.endswith(CODE) or path.startswith(not_data)) and path.isprintable():
            inputs.read[path] = state_of(path)

    sys.addaudithook(note)
