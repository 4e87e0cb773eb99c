"""Values that look like glitches but have not been corrected: they may stand, or they may not.

The fit goes without them, so its draws for their periods follow the trend. A share

    1 − π / 2ⁿ        n is the number of releases that have left the value standing

of those draws is then set back to the value as reported.
"""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from epiarchive.archive import EpiArchive
from epiarchive.core.calendar import Floats, to_days
from epiarchive.revisions.incidents import Incident
from nowcasters.engines.ladder.source import Source
from nowcasters.protocol import Task

# π. Under a half, so that the median stays with the source; over a quarter, so that even the 50%
# interval shows the doubt.
WRONG = 1 / 3


def mix_in(draws: Floats, suspects: Sequence[Incident], history: EpiArchive, task: Task) -> None:
    """Change the draws, which are by draw, series and horizon, in place."""
    arrays, times = history.arrays, to_days(task.time_values)
    for suspect in suspects:
        source = Source.of(arrays, (*suspect.series, task.signal), task.target_delay)
        if source is None:
            continue
        reported = source.at(times, arrays.end)
        since = len(arrays.releases) - bisect(arrays.releases, suspect.version)
        stands = np.random.default_rng([task.seed, 2]).random(len(draws)) > WRONG / 2**since
        touched = (times >= suspect.first) & (times <= suspect.last) & ~np.isnan(reported)
        own = draws[:, arrays.series.index(suspect.series)]
        wrong = ~stands[:, None] & ~np.isnan(own) & ~source.settled(times)
        own[:, touched] = np.where(wrong, own, reported)[:, touched]
