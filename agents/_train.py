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
    """Train an agent with stable-baselines3, keeping the checkpoint that validates best.

    Args:
        problem: By default, the default problem.
        settings: By default, tuned PPO.
        out: The run's folder. One that holds a run is never overwritten, and one in which it
            would replace someone else's file is refused.
        resume: Go on from the last checkpoint in `out`. Only the `steps` or `seconds` may differ
            from that run's. A checkpoint is a pickle, so resume only runs that you trust.
        progress: Whether to show a progress bar on standard error.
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
