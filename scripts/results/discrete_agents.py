"""Train stable-baselines3's DQN and MaskablePPO with discrete actions at the critical points.

pip install -e ".[train]" sb3-contrib
python scripts/results/discrete_agents.py
"""

from time import process_time
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN

from agents import CascadeVecEnv
from baselines import evaluate, interquartile_mean
from cascade_env import Problem

SEEDS, RANKS, STEPS = range(5), 16, 200_000
SETTINGS: dict[Any, dict[str, Any]] = {
    DQN: {
        "learning_rate": 1e-3,
        "buffer_size": 50_000,
        "batch_size": 256,
        "train_freq": 1,
        "gradient_steps": 2,
        "target_update_interval": 2000,
        "exploration_fraction": 0.5,
    },
    MaskablePPO: {
        "learning_rate": 2e-3,
        "n_steps": 16,
        "batch_size": 512,
        "n_epochs": 2,
        "ent_coef": 0.04,
        "gae_lambda": 0.5,
        "normalize_advantage": False,  # so that the entropy bonus is in units of yield
    },
}


def main() -> None:
    torch.set_num_threads(1)
    problem = Problem()
    print("| Algorithm | Yield, % | Worst seed | Best seed | Seconds a seed |\n" + "|---" * 5 + "|")
    for algorithm, settings in SETTINGS.items():
        means, seconds = [], 0.0
        for seed in SEEDS:
            envs = CascadeVecEnv(
                num_envs=64, critical_points=RANKS, observation="summary", threads=1
            )
            start = process_time()
            model = algorithm("MlpPolicy", envs, gamma=1.0, seed=seed, **settings).learn(STEPS)
            seconds += process_time() - start
            means.append(100 * evaluate(model, problem).mean)
        middle, (low, high) = interquartile_mean(means)
        print(
            f"| {algorithm.__name__} | {middle:.2f} ({low:.2f} to {high:.2f}) | {min(means):.2f} "
            f"| {max(means):.2f} | {seconds / len(SEEDS):.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
