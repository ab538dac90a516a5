"""The public way to start or resume a training run. It imports torch only when called."""

import json
import os
from dataclasses import asdict
from pathlib import Path

from agents._extra import require_train_extra
from agents._run import Run, output_folder, read_record
from agents._settings import Settings
from cascade_env import Problem
from cascade_env._engine import require_match


def train(
    problem: Problem | None = None,
    settings: Settings | None = None,
    out: str | os.PathLike[str] = "runs/agent",
    *,
    resume: bool = False,
    progress: bool = True,
) -> Run:
    """Train an agent with stable-baselines3, and keep the checkpoint that validates best.

    This needs the `train` extra.

    Args:
        problem: The problem to train on. By default, `Problem()`.
        settings: How to train. By default, PPO with tuned settings.
        out: The folder for the run's files. It is refused if it already holds a run, unless
            `resume` is true, or if training would replace a file that it did not write.
        resume: Whether to continue from the last checkpoint in `out`. Only `steps` or `seconds` may
            differ from that run's settings. A checkpoint is a pickle and can run code, so resume
            only runs that you trust.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The run, whose `policy` is the trained agent.

    Example:
        >>> from agents import Settings, train
        >>> settings = Settings(steps=100_000, seed=1)
        >>> run = train(settings=settings, out="runs/first")  # doctest: +SKIP
        >>> policy = run.policy  # doctest: +SKIP
    """
    require_train_extra()
    problem, settings, run = problem or Problem(), settings or Settings(), Run(Path(out))
    if resume:
        settings = _resumed_settings(run, problem, settings)
    elif any(path.exists() for path in (run.checkpoint_path, run.policy_path, run.model_path)):
        raise FileExistsError(f"{run.folder} already holds a run; resume it or use another folder")
    folder = output_folder(run)

    from agents._training import run_training

    run_training(folder, problem, settings.tuned(), progress)
    return run


def _resumed_settings(run: Run, problem: Problem, settings: Settings) -> Settings:
    if not run.record_path.exists():
        raise FileNotFoundError(f"{run.folder} holds no run to resume")
    record = read_record(run)
    require_match(f"the run in {run.folder}", record["problem"], problem.describe())
    stored = record["settings"]
    for name, value in json.loads(json.dumps(asdict(settings))).items():
        if name not in ("steps", "seconds") and value not in (None, stored[name]):
            raise ValueError(f"the run in {run.folder} has {name} {stored[name]}, not {value}")
    budget = {"steps": settings.steps, "seconds": settings.seconds}
    return Settings(**stored | (budget if any(budget.values()) else {}))
