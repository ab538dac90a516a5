"""Playing a policy on the evaluation draws, as a plain loop over an env would."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from baselines._scoring.actors import as_rows, make_actor
from cascade_env import Problem, State
from cascade_env._engine import (
    ActionChecker,
    Episodes,
    cascade_of,
    chunks,
    compile_batches,
    evaluation_keys,
)
from cascade_env._support import Floats, Ints


class History(NamedTuple):
    states: list[State]  # at the start and after each step
    actions: list[Floats]
    yield_: float


class Player:
    """Plays a policy's episodes, in parallel only if the policy is known to have no memory."""

    def __init__(self, policy: Any, problem: Problem) -> None:
        self._cascade, self._actor = cascade_of(problem), make_actor(policy, problem)
        self._check = ActionChecker()
        self._episodes = Episodes(self._cascade, 1, self._actor.observer)
        self._episodes.begin(evaluation_keys(0, 0, 1))  # compiles outside any limit
        if self._actor.memoryless:
            compile_batches(self._cascade)
        self.picks_lambda, self.is_operator, self.reacts = True, False, self._actor.reacts

    def batches(self, episodes: int) -> Iterator[slice]:
        """Which episodes to give to `steps` at a time."""
        if self._actor.memoryless:
            return iter(chunks(self._cascade, episodes))
        return (slice(at, at + 1) for at in range(episodes))

    def steps(self, keys: Ints) -> Iterator[tuple[Episodes, Any, Any]]:
        """The episodes at the start, and after each step with its actions and their control."""
        if self._episodes.size != len(keys):
            self._episodes = Episodes(self._cascade, len(keys), self._actor.observer)
        episodes = self._episodes
        self._actor.begin(keys)
        seen, _ = episodes.begin(keys)
        yield episodes, None, None
        while not episodes.ended:
            actions, control = self._act(episodes, seen)
            seen, _ = episodes.advance(actions, control)
            yield episodes, actions, control

    def histories(self, keys: Ints) -> Iterator[History]:
        for batch in self.batches(len(keys)):
            steps = [
                ([episodes.state(at) for at in range(episodes.size)], actions)
                for episodes, actions, _ in self.steps(keys[batch])
            ]
            for at, value in enumerate(self._episodes.yields().tolist()):
                actions = [each[at] for _, each in steps[1:]]
                yield History([states[at] for states, _ in steps], actions, value)

    def _act(self, episodes: Episodes, seen: Any) -> tuple[Floats, Any]:
        actions = as_rows(self._actor.decide(episodes, seen), episodes.size)
        actions, control = self._check.for_cascade(actions, self._cascade, self._actor.kind)
        self.picks_lambda &= control is self._cascade.controls["lambda"]
        self.is_operator = control is self._cascade.controls["operator"]
        return actions, control
