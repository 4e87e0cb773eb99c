"""A release is checked against its archive. Each finding is a caution that names the remedy."""

import shlex
import shutil
import tarfile
import unicodedata
from datetime import date, timedelta

import pandas as pd
import pytest

import epiarchive as ea


@pytest.fixture(scope="module")
def fourteen(cases, tmp_path_factory):
    folder = tmp_path_factory.mktemp("weekly") / "a.epi"
    assert ea.ingest(cases / "weekly" / "releases", folder).cautions == []
    return folder


@pytest.fixture
def weekly(fourteen, cases, tmp_path):
    """The text of the next release. `take` adds to the fourteen before it."""
    shutil.copytree(fourteen, tmp_path / "taken.epi")
    return (cases / "weekly" / "2024-04-25.csv").read_text()


def contents(folder):
    return {p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in folder.rglob("*")}


def suggested(account):
    (caution,) = account.cautions
    return shlex.split(caution.rpartition("--alias ")[2].removesuffix("."))[0]


def test_an_ordinary_release_draws_no_caution_even_twice(weekly, take, saved):
    for _ in range(2):
        account, archive = take(saved(weekly, "2024-04-25.csv"), strict=True)
    assert (account.stored, len(archive.releases), len(archive.log())) == (0, 15, 2)


def test_a_renamed_region_is_named_and_its_alias_is_remembered(weekly, take, saved):
    renamed = weekly.replace("south", "South Region")
    account, archive = take(saved(renamed, "2024-04-25.csv"))
    assert "1 series went (south) and new series came" in account.cautions[0]
    with pytest.raises(ea.InputError, match="never merged"):
        take(saved(renamed, "2024-04-25.csv"), alias=suggested(account))
    archive.undo()
    account, archive = take(saved(renamed, "2024-04-25.csv"), alias=suggested(account), strict=True)
    assert (
        archive.as_of().set_index("time_value").loc["2024-03-31", "cases"].sum() == 337 + 343 + 343
    )
    _, archive = take(
        saved(renamed + "South Region,2024-04-21,200\n", "2024-05-02.csv"), strict=True
    )
    assert archive.series["region"].tolist() == ["east", "north", "south"]


def snapshot(labels, weeks):
    times = pd.date_range("2024-01-07", periods=weeks, freq="7D")
    rows = [(label, time, 50 + n) for n, label in enumerate(labels) for time in times]
    return pd.DataFrame(rows, columns=["region", "week", "cases"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("São Paulo", "Sao Paulo"),
        ("01001", "1001"),
        ("1001", "1001.0"),
        ("15-24", "15–24"),
        ("south", "south*"),
        (">=65", "65+"),
    ],
)
@pytest.mark.parametrize("backwards", [False, True])
def test_a_respelt_key_draws_a_caution_whose_alias_mends_it(old, new, backwards, take):
    others = list("abcdefgh")
    take(snapshot([old, *others], 3), version="2024-02-01")
    later = {"2024-02-08": snapshot([new, *others], 4)}
    assert suggested(take(later, dry_run=True)[0]) == f"region:{old}={new}"
    alias = f"region:{new}={old}" if backwards else f"region:{old}={new}"
    assert set(take(later, alias=alias, strict=True)[1].series["region"]) == {old, *others}


@pytest.mark.parametrize("new", ["São\u00a0Paulo", unicodedata.normalize("NFD", "São Paulo")])
@pytest.mark.parametrize("swap", [1, -1])
def test_an_invisible_difference_joins_the_stored_series(new, swap, take):
    old, new = ["São Paulo", new][::swap]
    take(snapshot([old], 3), version="2024-02-01")
    _, archive = take(snapshot([new], 4), version="2024-02-08", strict=True)
    assert archive.as_of()["region"].tolist() == [old] * 4


def test_stored_series_that_look_alike_are_never_merged(take):
    twins = ["São Paulo", "São\u00a0Paulo"]
    assert "stay two series" in take(snapshot(twins, 3), version="2024-02-01")[0].cautions[0]
    _, archive = take(snapshot(twins, 4), version="2024-02-08", strict=True)
    assert archive.as_of().groupby("region")["cases"].sum().tolist() == [200, 204]


@pytest.mark.parametrize("absent", ["keep", "delete"])
def test_a_file_cut_off_anywhere_is_noticed(absent, weekly, take, saved):
    whole_rows = len(weekly) - len(weekly.splitlines(keepends=True)[-1])
    for size in [whole_rows, *range(len(weekly) - 3, len(weekly)), *range(120, whole_rows, 37)]:
        try:
            cut = saved(weekly[:size], "2024-04-25.csv")
            cautions = take(cut, absent=absent, dry_run=True)[0].cautions
        except ea.InputError:
            continue
        assert any("cut short" in line for line in cautions), weekly[:size][-30:]


def test_a_source_that_never_ends_its_last_line_is_not_suspected(cases, take, saved):
    for file in sorted((cases / "weekly" / "releases").iterdir())[:4]:
        take(saved(file.read_text().rstrip(), file.name), strict=True)
    text = (cases / "weekly" / "releases" / "2024-02-15.csv").read_text()
    account, _ = take(saved(text[: text.index("south,2024-01-14,") + 18], "2024-02-15.csv"))
    assert "its last value is 2 where the archive has 2" in account.cautions[0]


def test_a_withdrawn_row_is_counted_and_can_be_deleted(cases, take):
    account, archive = take(cases / "withdrawn-row")
    assert account.withdrawn == 1
    assert "--absent delete" in str(account) and "--absent delete" in account.cautions[0]
    assert 9000 in archive.as_of()["value"].tolist()
    _, archive = take(cases / "withdrawn-row" / "2024-03-21.csv", absent="delete")
    assert archive.as_of()["value"].tolist() == [28, 41, 47]


@pytest.mark.parametrize("has_holes", [False, True])
def test_one_row_or_series_among_many_draws_a_caution_only_in_a_full_table(has_holes, take):
    def release(series, weeks):
        rows = snapshot([f"place {number}" for number in range(series)], weeks)
        return rows[(rows.index >= 5 * weeks) | (rows["week"] > "2024-02") | (not has_holes)]

    take(release(40, 8), version="2024-03-07")
    withdrawn, _ = take(release(40, 9).drop(100), version="2024-03-14", dry_run=True)
    came, _ = take(release(41, 9), version="2024-03-14", dry_run=True)
    assert withdrawn.withdrawn == 1 and "place 40" in str(came.cautions + came.inferred)
    assert len(withdrawn.cautions) == len(came.cautions) == (not has_holes)


@pytest.mark.parametrize("long", [False, True])
def test_a_signal_that_went_draws_a_caution_but_one_in_its_own_file_does_not(long, take):
    def release(weeks, *signals):
        rows = snapshot("ab", weeks).eval("deaths = cases // 10")[["region", "week", *signals]]
        return rows.melt(["region", "week"], var_name="signal") if long else rows

    take(release(3, "cases"), version="2024-02-01")
    take(release(4, "deaths"), version="2024-02-08", strict=True)
    take(release(5, "cases", "deaths"), version="2024-02-15")
    later = release(6, "cases").assign(**{"tests": 7} if not long else {})
    assert "lacks deaths" in take(later, version="2024-02-22")[0].cautions[0]


def test_a_monthly_source_is_held_to_its_day_of_the_month(take):
    def release(months):
        days = pd.date_range("2023-06-01", periods=months, freq="MS")
        return pd.DataFrame({"date": days, "cases": range(50, 50 + months)})

    for months, day in enumerate(["2024-01-10", "2024-02-12", "2024-03-11"], 7):
        take(release(months), version=day, strict=True)
    assert (
        "off the schedule" in take(release(10), version="2024-04-26", dry_run=True)[0].cautions[0]
    )
    take(release(10), version="2024-04-13", strict=True)


def test_a_moving_window_withdraws_nothing(take):
    take(snapshot("ab", 5), version="2024-02-15")
    later = snapshot("ab", 6).query("week > '2024-01-07'")
    assert take(later, version="2024-02-22", strict=True)[0].withdrawn == 0


def test_files_named_by_their_last_week_ask_for_a_shift(cases, tmp_path):
    source = cases / "named-by-last-week"
    (caution,) = set(ea.ingest(source, tmp_path / "a").cautions)
    assert "--version-shift" in caution
    for shift in 0, 5:
        ea.ingest(source, tmp_path / str(shift), version_shift=shift, strict=True)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda f: f.assign(cases=f["cases"] * 2), r"change of scale.*times 2\.00 \(cases\)"),
        (lambda f: f.assign(cases=f["cases"] / 1000), "change of scale.*divided by 1,000"),
        (lambda f: f.assign(cases=f["cases"].mask(f["region"] == "east", f["cases"] * 10)), "east"),
        (lambda f: f.assign(cases=f["cases"].mask(f.index == 14, 190_000)), "another scale"),
        (lambda f: f.assign(cases=f.groupby("region")["cases"].cumsum()), "running sums"),
        (lambda f: f.assign(cases=0), "of cases become zero or missing"),
        (lambda f: f.assign(cases=f["cases"].mask(f["region"] == "east")), "east, cases become"),
        (lambda f: f[f["week"] == "2024-04-14"].eval("cases = cases * 100"), "in the new periods"),
        (lambda f: f.rename(columns={"cases": "count"}), "cases went, and count came"),
        (lambda f: f[f["region"] != "north"], r"1 series went \(north\)"),
        (lambda f: pd.concat([f, f[:15].assign(region="west")]), "new series came"),
        (lambda f: f[f["week"] < "2024-04"], "an older one"),
    ],
)
def test_a_release_unlike_its_archive_draws_a_caution(edit, words, weekly, take, saved):
    release = edit(pd.read_csv(saved(weekly)))
    with pytest.raises(ea.InputError, match=words):
        take(release, version="2024-04-25", strict=True)


@pytest.mark.parametrize(
    ("version", "words"),
    [
        ("2024-04-22", "off the schedule"),
        ("2024-07-25", "comes 98 days after"),
        (date.today() + timedelta(7), "in the future"),
    ],
)
def test_an_odd_date_draws_a_caution(version, words, weekly, take, saved):
    assert any(words in line for line in take(saved(weekly), version=version)[0].cautions)


def test_the_same_content_under_a_new_date_draws_a_caution_until_it_is_usual(weekly, take, saved):
    days = pd.date_range("2024-04-25", periods=5, freq="7D")
    cautions = ["".join(take(saved(weekly), version=day)[0].cautions) for day in days]
    assert ["same content" in text for text in cautions] == [False, True, True, True, False]


def test_a_dry_run_gives_the_same_account_and_writes_nothing(weekly, take, saved, tmp_path):
    file = saved(weekly.replace("south", "South"), "2024-04-25.csv")
    before = contents(tmp_path)
    trial, archive = take(file, dry_run=True)
    with pytest.warns(ea.DataWarning, match="--alias"):
        assert len(archive.append(file, dry_run=True).releases) == 14
    assert ea.ingest(file, tmp_path / "new" / "a.epi", dry_run=True).stored == 45
    assert contents(tmp_path) == before
    real, _ = take(file)
    assert (str(trial), trial.cautions) == (str(real), real.cautions)


def test_strict_stores_nothing_on_a_caution(weekly, take, saved, tmp_path):
    before = {path: content for path, (_, content) in contents(tmp_path / "taken.epi").items()}
    with pytest.raises(ea.InputError, match="Nothing was stored"):
        take(saved(weekly[:-2], "2024-04-25.csv"), strict=True)
    assert {p: content for p, (_, content) in contents(tmp_path / "taken.epi").items()} == before


def test_of_the_real_european_releases_only_those_with_a_slip_of_unit_draw_a_caution(
    data_file, tmp_path
):
    with tarfile.open(data_file("ecdc_sari_snapshots.tar.xz")) as pack:
        pack.extractall(tmp_path / "files", filter="data")
    cautions = ea.ingest(tmp_path / "files", tmp_path / "a.epi").cautions
    days = [line.partition("_SARI")[0][-10:] for line in cautions]
    assert days == ["2025-01-10", "2025-10-17", "2025-10-24"]  # Germany, Ireland, Latvia


@pytest.mark.parametrize("labels", ["a", "abc"])
@pytest.mark.parametrize("weeks", [4, 6, 30])
@pytest.mark.parametrize("stored_as_totals", [False, True])
def test_a_turn_to_running_totals_or_back_draws_a_caution(labels, weeks, stored_as_totals, take):
    def release(weeks, summed):
        rows = snapshot("abc", weeks)
        totals = rows.groupby("region")["cases"].cumsum()
        return rows.assign(
            cases=totals.where(rows["region"].isin([*labels] * summed), rows["cases"])
        )

    day = pd.Timestamp("2024-01-11") + pd.Timedelta(weeks=weeks)
    take(release(weeks, stored_as_totals), version=day)
    account, _ = take(release(weeks + 1, not stored_as_totals), version=day + timedelta(7))
    (caution,) = account.cautions
    assert "undo" in caution


@pytest.mark.parametrize("code", [-999, -1, 999])
@pytest.mark.parametrize("row", [2, 6], ids=["stored", "new"])
def test_a_code_for_a_missing_value_draws_a_caution_whose_remedy_mends_it(code, row, take):
    take(snapshot("ab", 6), version="2024-02-15")
    later = snapshot("ab", 7)
    later.loc[row, "cases"] = code
    (caution,) = take(later, version="2024-02-22", dry_run=True)[0].cautions
    assert f"--missing={code}" in caution
    _, archive = take(later, version="2024-02-22", missing=str(code), strict=True)
    assert archive.as_of()["cases"].isna().sum() == 1


def test_a_negative_value_is_no_news_in_a_signal_that_has_some(take):
    rows = snapshot("ab", 7)
    rows.loc[[1, 13], "cases"] = -3
    take(rows[rows["week"] < rows["week"].max()], version="2024-02-15")
    take(rows, version="2024-02-22", strict=True)


@pytest.mark.parametrize("dated_rows", [False, True])
@pytest.mark.parametrize("start", [1, 3])
def test_a_window_under_a_remembered_delete_draws_a_caution(start, dated_rows, take):
    def release(day, weeks, start=0, **options):
        rows = snapshot("a", weeks)[start:].eval("cases = cases + @weeks")
        if dated_rows:
            return take(rows.assign(version=day), **options)
        return take(rows, version=day, **options)

    release("2024-01-18", 2, absent="delete")
    release("2024-01-25", 3, strict=True)
    (caution,) = release("2024-02-01", 4, start, dry_run=True)[0].cautions
    assert f"lacks {start} stored value" in caution and "--absent keep" in caution
    release("2024-02-01", 4, start, absent="delete", dry_run=True, strict=True)
    assert len(release("2024-02-01", 4, start, absent="keep")[1].as_of()) == 4


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_column_that_the_remembered_signals_leave_out_is_named(is_stored, take):
    def release(weeks):
        return snapshot("ab", weeks).eval("deaths = cases // 10")

    take(release(2), version="2024-01-18", signals=None if is_stored else "cases")
    take(release(3), version="2024-01-25", signals="cases")
    account, _ = take(release(4), version="2024-02-01", dry_run=True)
    assert len(account.cautions) == is_stored
    assert "--signal cases --signal deaths" in str(account.cautions + account.inferred)
    take(release(4), version="2024-02-01", signals=["cases", "deaths"], strict=True)
    assert take(release(5), version="2024-02-08", strict=True)[1].as_of()["deaths"].count() == 10


def test_rows_that_the_remembered_signals_leave_out_are_explained(take):
    def release(weeks):
        rows = snapshot("ab", weeks).eval("deaths = cases // 10")
        return rows.melt(["region", "week"], var_name="signal")

    take(release(2), version="2024-01-18", signals="cases")
    assert "remembered --signal" in str(take(release(3), version="2024-01-25")[0].inferred)
