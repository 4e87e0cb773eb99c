"""However a table is saved, it gives the same archive as the clean file."""

import gzip
import io

import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epiarchive as ea
from epiarchive.core import limits
from epiarchive.core.writing import write_table

pytestmark = pytest.mark.filterwarnings("ignore:.*is not UTF-8")

CLEAN = pd.DataFrame(
    {
        "geo_value": ["01001", "NA", "São Paulo", "São Paulo"],
        "time_value": pd.to_datetime(["2024-03-01", "2024-03-02", "2024-03-13", "2024-03-13"]),
        "version": pd.to_datetime(["2024-03-04", "2024-03-04", "2024-03-14", "2024-03-20"]),
        "cases": [1234.5, float("nan"), -0.25, 1_000_000.125],
    }
)
HEADER = "geo_value,time_value,version,cases\n"


def assert_clean(source, **options):
    rows = ea.read_versions(source, **options).sql("FROM archive ORDER BY ALL")
    pd.testing.assert_frame_equal(rows, CLEAN, check_dtype=False)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    dates=st.sampled_from(["%F", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%Y%m%d"]),
    missing=st.sampled_from(["", "NA", "n/a", "NULL", "#N/A", "-", "."]),
    title=st.sampled_from(["", "Weekly report\n\n", "Source: ministry, 2024\n"]),
    restyle=st.sampled_from([str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "]),
    zipped=st.booleans(),
)
@settings(max_examples=150)
def test_text_files_read_alike(
    tmp_path_factory, encoding, separator, marks, line_end, dates, missing, title, restyle, zipped
):
    spelling = str.maketrans({".": marks[0], ",": marks[1]})
    numbers = [missing if pd.isna(x) else f"{x:,}".translate(spelling) for x in CLEAN["cases"]]
    table = CLEAN.assign(cases=numbers).rename(columns=restyle)
    lines = table.to_csv(index=False, sep=separator, date_format=dates).splitlines()
    text = title + "\n".join([*lines[:3], "", *lines[3:], separator * 3, ""])
    content = text.replace("\n", line_end).encode(encoding)
    path = tmp_path_factory.mktemp("saved") / "table.csv"
    path.write_bytes(gzip.compress(content) if zipped else content)
    assert_clean(path)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("t.parquet", lambda path: CLEAN.to_parquet(path)),
        ("t.xlsx", lambda path: CLEAN.to_excel(path, index=False, startrow=3)),
        ("t.json", lambda path: CLEAN.to_json(path, orient="records", date_format="iso")),
        ("t.jsonl", lambda p: CLEAN.to_json(p, orient="records", date_format="iso", lines=True)),
        ("t.csv", lambda path: CLEAN.to_csv(path)),
        ("misnamed.xls", lambda path: CLEAN.to_csv(path, sep="\t", index=False)),
    ],
)
def test_other_formats_read_alike(name, save, tmp_path):
    save(tmp_path / name)
    assert_clean(tmp_path / name)


def test_frames_read_alike_and_stay_unchanged():
    frame = CLEAN.copy()
    for source in frame, frame.astype({"geo_value": "category"}), pl.from_pandas(frame):
        assert_clean(source)
    pd.testing.assert_frame_equal(frame, CLEAN)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("a,2024-03-01,2024-03-02,1\na,2024-03-02,2024-03-03,<5\n", r"row 3: '<5'.*--missing"),
        ("a,2024-03-01,2024-03-02,1\na,2024-03-02,2024-03-03,1,2\n", "row 3 has 5 cells"),
        ('a,2024-03-01,2024-03-02,1\n"a,2024-03-02,2024-03-03,1\n', "row 3 opens a quote"),
        ("a,2024-03-01,2024-03-02,9007199254740993\n", "row 2.*cannot be stored exactly"),
        ("a,01/03/2024,02/03/2024,1\n", "day first or month first.*--date-order"),
        ("a,13/03/2024,03/14/2024,1\n", "not month first.*not day first"),
        ("", "has no row"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_a_remedy(body, message, tmp_path):
    (tmp_path / "bad.csv").write_text(HEADER + body)
    with pytest.raises(ea.InputError, match=rf"bad\.csv.*{message}"):
        ea.read_versions(tmp_path / "bad.csv")


def test_a_mark_that_may_set_off_decimals_or_thousands_needs_the_option(tmp_path):
    (path := tmp_path / "t.csv").write_text("time_value;version;x\n2024-03-01;2024-03-02;1.234\n")
    with pytest.raises(ea.InputError, match="--decimal"):
        ea.read_versions(path)
    assert ea.read_versions(path, decimal=",").as_of()["x"].tolist() == [1234]


def test_what_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(CLEAN.to_csv().encode()))
    CLEAN.to_excel(tmp_path / "t.xlsx")
    for name, limit in ("t.csv.gz", "file"), ("t.xlsx", "workbook"):
        monkeypatch.setitem(limits.LIMITS, f"bytes in an unpacked {limit}", 100)
        with pytest.raises(ea.InputError, match=f"unpacked {limit} is past the limit"):
            ea.read_versions(tmp_path / name)


def test_names_and_paths_stay_text(tmp_path):
    key, signal, value = 'the "key"; DROP TABLE x', "it's 5% -- of all", "o'neil'); --"
    frame = CLEAN.rename(columns={"geo_value": key, "cases": signal}).replace("NA", value)
    folder = tmp_path / "a 'b' [c] *"
    write_table(frame, folder / "it's.csv")
    ea.ingest(folder / "it's.csv", folder / "a.epi", keys=[key], signals=[signal])
    archive = ea.EpiArchive.open(folder / "a.epi")
    assert list(archive.select({key: value}).as_of()) == [key, "time_value", signal]
    assert len(archive.sql("FROM as_of('2024-03-20')")) == 3


def test_no_cell_we_write_is_a_formula_and_the_text_comes_back(tmp_path):
    texts = sorted(["=1+1", "+49", "-x", "@SUM(A1)", "'=already", "plain"])
    frame = CLEAN.iloc[[2] * len(texts)].assign(geo_value=texts)
    write_table(frame, tmp_path / "t.csv")
    cells = pd.read_csv(io.StringIO((tmp_path / "t.csv").read_text()))
    assert not cells["geo_value"].str.match("[=+@-]").any()
    assert (cells["cases"] == -0.25).all()
    assert ea.read_versions(tmp_path / "t.csv").series["geo_value"].tolist() == texts
