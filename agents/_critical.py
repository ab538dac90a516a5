"""A PPO policy that picks λ among the critical points of the observed loadings.

The yield has several local maxima in λ, each just under a critical point, where it drops sharply. A
Gaussian policy finds the broadest maximum and stays well short of its drop. A categorical policy
over the critical points compares all the maxima at once.

Saved models name this module, `CriticalPointPolicy`, `limit_moves` and `_list_moves`.
"""

from typing import Any

import torch
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy

from agents._features import KNOTS, SAFE_CANDIDATES, candidate_lambdas, knot_weights
from cascade_env._support import keep_loadable


class CandidateDistribution(CategoricalDistribution):
    """A categorical distribution over `candidates`, whose samples are λ and not an index."""

    candidates: torch.Tensor

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        distance = (self.candidates - actions).abs()
        others = distance > distance.amin(dim=1, keepdim=True)  # candidates may be equal
        return self.distribution.logits.masked_fill(others, -torch.inf).logsumexp(dim=1)

    def sample(self) -> torch.Tensor:
        cumulative = self.distribution.probs.cumsum(dim=1)
        drawn = torch.searchsorted(
            cumulative, torch.rand_like(cumulative[:, -1:]) * cumulative[:, -1:]
        )
        return self.candidates.gather(1, drawn)

    def mode(self) -> torch.Tensor:
        return self.candidates.gather(1, super().mode()[:, None])


keep_loadable({f"{__name__}:MoveDistribution": f"{__name__}:CandidateDistribution"})


class CriticalPointPolicy(ActorCriticPolicy):
    """A candidate's logit is the sum of a score for its rank and a score for its λ."""

    action_dist: CandidateDistribution

    def __init__(self, *args: Any, bound: float, limit_moves: int = 0, **kwargs: Any) -> None:
        self.bound, self.limit_moves = bound, limit_moves
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        self.action_dist = CandidateDistribution(SAFE_CANDIDATES + self.limit_moves + len(KNOTS))
        # Only the extractor sees the raw observations, and it always runs before the distribution.
        self.features_extractor.register_forward_pre_hook(self._list_moves)
        super()._build(lr_schedule)

    def _list_moves(self, extractor: Any, inputs: tuple[torch.Tensor]) -> None:
        seen = inputs[0].cpu().numpy()
        candidates = candidate_lambdas(seen, extractor.kind, self.bound, self.limit_moves)
        self.action_dist.candidates = torch.as_tensor(candidates, device=inputs[0].device)

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> CandidateDistribution:
        by_rank, by_knot = self.action_net(latent_pi).tensor_split([-len(KNOTS)], dim=1)
        weights = knot_weights(self.action_dist.candidates.cpu().numpy())
        knot, fraction, penalty = (torch.as_tensor(part, device=by_rank.device) for part in weights)
        by_lambda = torch.lerp(by_knot.gather(1, knot), by_knot.gather(1, knot + 1), fraction)
        return self.action_dist.proba_distribution(by_rank + by_lambda + penalty)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"bound": self.bound, "limit_moves": self.limit_moves}
        return super()._get_constructor_parameters() | own
