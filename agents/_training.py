"""The training loop: exploration that shrinks, validation and checkpoints."""

import time
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from rich.console import Console
from rich.progress import Progress
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from agents._models import (
    Geometric,
    build_model,
    class_of,
    export_policy,
    guard_saturation,
    one_thread,
    set_exploration,
)
from agents._policy import Policy
from agents._run import Checkpoint, Run, write_record
from agents._settings import TASKS
from agents._vec_env import CascadeVecEnv
from cascade_env import Problem
from cascade_env._engine import cascade_of
from cascade_env._support import OutputFolder

VALIDATION_SEED = 2**62  # beyond the seed of every training env
VALIDATION_BYTES = 100_000_000
ENDLESS = 2**50  # steps


def run_training(folder: OutputFolder, problem: Problem, settings: Any, progress: bool) -> None:
    run = Run(folder.path)
    arguments = {"problem": problem, "observation": settings.observation, "threads": 1}
    env = CascadeVecEnv(TASKS[settings.task], settings.envs, rescale=False, **arguments)
    validation = _Validation(settings, arguments)
    bar = Progress(console=Console(stderr=True), disable=not progress)
    with folder.claimed(), one_thread(), bar:
        if run.checkpoint_path.exists():
            model = class_of(settings).load(run.checkpoint_path, env, device="cpu")
        else:
            model = build_model(env, problem, settings)
            model.cascade_curve, model.cascade_problem = [], problem.describe()
        guard_saturation(model)
        # Seeds that no other run's envs use, nor this run's before it was resumed.
        env.seed(int(np.random.default_rng([settings.seed, model.num_timesteps]).integers(2**61)))
        coach = _Coach(folder, problem, settings, validation, bar)
        write_record(
            folder, problem, settings, [Checkpoint(*point) for point in model.cascade_curve]
        )
        model.set_logger(Logger(None, [TensorBoardOutputFormat(str(run.folder / "tensorboard"))]))
        try:
            if not model.cascade_curve or _share_done(settings, *model.cascade_curve[-1][:2]) < 1:
                left = settings.steps - model.num_timesteps if settings.steps else ENDLESS
                interval = 1 if settings.algorithm.startswith("ppo") else 50 * settings.envs
                model.learn(left, coach, log_interval=interval, reset_num_timesteps=False)
        finally:
            model.logger.close()


def _share_done(settings: Any, steps: int, seconds: float) -> float:
    return steps / settings.steps if settings.steps else seconds / settings.seconds


class _Validation:
    """The same episodes each time, on draws and outages that are not trained on or reported."""

    def __init__(self, settings: Any, arguments: dict[str, Any]) -> None:
        split: dict[str, Any] = {"split": "validation"} if settings.task == "random" else {}
        fitting = VALIDATION_BYTES // cascade_of(arguments["problem"]).episode_bytes + 1
        size = min(settings.validation_episodes, fitting, 500)
        self._rounds = -(-settings.validation_episodes // size)
        self._envs: Any = gymnasium.make_vec(TASKS[settings.task], size, **arguments, **split)

    def __call__(self, policy: Policy) -> float:
        total = 0.0
        for done in range(self._rounds):
            observations, info = self._envs.reset(seed=None if done else VALIDATION_SEED)
            for _ in range(self._envs.problem.horizon - 1):
                actions = policy(observations, info.get("action_mask"))
                observations, rewards, *_, info = self._envs.step(actions)
            total += rewards.mean()
        return float(total / self._rounds)


class _Coach(BaseCallback):
    def __init__(
        self,
        folder: OutputFolder,
        problem: Problem,
        settings: Any,
        validation: _Validation,
        bar: Progress,
    ) -> None:
        super().__init__()
        self._folder, self._run = folder, Run(folder.path)
        self._problem, self._settings = problem, settings
        self._validate, self._bar = validation, bar

    def _on_training_start(self) -> None:
        self._curve = [Checkpoint(*point) for point in self.model.cascade_curve]  # type: ignore[attr-defined]
        self._clock_zero = time.thread_time() - (self._curve[-1].seconds if self._curve else 0.0)
        self._task = self._bar.add_task(self._settings.algorithm.upper(), total=1)

    @property
    def _done(self) -> float:
        seconds = time.thread_time() - self._clock_zero
        return _share_done(self._settings, self.model.num_timesteps, seconds)

    def _on_rollout_start(self) -> None:
        settings, done = self._settings, self._done
        saved = _share_done(settings, *self._curve[-1][:2]) if self._curve else 0.0
        if done < 1 and int(done * settings.checkpoints) > int(saved * settings.checkpoints):
            self._checkpoint()
        set_exploration(self.model, Geometric(*settings.exploration)(1 - done))
        if settings.seconds:  # stable-baselines3's own schedule counts steps
            rate = Geometric(*settings.learning_rate)(1 - done)
            self.model.lr_schedule = Geometric(rate, rate)
        self._bar.update(self._task, completed=done)

    def _on_step(self) -> bool:
        return not self._settings.seconds or self._done < 1

    def _on_training_end(self) -> None:
        self._checkpoint()
        self._bar.update(self._task, completed=1)

    def _checkpoint(self) -> None:
        model: Any = self.model
        policy = export_policy(model, self._problem, self._settings)
        score = self._validate(policy)
        is_best = all(score > point.validation for point in self._curve)
        self._curve.append(
            Checkpoint(model.num_timesteps, time.thread_time() - self._clock_zero, score)
        )
        # The curve travels inside the checkpoint, so that the two can never disagree.
        model.cascade_curve = [list(point) for point in self._curve]
        if is_best:
            with self._folder.writing(self._run.policy_path.name) as draft:
                policy.save(draft)
            self._save_model(self._run.model_path)
        self._save_model(self._run.checkpoint_path)
        write_record(self._folder, self._problem, self._settings, self._curve)
        self.logger.record("validation/mean_yield", score)
        self.logger.dump(model.num_timesteps)
        self._bar.update(self._task, description=f"{self._settings.algorithm.upper()} {score:.2%}")

    def _save_model(self, path: Path) -> None:
        with self._folder.writing(path.name) as draft:
            # The last observations are large, and a resumed run starts new episodes anyway.
            self.model.save(draft, exclude=["_last_obs", "_last_original_obs", "action_noise"])
