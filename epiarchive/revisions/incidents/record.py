"""`Incident`: a release that broke a series' usual pattern, as a record and in words."""

from dataclasses import dataclass, field
from typing import Literal

from epiarchive.core.calendar import iso
from epiarchive.core.changes import Track
from epiarchive.core.wording import counted, percent

Kind = Literal["rebasing", "glitch", "backlog", "gap", "stopped"]
NAMES = {
    "rebasing": "Re-basing",
    "glitch": "Glitch",
    "backlog": "Backlog",
    "gap": "Gap",
    "stopped": "Reporting stopped",
}

# A change by this factor or more is worded as a factor, not a percentage.
_FACTOR = 3
_SAME_TOTAL = 0.02


@dataclass(frozen=True)
class Incident:
    """One incident of one series. Dates are days, counted from 1970-01-01.

    Attributes:
        version: The release concerned. For a gap or a stop, the first that was due in vain.
        series: The keys' values.
        kind: `rebasing`, `glitch`, `backlog`, `gap` or `stopped`.
        size: For a re-basing or a backlog, the new total of the periods touched over their old one.
            For a glitch, the wrong total over the right one. For a gap or a stop, the days without
            news.
        first: The oldest period touched. For a gap or a stop, the newest period before it.
        last: The newest period touched.
        until: The day on which a glitch was corrected or a gap ended; None if that is yet to come.
        since: For a gap or a stop, the day of the last news before it.
        naming: The places of the keys that tell the signal's series apart; if empty, all do.
    """

    version: int
    series: Track
    kind: Kind
    size: float
    first: int
    last: int
    until: int | None = None
    since: int = field(default=0, compare=False)
    naming: tuple[int, ...] = field(default=(), compare=False)

    @property
    def label(self) -> Track:
        """The series, without the keys that are the same throughout the archive."""
        return tuple(self.series[place] for place in self.naming) or self.series

    def sentence(self, subject: str | None = None, aside: str = "") -> str:
        """What happened, in words: by default, to its own series. `aside` follows the heading."""
        subject = ", ".join(self.label) if subject is None else subject
        opening = self._name(subject) if self.is_pause else self.heading(subject) + aside
        return f"{opening}: {self.details()}."

    def heading(self, subject: str) -> str:
        """The kind and the day. `subject` names the series, unless it is empty."""
        when = f"after {iso(self.since)}" if self.is_pause else f"on {iso(self.version)}"
        return f"{self._name(subject)} {when}"

    def _name(self, subject: str) -> str:
        name = "Suspected glitch" if self.suspected else NAMES[self.kind]
        return f"{name} in {subject}" if subject else name

    def details(self) -> str:
        """The periods and the size, as a clause."""
        several = self.first != self.last
        values = f"the values for {iso(self.first)} to" if several else "the value for"
        values += f" {iso(self.last)}"
        if self.kind in ("rebasing", "backlog"):
            return f"{values} {_moved(self.size)}"
        if self.kind == "glitch":
            if self.until is None:
                verb = "look" if several else "looks"
                return f"{values} {verb} {_off(self.size)}, so far uncorrected"
            return (
                f"{values} {'were' if several else 'was'} {_off(self.size)} until {iso(self.until)}"
            )
        days, since = counted(self.size, "day"), iso(self.since)
        between = f"between {since} and {iso(self.since + int(self.size))} ({days})"
        if self.kind == "stopped":
            return (
                f"nothing newer than the period {iso(self.last)} came {between}, while other "
                "series went on"
            )
        return f"no new data {f'since {since} ({days} so far)' if self.until is None else between}"

    @property
    def is_pause(self) -> bool:
        return self.kind in ("gap", "stopped")

    @property
    def suspected(self) -> bool:
        """Whether it is a glitch that no correction has confirmed."""
        return self.kind == "glitch" and self.until is None

    @property
    def gravity(self) -> float:
        """A figure by which incidents of one kind can be ordered, the largest last."""
        return max(self.size, 1 / self.size) if self.size > 0 else float("inf")


def _moved(ratio: float) -> str:
    if ratio >= _FACTOR:
        return "rose from nothing" if ratio == float("inf") else f"rose {_rounded(ratio)}-fold"
    if 0 < ratio <= 1 / _FACTOR:
        return f"fell to 1/{_rounded(1 / ratio)} of what they were"
    if abs(ratio - 1) < _SAME_TOTAL:
        return "were shifted between periods, with much the same total"
    return f"{'rose' if ratio >= 1 else 'fell'} by {percent(abs(ratio - 1))}"


def _off(ratio: float) -> str:
    way = "too high" if ratio > 1 else "too low"
    if not 0 < ratio < float("inf"):
        return f"far {way}"
    if not 1 / _FACTOR < ratio < _FACTOR:
        return f"{_rounded(max(ratio, 1 / ratio))} times {way}"
    return "misplaced" if abs(ratio - 1) < _SAME_TOTAL else f"{percent(abs(ratio - 1))} {way}"


def _rounded(factor: float) -> str:
    """Two significant digits."""
    return f"{float(f'{factor:.2g}'):,.{int(factor < 9.95)}f}"
