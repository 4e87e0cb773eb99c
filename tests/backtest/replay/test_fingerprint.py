import importlib
import subprocess
import sys

import pytest

import nowcasters as nc
from backtest.replay.fingerprint import fingerprint

HELPER = "def factor(): return 1\nFACTOR = 1\n"
# Ways in which a model in a script can get at the number 1. Each defines `scale()`.
SCRIPTS = {
    "cached helper": "import functools\n@functools.cache\ndef scale(): return 1",
    "cached method": (
        "import functools\nclass A:\n @functools.lru_cache(4)\n def f(self): return 1\n"
        "def scale(): return A().f()"
    ),
    "library decorator": "import numpy\n@numpy.errstate(all='ignore')\ndef scale(): return 1",
    "attribute of a function": "def scale(): return scale.by\nscale.by = 1",
    "import inside": "def scale():\n import helper\n return helper.factor()",
    "from import inside": "def scale():\n from helper import FACTOR\n return FACTOR",
    "attribute by text": "import helper\ndef scale(): return getattr(helper, 'FACTOR')",
}
MODEL = "\nclass Mine:\n def nowcast(self, history, task): return scale()\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Runs a script as a new process would, with `1` replaced everywhere. Gives its model."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(script, number="1"):
        (tmp_path / "helper.py").write_text(HELPER.replace("1", number))
        sys.modules.pop("helper", None)
        importlib.invalidate_caches()
        space = {"__name__": "__main__"}
        exec(script.replace("1", number) + MODEL, space)
        return space["Mine"]()

    yield run
    sys.modules.pop("helper", None)


@pytest.mark.parametrize("script", SCRIPTS.values(), ids=SCRIPTS)
def test_an_edit_changes_the_fingerprint_and_nothing_else_does(load, script):
    first = fingerprint(model := load(script))
    assert model.nowcast(None, None) == 1
    assert fingerprint(model) == fingerprint(load(script)) == first
    assert fingerprint(load(script, "2")) != first


def test_a_module_changed_in_memory_alone_is_a_change(load):
    model = load(SCRIPTS["import inside"])
    first = fingerprint(model)
    sys.modules["helper"].factor = lambda: 2
    assert fingerprint(model) != first


@pytest.mark.parametrize(
    "script",
    [
        "import importlib\ndef scale(): return importlib.import_module('helper').FACTOR",
        "from importlib import import_module as get\ndef scale(): return get('helper').FACTOR",
        "def scale(): return eval('1')",
        "def scale():\n import found_only_later\n return 1",
        "import threading\nLOCK = threading.Lock()\ndef scale(): return LOCK and 1",
    ],
)
def test_code_that_cannot_be_told_in_advance_is_never_reused(load, script):
    model = load(script)
    assert fingerprint(model) != fingerprint(model)


def test_any_file_of_an_installed_plug_in_counts(tmp_path, monkeypatch):
    package = tmp_path / "site-packages" / "plug_in"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("from plug_in.inner import scale" + MODEL)
    (package / "inner.py").write_text("def scale(): return 1")
    monkeypatch.syspath_prepend(package.parent)
    model = importlib.import_module("plug_in").Mine()
    first = fingerprint(model)
    assert fingerprint(model) == first
    (package / "inner.py").write_text("def scale(): return 22")
    assert fingerprint(model) != first


def test_another_process_finds_the_same_fingerprint():
    code = "import nowcasters as nc, backtest.replay.fingerprint as f\n"
    code += "print(f.fingerprint(nc.Ensemble()))"
    other = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert other.strip() == fingerprint(nc.Ensemble())
