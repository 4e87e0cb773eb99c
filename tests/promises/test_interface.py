"""The public interface is a promise. interface.txt may grow, but must keep what was released.

`python -m tests.promises.test_interface` prints the interface as it is now.
"""

import dataclasses
import inspect
import re
import warnings
from pathlib import Path

import typer

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from backtest.cli import app
from epiarchive.reading.options import Options
from nowcasters.registry import BUILT_IN, ENTRY_POINTS


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name[0] != "_"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(name, kind):
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    for member in sorted(m for m in {*vars(kind), *fields} if m[0] != "_"):
        found = getattr(kind, member, None)
        yield f"{name}.{member}" + (
            signature(found) if inspect.isroutine(found) and callable(found) else ""
        )


def names(module):
    for name in module.__all__:
        found, name = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(found):
            yield from names(found)
        elif not inspect.isclass(found):
            yield name + signature(found)
        elif issubclass(found, BaseException):
            yield f"{name} is a {', '.join(base.__name__ for base in found.__bases__)}"
        elif any(place.endswith(f":{found.__name__}") for place in BUILT_IN.values()):
            yield name + signature(found)
        else:
            yield from members(name, found)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield f"epiarchive {name} {' '.join(parameter.opts)}"


def results():
    """The classes and columns of what the functions return."""
    archive = ea.simulate(regions=1, days=90)
    overview, task = archive.revision_overview(), {"horizons": range(-13, 1), "target_delay": 14}
    nowcast = nc.nowcast(archive, **task)
    run = bt.run(archive, ["last-value", "chain-ladder"], versions=archive.releases[60:70], **task)
    yield from members("overview", type(overview))
    yield from members("chart", type(overview.plot()))
    yield from members("account", ea.reading.account.Account)
    tables = {
        "as_of": archive.as_of(),
        "sql archive": archive.sql("FROM archive"),
        "triangle": archive.triangle().to_frame(),
        "revision_summary": archive.revision_summary(),
        "profile": archive.profile(),
        "incidents": archive.incidents(),
        "overview.completeness": overview.completeness,
        "overview.by_series": overview.by_series,
        **{f"nowcast.{n}": getattr(nowcast, n) for n in ("predictions", "draws", "failures")},
        **{
            f"nowcast.{n}": getattr(nowcast, n)()
            for n in ("table", "weekly", "probability_rising", "trend")
        },
        "nowcast.reproduction_number": nowcast.reproduction_number(5, 2),
        **{f"run.{n}": getattr(run, n) for n in ("predictions", "scores", "failures", "truth")},
        **{f"run.{n}": getattr(run, n)() for n in ("leaderboard", "summary", "selection")},
        "run.quantile_coverage": run.quantile_coverage(),
        "run.settings": sorted(run.settings),
    }
    for model in "auto", "chain-ladder", "negbin", "nobbs:weekday=true", "bayes-trunc", "ensemble":
        for name, value in nc.nowcast(archive, model).parameters.items():
            tables[f"{model} {name}"] = getattr(value, "columns", ())
    for name, columns in tables.items():
        yield f"{name}: {', '.join(columns)}".rstrip()


def interface():
    with warnings.catch_warnings(action="ignore", category=ea.DataWarning):
        return [
            *(line for package in (ea, nc, bt) for line in names(package)),
            f"reader options{signature(Options)}",
            f"models: {', '.join(BUILT_IN)}; entry points: {ENTRY_POINTS}",
            f"data sets: {', '.join(ea.datasets.CATALOGUE)}",
            *flags(),
            *results(),
        ]


def test_the_interface_is_as_promised():
    assert interface() == Path(__file__).with_name("interface.txt").read_text().splitlines()


def parts(line):
    """A line's subject, and the arguments, columns or names that it lists."""
    subject, _, rest = re.sub(r"\(", ": ", line.rstrip("):"), count=1).partition(": ")
    return subject, re.split(r"[,;] ", rest.strip()) if rest else []


def test_whatever_was_released_is_still_there_and_arguments_keep_their_places():
    here = Path(__file__).parent
    today = dict(map(parts, (here / "interface.txt").read_text().splitlines()))
    for line in (here / "interface_1333b4a.txt").read_text().splitlines():
        subject, items = parts(line)
        assert set(items) <= set(today[subject]), line
        if line.endswith(")") and subject != "reader options":
            positional = items[: items.index("*")] if "*" in items else items
            assert today[subject][: len(positional)] == positional, line


def test_the_reference_page_names_every_command_and_function():
    page = (Path(__file__).parents[2] / "docs" / "reference.md").read_text()
    wanted = [*typer.main.get_command(app).commands, *ea.__all__, *nc.__all__, *bt.__all__]
    assert [name for name in wanted if f"`{name}" not in page] == []


if __name__ == "__main__":
    print(*interface(), sep="\n")
