"""`Backtest`: a folder of predictions and scores, and the questions it answers."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from backtest.hubs import export as hubverse
from backtest.reports import advice
from backtest.reports.notes import notes
from backtest.scoring import folder as files
from backtest.scoring import ranking, summaries
from backtest.scoring import scores as scoring
from backtest.scoring import trend_calls as trend
from epiarchive.archive import EpiArchive
from epiarchive.core.wording import counted
from epiarchive.errors import DataWarning

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart


class Backtest:
    """The result of `run` or `score`, or a folder opened with `Backtest.open`.

    Summaries are computed from the files; only the tables, such as `predictions`, are loaded whole.
    Any method raises `DamagedArchiveError` if a file that it needs is missing or damaged.

    >>> import backtest as bt, epiarchive as ea
    >>> bt.run(ea.simulate(regions=1, days=40), "last-value", horizons=-1, target_delay=7)
    <Backtest of 1 model on 21 targets>
    """

    def __init__(self, _folder: Path, _temporary: Any = None) -> None:
        self._settings, self._folder = files.read_settings(_folder), _folder.resolve()
        self._temporary = _temporary

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> Self:
        """Open a backtest's folder.

        Args:
            folder: The folder that was given to `run`, `score` or `save`.

        Returns:
            The backtest. Its tables are read when they are first used.

        Raises:
            InputError: The folder holds no finished backtest, or one of a newer format.

        >>> import backtest as bt, epiarchive as ea
        >>> result = bt.run(ea.simulate(regions=1, days=40), "last-value", horizons=-1)
        >>> bt.Backtest.open(result.path).leader
        'last-value'
        """
        return cls(Path(folder))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a copy of the results.

        Args:
            folder: A new or empty folder, or another backtest's, whose results are replaced.

        Raises:
            InputError: The folder holds other files, or cannot be written.

        >>> import backtest as bt, epiarchive as ea
        >>> result = bt.run(ea.simulate(regions=1, days=40), "last-value", horizons=-1)
        >>> result.save("copy")
        >>> bt.Backtest.open("copy").scores.equals(result.scores)
        True
        """
        if Path(folder).resolve() != self._folder:
            files.copy(self._folder, Path(folder))

    @property
    def path(self) -> Path:
        """The folder. Without `out` it is temporary, and goes when this object does."""
        return self._folder

    @property
    def settings(self) -> dict[str, Any]:
        """What `run.json` records: the task, the models, counts of targets, and the commands."""
        return self._settings

    @property
    def keys(self) -> tuple[str, ...]:
        """The names of the columns that tell series apart."""
        return tuple(self._settings["keys"])

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """The quantiles: `model`, `version`, keys, `time_value`, `horizon`, `quantile`, `value`."""
        return self._table("predictions", f"ORDER BY model, {scoring.target(self.keys)}, quantile")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each model and target that has a truth. `shared` marks the ranked models'."""
        return self._table("scores")

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The fits that failed: `model`, `version`, keys and `reason`."""
        return self._table("failures")

    @cached_property
    def truth(self) -> pd.DataFrame:
        """The true values: keys, `time_value`, `truth` (NaN if young), `known_at`, `truth_then`."""
        return self._table("truth")

    @cached_property
    def trend_calls(self) -> pd.DataFrame:
        """The trend that each model with draws gave at each version, and what became of it.

        Beside the columns of `Nowcast.trend` stand `reported_change`, from the figures as they were
        then reported, and `final_change`, from the truth (NaN where there is none).
        """
        if files.has(self._folder, "trend_calls.parquet"):
            return self._table("trend_calls")
        return pd.DataFrame(columns=["model", "version", *self.keys, "time_value", *trend.CALL])

    @cached_property
    def history(self) -> EpiArchive | None:
        """The target as it stood at each version, for the largest series; None after `score`."""
        return files.open_history(self._folder)

    @property
    def leader(self) -> str | None:
        """The label of the model that ranks first, or None if nothing could be scored."""
        board = self.leaderboard()
        return next(iter(board.loc[board["verdict"] == "best", "model"]), None)

    def leaderboard(self) -> pd.DataFrame:
        """The models in order, with their mean scores and a verdict.

        Returns:
            A row for each model. Its means are over the `n` targets that it answered, and its
            `difference` from the leader is over those that both answered.

        >>> import backtest as bt, epiarchive as ea
        >>> archive, models = ea.simulate(regions=1, days=70), ["chain-ladder", "last-value"]
        >>> result = bt.run(archive, models, horizons=-2, target_delay=7)
        >>> result.leaderboard()[["model", "verdict"]]
                  model verdict
        0  chain-ladder    best
        1    last-value   worse
        """
        return self._leaderboard.copy()

    def summary(self, by: str | Sequence[str] = (), shared: bool = True) -> pd.DataFrame:
        """Each model's mean scores, by group.

        Args:
            by: Any of `series`, a key, `horizon`, `version`, `time_value` and `weekday` (the
                version's).
            shared: Whether to keep to the scores that the ranking used.

        Returns:
            A row for each model and group, with the mean scores, `relative_skill` and `n`.

        Raises:
            InputError: `by` names something else.

        >>> import backtest as bt, epiarchive as ea
        >>> result = bt.run(ea.simulate(regions=1, days=40), "last-value", horizons=-1)
        >>> result.summary("series")[["model", "region", "relative_skill"]]
                model region  relative_skill
        0  last-value   east             1.0
        """
        by, baseline = summaries.grouping(by, self.keys), self._settings["baseline"]
        with files.connect(self._folder, "scores") as connection:
            table = summaries.summarise(connection, self.keys, by, baseline, shared)
        return files.for_user(table[table["n"] > 0].reset_index(drop=True))

    def quantile_coverage(self) -> pd.DataFrame:
        """The share of truths at or below each quantile. For a calibrated model it is the level.

        Returns:
            `model`, `quantile`, `coverage` and `n`, for the ranked models.

        >>> import backtest as bt, epiarchive as ea
        >>> result = bt.run(ea.simulate(regions=1, days=40), "last-value", horizons=-1)
        >>> result.quantile_coverage()["coverage"].max()  # first reports are always too low
        np.float64(0.0)
        """
        with files.connect(self._folder, "predictions", "scores") as connection:
            return summaries.quantile_coverage(connection, self.keys)

    def selection(self) -> pd.DataFrame:
        """What picking the best model so far would have achieved, version by version.

        Returns:
            `version`, the `model` that led on the scores then known, its mean `wis` at that
            version, `leader_wis` for the model chosen with hindsight, and `n`.

        >>> import backtest as bt, epiarchive as ea
        >>> archive, models = ea.simulate(regions=1, days=70), ["chain-ladder", "last-value"]
        >>> result = bt.run(archive, models, horizons=-2, target_delay=7)
        >>> result.selection()["model"].iloc[-1]
        'chain-ladder'
        """
        return self._selection.copy()

    def trend_scores(self) -> pd.DataFrame:
        """How the calls in `trend_calls` turned out.

        Returns:
            A row for each model with draws, in the leaderboard's order: the number `n` of calls
            with an outcome; `coverage_95` of the change; the `brier` score of `probability_up`
            beside `brier_unadjusted`; the numbers of `upturns` and `downturns`, and by how many
            periods the model saw them `_earlier`; and for each label its count and the share that
            came true, such as `n_rising` and `true_rising`.

        >>> import backtest as bt, epiarchive as ea
        >>> archive = ea.simulate(regions=1, days=100)
        >>> result = bt.run(archive, "chain-ladder", versions=archive.releases[50:80:3])
        >>> result.trend_scores()[["model", "n"]]
                  model   n
        0  chain-ladder  10
        """
        return self._trend_scores.copy()

    def recommendation(self, command: bool = True) -> str:
        """Which model to use and why, in plain words.

        Args:
            command: Whether to end with the command that runs the model on the newest data.

        Returns:
            A few paragraphs, with empty lines between them.

        >>> import backtest as bt, epiarchive as ea
        >>> archive, models = ea.simulate(regions=1, days=70), ["chain-ladder", "last-value"]
        >>> result = bt.run(archive, models, horizons=-2, target_delay=7)
        >>> result.recommendation()
        'Use chain-ladder. Its mean weighted interval score...'
        """
        evidence = self._leaderboard, self._selection, self._trend_scores
        return advice.recommend(*evidence, self._settings, command)

    def notes(self) -> list[str]:
        """What a reader of the leaderboard should know.

        Returns:
            A text for each caveat: incidents that touched the truth, rows left out, failures, gaps
            and unusual quantile levels. `run` and `score` give each as a `DataWarning`.

        >>> import backtest as bt, epiarchive as ea
        >>> archive = ea.simulate(regions=1, days=40)
        >>> bt.run(archive, "last-value", horizons=-1, quantiles=[0.5, 0.9]).notes()
        ['Unpaired quantile levels: 0.9. ...']
        """
        return notes(self._leaderboard, self.failures, self._settings)

    def sql(self, query: str, parameters: Sequence[Any] | None = None) -> pd.DataFrame:
        """Run DuckDB SQL on the tables `predictions`, `scores`, `truth` and `failures`.

        Args:
            query: The SQL, with `?` for each parameter.
            parameters: The parameters' values.

        Returns:
            The query's result.

        Raises:
            duckdb.Error: The query is wrong.

        >>> import backtest as bt, epiarchive as ea
        >>> result = bt.run(ea.simulate(regions=1, days=40), "last-value", horizons=-1)
        >>> result.sql("SELECT DISTINCT horizon FROM scores WHERE model = ?", ["last-value"])
           horizon
        0       -1
        """
        with files.connect(self._folder, "predictions", "scores", "truth", "failures") as views:
            return files.for_user(views.execute(query, parameters).df())

    def export(
        self,
        folder: str | PathLike[str],
        *,
        team: str = "epiarchive",
        target: str | None = None,
        rename: Mapping[str, str] | None = None,
        shift: int = 0,
    ) -> None:
        """Write the predictions as a hubverse hub.

        Args:
            folder: A new or empty folder.
            team: The first part of each model's name.
            target: The name of what was predicted. By default the signal's.
            rename: The hub's names for keys, by ours.
            shift: Days to add to each period's date: 6 turns a week's Sunday into its Saturday.

        Raises:
            InputError: The folder is not empty or cannot be written, or two names would clash.

        >>> import backtest as bt, epiarchive as ea
        >>> result = bt.run(ea.simulate(regions=1, days=40), "last-value", horizons=-1)
        >>> result.export("hub", team="us", rename={"region": "location"})
        >>> [folder.name for folder in Path("hub/model-output").iterdir()]
        ['us-last_value']
        """
        hubverse.export(self._folder, Path(folder), team, target, rename or {}, shift)

    def plot(self, kind: str = "wis", **options: Any) -> "Chart":
        """One of the report's charts.

        Args:
            kind: `wis`, `difference`, `by_horizon`, `over_time`, `by_weekday`, `coverage` or
                `replay`.
            options: For `replay`, the `model` and the `series` to show.

        Returns:
            The chart, which a notebook shows and `save` writes to a file.

        Raises:
            InputError: There is no such chart, or nothing to draw.

        >>> import backtest as bt, epiarchive as ea
        >>> result = bt.run(ea.simulate(regions=1, days=40), "last-value", horizons=-1)
        >>> result.plot("over_time").save("scores.html")
        """
        from backtest.reports.charts import plot

        return plot(self, kind, **options)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the model selection report: one HTML file that works offline.

        Args:
            path: The file. One that exists is replaced whole, or not at all.

        Returns:
            The path.

        Raises:
            InputError: The file cannot be written.

        >>> import backtest as bt, epiarchive as ea
        >>> result = bt.run(ea.simulate(regions=1, days=40), "last-value", horizons=-1)
        >>> result.report("report.html").name
        'report.html'
        """
        from backtest.reports.selection import write_report

        write_report(self, Path(path))
        return Path(path)

    def __repr__(self) -> str:
        models, scored = len(self._settings["models"]), self._settings["targets"]["scored"]
        return f"<Backtest of {counted(models, 'model')} on {counted(scored, 'target')}>"

    @cached_property
    def _leaderboard(self) -> pd.DataFrame:
        return self._table("leaderboard")

    @cached_property
    def _selection(self) -> pd.DataFrame:
        with files.connect(self._folder, "scores") as connection:
            return files.for_user(ranking.selection(connection, self.keys, self.leader))

    @cached_property
    def _trend_scores(self) -> pd.DataFrame:
        table = trend.summarise(self.trend_calls, self.keys, self._settings["period"])
        order = list(self._leaderboard["model"])
        return table.sort_values("model", key=lambda m: m.map(order.index), ignore_index=True)

    def _table(self, name: str, order: str = "") -> pd.DataFrame:
        with files.connect(self._folder, name) as connection:
            return files.for_user(connection.sql(f"FROM {name} {order}").df())


def open_with_notes(folder: Path, temporary: Any = None) -> Backtest:
    """Open a new result and warn of its notes. It keeps the `temporary` folder alive."""
    result = Backtest(folder, temporary)
    for note in result.notes():
        warnings.warn(note, DataWarning, stacklevel=3)
    return result
