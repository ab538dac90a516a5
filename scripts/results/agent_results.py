"""Score the agents of agent_runs.py on the tasks that they were trained on, for docs/results.md.

python scripts/results/agent_results.py
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from agent_runs import (
    ALGORITHMS,
    TASKS,
    general_agents,
    measure_once,
    parser_for,
    print_table,
    runs_of,
)
from baselines import Score, evaluate, interquartile_mean, make_baseline, run_study
from cascade_env import Problem, split_outages
from cascade_env._support import style

COLOURS = (style.BLUE, style.SKY, style.ORANGE, style.GREEN)
EPISODES, EPISODES_PER_OUTAGE = 100_000, 200
TEST_OUTAGES = 600  # the first 600 of the test split, which is in shuffled order
VALIDATION_OUTAGES = 150  # solved for the SAA line of the learning curves
NAMES = {
    "optimal": "optimal policy",
    "redispatch": "`Redispatch`",
    "saa": "SAA plan",
    "receding": "receding-horizon SAA",
    "safe": "shed until safe",
    "lp": "least shedding",
}
BASELINES = {  # for each kind of task; gaps are measured from its first baseline
    "fixed": ("optimal", "saa", "receding", "safe"),
    "random": ("saa", "safe"),
    "dispatch": ("redispatch", "lp", "saa"),
}


class Report:
    def __init__(self, folder: Path, name: str, jobs: int) -> None:
        self.folder, self.name, self.jobs, self.task = folder, name, jobs, TASKS[name]
        self.problem = Problem(horizon=self.task.horizon)

    def saa_by_outage(self, split: Any, most: int) -> dict[Any, float]:
        outages, folder = (
            split_outages(self.problem.grid, split)[:most],
            self.folder / f"saa-{split}",
        )
        study = run_study(
            self.problem, folder, outages, episodes=EPISODES_PER_OUTAGE, seed=1, workers=self.jobs
        )
        if study.failures:
            raise RuntimeError(f"outages failed: {study.failures}")
        return {result.outage: result.saa for result in study.results}

    @cached_property
    def tested(self) -> dict[Any, float]:
        return self.saa_by_outage("test", TEST_OUTAGES)

    def score(self, label: str, policy: Any) -> Score:
        """Score a policy, or the baseline of that name.

        The score holds a yield for each episode, or on the random task a mean for each outage.
        """
        if isinstance(policy, str):
            if policy == "saa" and self.task.kind == "random":
                return Score(np.array(list(self.tested.values())), 1)
            policy = make_baseline(policy, self.problem)
        if self.task.kind != "random":
            return evaluate(policy, self.problem, EPISODES)

        def by_outage() -> dict[str, float]:
            problems = {str(each): self.problem.replace(outage=each) for each in self.tested}
            return {at: evaluate(policy, p, EPISODES_PER_OUTAGE).mean for at, p in problems.items()}

        means = measure_once(self.folder / "scores" / f"{label}.json", by_outage)
        return Score(np.array([means[str(each)] for each in self.tested]), 1)

    def rows(self) -> Iterator[list[str]]:
        scores = {name: self.score(name, name) for name in BASELINES[self.task.kind]}
        best, saa = next(iter(scores.values())), scores["saa"].mean
        for name, found in scores.items():
            gap = "" if found is best else _text(*found.gap(best), "+")
            yield [NAMES[name], _text(found.mean, found.interval), f"{found.mean / saa:.1%}", gap]

        def cells(name: str, policies: list[Any]) -> list[str]:
            seeds = [self.score(f"{name} {seed}", each) for seed, each in enumerate(policies)]
            seeds.sort(key=lambda each: each.mean)
            middle, gap = (
                interquartile_mean([s.mean for s in seeds]),
                seeds[len(seeds) // 2].gap(best),
            )
            worst = f"{100 * seeds[0].mean:.2f}"
            return [name, _text(*middle), f"{middle.mean / saa:.1%}", _text(*gap, "+"), worst]

        for algorithm in self.task.algorithms:
            runs = runs_of(self.folder, self.name, algorithm)
            steps, seconds, _ = np.mean([run.curve[-1] for run in runs], axis=0)
            costs = [f"{steps / 1e6:.2g} M", f"{seconds / 60:.1f}"]
            yield cells(ALGORITHMS[algorithm], [run.policy for run in runs]) + costs
        if self.task.kind != "dispatch":
            yield from (cells(*each) for each in general_agents(self.folder).items())

    def draw(self, ax: Any) -> None:
        for (algorithm, name), colour in zip(ALGORITHMS.items(), COLOURS, strict=True):
            curves = [np.array(run.curve).T for run in runs_of(self.folder, self.name, algorithm)]
            first, last = np.mean([curve[1, [0, -1]] for curve in curves], axis=0)
            seconds = np.linspace(first, last, 30)
            yields = np.array([np.interp(seconds, *curve[1:]) for curve in curves])
            middles = [interquartile_mean(column).mean for column in yields.T]
            ax.plot(seconds, middles, color=colour, label=name)
            ends = yields.min(axis=0), yields.max(axis=0)
            ax.fill_between(seconds, *ends, color=colour, alpha=0.2, linewidth=0)
        if self.task.kind == "random":
            saa = fmean(self.saa_by_outage("validation", VALIDATION_OUTAGES).values())
        else:
            saa = self.score("saa", "saa").mean
        ax.axhline(saa, color="black", linestyle="--", linewidth=1, label="SAA plan")
        ax.set(title=self.task.title, xlabel="processor seconds", ylim=(saa - 0.16, saa + 0.04))
        style.percent_axis(ax.yaxis)


def _text(mean: float, interval: tuple[float, float], sign: str = "") -> str:
    return "{:{s}.2f} ({:{s}.2f} to {:{s}.2f})".format(*100 * np.array([mean, *interval]), s=sign)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--plot", type=Path, default=Path("docs/images/learning.png"))
    options = parser.parse_args()
    reports = [Report(options.runs, name, options.jobs) for name in TASKS]
    for report in reports:
        print(f"\n### {report.task.title}")
        gap = f"Gap to {NAMES[BASELINES[report.task.kind][0]]}, points"
        header = ["Policy", "Yield, %", "Share of SAA's yield", gap]
        header += ["Worst seed", "Steps", "Minutes per seed"]
        print_table(header, report.rows())

    figure, drawn = style.new_figure(12, 4), [r for r in reports if r.task.kind != "dispatch"]
    axes = figure.subplots(1, len(drawn))
    for report, ax in zip(drawn, axes, strict=True):
        report.draw(ax)
    axes[0].set_ylabel("validation yield")
    labels = axes[0].get_legend_handles_labels()
    figure.legend(*labels, loc="outside lower center", ncols=5, frameon=False)
    style.save_figure(figure, options.plot)


if __name__ == "__main__":
    main()
