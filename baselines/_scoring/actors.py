"""One way to ask every kind of policy for actions."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines._controllers.deadline import seconds_left
from baselines._controllers.simple import RandomController
from baselines._scoring.models import (
    Predictor,
    is_memoryless,
    last_observations,
    rescaled,
    saw_normalized,
    shapes,
    surroundings,
)
from baselines._scoring.wrapping.copies import ADVICE
from baselines._scoring.wrapping.env import WrappedEnv, require_action
from baselines._scoring.wrapping.layers import normalized
from baselines._scoring.wrapping.normalizers import require_trained
from baselines._scoring.wrapping.wrapped import Wrapped, needs_an_env, normalizer_of
from cascade_env import OperatorActions, Problem, State
from cascade_env._engine import (
    OBSERVERS,
    Episodes,
    begin_episode,
    cascade_of,
    checked_plan,
    declared_kind,
    fitted,
    form_of,
    make_observer,
    require_match,
)
from cascade_env._support import Floats, Ints, as_floats


class Actor:
    """A policy behind a common interface. Unless `memoryless`, it plays one episode at a time."""

    reacts = True
    observer: Any = None
    kind: str | None = None  # of its actions; by default their size tells

    def __init__(self, policy: Any) -> None:
        self.policy, self.memoryless = policy, is_memoryless(policy)

    def begin(self, keys: Ints) -> None:
        begin_episode(self.policy)

    def decide(self, episodes: Episodes, observations: Any) -> Any:
        """An action for each episode."""
        raise NotImplementedError


class _Fixed(Actor):
    reacts = False

    def __init__(self, actions: Floats, kind: str) -> None:
        super().__init__(actions)
        self.memoryless, self.kind = True, kind

    def decide(self, episodes: Episodes, observations: Any) -> Any:
        return np.tile(self.policy[episodes.step], (episodes.size, 1))


class _RandomActor(Actor):
    """Plays a `RandomController`. It ignores the state, so its actions are drawn up front."""

    def __init__(self, policy: RandomController, steps: int) -> None:
        super().__init__(policy)
        self.memoryless, self._steps, self.kind = True, steps, "lambda"

    def begin(self, keys: Ints) -> None:
        seconds_left()
        self._drawn = self.policy.draw(len(keys) * self._steps).reshape(len(keys), self._steps, 1)

    def decide(self, episodes: Episodes, observations: Any) -> Any:
        return self._drawn[:, episodes.step]


class _Controller(Actor):
    def decide(self, episodes: Episodes, observations: Any) -> Any:
        if episodes.size == 1:
            return [self._ask(episodes, observations, 0)]
        distinct, places = episodes.distinct()  # many episodes share a state
        # Copies, as a policy may hand out the same array again and again.
        actions = [np.array(self._ask(episodes, observations, at)) for at in distinct.tolist()]
        if len({action.shape for action in actions}) > 1:
            raise ValueError("the policy's actions must all have the same size")
        return np.array(actions)[places]

    def _ask(self, episodes: Episodes, observations: Any, at: int) -> Any:
        seconds_left()
        return np.ravel(require_action(self.policy.act(episodes.state(at))))


class _Function(_Controller):
    _has_warned = False

    def __init__(self, wrapped: Wrapped, problem: Problem) -> None:
        super().__init__(wrapped.policy)
        self.observer = make_observer(wrapped.observation or "flat", cascade_of(problem))

    def _ask(self, episodes: Episodes, observations: Any, at: int) -> Any:
        seconds_left()
        action = self.policy(self.observer.one(observations, at))
        if self.kind == "operator" and isinstance(action, tuple) and len(action) > 1:
            action = self._best_allowed(episodes.state(at), action)
        return np.ravel(require_action(action))

    def _best_allowed(self, state: State, graph_scores: tuple[Any, ...]) -> int:
        actions = OperatorActions(state.grid)
        scores, allowed = actions.from_graph(*graph_scores), actions.mask(state)
        if np.isnan(scores).any():
            raise ValueError("the policy's scores for the nodes and edges hold NaN")
        best = int(np.where(allowed, scores, -np.inf).argmax())
        if best == 0 and len(graph_scores) == 2 and allowed[1:].any() and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                "The policy does nothing only because it gave no score for doing nothing, which "
                "then counts as 0, and none of its own scores is higher. Return (nodes, edges, "
                "nothing), with a third score that is comparable to the others.",
                stacklevel=2,
            )
        return best


class _Model(Actor):
    def __init__(self, wrapped: Wrapped, problem: Problem, normalizer: Any) -> None:
        super().__init__(wrapped.policy)
        self.observer = _observer_for(wrapped, problem)
        self._space, self._normalizer = self.observer.space(), normalizer
        self._predict = Predictor(self.policy)
        space = getattr(self.policy, "action_space", None)
        if isinstance(space, spaces.Discrete) and space.n == len(OperatorActions(problem.grid)):
            self.kind = "operator"
        elif wrapped.actions == "operator" and space is not None:
            raise ValueError(
                f"the model's actions are {space}, but an operator has "
                f"{len(OperatorActions(problem.grid))} on {problem.grid.name}"
            )
        if normalizer is None:
            _require_no_normalizer(self.policy)
        _require_unwrapped(self.policy, self._space, normalizer is not None)

    def begin(self, keys: Ints) -> None:
        super().begin(keys)
        self._predict.reset()

    def decide(self, episodes: Episodes, observations: Any) -> Any:
        masks = episodes.operator_masks() if self.kind == "operator" else None
        if episodes.size == 1 or not isinstance(observations, np.ndarray):
            return self._ask(observations, episodes.size, masks)
        distinct, places = episodes.distinct()
        masks = None if masks is None else masks[distinct]
        actions = self._ask(observations[distinct], len(distinct), masks)
        return as_rows(actions, len(distinct))[places]

    def _ask(self, observations: Any, size: int, masks: Any) -> Any:
        seconds_left()
        if self._normalizer is not None:
            observations = normalized(self._normalizer, observations, self._space)
        actions = require_action(self._predict(observations, size, masks))
        if self.kind == "operator":
            return actions
        return rescaled(actions, getattr(self.policy, "action_space", None))


class _ThroughWrappers(Actor):
    """Plays each episode in a wrapped env, and then repeats the actions that reached the env."""

    def __init__(self, wrapped: Wrapped, problem: Problem) -> None:
        super().__init__(wrapped.policy)
        self.memoryless = False
        self._env, self._cascade = WrappedEnv(wrapped, problem), cascade_of(problem)
        self.kind = self._env.action_kind
        if not self._env.is_normalized:
            _require_no_normalizer(self.policy)

    def begin(self, keys: Ints) -> None:
        seconds_left()
        super().begin(keys)
        self._actions = iter(self._env.actions(self._cascade.sampler.table(keys)[0], int(keys[0])))

    def decide(self, episodes: Episodes, observations: Any) -> Any:
        return [next(self._actions)]


def as_rows(actions: Any, episodes: int) -> Floats:
    actions = as_floats("the policy's actions", actions)
    if actions.size % episodes:
        raise ValueError(f"the policy gave {actions.size} numbers for {episodes} episodes")
    return actions.reshape(episodes, -1)


def make_actor(given: Any, problem: Problem) -> Actor:
    wrapped = given if isinstance(given, Wrapped) else Wrapped(given)
    if kind := wrapped.actions or declared_kind(wrapped.policy):
        cascade_of(problem).controls[kind]  # refuses an unknown one
    actor = _actor_for(replace(wrapped, actions=kind), problem)
    if actor.kind and kind not in (None, actor.kind):
        raise ValueError(f'the policy\'s actions are of the kind "{actor.kind}", not "{kind}"')
    actor.kind = actor.kind or kind
    return actor


def _actor_for(wrapped: Wrapped, problem: Problem) -> Actor:
    policy, cascade = wrapped.policy, cascade_of(problem)
    if isinstance(policy, type):
        raise TypeError(f"{policy.__name__} is a class; a policy is an instance of it")
    wrapped, form = replace(wrapped, policy=(policy := fitted(policy, problem))), form_of(policy)
    if hasattr(policy, "cascade_problem"):  # a model from `agents.train`
        _require_trained_for(policy, problem)
    if form in ("model", "function"):
        return _observing_actor(wrapped, problem)
    if wrapped.wrapper or wrapped.vec_normalize is not None:
        raise ValueError("a plan or a controller sees no observation, so it takes no wrapper")
    if type(policy) is RandomController:
        return _RandomActor(policy, cascade.steps)
    if form == "controller":
        return _Controller(policy)
    if form == "plan" and not hasattr(policy, "lambdas"):
        return _Fixed(as_floats("the plan's factors", policy.factors), "buses")
    if form is not None:
        asked = "operator" if (form, wrapped.actions) == ("list", "operator") else None
        actions, control = checked_plan(cascade, getattr(policy, "lambdas", policy), asked)
        return _Fixed(actions, "lambda" if control is cascade.controls["lambda"] else "operator")
    raise TypeError(
        f"cannot score a {type(policy).__name__}: a policy is a plan, a list of lambdas, a "
        "controller with act(state), a model with predict(observation), or a function"
    )


def _require_trained_for(model: Any, problem: Problem) -> None:
    """The rule of `agents.Policy.check`, for the same network in stable-baselines3's format."""
    made_for, given = model.cascade_problem, problem.describe()
    features = getattr(model, "policy_kwargs", {}).get("features_extractor_kwargs", {})
    if features.get("kind", "").startswith("summary") and model.action_space.shape == (1,):
        made_for = given | {"horizon": min(made_for["horizon"], problem.horizon)}
    require_match("the policy", made_for, given, ["horizon"])


def _observing_actor(wrapped: Wrapped, problem: Problem) -> Actor:
    require_trained(wrapped.vec_normalize)
    seen, is_model = surroundings(wrapped.policy), form_of(wrapped.policy) == "model"
    normalizer = normalizer_of(wrapped, seen)
    if needs_an_env(wrapped, seen) or (normalizer is not None and not is_model):
        return _ThroughWrappers(wrapped, problem)
    return _Model(wrapped, problem, normalizer) if is_model else _Function(wrapped, problem)


def _observer_for(wrapped: Wrapped, problem: Problem) -> Any:
    observation = wrapped.observation or getattr(wrapped.policy, "observation", None)
    space = getattr(wrapped.policy, "observation_space", None)
    names = [observation] if observation else list(OBSERVERS)
    observers = [make_observer(name, cascade_of(problem)) for name in names]
    for observer in observers:
        if space is None or shapes(space) == shapes(observer.space()):
            return observer
    raise ValueError(
        f"the policy was made for another grid or observation: it takes shape {shapes(space)}, and "
        f"the {names[0]} observation of {problem.grid.name} has shape "
        f"{shapes(observers[0].space())}. If a wrapper made it so, {ADVICE}"
    )


def _require_no_normalizer(model: Any) -> None:
    if saw_normalized(model):
        raise ValueError(
            "the model was trained on observations outside its own space, as under VecNormalize; "
            "give the saved one as vec_normalize= or --vec-normalize"
        )


def _require_unwrapped(model: Any, ours: Any, is_normalized: bool) -> None:
    """A saved model has lost its env, but its space or last observation may betray a wrapper."""
    if not hasattr(model, "_last_obs"):
        return
    theirs, last = model.observation_space, last_observations(model)
    if isinstance(ours, spaces.Dict):
        pairs = [(ours[key], theirs[key]) for key in ours if key != "steps_left"]
        differs = any(a != b for a, b in pairs)
        steps_left = None if last is None else last["steps_left"]
    else:  # the last bound is the horizon's, which may differ
        differs = (ours.low != theirs.low).any() or (ours.high != theirs.high)[:-1].any()
        steps_left = None if last is None else last[:, -1]
    if differs or (steps_left is not None and not is_normalized and (steps_left % 1).any()):
        raise ValueError(f"the model was trained on observations that a wrapper changed; {ADVICE}")
