import os
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_file():
    """The path of a public data file, by file name."""

    @cache
    def find(name):
        return Path(os.environ["EPIARCHIVE_DATA"]) / name

    return find


@pytest.fixture(scope="session")
def reference():
    """A table of figures computed by an R package; see reference/README.md."""

    def read(name):
        table = pd.read_csv(Path(__file__).parent / "reference" / name)
        for column in {"time_value", "version"} & set(table):
            table[column] = pd.to_datetime(table[column]).astype("datetime64[ns]")
        return table

    return read
