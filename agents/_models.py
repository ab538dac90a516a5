"""Building, steering and exporting stable-baselines3 models.

Users' saved models name the classes here and in `_critical`, so those must stay where they are.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv

from agents._critical import CriticalPointPolicy
from agents._extra import require_train_extra
from agents._features import LIMIT_CANDIDATES, features, kind_of
from agents._policy import Policy
from agents._settings import BY_BUS
from cascade_env import Problem

CLASSES: dict[str, Any] = {"ppo": PPO, "ppo_gaussian": PPO, "sac": SAC, "td3": TD3}
FIRST_LAMBDA = 0.85  # what an untrained network plays
EPISODES_PER_ROLLOUT = 4  # for each env of PPO
WARM_UP_STEPS = 4000  # in the replay buffer before SAC and TD3 learn from it
STEPS_PER_UPDATE = 16  # of SAC and TD3
SATURATION = 2.5  # where TD3's output is λ = 0.993
BUFFER_STEPS = 100_000
BUFFER_BYTES = 2_000_000_000


class Features(BaseFeaturesExtractor):
    """The fixed features. No gradient flows through them, so numpy serves here too."""

    def __init__(self, observation_space: Any, kind: str, steps: int) -> None:
        self.kind, self.steps = kind, steps
        super().__init__(
            observation_space, features(observation_space.high[None], kind, steps).size
        )

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        rows = features(observations.cpu().numpy(), self.kind, self.steps)
        return torch.from_numpy(rows).to(observations.device)


@dataclass(frozen=True)
class Geometric:
    """From `start` to `end` as the share of the run that is left goes from 1 to 0."""

    start: float
    end: float

    def __call__(self, left: float) -> float:
        return self.end * (self.start / self.end) ** max(left, 0.0)


class _BatchNoise(NormalActionNoise):
    """One draw for all envs, where stable-baselines3 would loop over them."""

    def reset(self, indices: Any = None) -> None:
        pass


@contextmanager
def one_thread() -> Iterator[None]:
    """The networks are too small to gain from more, and results would depend on the count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def class_of(settings: Any) -> Any:
    if settings.task != "operator":
        return CLASSES[settings.algorithm]
    require_train_extra("sb3_contrib")  # only here, as other saved models must load without it
    from sb3_contrib import MaskablePPO

    return MaskablePPO


def build_model(env: VecEnv, problem: Problem, settings: Any) -> Any:
    """An untrained model whose actions are the env's own, so that its saved file gives those."""
    model = _untrained(env, problem, settings)
    model.cascade_task = settings.task  # saved with it, so that the suite knows what it trained on
    return model


def _untrained(env: VecEnv, problem: Problem, settings: Any) -> Any:
    network = {
        "net_arch": list(settings.hidden),
        "activation_fn": torch.nn.ReLU,
        "features_extractor_class": Features,
        "features_extractor_kwargs": {
            "kind": kind_of(settings.observation, problem.describe()),
            "steps": problem.horizon - 1,
        },
    }
    options = {
        "env": env,
        "gamma": 1.0,
        "learning_rate": Geometric(*settings.learning_rate),
        "batch_size": settings.batch_size,
        "seed": settings.seed,
        "device": "cpu",
        "policy_kwargs": network,
    }
    if CLASSES[settings.algorithm] is PPO:
        return _build_ppo(options, problem, settings)
    options |= {"buffer_size": _buffer_steps(env), "tau": 0.02, "learning_starts": 0}
    if settings.algorithm == "sac":
        options["ent_coef"] = "auto_0.02"
    model = CLASSES[settings.algorithm]("MlpPolicy", **options)
    torch.nn.init.constant_(_linear_layers(model)[-1].bias, math.atanh(2 * FIRST_LAMBDA - 1))
    if settings.algorithm == "td3":
        model.actor_target.load_state_dict(model.actor.state_dict())
    return model


def _build_ppo(options: dict[str, Any], problem: Problem, settings: Any) -> Any:
    rollout = EPISODES_PER_ROLLOUT * (problem.horizon - 1)
    batch_size = min(settings.batch_size, rollout * settings.envs)
    options |= {"n_steps": rollout, "batch_size": batch_size}
    if settings.task == "operator":
        return class_of(settings)("MlpPolicy", n_epochs=2, normalize_advantage=False, **options)
    if settings.algorithm == "ppo" and settings.task not in BY_BUS:
        options["policy_kwargs"] |= {
            "bound": float(problem.noise.bound),
            "limit_moves": LIMIT_CANDIDATES,
        }
        # A fresh step costs less than a second pass over an old one. Advantages keep their
        # scale, so that the entropy bonus is a temperature in units of yield.
        options |= {"n_epochs": 1, "normalize_advantage": False}
        # On one outage, the best paths differ by less than the critic's error.
        options["gae_lambda"] = 0.95 if settings.task == "fixed" else 0.5
        return PPO(CriticalPointPolicy, **options)
    options["policy_kwargs"]["activation_fn"] = torch.nn.Tanh
    model = PPO("MlpPolicy", n_epochs=4, gae_lambda=0.9, **options)
    model.policy.log_std.requires_grad_(False)  # it follows the schedule
    torch.nn.init.constant_(_linear_layers(model)[-1].bias, FIRST_LAMBDA)
    return model


def _buffer_steps(env: Any) -> int:
    fitting = BUFFER_BYTES // (8 * env.observation_space.shape[0])
    return max(min(BUFFER_STEPS, fitting), 2 * WARM_UP_STEPS)


def guard_saturation(model: Any) -> None:
    """Keep TD3's actor from saturating at λ = 1, where tanh has no gradient to bring it back."""

    def pull_back(layer: Any, inputs: Any, output: torch.Tensor) -> None:
        if output.requires_grad:
            excess = (output - output.clamp(-SATURATION, SATURATION)).detach()
            output.register_hook(lambda gradient: gradient + 0.1 * excess / len(excess))

    if isinstance(model, TD3):
        _linear_layers(model)[-1].register_forward_hook(pull_back)


def set_exploration(model: Any, amount: float) -> None:
    """Apply `Settings.exploration`, for each algorithm in its own way."""
    if isinstance(model.action_space, Discrete) or isinstance(model.policy, CriticalPointPolicy):
        model.ent_coef = amount
        return
    if isinstance(model, PPO):
        model.policy.log_std.data.fill_(math.log(amount))
        return
    model.gradient_steps = math.ceil(model.n_envs / STEPS_PER_UPDATE)
    if model.replay_buffer.size() * model.n_envs < WARM_UP_STEPS:
        model.gradient_steps = 0
    spread, actions = 2 * amount, model.action_space.shape[0]  # these two act in [-1, 1]
    if isinstance(model, SAC):
        model.target_entropy = actions * math.log(spread * math.sqrt(2 * math.pi * math.e))
    else:
        shape = (model.n_envs, actions)
        model.action_noise = _BatchNoise(np.zeros(shape), np.full(shape, spread))
        model.target_policy_noise = spread


def export_policy(model: Any, problem: Problem, settings: Any) -> Policy:
    layers = [
        (layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy())
        for layer in _linear_layers(model)
    ]
    output = "clip" if isinstance(model, PPO) else "squash"
    if isinstance(model.policy, CriticalPointPolicy):
        output = "critical_point"
    if isinstance(model.action_space, Discrete):
        output = "operator"
    return Policy(
        layers,
        activation=model.policy.activation_fn.__name__.lower(),
        output=output,
        observation=settings.observation,
        observation_size=model.observation_space.shape[0],
        made_for=problem.describe(),
        trained_with=asdict(settings),
    )


def _linear_layers(model: Any) -> list[torch.nn.Linear]:
    if isinstance(model, OnPolicyAlgorithm):
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    elif isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = list(model.actor.mu)
    return [module for module in modules if isinstance(module, torch.nn.Linear)]
