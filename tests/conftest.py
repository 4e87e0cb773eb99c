import os
import shutil
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

BROWSER_FLAGS = [
    *("--no-sandbox", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_file():
    """The path of a public data file. Without it a test is skipped, or fails in CI."""
    from epiarchive import EpiArchiveError, datasets

    @cache
    def fetch(name):
        # Packs of releases have no address of their own, so they are not among the data sets.
        if (pack := Path(os.environ.get("EPIARCHIVE_DATA", ""), name)).is_file():
            return pack
        try:
            return datasets.path(name)
        except EpiArchiveError as error:
            return error

    def find(name):
        if isinstance(found := fetch(name), Exception):
            stop = pytest.fail if os.environ.get("EPIARCHIVE_REQUIRE_DATA") else pytest.skip
            stop(f"Real data is not at hand: {found}")
        return found

    return find


@pytest.fixture(scope="session")
def dataset(data_file):
    """A public data set, read once. Tests must not change it."""
    from epiarchive import datasets

    @cache
    def load(name):
        data_file(name)
        return datasets.load(name)

    return load


@pytest.fixture(scope="session")
def reference():
    """A table of figures computed by an R package; see reference/README.md."""

    def read(name):
        table = pd.read_csv(Path(__file__).parent / "reference" / name)
        for column in {"time_value", "version"} & set(table):
            table[column] = pd.to_datetime(table[column]).astype("datetime64[ns]")
        return table

    return read


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=BROWSER_FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a file, and afterwards fails if it caused an error or asked for anything."""
    context = browser.new_context(offline=True, timezone_id="America/Los_Angeles")
    problems = []

    def open_file(path, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda sent: sent.url != path.as_uri() and problems.append(sent.url))
        page.goto(path.as_uri())
        page.wait_for_function("() => !document.querySelector('[id^=chart-]:not(:has(svg path))')")
        return page

    yield open_file
    context.close()
    assert problems == []
