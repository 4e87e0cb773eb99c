"""The examples in docstrings run in an empty folder, and without cautions about their data."""

import warnings

import pytest


@pytest.fixture(autouse=True)
def _examples_run_apart(request):
    if isinstance(request.node, pytest.DoctestItem):
        from epiarchive import DataWarning

        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        warnings.simplefilter("ignore", DataWarning)
