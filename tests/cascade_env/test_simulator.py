"""The public simulator, against the plain reference and the envs."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from baselines import evaluate
from cascade_env import (
    Grid,
    NoNoise,
    OperatorActions,
    Problem,
    Ramping,
    Simulator,
    State,
    States,
    TimedRelay,
    TwoPointNoise,
    UniformNoise,
    load_grid,
    simulate,
    trace,
)
from tests import enumeration, reference

pytestmark = pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")

BOTH = {"relay": TimedRelay(step_seconds=9), "rebalancing": Ramping()}
ENVS = {"lambda": "", "loads": "PerBus", "dispatch": "Dispatch", "operator": "Operator"}
TERMINATIONS = ["noisy", "worst_case", "per_island", "none"]
ATTRIBUTES = [name for name in (*dir(State), *State.__annotations__) if name[0] != "_"]


def bits(states):
    return [a.tolist() if a.dtype.names else a.tobytes() for a in states._rows.arrays]


def assert_rows_equal(states, singles, tolerance=0.0):
    for name in set(ATTRIBUTES) - {"grid", "has_termination", "failed"}:
        expected = [getattr(each, name) for each in singles]
        atol = 1e-9 if name.startswith("served") else 0
        np.testing.assert_allclose(
            getattr(states, name), expected, 0, atol + tolerance, err_msg=name
        )
    assert states.failed == [each.failed for each in singles]


@pytest.mark.parametrize("rules", [{}, pytest.param(BOTH, marks=pytest.mark.long)])
@settings(max_examples=15)
@given(
    seed=st.integers(0, 10**6),
    buses=st.integers(3, 11),
    kind=st.sampled_from(["lambda", "operator"]),
    termination=st.sampled_from(TERMINATIONS),
)
def test_a_batch_at_mixed_steps_follows_the_reference(rules, seed, buses, kind, termination):
    rules = rules | {"horizon": 4, "noise": UniformNoise(0.2), "termination": termination}
    problem = reference.random_problem(seed, buses, buses + 4, **rules)
    simulator, rng = Simulator(problem, kind), np.random.default_rng(seed)
    tree, plain = simulator.start(), [reference.start(problem)]
    step = reference.operator_step if kind == "operator" else reference.step
    for _ in range(4):
        rows = rng.choice(np.flatnonzero(tree.steps_left), 5)
        actions, epsilon = rng.uniform(0.8, 1, 5), rng.uniform(-0.2, 0.2, (5, buses + 4))
        if kind == "operator":
            actions = rng.integers(len(OperatorActions(problem.grid)), size=5)
        parents = tree[rows]
        before, after = bits(parents), simulator.step(parents, actions, epsilon)
        assert bits(parents) == before
        assert np.array_equal(after.step, parents.step + 1)
        tree = States.concatenate([tree, after])
        plain += [
            step(problem, plain[at], *each)
            for at, *each in zip(rows, actions, epsilon, strict=True)
        ]
    for name in ("flow", "supply", "demand"):
        expected = [getattr(each, name) for each in plain]
        np.testing.assert_allclose(getattr(tree, name), expected, atol=1e-6)
    assert np.array_equal(tree.in_service, [each.live for each in plain])
    assert tree.islands.tolist() == [len(each.islands) for each in plain]
    before, yields = bits(tree), simulator.finish(tree, epsilon[0])
    assert yields == pytest.approx([reference.terminate(problem, s, epsilon[0]) for s in plain])
    assert bits(tree) == before


def case39(flow="dc", **rules):
    grid = load_grid("case39", "margin", dispatch="file", flow=flow)
    return Problem(grid, "10-13,gen:30", 4, **rules)


@pytest.mark.parametrize("kind", ENVS)
@pytest.mark.parametrize(
    "rules",
    [
        {},
        pytest.param(BOTH, marks=pytest.mark.long),
        pytest.param({"flow": "ac"}, marks=pytest.mark.long),
        pytest.param(BOTH | {"flow": "ac"}, marks=pytest.mark.long),
    ],
)
@pytest.mark.parametrize("observation", ["flat", "full", "summary", "graph", "padded_graph"])
def test_it_takes_the_steps_of_the_envs_to_the_bit(kind, rules, observation):
    problem = case39(**rules)
    envs = gym.make_vec(
        f"CascadeControl{ENVS[kind]}-v0", 9, problem=problem, observation=observation
    )
    simulator, noise = Simulator(problem, kind), problem.sample_noise(9, 0)
    states, (seen, info) = simulator.start(9), envs.reset(options={"noise": noise})
    envs.action_space.seed(0)
    for _ in range(3):
        assert_rows_equal(states, envs.states)
        assert_rows_equal(states, list(states))
        assert_rows_equal(simulator.resume(envs.states), envs.states, 1e-6)
        expected = list(map(np.array, zip(*seen, strict=True))) if observation == "graph" else seen
        found = simulator.observe(states, observation)
        np.testing.assert_equal(list(found) if observation == "graph" else found, expected)
        actions = envs.action_space.sample()
        if kind == "operator":
            np.testing.assert_array_equal(simulator.action_masks(states), info["action_mask"])
        else:
            actions = 1 - actions / 10
        states = simulator.step(states, actions, noise)
        seen, rewards, *_, info = envs.step(actions)
    np.testing.assert_array_equal(simulator.finish(states, noise), rewards)


def test_states_have_every_attribute_of_a_state():
    states = Simulator(Problem()).start(2)
    assert all(hasattr(states, name) for name in (*ATTRIBUTES, *(f.name for f in fields(State))))


def test_states_at_mixed_steps_are_observed_and_meet_their_own_steps_noise(problem, noise):
    simulator = Simulator(problem)
    first = simulator.start(6)
    second = simulator.step(first, 0.95, noise[:6])
    order = np.array([6, 0, 7, 1, 2, 8, 9, 3, 10, 4, 5, 11])
    mixed = States.concatenate([first, second])[order]
    assert simulator.observe(mixed)[:, -1].tolist() == mixed.steps_left.tolist()
    for own in (noise[:6], np.arange(6)):
        apart = States.concatenate(simulator.step(each, 0.9, own) for each in (first, second))
        assert bits(simulator.step(mixed, 0.9, own[order % 6])) == bits(apart[order])


class SameOnAllLines:
    bound = 0.05

    def sample(self, rng, shape):
        return rng.uniform(0, self.bound, (shape[0], 1)).repeat(shape[1], axis=1)


def star(lines, **arguments):
    """Each line is at 99% of its limit."""
    powers = [0.99 * lines] + [0] * lines, [0] + [0.99] * lines
    return Problem(
        Grid([0] * lines, range(1, lines + 1), *[[1] * lines] * 2, *powers), [], **arguments
    )


@pytest.mark.parametrize(("noise", "chance"), [(TwoPointNoise(), 0.5), (SameOnAllLines(), 0.8)])
def test_seeds_repeat_their_noise_and_share_none_with_an_env(noise, chance):
    problem = star(4, noise=noise)
    simulator, envs = Simulator(problem), gym.make_vec("CascadeControl-v0", 900, problem=problem)

    def trips(given):
        return simulator.step(simulator.start(900), 1.0, given).just_tripped

    envs.reset(seed=0)
    found = [envs.step(np.ones((900, 1)))[4]["tripped"], trips(0), trips(np.arange(900))]
    found += [trips(rng := np.random.default_rng(0)), trips(rng)]
    assert np.mean(found, axis=(1, 2)) == pytest.approx([chance] * 5, abs=0.05)
    assert np.corrcoef(np.reshape(found, (5, -1))) == pytest.approx(np.eye(5), abs=0.11)
    assert np.array_equal(trips(0), found[1])
    assert np.array_equal(trips(np.arange(900) % 3), np.tile(found[2][:3], (300, 1)))


@pytest.mark.parametrize(
    "rules", [{}, pytest.param({"rebalancing": Ramping()}, marks=pytest.mark.long)]
)
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), chance=st.sampled_from([0.3, 0.5]), factor=st.floats(0.6, 1))
def test_outcomes_are_those_that_the_reference_lists(rules, seed, chance, factor):
    problem = reference.random_problem(seed, 6, 9, noise=TwoPointNoise(0.4, chance), **rules)
    simulator = Simulator(problem)
    probabilities, after = simulator.outcomes(simulator.start()[0], factor)
    listed = enumeration.outcomes(problem, reference.start(problem), factor)
    expected = {state.live.tobytes(): (p, state.demand.sum()) for state, p in listed}
    assert len(after) == len(expected)
    for state, probability in zip(after, probabilities, strict=True):
        assert (probability, state.served_mw) == pytest.approx(expected[state.in_service.tobytes()])


@pytest.mark.long
def test_outcomes_in_ac_have_the_frequencies_of_steps():
    simulator = Simulator(case39("ac", noise=TwoPointNoise(0.12, 0.3)), "operator")
    probabilities, after = simulator.outcomes(simulator.start(), "open line 3-4")
    drawn = simulator.step(simulator.start(3000), "open line 3-4", 0)
    is_alike = (drawn.in_service[:, None] == after.in_service).all(axis=2)
    assert len(after) > 2
    assert is_alike.any(axis=1).all()
    assert is_alike.mean(axis=0) == pytest.approx(probabilities, abs=0.03)
    np.testing.assert_array_equal(drawn.voltage, after.voltage[is_alike.argmax(axis=1)])


def test_outcomes_that_cannot_be_listed_are_refused():
    for problem, cause in [
        (star(21), "21 lines may trip by chance"),
        (star(2, noise=UniformNoise()), "only two-point noise"),
        (star(2, relay=TimedRelay()), "does not work with a timed relay"),
    ]:
        with pytest.raises(ValueError, match=cause):
            Simulator(problem).outcomes(Simulator(problem).start(), 1.0)
    for noise in (NoNoise(), TwoPointNoise(probability=1)):
        simulator = Simulator(star(2, noise=noise, relay=TimedRelay()))
        assert simulator.outcomes(simulator.start(), 1.0)[0].tolist() == [1]


def test_other_outages_empty_batches_and_pickles(problem):
    simulator = pickle.loads(pickle.dumps(Simulator(problem, "operator")))
    outages = ["8-30", ["gen:10", "bus:7"]]
    states = simulator.start(2, outages=outages)
    alone = [Simulator(problem.replace(outage=each)).start()[0] for each in outages for _ in "12"]
    assert_rows_equal(states, alone)
    stored = pickle.loads(pickle.dumps(states))
    assert bits(simulator.step(stored, 5, 0)) == bits(simulator.step(list(states), 5, 0))
    for empty in (
        states[[]],
        simulator.start(0),
        simulator.start(outages=[]),
        simulator.resume([]),
    ):
        assert simulator.finish(simulator.step(empty, [], 0), 0).shape == (0,)
        assert simulator.observe(empty, "graph").nodes.shape == (0, 118, 7)
        assert simulator.expand(empty, 0).loading.shape == (0, 186)


def test_threads_share_a_simulator_and_change_no_result(problem):
    alone, shared = (Simulator(problem, threads=threads) for threads in (1, 3))
    states, actions = alone.start(700), np.linspace(0.8, 1, 700)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda seed: bits(shared.step(states, actions, seed)), range(12)))
    assert found == [bits(alone.step(states, actions, seed)) for seed in range(12)]


def test_an_env_goes_on_from_a_batch(problem, noise):
    simulator, envs = Simulator(problem), gym.make_vec("CascadeControl-v0", 5)
    states = simulator.step(simulator.start(5), np.linspace(0.9, 1, 5), noise[:5])
    before, (seen, _) = bits(states), envs.reset(options={"state": states, "noise": noise[:5]})
    np.testing.assert_array_equal(seen, simulator.observe(states))
    after = simulator.step(states, 0.9, noise[:5])
    np.testing.assert_array_equal(envs.step(np.full((5, 1), 0.9))[0], simulator.observe(after))
    assert bits(states) == before


def test_nothing_that_a_batch_hands_out_can_change_it(problem):
    simulator = Simulator(problem)
    states = simulator.start(2)
    for array in (states.tripped_at, states.step, states.opened, states[0].demand):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    halved = replace(states[0], demand=states[0].demand / 2)
    assert simulator.resume(halved).served == pytest.approx(states.served[:1] / 2)


def test_bad_arguments_are_refused_and_change_nothing(problem):
    simulator, operator = Simulator(problem), Simulator(problem, "operator")
    states, other = simulator.start(3), Simulator(case39()).start(3)
    ended = Simulator(problem.replace(horizon=2))
    before = bits(states)
    for cause, call in [
        ("must have shape", lambda: simulator.step(states, [1, 1], 0)),
        ("must have shape", lambda: Simulator(problem, "loads").step(states, np.ones(3), 0)),
        ("from 0 to 1", lambda: simulator.step(states, [1, np.nan, 1], 0)),
        ("from 0 to 1", lambda: simulator.step(states, 1.5, 0)),
        ("whole number from 0 to 645", lambda: operator.step(states, [0, 646, 0], 0)),
        ("whole number from 0 to 645", lambda: operator.step(states, 0.5, 0)),
        ("has noise", lambda: simulator.step(states, 1.0)),
        ("noise has shape", lambda: simulator.step(states, 1.0, np.zeros((2, 186)))),
        ("past its bound", lambda: simulator.finish(states, 0.5)),
        ("seed for each of the 3", lambda: simulator.step(states, 1.0, [1, 2])),
        ("another grid", lambda: simulator.step(other, 1.0, 0)),
        ("another grid", lambda: simulator.observe(other[0])),
        ("another grid", lambda: States.concatenate([states, other])),
        ("other rules", lambda: Simulator(problem.replace(**BOTH)).finish(states, 0)),
        ("another horizon", lambda: ended.step(states, 1.0, 0)),
        ("no step left", lambda: ended.step(ended.step(ended.start(), 1.0, 0), 1.0, 0)),
        ("steps left must be at least 1", lambda: simulator.finish(trace(problem).state, 0)),
        ('actions="operator"', lambda: simulator.expand(states, 0)),
        ("one state", lambda: simulator.outcomes(states, 1.0)),
        ("unknown actions", lambda: Simulator(problem, "lines")),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    for rows in (3, -4, [0, 3], [True, False], [[0]], 0.5, (0, 1)):
        with pytest.raises(IndexError):
            states[rows]
    with pytest.raises(MemoryError, match="states of case118"):
        simulator.start(10**9)
    assert bits(states) == before


def test_simulate_and_trace_take_an_operators_actions(problem, noise):
    words = ["cut demand at bus 11 to 0", "open line 8-30", 0, "cut supply at bus 10 to 1/3"]
    parse = OperatorActions(problem.grid).parse
    numbers = [parse(each) if each else 0 for each in words]
    state = reference.start(problem)
    for action, epsilon in zip(numbers, noise[0], strict=False):
        state = reference.operator_step(problem, state, action, epsilon)
    expected = reference.terminate(problem, state, noise[0, -1])
    for plan, kind in ((words, None), (numbers, "operator")):
        assert simulate(problem, plan, noise[:2], actions=kind)[0] == pytest.approx(expected)
        events = trace(problem, plan, noise=noise[0], actions=kind)
        assert events.state.served == pytest.approx(expected)
        assert np.array_equal(events.state.in_service, state.live)
    assert (
        evaluate(words, problem, 3).mean == evaluate(numbers, problem, 3, actions="operator").mean
    )
    with pytest.raises(ValueError, match="needs 4 actions"):
        simulate(problem, words[:2], noise)


def test_padded_graphs_hold_the_graphs_of_several_grids():
    arguments = {"grids": ["case14", "case39"], "split": "all"}
    plain, padded = (
        gym.make_vec("CascadeControlOperator-v0", 6, observation=kind, **arguments)
        for kind in ("graph", "padded_graph")
    )
    graphs, arrays = plain.reset(seed=0)[0], padded.reset(seed=0)[0]
    assert arrays in padded.observation_space
    assert {len(graph.nodes) for graph in graphs} == {14, 39}
    for at, (graph, actions) in enumerate(zip(graphs, padded.actions, strict=True)):
        for name, part in graph._asdict().items():
            mask = arrays["node_mask" if name == "nodes" else "edge_mask"][at]
            np.testing.assert_array_equal(arrays[name][at][mask], part)
            assert not arrays[name][at][~mask].any()
        nodes, edges = arrays["nodes"][at, :, :6], arrays["edges"][at, :, 1]
        row = np.concatenate(([7.0], nodes.ravel(), edges))
        expected = actions.from_graph(graph.nodes[:, :6], graph.edges[:, 1], 7.0)
        np.testing.assert_array_equal(row[actions.graph_index(39)], expected)


@pytest.mark.long
def test_gradients_flow_from_the_actions_to_their_nodes_and_edges(problem):
    torch = pytest.importorskip("torch")
    actions = OperatorActions(problem.grid)
    parts = [torch.zeros(shape, requires_grad=True) for shape in ((2, 118, 6), (2, 186), (2,))]
    scores = actions.from_graph(*parts)
    chosen = [actions.parse("cut supply at bus 10 to 1/3"), actions.parse("open line 1-3")]
    (scores[0, chosen[0]] + scores[1, chosen[1]] + scores[1, 0]).backward()
    assert [part.grad.nonzero().tolist() for part in parts] == [[[0, 9, 4]], [[1, 1]], [[1]]]
    assert actions.from_graph(*parts[:2]).dtype == torch.float32
