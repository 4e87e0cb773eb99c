"""Fingerprints of models and their code: a changed model is never answered from old results.

A fingerprint covers the model's state, the user's code as it is in memory, the source files of that
code and of all that they import, and the installed packages. Where the code that will run cannot be
told in advance, the fingerprint is random, so that nothing is reused.
"""

import ast
import dis
import hashlib
import importlib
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
# Code that uses one of these names chooses only as it runs which other code to run.
DYNAMIC = frozenset(
    {"__import__", "import_module", "reload", "exec_module", "resolve_name", "run_path"}
    | {"run_module", "exec", "globals", "subprocess", "system", "popen"}
)


def fingerprint(model: Any) -> str:
    """A checksum of all that decides a model's answers, or a random one if that cannot be told."""
    try:
        walker = _Walker(model)
        sources = sorted(_sources(walker.modules).items())
    except Exception:
        return uuid.uuid4().hex
    rest = repr((sources, our_code(), package_versions()))
    return hashlib.sha256(walker.file.getvalue() + rest.encode()).hexdigest()


@cache
def our_code() -> str:
    """A checksum of the code that computes predictions."""
    root = Path(__file__).parent.parent.parent
    folders = ("epiarchive", "nowcasters", "backtest/replay")
    files = sorted(file for folder in folders for file in (root / folder).rglob("*.py"))
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


@cache
def package_versions() -> dict[str, str]:
    """The versions of the libraries that the built-in models compute with."""
    return {name: metadata.version(name) for name in LIBRARIES}


def is_users(module: str) -> bool:
    """Whether a module is the user's own, rather than ours, Python's or an installed one."""
    if _is_given(module):
        return False
    # The main module's file may be that of an installed program which runs the user's code.
    file = None if module == "__main__" else _file(module)
    installed = {Path(sysconfig.get_path(kind)).name for kind in ("purelib", "platlib")}
    return file is None or not {*installed, "dist-packages"} & set(file.parts)


def is_built_in(model: Any) -> bool:
    """Whether a model, with all that it holds, is made of our code alone."""
    try:
        return all(map(_is_given, _Walker(model, deep=False).modules))
    except Exception:
        return False


def users_modules(model: Any) -> list[ModuleType]:
    """The loaded modules of the user's own that a model needs."""
    names = filter(is_users, _sources(_Walker(model, deep=False).modules))
    return [sys.modules[name] for name in names if name in sys.modules]


class _Walker(pickle.Pickler):
    """Pickles the user's classes and functions by their code, where pickle would give a name."""

    def __init__(self, model: Any, deep: bool = True) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file)
        self.modules: set[str] = set()
        self._pending: list[Any] = []
        self._seen: dict[int, Any] = {}  # holds each object, so that its id is not used again
        self._users_modules: list[ModuleType] = []
        self._names: set[str] = set()  # all that the user's code mentions
        self.dump(model)
        attributes: set[tuple[str, str]] = set()
        while deep and self._pending:
            while self._pending:
                self.dump(self._definition(self._pending.pop(0)))
            for module in self._users_modules:  # grows as submodules are met
                for name in sorted(self._names & vars(module).keys()):
                    if (module.__name__, name) not in attributes:
                        attributes.add((module.__name__, name))
                        self.dump((name, vars(module)[name]))

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
            if is_users(thing.__name__) and self._is_new(thing):
                self._users_modules.append(thing)
            return thing.__name__
        if isinstance(thing, CodeType):
            layout = thing.co_names, thing.co_varnames, thing.co_exceptiontable
            return thing.co_code, thing.co_consts, layout
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if not (isinstance(thing, type | FunctionType) or _is_wrapper(thing)):
            return None
        module, name = thing.__module__ or "builtins", thing.__qualname__
        self.modules.add(module)
        # A library's decorator may have closed over a function of the user's.
        if (is_users(module) or "<locals>" in name) and self._is_new(thing):
            self._pending.append(thing)
        return f"{module}.{name}"

    def _is_new(self, thing: Any) -> bool:
        new = id(thing) not in self._seen
        self._seen[id(thing)] = thing
        return new

    def _definition(self, thing: Any) -> Any:
        """The code in memory, which differs from the file's if that was edited after the import."""
        if isinstance(thing, type):
            return _class_definition(thing)
        if not isinstance(thing, FunctionType):
            return thing.__wrapped__
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        own = thing.__code__, thing.__defaults__, thing.__kwdefaults__, vars(thing), cells
        if not is_users(thing.__globals__.get("__name__", "__main__")):
            return own
        codes = list(_nested(thing.__code__))
        names = [name for code in codes for name in code.co_names]
        used = {name: thing.__globals__[name] for name in names if name in thing.__globals__}
        called = {*names, *(getattr(value, "__name__", None) for value in used.values())}
        if DYNAMIC & called or any(_calls_eval(code) for code in codes):
            raise pickle.PicklingError(f"{thing.__qualname__} chooses its code as it runs.")
        # Text counts as a name too, for `getattr`.
        texts = (text for code in codes for text in code.co_consts if isinstance(text, str))
        self._names.update(name for name in (*names, *texts) if not name.startswith("__"))
        package = thing.__globals__.get("__package__")
        return own, used, [module for code in codes for module in _imported(code, package)]


def _is_wrapper(thing: Any) -> bool:
    """Whether this stands in for a function, as the result of `functools.cache` does."""
    return callable(thing) and {"__wrapped__", "__qualname__"} <= set(
        getattr(thing, "__dict__", ())
    )


def _class_definition(kind: type) -> Any:
    own = {k: v for k, v in vars(kind).items() if callable(v) or not k.startswith(("__", "_abc"))}
    wrapped = ("fget", "func", "__func__")
    members = []
    for value in own.values():
        inner = next((getattr(value, name) for name in wrapped if hasattr(value, name)), value)
        if not hasattr(inner, "__objclass__"):
            members.append((inner, getattr(value, "args", ()), getattr(value, "keywords", ())))
    return kind.__bases__, list(own), members


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _calls_eval(code: CodeType) -> bool:
    """The built-in, that is: many libraries have a harmless method of that name."""
    return any(
        (step.opname, step.argval) == ("LOAD_GLOBAL", "eval") for step in dis.get_instructions(code)
    )


def _imported(code: CodeType, package: str | None) -> Iterator[ModuleType]:
    """The modules that a function imports as it runs. They are imported here, to see their code."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            name = util.resolve_name("." * level.argval + step.argval, package)
            if not _is_given(name):
                yield importlib.__import__(name, fromlist=members.argval or ())
                yield sys.modules[name]


def _is_given(module: str) -> bool:
    return module.partition(".")[0] in (*OURS, *sys.stdlib_module_names)


def _sources(modules: set[str]) -> dict[str, str]:
    """A checksum for each module, and for all that the user's own among them import."""
    found: dict[str, str] = {}
    pending = list(modules - {"__main__"})
    while pending:
        name = pending.pop()
        if name in found or _is_given(name) or (file := _file(name)) is None:
            continue
        if not is_users(name):
            if (package := name.partition(".")[0]) not in found:
                found[package] = _installed(_file(package) or file)
            continue
        found[name] = hashlib.sha256(content := file.read_bytes()).hexdigest()
        if file.suffix == ".py":
            package = name if file.stem == "__init__" else name.rpartition(".")[0]
            pending += _imports(content, package)
    return found


def _installed(main_file: Path) -> str:
    """A checksum of the names, sizes and times of an installed package's code."""
    files = main_file.parent.rglob("*") if main_file.stem == "__init__" else [main_file]
    code = sorted(file for file in files if file.suffix in (".py", ".so", ".pyd"))
    states = [(file.name, (status := file.stat()).st_size, status.st_mtime_ns) for file in code]
    return hashlib.sha256(repr(states).encode()).hexdigest()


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
