"""Each public file ingests with no option that the file itself could have supplied."""

import pandas as pd
import pytest

import epiarchive as ea
from epiarchive.reading.sources import expand


@pytest.fixture
def ingest(data_file, tmp_path):
    def run(name, **options):
        account = ea.ingest(data_file(name), tmp_path / "a", **options)
        return account, ea.EpiArchive.open(tmp_path / "a")

    return run


@pytest.mark.parametrize(
    ("name", "period", "series", "releases"),
    [("us_deaths", "week", 2, 207), ("us_admissions", "day", 1, 787), ("covid_us", "day", 56, 100)],
)
def test_tables_of_versions_need_no_option(name, period, series, releases, ingest):
    account, archive = ingest(name)
    assert (archive.period, len(archive.series), len(archive.releases)) == (
        period,
        series,
        releases,
    )
    assert account.reasons == {}


def test_the_mers_workbook_is_read_as_it_is(ingest):
    onset = "Date of symptoms onset"
    account, archive = ingest("mers")
    assert (account.read, account.reasons) == (185, {f"without {onset}": 13})
    assert archive.as_of()["count"].sum() == 172


def test_unusable_cases_are_counted_and_named(ingest):
    account, archive = ingest("belo_horizonte")
    assert account.reasons == {"without DT_DIGITA": 12, "reported before their DT_SIN_PRI": 30}
    assert archive.as_of()["count"].sum() == 65_404 - 42
    assert len(account.left_out()) == 42


def test_increments_under_neutral_names_are_added_up(ingest):
    assert ingest("mexico_city")[1].as_of()["n"].sum() == 920_461


def test_the_season_is_no_key_of_the_rki_releases(data_file):
    releases = list(expand(data_file("rki_are_snapshots.tar.xz"), None))
    assert len(releases) == 146
    assert ea.read_snapshots(releases[:3]).keys == ("Bundesland", "Altersgruppe")


def test_of_two_events_in_a_line_list_the_user_chooses_one(ingest):
    with pytest.raises(ea.InputError, match="--time-col dx_date --version-col dx_report_date"):
        ingest("mpox")
    _, archive = ingest("mpox", time_col="dx_date")
    assert archive.as_of()["count"].sum() == 3323


def test_cells_not_yet_reported_are_no_releases(ingest):
    account, archive = ingest("germany_hospitalisations")
    wide = archive.as_of().pivot(index="time_value", columns="age_group", values="count")
    assert list(account.reasons) == ["with no value yet"]
    assert archive.versions_end == wide.index.max()
    assert (wide["00+"] - wide.drop(columns="00+").sum(axis=1)).abs().sum() < wide[
        "00+"
    ].sum() / 500


def test_hubverse_target_data_keep_the_locations_that_a_release_omits(ingest):
    with pytest.raises(ea.InputError, match="conflicting values for 71 key"):
        ingest("flu_metrocast")
    _, archive = ingest("flu_metrocast", on_conflict="last")
    locations = archive.slide(lambda snapshot, _: snapshot["location"].nunique())["value"]
    assert locations.is_monotonic_increasing
    assert locations.iloc[-1] == 77


@pytest.mark.parametrize("name", ["germany_sari", "germany_rsv"])
def test_a_wide_triangle_keeps_its_totals(name, ingest, data_file):
    _, archive = ingest(name)
    cells = pd.read_csv(data_file(name)).filter(like="value_")
    assert archive.as_of()["count"].sum() == cells.sum().sum()


def test_christmas_weeks_are_no_releases(ingest):
    _, archive = ingest("germany_sari", version_shift=4)
    thursdays = pd.date_range(archive.releases[0], archive.versions_end, freq="7D")
    missed = thursdays.difference(archive.releases)
    assert len(missed) == 5
    assert set(missed.month) <= {12, 1}
