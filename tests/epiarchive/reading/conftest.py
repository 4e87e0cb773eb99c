from pathlib import Path

import pytest

import epiarchive as ea


@pytest.fixture(scope="session")
def cases():
    """The folder of small made-up files."""
    return Path(__file__).parents[2] / "cases"


@pytest.fixture
def take(tmp_path):
    """Ingests into one archive, and gives the account and the archive."""

    def run(source, **options):
        account = ea.ingest(source, tmp_path / "taken.epi", **options)
        return account, ea.EpiArchive.open(tmp_path / "taken.epi")

    return run


@pytest.fixture
def saved(tmp_path):
    """Saves text under a name, and gives its path."""

    def save(text, name="table.csv"):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
        return path

    return save
