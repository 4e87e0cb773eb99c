"""Predictions made elsewhere, put into our columns: our own files, a hub's, or scoringutils'."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from backtest.hubs import files
from backtest.hubs.files import Source
from backtest.scoring import columns
from backtest.scoring.scores import DIGITS
from epiarchive.core.calendar import Calendar, Ints, to_dates, to_days
from epiarchive.core.limits import LIMITS
from epiarchive.core.wording import listing
from epiarchive.errors import DataWarning, InputError

# The kinds of row in the column `output_type`, which hubs before the hubverse called `type`.
POINTS = ("median", "point")
OUTPUT_TYPES = {"quantile", "mean", "sample", "pmf", "cdf", *POINTS}
_UNITS = {"week": r"\b(wk|week|weekly)\b", "day": r"\b(day|daily)\b", "month": r"\bmonth(ly)?\b"}


@dataclass
class Submissions:
    """A reader of predictions.

    Attributes:
        rename: New names for columns, by old name.
        truth_calendar: Gives the truth's calendar, for rows that have a horizon but no date.
        left_out: By reason, how many of the rows read so far cannot be scored.
        from_hub: Whether any of them had a hub's columns.
    """

    rename: Mapping[str, str]
    truth_calendar: Callable[[], Calendar]
    left_out: Counter[str] = field(default_factory=Counter)
    from_hub: bool = False
    _moved: int = 0

    def read(self, sources: Sequence[Source]) -> Iterator[pd.DataFrame]:
        """Tables in our columns, with `_source` and `_row` for messages; other columns are text."""
        hubs = {source.hub for source in sources if source.hub}
        dates = [*columns.VERSION, *columns.TIME, *(h.date_column for h in hubs if h.date_column)]
        numbers = [*columns.VALUE, "horizon"]
        dates += [old for old, new in self.rename.items() if new in dates]
        numbers += [old for old, new in self.rename.items() if new in numbers]
        unused = set(self.rename)
        for source, frame in files.read(sources, dates, numbers):
            found = {old: column for old in self.rename if (column := columns.named(frame, old))}
            unused -= set(found)
            frame = _renamed(frame, {found[old]: self.rename[old] for old in found})
            yield self._standard(frame, source)
        if unused:
            raise InputError(f"The predictions have no column {min(unused)!r} to rename.")
        if self._moved:
            text = (
                f"For {self._moved:,} rows without a date, round plus horizon names no period of "
                f"the truth, which has {self.truth_calendar()}. The nearest period is taken."
            )
            warnings.warn(text, DataWarning, stacklevel=4)

    def _standard(self, frame: pd.DataFrame, source: Source) -> pd.DataFrame:
        kind = _output_type_column(frame)
        rows = _with_roles(frame, source, is_hub=kind is not None)
        if kind is not None:
            self.from_hub = True
            rows = self._quantile_rows(rows, kind)
        rows = self._without(rows, rows["value"].isna(), "without a prediction")
        horizon = rows["horizon"]
        problem = "has the horizon {:g}. Write a whole number of periods, or remove the column."
        _refuse(rows, (horizon % 1 > 0) | (horizon.abs() > LIMITS["periods"]), problem, horizon)
        if "time_value" not in rows:
            rows = rows.assign(time_value=self._target_dates(rows, source))
        if kind is not None:
            rows = self._without(rows, rows["time_value"].isna(), "without a target date")
        for name in ("model", "version", "time_value", "quantile"):
            empty = rows[name].isna() | (rows[name] == "")
            problem = f"has no {name} ({empty.sum():,} in all). Fill it in or remove the row."
            _refuse(rows, empty, problem)
        rows = rows.assign(quantile=_levels(rows))
        unbounded = np.isinf(rows["value"]) & (rows["quantile"] % 1 == 0)
        rows = self._without(rows, unbounded, "with an infinite minimum or maximum")
        _refuse(rows, np.isinf(rows["value"]), "is infinite. Mend or remove it.")
        if kind is not None:
            texts = columns.possible_keys(list(rows))
            rows = rows.assign(**{name: columns.with_na_spelt(rows[name]) for name in texts})
        return rows.drop(columns="_round")

    def _without(self, rows: pd.DataFrame, unwanted: pd.Series, reason: str) -> pd.DataFrame:
        if not (count := int(unwanted.sum())):
            return rows
        self.left_out[reason] += count
        return rows[~unwanted]

    def _quantile_rows(self, rows: pd.DataFrame, kind: str) -> pd.DataFrame:
        """A hub's quantiles or, where a model gives none for a target, its medians."""
        wanted = rows[kind] == "quantile"
        if (is_point := rows[kind].isin(POINTS)).any():
            same = [rows[name] for name in ("_source", "model", "target") if name in rows]
            is_point &= ~wanted.groupby(same, observed=True).transform("any")
            rows = rows.assign(quantile=rows["quantile"].astype(object).mask(is_point, "0.5"))
            wanted |= is_point
        others = rows.loc[~wanted, kind].astype(str).value_counts()
        self.left_out.update({f"of output type {name}": int(n) for name, n in others.items()})
        return rows[wanted].drop(columns=kind)

    def _target_dates(self, rows: pd.DataFrame, source: Source) -> pd.Series:
        """The round's date plus the horizon, in the unit of the row's target."""
        dates = pd.Series(pd.NaT, rows.index, "datetime64[ns]")
        rows = rows[rows["horizon"].notna() & rows["version"].notna()]
        targets = rows["target"] if "target" in rows else pd.Series("", rows.index)
        for target, own in rows.groupby(targets, observed=True):
            calendar = self.truth_calendar()
            unit = _time_unit(str(target), source) or calendar.period
            days = _ahead(to_days(own["version"]), own["horizon"].to_numpy(int), unit)
            if unit == calendar.period != "day":
                named = _nearest(days, calendar)
                self._moved += int((named != days).sum())
                days = named
            dates[own.index] = to_dates(days)
        return dates


def _output_type_column(frame: pd.DataFrame) -> str | None:
    if column := columns.named(frame, "output_type"):
        return column
    column = columns.named(frame, "type")
    return column if column and set(frame[column].unique()) <= OUTPUT_TYPES else None


def _with_roles(frame: pd.DataFrame, source: Source, is_hub: bool) -> pd.DataFrame:
    """The frame under our names. A hub's rows may lack `time_value`, and take a round's date."""
    name, hub = source.name, source.hub
    rounds = [c for c in (hub.round_columns if hub else ()) if c in frame and c in columns.VERSION]
    times = [hub.date_column] if hub and hub.date_column in frame else columns.TIME
    dated = _round_dates(frame, source) if is_hub else None
    roles = {
        "model": columns.find(frame, columns.MODEL, name, "the model", required=False),
        "version": columns.find(
            frame, rounds[:1] or columns.VERSION, name, "the day of the prediction", dated is None
        ),
        "time_value": columns.find(frame, times, name, "the period", required=not is_hub),  # type: ignore[arg-type]
        "horizon": columns.named(frame, "horizon"),
        "quantile": columns.find(frame, columns.QUANTILE, name, "the level", required=False),
        "value": columns.find(frame, columns.VALUE, name, "the prediction"),
    }
    rows = frame.rename(columns={column: role for role, column in roles.items()})
    label = pd.Categorical.from_codes(np.zeros(len(rows), int), [source.model])
    defaults = {"model": label, "version": dated, "horizon": np.nan, "quantile": 0.5}
    rows = rows.assign(**{role: value for role, value in defaults.items() if not roles[role]})
    # Other dates, and the round's own name, say nothing about the series.
    spare = [*columns.VERSION, *columns.TIME, *(hub.round_columns if hub else ())]
    return rows.drop(columns=[c for c in spare if c in rows and c not in roles])


def _round_dates(frame: pd.DataFrame, source: Source) -> pd.Series | None:
    """From the files' names: the date that names each round, or the day on which it closed."""
    due = source.hub.due if source.hub else {}
    codes, rounds = pd.factorize(frame["_round"])
    dates = pd.to_datetime([due.get(r, r) for r in rounds], format="%Y-%m-%d", errors="coerce")
    return None if dates.hasnans else pd.Series(dates[codes], frame.index)


def _time_unit(target: str, source: Source) -> str | None:
    stated = source.hub.time_units if source.hub else {}
    named = (unit for unit, words in _UNITS.items() if re.search(words, target.replace("_", " ")))
    return stated.get(target) or stated.get("") or next(named, None)


def _ahead(days: Ints, horizons: Ints, unit: str) -> Ints:
    if unit == "month":
        return Calendar("month", 1).shift(days, horizons)
    return days + horizons * (7 if unit == "week" else 1)


def _nearest(days: Ints, calendar: Calendar) -> Ints:
    """The nearest date that names a week, or the one that names the day's month.

    Hubs count so: a week ahead of a Sunday or a Monday ends on the next Saturday.
    """
    if calendar.period == "week":
        return calendar.label(calendar.index(days + 3))
    return calendar.label(Calendar("month", 1).index(days))


def _renamed(frame: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """A renamed column takes the place of one that had the name."""
    if len(set(names.values())) < len(names):
        raise InputError(f"Two of {listing(list(names))} would get the same name. Rename one.")
    replaced = [new for new in names.values() if new in frame and new not in names]
    return frame.drop(columns=replaced).rename(columns=names)


def _levels(rows: pd.DataFrame) -> np.ndarray:
    codes, written = pd.factorize(rows["quantile"])
    texts = written.astype(str).str.replace(",", ".")  # below 1, a comma cannot be a thousand
    levels = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    # A level that was once stored in 32 bits, such as 0.025000000372529, gets its short form back.
    with np.errstate(over="ignore"):
        single = levels.astype(np.float32)
    levels = np.where(np.abs(single - levels) < 1e-12, single.astype(str).astype(float), levels)
    levels = np.round(levels, DIGITS)[codes]
    problem = "has the quantile level {}. Write levels as numbers from 0 to 1, such as 0.975."
    _refuse(rows, ~((levels >= 0) & (levels <= 1)), problem, rows["quantile"])
    return levels


def _refuse(
    rows: pd.DataFrame, wrong: pd.Series | np.ndarray, problem: str, cells: pd.Series | None = None
) -> None:
    """Raise an error that names the first wrong row. Its cell fills the braces in `problem`."""
    if wrong.any():
        first = int(np.argmax(wrong))
        text = problem if cells is None else problem.format(cells.iloc[first])
        raise InputError(f"Row {rows['_row'].iloc[first]} of {rows['_source'].iloc[first]} {text}")
