import gymnasium as gym
import pytest
from threadpoolctl import ThreadpoolController

from agents import _blas, shipped_policy
from agents._general import network as general
from agents._operator import network as operator


@pytest.fixture
def threads():
    """A function that gives the BLAS libraries' numbers of threads, which begin at 2."""
    _blas._libraries.cache_clear()
    libraries = ThreadpoolController().select(user_api="blas")
    if not libraries.info():
        pytest.skip("this BLAS has no setting for its threads")
    with libraries.limit(limits=2):
        yield lambda: {each["num_threads"] for each in libraries.info()}


@pytest.mark.parametrize(("name", "module"), [("general", general), ("operator", operator)])
def test_a_search_multiplies_on_one_thread_and_restores_the_setting(
    threads, monkeypatch, name, module
):
    network = getattr(module, f"{name.capitalize()}Network")
    seen, layer = set(), network._layer
    monkeypatch.setattr(network, "_layer", lambda *given: seen.update(threads()) or layer(*given))
    env = gym.make("CascadeControl-v0", horizon=3).unwrapped
    env.reset(seed=0)
    shipped_policy(name).with_lookahead(1).act(env.state)
    assert (seen, threads()) == ({1}, {2})


def test_decisions_that_overlap_restore_the_setting(threads):
    first, second = _blas.one_blas_thread(), _blas.one_blas_thread()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == {1}
    second.__exit__(None, None, None)
    assert threads() == {2}
