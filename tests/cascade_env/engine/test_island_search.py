import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cascade_env import Problem
from cascade_env._engine import GridState, adjacency_of, cascade_of, rulebook
from tests import reference


@pytest.mark.parametrize("seed", range(12))
def test_the_roots_follow_each_trip(seed):
    rng = np.random.default_rng(seed)
    cascade = cascade_of(Problem(reference.random_grid(rng, 20, 30), []))
    network, state = cascade.model.network, GridState(*map(np.copy, cascade.origin.grid_state))
    adjacency, queue = adjacency_of(network), np.zeros(20, np.uint32)
    for line in rng.permutation(30):
        before, state.tripped_at[line] = state.island.copy(), 1
        ends = network.from_bus[line], network.to_bus[line]
        has_split = rulebook.split_island(adjacency, state, *ends, queue)

        live = state.tripped_at < 0
        links = np.ones(live.sum()), (network.from_bus[live], network.to_bus[live])
        _, island = connected_components(sparse.coo_array(links, (20, 20)), directed=False)
        assert state.island.tolist() == [np.flatnonzero(island == own)[-1] for own in island]
        assert has_split == (state.island != before).any()
