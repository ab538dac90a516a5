"""A PPO policy that picks λ among the critical points of the observed loadings.

The yield has several peaks in λ, each at the edge of a cliff. A Gaussian climbs the broadest peak
and keeps its distance from the edge. A choice among the edges weighs all the peaks at once.
"""

from typing import Any

import torch
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy

from agents._features import KNOTS, MOVES, critical_moves, move_weights


class MoveDistribution(CategoricalDistribution):
    """A choice among `moves` that takes and gives λ itself."""

    moves: torch.Tensor

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        distance = (self.moves - actions).abs()
        others = distance > distance.amin(dim=1, keepdim=True)  # several moves may be one λ
        return self.distribution.logits.masked_fill(others, -torch.inf).logsumexp(dim=1)

    def sample(self) -> torch.Tensor:
        cumulative = self.distribution.probs.cumsum(dim=1)
        drawn = torch.searchsorted(
            cumulative, torch.rand_like(cumulative[:, -1:]) * cumulative[:, -1:]
        )
        return self.moves.gather(1, drawn)

    def mode(self) -> torch.Tensor:
        return self.moves.gather(1, super().mode()[:, None])


class CriticalPointPolicy(ActorCriticPolicy):
    """The network scores each move by its rank and by its λ."""

    action_dist: MoveDistribution

    def __init__(self, *args: Any, bound: float, limit_moves: int = 0, **kwargs: Any) -> None:
        self.bound, self.limit_moves = bound, limit_moves
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        self.action_dist = MoveDistribution(MOVES + self.limit_moves + len(KNOTS))
        # Every way to the distribution passes the extractor, which alone sees the observations.
        self.features_extractor.register_forward_pre_hook(self._list_moves)
        super()._build(lr_schedule)

    def _list_moves(self, extractor: Any, inputs: tuple[torch.Tensor]) -> None:
        seen = inputs[0].cpu().numpy()
        moves = critical_moves(seen, extractor.kind, self.bound, self.limit_moves)
        self.action_dist.moves = torch.as_tensor(moves, device=inputs[0].device)

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> MoveDistribution:
        by_rank, by_knot = self.action_net(latent_pi).tensor_split([-len(KNOTS)], dim=1)
        weights = move_weights(self.action_dist.moves.cpu().numpy())
        knot, way, penalty = (torch.as_tensor(part, device=by_rank.device) for part in weights)
        by_lambda = torch.lerp(by_knot.gather(1, knot), by_knot.gather(1, knot + 1), way)
        return self.action_dist.proba_distribution(by_rank + by_lambda + penalty)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"bound": self.bound, "limit_moves": self.limit_moves}
        return super()._get_constructor_parameters() | own
