"""False alarms and detections of incidents on simulated feeds, and the profile's speed.

Run from the repository's root: python -m benchmarks.incidents
"""

import time

import epiarchive as ea
from tests.epiarchive.revisions.feeds import archive_of, plant, version, weekly

TRIALS = 100
PLANTED = [
    *[("rebasing", size) for size in (1.05, 1.3, 0.001)],
    *[("glitch", size) for size in (5, 1000)],
    *[("backlog", size) for size in (1.2, 1.5, 2)],
    ("gap", 1),
    ("stopped", None),
]


def false_alarms() -> None:
    feeds = {"daily counts": (ea.simulate(7, regions=1000, days=365), 1000)}
    for level in (0.5, 5, 50, 5000):
        for rate in (False, True):
            name = f"weekly {'rates' if rate else 'counts'}, about {level} cases"
            feeds[name] = archive_of(weekly(7, 250, 104, level, rate)), 500
    print("| Calm feed | Series-years | False alarms |\n|---|--:|--:|")
    for name, (archive, years) in feeds.items():
        print(f"| {name} | {years:,} | {len(archive.incidents())} |")


def detections() -> None:
    print("\n| Planted | Size | Found, about 30 cases a week | About 300 |\n|---|--:|--:|--:|")
    for kind, size in PLANTED:
        shares = []
        for level in (30, 300):
            hits = 0
            for seed in range(100, 100 + TRIALS):
                at = 20 + seed % 50
                found = archive_of(plant(weekly(seed, 2, level=level), kind, at, size)).incidents()
                hits += ((found["kind"] == kind) & (found["version"] == version(at))).any()
            shares.append(f"{hits / TRIALS:.0%}")
        print(f"| {kind} | {size or ''} | {' | '.join(shares)} |")


def speed() -> None:
    print("\n| 1,000 series | Profile, CPU s | Revision summary |\n|---|--:|--:|")
    feeds = {"200 days": ea.simulate(regions=1000), "104 weeks": archive_of(weekly(0, 1000, 104))}
    for name, archive in feeds.items():
        best = []
        for work in (ea.EpiArchive.profile, ea.EpiArchive.revision_summary):
            times = []
            for _ in range(5):
                fresh = archive.with_changes(archive.arrays.changes.take(slice(None)))
                start = time.process_time()
                work(fresh)
                times.append(time.process_time() - start)
            best.append(f"{min(times):.3f}")
        print(f"| {name} | {' | '.join(best)} |")


if __name__ == "__main__":
    false_alarms()
    detections()
    speed()
