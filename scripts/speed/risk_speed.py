"""Time the study of every pair of outages of the Polish grid, and compare with lightsim2grid.

    pip install -e ".[peers]"
    python scripts/speed/risk_speed.py

Both sides are measured in processor time, so the ratio does not depend on the number of threads.
"""

import argparse
import resource
import tempfile
import warnings
from pathlib import Path
from statistics import median
from time import process_time

from baselines import assess_risk
from peers import Contest

CASE, PEER_ROUNDS = "case2383wp", 10


def peer_seconds(contest: Contest) -> list[float]:
    return [contest.dc_pf(process_time) for _ in range(PEER_ROUNDS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, help="only this many pairs")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    contest = Contest(CASE, 128)
    assess_risk(CASE, 2, sample=2_000, progress=False)  # compiles before the clock starts
    assess_risk("case39", 2, progress=False)  # and so does the screen
    peer = peer_seconds(contest)
    with tempfile.TemporaryDirectory() as folder:
        start = process_time()
        risk = assess_risk(CASE, 2, sample=options.sample, workers=options.workers, out=folder)
        ours = (process_time() - start) / risk.tried
        journal = Path(folder, "journal.jsonl").stat().st_size
    theirs = median(peer + peer_seconds(contest))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(risk, end="\n\n")
    print(
        "| Pairs | Processor minutes | A pair, µs | `dc_pf`, µs | Ratio | Peak MB | Journal, MB |"
    )
    print("|---" * 7 + "|")
    print(
        f"| {risk.tried:,} | {ours * risk.tried / 60:.1f} | {1e6 * ours:.0f} | {1e6 * theirs:,.0f} "
        f"| {theirs / ours:.1f} | {peak / 1e6:,.0f} | {journal / 1e6:.1f} |"
    )


if __name__ == "__main__":
    main()
