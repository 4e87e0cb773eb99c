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
from backtest.scoring import folder as files
from backtest.scoring import ranking, summaries
from backtest.scoring import scores as scoring
from epiarchive.archive import EpiArchive
from epiarchive.core.wording import counted
from epiarchive.errors import DataWarning

if TYPE_CHECKING:
    from epiarchive.display.theme import Chart


class Backtest:
    """The result of `run` or `score`, or a folder opened with `Backtest.open`.

    Summaries are computed from the files. Only `predictions` and `scores` load a whole table.
    """

    def __init__(self, _folder: Path, _temporary: Any = None) -> None:
        self._settings, self._folder = files.read_settings(_folder), _folder.resolve()
        self._temporary = _temporary

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> Self:
        """Open a backtest's folder."""
        return cls(Path(folder))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write a copy to a folder, which must be new, empty or another backtest's."""
        if Path(folder).resolve() != self._folder:
            files.copy(self._folder, Path(folder))

    @property
    def path(self) -> Path:
        """The folder. Without `out` it is temporary, and goes when this object does."""
        return self._folder

    @property
    def settings(self) -> dict[str, Any]:
        """The contents of `run.json`."""
        return self._settings

    @property
    def keys(self) -> tuple[str, ...]:
        """The names of the columns that tell series apart."""
        return tuple(self._settings["keys"])

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """`model`, `version`, keys, `time_value`, `horizon`, `quantile`, `value`; sorted."""
        return self._table("predictions", f"ORDER BY model, {scoring.target(self.keys)}, quantile")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each model and target that has a truth. `shared` marks those in the ranking."""
        return self._table("scores")

    @cached_property
    def failures(self) -> pd.DataFrame:
        """`model`, `version`, keys and `reason`, wherever a model could not answer."""
        return self._table("failures")

    @cached_property
    def truth(self) -> pd.DataFrame:
        """Keys, `time_value`, `truth` (NaN while too young), `known_at` and `truth_then`."""
        return self._table("truth")

    @cached_property
    def history(self) -> EpiArchive | None:
        """The target as it stood at each version, for a few of the series."""
        return files.open_history(self._folder)

    @property
    def leader(self) -> str | None:
        """The recommended model, or None if nothing could be scored."""
        board = self.leaderboard()
        return next(iter(board.loc[board["verdict"] == "best", "model"]), None)

    def leaderboard(self) -> pd.DataFrame:
        """The models in order, with their mean scores on the shared targets and a verdict."""
        return self._leaderboard.copy()

    def summary(self, by: str | Sequence[str] = (), shared: bool = True) -> pd.DataFrame:
        """Each model's mean scores by `series`, a key, `horizon`, `version`, `time_value` or
        `weekday` (the version's). With `shared=False`, over all of the model's own targets.
        """
        by, baseline = summaries.grouping(by, self.keys), self._settings["baseline"]
        with files.connect(self._folder, "scores") as connection:
            table = summaries.summarise(connection, self.keys, by, baseline, shared)
        return files.for_user(table[table["n"] > 0].reset_index(drop=True))

    def quantile_coverage(self) -> pd.DataFrame:
        """For each model and level, the share of the shared truths at or below the quantile."""
        with files.connect(self._folder, "predictions", "scores") as connection:
            return summaries.quantile_coverage(connection, self.keys)

    def selection(self) -> pd.DataFrame:
        """What picking the best model so far would have achieved, version by version."""
        with files.connect(self._folder, "scores") as connection:
            return files.for_user(ranking.selection(connection, self.keys, self.leader))

    def recommendation(self, command: bool = True) -> str:
        """Which model to use and why, in plain words, ending with the command that runs it."""
        return advice.recommend(self._leaderboard, self.selection(), self._settings, command)

    def notes(self) -> list[str]:
        """What a reader of the leaderboard should know: gaps, failures and unusual levels."""
        return advice.notes(self._leaderboard, self.failures, self._settings)

    def sql(self, query: str, parameters: Sequence[Any] | None = None) -> pd.DataFrame:
        """Run DuckDB SQL on `predictions`, `scores`, `truth` and `failures`."""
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
        """Write the predictions to a new folder as a hubverse hub.

        `target` names what was predicted, `rename` gives the hub's names for keys, and `shift`
        days are added to each period's date: 6 turns a week's Sunday into its Saturday.
        """
        hubverse.export(self._folder, Path(folder), team, target, rename or {}, shift)

    def plot(self, kind: str = "wis", **options: Any) -> "Chart":
        """One of the report's charts."""
        from backtest.reports.charts import plot

        return plot(self, kind, **options)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the model selection report: one HTML file that works offline."""
        from backtest.reports.selection import write_report

        write_report(self, Path(path))
        return Path(path)

    def __repr__(self) -> str:
        models, scored = len(self._settings["models"]), self._settings["targets"]["scored"]
        return f"<Backtest of {counted(models, 'model')} on {counted(scored, 'target')}>"

    @cached_property
    def _leaderboard(self) -> pd.DataFrame:
        return self._table("leaderboard")

    def _table(self, name: str, order: str = "") -> pd.DataFrame:
        with files.connect(self._folder, name) as connection:
            return files.for_user(connection.sql(f"FROM {name} {order}").df())


def open_with_notes(folder: Path, temporary: Any = None) -> Backtest:
    """Open a new result and warn of its notes. It keeps the `temporary` folder alive."""
    result = Backtest(folder, temporary)
    for note in result.notes():
        warnings.warn(note, DataWarning, stacklevel=3)
    return result
