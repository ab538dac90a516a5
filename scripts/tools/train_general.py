"""Train the agent that `shipped_policy("general")` gives.

pip install -e ".[train,cases]"
python scripts/tools/train_general.py agents/general_policy.npz
"""

import argparse
from pathlib import Path

from agents import train_general

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.file.parent.mkdir(parents=True, exist_ok=True)
    train_general(seed=options.seed).save(options.file)
