"""A training run's folder, and the public way to start or resume one."""

import importlib.util
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from agents._policy import Policy
from agents._settings import Settings
from cascade_env import Problem
from cascade_env._files import read_stored, write_json
from cascade_env._identity import require_same_problem

FORMAT, VERSION = "cascade-env training run", 1


class Checkpoint(NamedTuple):
    steps: int
    seconds: float  # of processor time
    validation: float  # the mean yield on the validation draws and outages


@dataclass(frozen=True)
class Run:
    """The files of a training run."""

    folder: Path

    @property
    def policy_path(self) -> Path:
        """The best checkpoint as plain arrays."""
        return self.folder / "policy.npz"

    @property
    def model_path(self) -> Path:
        """The best checkpoint in stable-baselines3's own format."""
        return self.folder / "model.zip"

    @property
    def checkpoint_path(self) -> Path:
        """The last checkpoint, from which training resumes."""
        return self.folder / "checkpoint.zip"

    @property
    def policy(self) -> Policy:
        return Policy.load(self.policy_path)

    @property
    def curve(self) -> list[Checkpoint]:
        return [Checkpoint(**point) for point in self._read()["curve"]]

    @property
    def _record_path(self) -> Path:
        return self.folder / "run.json"

    def _read(self) -> dict[str, Any]:
        return read_stored(self._record_path, self._record_path.read_bytes(), FORMAT, VERSION)

    def _write(self, problem: Problem, settings: Settings, curve: list[Checkpoint]) -> None:
        record = {"format": FORMAT, "version": VERSION, "problem": problem.describe()}
        record |= {"settings": asdict(settings), "curve": [point._asdict() for point in curve]}
        write_json(self._record_path, record)


def require_train_extra() -> None:
    if not all(map(importlib.util.find_spec, ("stable_baselines3", "torch", "tensorboard"))):
        raise ImportError(
            'this needs the train extra; in the cascade-env folder, run: pip install ".[train]"'
        )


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
        out: The run's folder. One that holds a run is never overwritten.
        resume: Go on from the last checkpoint in `out`. Only `settings.steps` may differ from
            that run's. A checkpoint is a pickle, so resume only runs that you trust.
        progress: Whether to show a progress bar on standard error.
    """
    require_train_extra()
    problem, settings, run = problem or Problem(), settings or Settings(), Run(Path(out))
    if resume:
        settings = _resumed_settings(run, problem, settings)
    elif any(path.exists() for path in (run.checkpoint_path, run.policy_path, run.model_path)):
        raise FileExistsError(f"{run.folder} already holds a run; resume it or use another folder")

    from agents._training import run_training

    run_training(run, problem, settings.tuned(), progress)
    return run


def _resumed_settings(run: Run, problem: Problem, settings: Settings) -> Settings:
    if not run._record_path.exists():
        raise FileNotFoundError(f"{run.folder} holds no run to resume")
    record = run._read()
    require_same_problem(f"the run in {run.folder}", record["problem"], problem.describe())
    stored = record["settings"]
    for name, value in json.loads(json.dumps(asdict(settings))).items():
        if name != "steps" and value not in (None, stored[name]):
            raise ValueError(f"the run in {run.folder} has {name} {stored[name]}, not {value}")
    return Settings(**stored | {"steps": settings.steps or stored["steps"]})
