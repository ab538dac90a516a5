"""Training agents with stable-baselines3, and saved policies."""
