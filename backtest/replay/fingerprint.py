"""Fingerprints of models and their code: a changed model is never answered from old results."""

import ast
import hashlib
import io
import pickle
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from functools import cache
from importlib import metadata, util
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

OURS = ("epiarchive", "nowcasters", "backtest")
LIBRARIES = (
    "epiarchive",
    "duckdb",
    "highspy",
    "holidays",
    "numpy",
    "pandas",
    "pyarrow",
    "scikit-learn",
    "scipy",
    "statsmodels",
)


def fingerprint(model: Any) -> str:
    """Covers the model's options, its code, the user's modules that it imports, and our own code.

    A model that cannot be pickled gets a new fingerprint every time.
    """
    walker = _Walker()
    try:
        walker.dump(model)
        while walker.pending:
            walker.dump(walker.pending.pop(0))
    except Exception:
        return uuid.uuid4().hex
    sources = [repr(sorted(_sources(walker.modules).items())), our_code(), repr(package_versions())]
    return hashlib.sha256(walker.file.getvalue() + "".join(sources).encode()).hexdigest()


@cache
def our_code() -> str:
    """A checksum of the code that computes predictions."""
    root = Path(__file__).parent.parent
    files = sorted(file for package in OURS[:2] for file in (root / package).rglob("*.py"))
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


@cache
def package_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in LIBRARIES}


def is_users(module: str) -> bool:
    """Whether a module is the user's own, rather than ours, Python's or an installed one."""
    if module.partition(".")[0] in (*OURS, *sys.stdlib_module_names):
        return False
    # The main module's file may be that of an installed program which runs the user's code.
    file = None if module == "__main__" else _file(module)
    installed = {Path(sysconfig.get_path(kind)).name for kind in ("purelib", "platlib")}
    return file is None or not {*installed, "dist-packages"} & set(file.parts)


def users_modules(model: Any) -> list[ModuleType]:
    """The loaded modules of the user's own that a model needs."""
    walker = _Walker()
    walker.dump(model)
    names = (name for name in _sources(walker.modules) if is_users(name))
    return [sys.modules[name] for name in names if name in sys.modules]


class _Walker(pickle.Pickler):
    """Pickles the user's classes and functions by what they do, where pickle would give a name."""

    def __init__(self) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file)
        self.pending: list[Any] = []
        self.modules: set[str] = set()
        self._seen: set[int] = set()

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
            return thing.__name__
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_consts, thing.co_names
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if not isinstance(thing, type | FunctionType):
            return None
        module = thing.__module__ or "builtins"
        self.modules.add(module)
        if is_users(module) and id(thing) not in self._seen:
            self._seen.add(id(thing))
            self.pending.append(_definition(thing))
        return f"{module}.{thing.__qualname__}"


def _definition(thing: type | FunctionType) -> Any:
    """The code in memory, which differs from the file's if that was edited after the import."""
    if isinstance(thing, type):
        own = {
            k: v for k, v in vars(thing).items() if callable(v) or not k.startswith(("__", "_abc"))
        }
        wrapped = ("fget", "func", "__func__")
        unwrapped = (
            next((getattr(v, w) for w in wrapped if hasattr(v, w)), v) for v in own.values()
        )
        return thing.__bases__, list(own), [v for v in unwrapped if not hasattr(v, "__objclass__")]
    used = {
        name: thing.__globals__[name]
        for name in _names(thing.__code__)
        if name in thing.__globals__
    }
    cells = [cell.cell_contents for cell in thing.__closure__ or ()]
    return thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _sources(modules: set[str]) -> dict[str, str]:
    """A checksum for each module, and for all that the user's own among them import."""
    found: dict[str, str] = {}
    pending = list(modules - {"__main__"})
    while pending:
        if (name := pending.pop()) in found or name.partition(".")[0] in (
            *OURS,
            *sys.stdlib_module_names,
        ):
            continue
        if (file := _file(name)) is not None:
            version = getattr(sys.modules.get(name.partition(".")[0]), "__version__", "")
            loaded = version if name in modules else ""
            found[name] = hashlib.sha256(content := file.read_bytes()).hexdigest() + str(loaded)
            if is_users(name) and file.suffix == ".py":
                package = name if file.stem == "__init__" else name.rpartition(".")[0]
                pending += _imports(content, package)
    return found


def _imports(source: bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def _file(module: str) -> Path | None:
    """Where a module lies, found without importing anything."""
    if file := getattr(sys.modules.get(module), "__file__", None):
        return Path(file) if Path(file).is_file() else None
    for folder in sys.path:
        place = Path(folder, *module.split("."))
        for file in (place / "__init__.py", place.with_name(f"{place.name}.py")):
            if file.is_file():
                return file
    return None
