"""Train the agent that `shipped_policy("general")` or `shipped_policy("operator")` gives.

pip install -e ".[train,cases]"
python scripts/tools/train_agent.py general agents/general_policy.npz
"""

import argparse
from pathlib import Path

from agents import train_general, train_operator

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agent", choices=["general", "operator"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.file.parent.mkdir(parents=True, exist_ok=True)
    train = train_general if options.agent == "general" else train_operator
    train(seed=options.seed).save(options.file)
