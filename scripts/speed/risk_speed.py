"""Time the study of every pair of outages of a grid, and compare with lightsim2grid.

    pip install -e ".[peers]"
    python scripts/speed/risk_speed.py [--grid case9241pegase]

The ratio is of processor times.
"""

import argparse
import resource
import tempfile
import warnings
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter, process_time

from baselines import assess_risk
from cascade_env._support import thread_count
from peers import Contest

PEER_OUTAGES, PEER_ROUNDS = 128, 10
COMPILING_SAMPLE = 20_000  # enough for the screen to be used


def peer_seconds(contest: Contest) -> list[float]:
    return [contest.dc_pf(process_time) for _ in range(PEER_ROUNDS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", default="case2383wp", help="a MATPOWER case")
    parser.add_argument("--sample", type=int, help="only this many pairs")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    contest = Contest(options.grid, PEER_OUTAGES)
    study = partial(assess_risk, options.grid, 2, workers=options.workers)
    study(sample=COMPILING_SAMPLE, progress=False)
    peer = peer_seconds(contest)
    with tempfile.TemporaryDirectory() as folder:
        start, started = process_time(), perf_counter()
        risk = study(sample=options.sample or "all", out=folder)
        ours, minutes = (process_time() - start) / risk.tried, (perf_counter() - started) / 60
        journal = Path(folder, "journal.jsonl").stat().st_size
    theirs = median(peer + peer_seconds(contest))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(risk, end="\n\n")
    cells = {
        "Grid": options.grid,
        "Pairs": f"{risk.tried:,}",
        "Threads": str(thread_count(options.workers)),
        "Minutes": f"{minutes:.2f}",
        "A pair, µs": f"{1e6 * ours:.1f}",
        "`dc_pf`, µs": f"{1e6 * theirs:,.0f}",
        "Ratio": f"{theirs / ours:.0f}",
        "Peak MB": f"{peak / 1e6:,.0f}",
        "Journal, MB": f"{journal / 1e6:.1f}",
    }
    for row in (cells, ["---"] * len(cells), cells.values()):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
