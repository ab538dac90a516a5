"""Expert iteration. The expert simulates candidate actions, and values what follows by the network.

Each update takes some states of one grid. Their candidates are sampled from the policy, and joined
by the actions that a simulation of all actions ranks best. The expert's values Q then give three
losses:

- The policy for searching learns the expert's choice, softmax(Q / TEMPERATURE), by cross-entropy.
- The policy that plays alone maximises the mean Q of its own samples. It is better served by an
  action that is surely good than by one that is sometimes the best.
- The value network learns the Q of each mode's choice, from fresh outcomes of the noise.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.progress import track

from agents._archive import Layers
from agents._models import Geometric, one_thread
from agents._operator.features import STATE_FEATURES, Features
from agents._operator.model import OperatorModel, Outcomes, rows_of
from agents._operator.network import OUTPUTS, SHAPES, STEPS, Graph, OperatorNetwork
from agents._operator.pieces import Pieces
from cascade_env import Grid, Problem, Simulator, TwoPointNoise
from cascade_env._engine import cascade_of, grid_states_of
from cascade_env._support import Floats, Ints

BATCH = 32  # states
ACTIVE_GRIDS = 8  # take turns, so that successive updates are about different grids
WHOLE_SHARE, MOST_WHOLE_LINES = 0.2, 300  # how often a small grid is played instead of a piece
OTHER_NOISE_SHARE, MOST_BOUND = 0.2, 0.15
SAMPLED, SCREENED = 3, 6  # candidates from each output of the policy, and from the simulation
TEMPERATURE = 0.02
IMITATION = 0.03  # the weight of the cross-entropy for the policy that plays alone
ALONE_WEIGHT, SEARCHING_WEIGHT = 10.0, 0.3  # of the two policies' losses
REPLAY, REPLAY_BATCH = 40_000, 256  # states, for the value network
LEARNING_RATE = Geometric(3e-3, 1e-4)
MASKED = -1e4


class Cohort:
    """Some episodes on one grid, which each `teach` takes one step further."""

    def __init__(self, pieces: Pieces, rng: np.random.Generator) -> None:
        is_whole = pieces.grid.n_lines <= MOST_WHOLE_LINES and rng.random() < WHOLE_SHARE
        grid, outages = (pieces.whole if is_whole else pieces.piece)(3 * BATCH)
        noise = TwoPointNoise()
        if rng.random() < OTHER_NOISE_SHARE:
            noise = TwoPointNoise(max(rng.uniform(-MOST_BOUND, MOST_BOUND), 0.0))
        problem = Problem(grid, [], noise=noise)
        self.model, self._rng, self.steps_left = OperatorModel(cascade_of(problem)), rng, STEPS
        starts = Simulator(problem, threads=1).start(outages=map(grid.named_outage, outages))
        is_calm = starts.max_loading < 1
        self.states = grid_states_of(starts[is_calm.argsort(kind="stable")[:BATCH]])
        self._graph = _tensor_graph(self.model)

    def teach(self, arrays: OperatorNetwork, tensors: OperatorNetwork) -> tuple[Any, Any, Floats]:
        """Return the policy's loss, and the states' features with the targets for their values."""
        model, states = self.model, self.states
        features, masks = model.describe(states, in_full=True), model.masks(states)
        scores = tensors.scores(self._graph, Features(*map(torch.from_numpy, features)))
        scores = scores.permute(1, 2, 0).masked_fill(torch.from_numpy(~masks)[:, None], MASKED)
        log_policy = scores.log_softmax(dim=2)
        sampled, candidates = self._candidates(log_policy.detach().numpy(), masks)
        values = self._values(arrays, candidates, 2)[0]
        loss = _policy_loss(log_policy, candidates, values, sampled.shape[1])

        picks = np.take_along_axis(candidates, values.argmax(axis=1), 1)
        picks[:, :STEPS] = log_policy.detach().numpy()[:, :STEPS].argmax(axis=2)
        explored = self._rng.integers(candidates.shape[1], size=(len(picks), 1))
        picks = np.hstack((picks, np.take_along_axis(candidates, explored, 1)))
        values, pairs, outcomes = self._values(arrays, picks, 4)
        self._advance(pairs, outcomes)
        return loss, features.state, values.diagonal(axis1=1, axis2=2)

    def _candidates(self, log_policy: Any, masks: Any) -> tuple[Ints, Ints]:
        """The policy's own samples, and then all candidates.

        The policy that plays alone learns only from the former. The others were chosen because
        they turned out well, so they would teach it that any odd action is good.
        """
        noise = self._rng.gumbel(size=masks.shape).astype(np.float32)[:, None]
        own = _largest(log_policy + noise, SAMPLED).reshape(len(masks), -1)
        own = np.hstack((own, np.zeros((len(masks), 1), int)))
        screened = np.where(masks, self.model.screened(self.states), -1)
        return own, np.hstack((own, _largest(screened, SCREENED)))

    def _values(
        self, network: OperatorNetwork, actions: Ints, most: int
    ) -> tuple[Floats, Ints, Outcomes]:
        """`(states, actions, OUTPUTS)`, as shares of what is served now, and each one's pair."""
        model, count = self.model, self.model.actions
        keys = np.arange(len(actions))[:, None] * count + actions
        distinct, pairs = np.unique(keys, return_inverse=True)
        outcomes = model.outcomes(self.states, *np.divmod(distinct, count), most, self._rng)
        shares = network.values(model.describe(outcomes.states).state).clip(0, 1)
        after = np.roll(model.served(outcomes.states)[:, None] * shares, 1, axis=1)
        after[:, ::STEPS] = model.final_yields(outcomes.states)[:, None]
        firsts = outcomes.pair.searchsorted(np.arange(len(distinct)))
        means = np.add.reduceat(after * outcomes.weight[:, None], firsts)
        served = model.served(self.states).clip(1e-9)
        return (means[pairs] / served[:, None, None]).astype(np.float32), pairs, outcomes

    def _advance(self, pairs: Ints, outcomes: Outcomes) -> None:
        """By the choice of either mode or, as a search also meets poor states, any candidate."""
        choices = self.steps_left - 1, STEPS + self.steps_left - 1, OUTPUTS
        taken = pairs[np.arange(len(pairs)), self._rng.choice(choices, len(pairs))]
        firsts, ends = outcomes.pair.searchsorted(taken), outcomes.pair.searchsorted(taken + 1)
        self.states = rows_of(outcomes.states, self._rng.integers(firsts, ends))
        self.steps_left -= 1


def _largest(values: Any, count: int) -> Ints:
    count = min(count, values.shape[-1])
    return values.argpartition(-count, axis=-1)[..., -count:]


def _policy_loss(log_policy: Any, candidates: Ints, values: Floats, sampled: int) -> Any:
    is_repeated = np.triu(candidates[:, :, None] == candidates[:, None], 1).any(axis=1)
    hidden = torch.from_numpy(MASKED * is_repeated.astype(np.float32))[:, None]
    q = torch.from_numpy(values).transpose(1, 2)
    logs = log_policy.gather(2, torch.from_numpy(candidates)[:, None].expand(q.shape))
    is_masked = logs < MASKED / 2
    expert = (q / TEMPERATURE + hidden + MASKED * is_masked).softmax(dim=2)
    cross_entropy = -(expert * logs).sum(dim=2)
    own = (logs + hidden)[:, :STEPS, :sampled].softmax(dim=2)
    mean_value = (own * q[:, :STEPS, :sampled]).sum(dim=2)
    alone = IMITATION * cross_entropy[:, :STEPS] - mean_value
    return ALONE_WEIGHT * alone.mean() + SEARCHING_WEIGHT * cross_entropy[:, STEPS:].mean()


def _tensor_graph(model: OperatorModel) -> Graph:
    network, buses = model.cascade.model.network, model.cascade.grid.n_buses
    identity, elements = torch.eye(buses), torch.from_numpy(model.elements())
    return Graph.of(
        identity[network.from_bus.astype(int)],
        identity[network.to_bus.astype(int)],
        lambda *parts: torch.cat((*parts[:2], parts[2][None])).index_select(0, elements),
    )


def _cohorts(grids: Sequence[Grid], rng: np.random.Generator) -> Iterator[Cohort]:
    by_grid = {grid: Pieces(grid, rng) for grid in dict.fromkeys(grids)}
    active: dict[int, Cohort] = {}
    while True:
        place = int(rng.integers(ACTIVE_GRIDS))
        if place not in active or not active[place].steps_left:
            active[place] = Cohort(by_grid[grids[int(rng.integers(len(grids)))]], rng)
        yield active[place]


def fit(grids: Sequence[Grid], seed: int, updates: int, progress: bool) -> Layers:
    rng = np.random.default_rng(seed)
    arrays = OperatorNetwork(_first_layers(rng))
    shared: Any = {  # the tensors share the arrays' memory
        name: tuple(torch.from_numpy(part).requires_grad_() for part in layer)
        for name, layer in arrays.layers.items()
    }
    tensors, cohorts = OperatorNetwork(shared, torch.relu), _cohorts(grids, rng)
    parameters = [part for layer in shared.values() for part in layer]
    optimizer = torch.optim.Adam(parameters, betas=(0.9, 0.99), fused=True)
    replay, stored = np.zeros((REPLAY, STATE_FEATURES + OUTPUTS), np.float32), 0
    with one_thread():
        console = Console(stderr=True)
        for done in track(range(updates), "Training", console=console, disable=not progress):
            optimizer.param_groups[0]["lr"] = LEARNING_RATE(1 - done / updates)
            loss, states, targets = next(cohorts).teach(arrays, tensors)
            replay[(stored + np.arange(len(states))) % REPLAY] = np.hstack((states, targets))
            stored += len(states)
            ages = rng.integers(min(stored // 2 + 1, REPLAY), size=REPLAY_BATCH)
            drawn = torch.from_numpy(replay[(stored - 1 - ages) % REPLAY])
            errors = tensors.values(drawn[:, :STATE_FEATURES]) - drawn[:, STATE_FEATURES:]
            optimizer.zero_grad()
            (loss + errors.square().mean()).backward()
            optimizer.step()
    return list(arrays.layers.values())


def _first_layers(rng: np.random.Generator) -> dict[str, tuple[Any, Any]]:
    layers = {}
    for name, shape in SHAPES.items():
        spread = 0.01 if name.endswith("out") else shape[0] ** -0.5
        spread /= 4 if name.startswith(("sum", "net", "ends", "at_ends")) else 1  # these add up
        weights = rng.normal(0, spread, shape).astype(np.float32)
        layers[name] = weights, np.full(shape[1], 0.6 * (name == "value_out"), np.float32)
    return layers
