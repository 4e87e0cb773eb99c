"""How `auto`'s calls of the trend turned out on three real feeds, replayed without options.

    python -m benchmarks.trend [--every N]

The 95% interval of the change should hold, and `rising` and `falling` come true, at least 90%
of the time. With `--every`, turns are timed no finer than that many releases.
"""

import argparse
import warnings
from collections.abc import Iterator

import backtest as bt
import epiarchive as ea
from backtest.replay.plan import choose_versions
from backtest.reports.advice import earlier
from epiarchive.core.calendar import to_dates

COLUMNS = ("Feed", "Calls", "95% interval held", "`rising` true", "`falling` true")
COLUMNS += ("Brier", "Brier, as reported", "Upturns seen", "Downturns seen")


def feeds() -> Iterator[tuple[str, ea.EpiArchive]]:
    yield "German hospitalisations", ea.datasets.load("germany_hospitalisations")
    yield "Belo Horizonte, by week", ea.datasets.load("belo_horizonte")
    yield "Belo Horizonte, by day", ea.read_linelist(ea.datasets.path("belo_horizonte"))
    yield "Mexico City", ea.datasets.load("mexico_city")


def cells(archive: ea.EpiArchive, every: int) -> list[str]:
    versions = to_dates(choose_versions(archive, None)[::every])
    row = bt.run(archive, "auto", versions=versions).trend_scores().iloc[0]
    return [
        f"{row['n']:,}",
        f"{row['coverage_95']:.1%}",
        *(
            f"{row[f'true_{label}']:.1%} of {row[f'n_{label}']:,}"
            for label in ("rising", "falling")
        ),
        *(f"{row[score]:.3f}" for score in ("brier", "brier_unadjusted")),
        *(
            f"{earlier(row[f'{turns}_earlier'], archive.period)} ({row[turns]})"
            for turns in ("upturns", "downturns")
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="every Nth release")
    every = parser.parse_args().every
    warnings.simplefilter("ignore", ea.DataWarning)
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for title, archive in feeds():
        print(f"| {title} |", " | ".join(cells(archive, every)), "|", flush=True)


if __name__ == "__main__":
    main()
