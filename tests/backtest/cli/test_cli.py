import io
import json
import shlex
import sys

import pandas as pd
import pytest

import backtest as bt
import epiarchive as ea
from backtest.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds `sim.epi`. Gives exit code, output and notices."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    ea.simulate(regions=2, days=70).save("sim.epi")

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line.removeprefix("epiarchive ")))
        return stop.value.code, *capsys.readouterr()

    return run


def test_real_data_go_from_file_to_leaderboard(command, data_file):
    assert command(f"ingest {shlex.quote(str(data_file('us_deaths')))} --into deaths.epi")[0] == 0
    assert command("revisions deaths.epi --within-latest 0.05")[0] == 0
    code, out, _ = command(
        "backtest deaths.epi --where geo_value=ca --versions 2022-01-02:2024-09-29 --horizons=0:0 "
        "--model last-value --model lm=regression:method=lm,settle=7 --quantiles 0.5 "
        "--model rq=regression:method=quantile,settle=7 --out run"
    )
    board = pd.read_csv("run/leaderboard.csv")
    assert code == 0
    assert board["model"].tolist() == ["rq", "lm", "last-value"]
    assert "epiarchive nowcast deaths.epi" in out


def test_a_pipe_gets_csv_and_a_terminal_a_table(command, monkeypatch):
    expected = ea.EpiArchive.open("sim.epi").select(region="north").as_of("2024-01-09")
    _, out, err = command("as-of sim.epi 2024-01-09 --where region=north")
    assert pd.read_csv(io.StringIO(out))["cases"].tolist() == expected["cases"].tolist()
    assert err == ""
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    _, out, _ = command("as-of sim.epi 2024-01-09 --where region=north")
    assert out.splitlines()[-1].split() == [
        "north",
        "2024-01-09",
        f"{expected['cases'].iloc[-1]:.0f}",
    ]


def test_info_describes_the_archive(command):
    lines = dict(line.split("  ", 1) for line in command("info sim.epi")[1].splitlines())
    assert lines["key region"].strip() == "east, north"
    assert lines["releases"].strip() == "70, 2024-01-01 to 2024-03-10, usually daily"


def test_a_nowcast_needs_no_options_and_shows_what_is_reported(command, tmp_path):
    code, out, err = command("nowcast sim.epi --plot fan.svg")
    rows = pd.read_csv(io.StringIO(out))
    assert (code, set(rows["model"]), len(rows)) == (0, {"auto"}, 2 * 15 * 7)
    newest = rows[(rows["horizon"] == 0) & (rows["quantile"] == 0.5)]
    assert (newest["value"] > 2 * newest["reported"]).all()
    assert "horizons -14 to 0" in err
    assert (tmp_path / "fan.svg").read_text().startswith("<svg")


def test_the_recorded_commands_repeat_the_run_and_its_nowcasts(command, tmp_path):
    (tmp_path / "my_module.py").write_text(
        "import nowcasters as nc\nclass MyModel:\n"
        "    def __init__(self, times=1): self.times = times\n"
        "    def nowcast(self, h, t):\n"
        "        return nc.Draws(nc.LastValue().nowcast(h, t).values * self.times)"
    )
    command(
        "backtest sim.epi --model 'my model=my_module.MyModel:times=3' --horizons=-2:0 --seed 4 "
        "--versions 2024-02-01:2024-02-12:5 --rolling-sum 2 --target-delay 9 --total region "
        "--covariate sim.epi --no-report --out run"
    )
    settings = json.loads((tmp_path / "run" / "run.json").read_text())
    assert settings["versions"] == ["2024-02-01", "2024-02-06", "2024-02-11"]
    assert not (tmp_path / "run" / "report.html").exists()
    assert "3 of 3 nowcasts were reused" in command(settings["command"])[2]
    assert (tmp_path / "run" / "report.html").exists()
    out = command(settings["nowcast_commands"]["my model"] + " --as-of 2024-02-11")[1]
    replayed = bt.Backtest.open("run").predictions.query("version >= '2024-02-11'")
    assert pd.read_csv(io.StringIO(out))["value"].tolist() == replayed["value"].tolist()


def test_a_release_can_be_removed_and_damage_is_named(command, tmp_path):
    assert command("remove-release sim.epi 2024-03-10")[0] == 0
    assert f"{ea.EpiArchive.open('sim.epi').versions_end:%F}" == "2024-03-09"
    assert command("verify sim.epi")[:2] == (0, "sim.epi is intact.\n")
    victim = next((tmp_path / "sim.epi" / "changes").iterdir())
    victim.unlink()
    code, _, err = command("verify sim.epi")
    assert (code, victim.name in err) == (2, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info nowhere.epi", "does not exist"),
        ("as-of sim.epi 2030-01-01", "2024-01-01 to 2024-03-10"),
        ("as-of sim.epi 1/2/2024", "YYYY-MM-DD"),
        ("as-of sim.epi 2024-02-01 --where east", "KEY=VALUE"),
        ("as-of sim.epi 2024-02-01 --where region=wets", "east, north"),
        ("as-of sim.epi 2024-02-01 --out sim.epi/manifest.json/x.csv", "manifest.json"),
        ("nowcast sim.epi --horizons=0:-3", "older end first"),
        ("nowcast sim.epi --quantiles 50", "between 0 and 1"),
        ("nowcast sim.epi --model regression --as-of 2024-01-05", "cannot answer for east"),
        ("backtest sim.epi --out run --versions 2024-02-01:2024-01-01", "earlier end"),
        ("backtest sim.epi --out run --versions 2024-02-01:2024-02-09:0", "FROM:TO:STEP"),
        ("backtest sim.epi --out run --versions 2023-02-01:2024-02-09", "Nothing was known"),
        ("backtest sim.epi --out run --jobs 0", "1 or more"),
        ("report sim.epi", "sim.epi"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, line, message, tmp_path):
    code, out, err = command(line)
    assert (code, out, err.count("Error: ")) == (2, "", 1)
    assert message in err
    assert not (tmp_path / "run").exists()


def test_a_pipe_gets_utf_8_whatever_the_locale(command, monkeypatch):
    snapshot = pd.DataFrame({"city": ["São Paulo"], "time_value": "2024-01-01", "cases": 1})
    ea.ingest({"2024-01-02": snapshot}, "a.epi")
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "ascii"))
    command("as-of a.epi 2024-01-02")
    pipe.flush()
    assert "São Paulo".encode() in pipe.buffer.getvalue()
