"""The rules that keep the source easy to find one's way in. import-linter holds the layers."""

import ast
import inspect
import re
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import backtest as bt
import epiarchive as ea
import nowcasters as nc
from backtest.cli import app

ROOT = Path(__file__).parent.parent
PACKAGES = "epiarchive", "nowcasters", "backtest"
COMMANDS = typer.main.get_command(app).commands


def nodes(package):
    for path in (ROOT / package).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def test_no_folder_holds_more_than_15_modules():
    folders = [path.parent for name in PACKAGES for path in (ROOT / name).rglob("__init__.py")]
    sizes = {folder: len(list(folder.glob("[!_]*.py"))) for folder in folders}
    assert [folder for folder, size in sizes.items() if size > 15] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_every_private_member_that_a_package_uses_is_its_own(package):
    defined, used = (
        {"_make", "_replace", "_asdict", "_fields", "_exit"},
        set(),
    )  # the standard library's
    for node in nodes(package):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            (defined if isinstance(node.ctx, ast.Store) else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used.update(alias.name for alias in node.names)
    assert sorted(name for name in used - defined if re.match("_[^_]", name)) == []


def public_functions():
    for module in (ea, ea.signals, ea.datasets, nc, bt):
        for name in module.__all__:
            if inspect.isfunction(found := getattr(module, name)):
                yield f"{module.__name__}.{name}", found
    for kind in (ea.EpiArchive, nc.Nowcast, bt.Backtest):
        for name, found in inspect.getmembers(kind, inspect.isroutine):
            if not name.startswith("_") and callable(found):
                yield f"{kind.__name__}.{name}", found


FUNCTIONS = dict(public_functions())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_its_parameters_and_has_an_example(name):
    function = FUNCTIONS[name]
    text = inspect.getdoc(function)
    parameters = [p for p in inspect.signature(function).parameters if p != "self" and p[0] != "_"]
    assert [p for p in parameters if not re.search(rf"\b{p}\b", text)] == []
    assert ">>>" in text


def test_the_help_shows_each_summary_whole():
    text = " ".join(CliRunner().invoke(app, ["--help"]).output.split())
    summaries = [command.help.partition("\n")[0] for command in COMMANDS.values()]
    assert [summary for summary in summaries if summary not in text or summary[-1] != "."] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_help_ends_with_an_example(name):
    last = CliRunner().invoke(app, [name, "--help"]).output.strip().split("\n\n")[-1]
    assert last.strip().startswith("Example")
    assert f"epiarchive {name}" in " ".join(last.split())
