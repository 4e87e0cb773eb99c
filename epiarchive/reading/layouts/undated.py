"""Cases that have a report date but no event date: the cell is empty, or holds a word."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from epiarchive.core.calendar import Bools, Calendar, Ints
from epiarchive.core.changes import Changes, pack
from epiarchive.core.wording import percent, some
from epiarchive.reading.account import Account
from epiarchive.reading.cells.dates import is_word
from epiarchive.reading.files.table import Batch
from epiarchive.reading.inference.plan import Plan
from epiarchive.reading.options import flag

UNDATED_SIGNAL = "undated"
NOTABLE_SHARE = 0.05  # of cases; above it, leaving them out bends the curve


@dataclass
class UndatedCases:
    """The tally of a delivery's undated cases, and their rows if they are kept."""

    cases: float = 0  # dated or not
    words: Counter[str] = field(default_factory=Counter)  # undated cases by what their cell holds
    held: list[Changes] = field(default_factory=list)

    def count(self, plan: Plan, batch: Batch, sizes: np.ndarray) -> None:
        """Tally these undated rows, each of which stands for `sizes` cases."""
        codes, labels = plan.cells.labels(batch, plan.time)
        totals = np.bincount(codes, np.nan_to_num(sizes), len(labels))
        for label, total in zip(labels, totals.tolist(), strict=True):
            self.words[label.strip()] += round(total)

    def hold(self, rows: Changes) -> None:
        """Keep these rows, under the signal `undated` in place of their own."""
        tracks = tuple((*track[:-1], UNDATED_SIGNAL) for track in rows.tracks)
        self.held.append(replace(rows, tracks=tracks))

    def summed(self, event_days: Ints) -> Changes:
        """The kept cases by report. Where events are dated by week or month, so are these."""
        rows = Changes.concat(self.held)
        calendar = Calendar.infer(event_days) if len(event_days) >= 4 else Calendar()
        address = pack(rows.track, calendar.label(calendar.index(rows.time)), rows.version)
        address, first, place = np.unique(address, return_index=True, return_inverse=True)
        cases = np.bincount(place, rows.value).astype(float)
        return replace(rows.take(first), address=address, value=cases)

    def report(self, plan: Plan, account: Account) -> None:
        """Tell the account how many there are, or that they could be kept."""
        words = [(word, count) for word, count in self.words.most_common() if count]
        total = sum(count for _, count in words)
        share = total / max(self.cases, 1)
        cells = some([f"{count:,} {repr(word) if word else 'empty'}" for word, count in words], 20)
        said = f"{total:,} ({percent(share)}) have no {plan.time}" + (f": {cells}" if total else "")
        if plan.options.keep_undated:
            account.inferred.append(f"signal {UNDATED_SIGNAL}, cases by report date: {said}")
        elif share > NOTABLE_SHARE:
            account.cautions.append(
                f"{plan.table.name}: of its cases, {said}. They are left out, so the curve is too "
                f"low. {flag('keep_undated')} stores them by report date, for nowcast --impute."
            )


def find_undated(plan: Plan, batch: Batch, days: np.ndarray) -> Bools:
    """The rows whose event date, read as `days`, is missing or a word."""
    undated = np.isnan(days)
    if (unreadable := np.isinf(days)).any():
        codes, labels = plan.cells.labels(batch, plan.time)
        undated |= unreadable & np.array(list(map(is_word, labels)))[codes]
    return undated
