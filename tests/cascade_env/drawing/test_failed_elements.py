"""What the text and the picture of a state say of its outage and its termination."""

import numpy as np
import pytest

from baselines import play_episode
from cascade_env import Problem, describe_state, draw
from cascade_env._drawing.layout import bus_positions
from tests.cascade_env.test_equipment import town


@pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
def test_failed_elements_are_named_and_marked():
    episode = play_episode([1], Problem(town(), ["gen:2:G1", "dc:3-4", "bus:1"], horizon=2))
    state, names = episode.states[-1], "dc:3-4, gen:2:G1, bus:1"
    assert f"  failed:     {names}\n" in describe_state(state)
    assert episode.to_dict()["steps"][0]["failed"] == names.split(", ")
    ax = draw(state).axes[0]
    assert ax.get_title().endswith(f"Failed: {names}")
    marks = {each.get_label(): each.get_offsets() for each in ax.collections}
    at = {"failed generator": [1], "failed bus": [0], "end of a failed DC line": [2, 3]}
    for label, buses in at.items():
        np.testing.assert_array_equal(marks[label], bus_positions(state.grid)[buses])


@pytest.mark.parametrize("termination", ["none", "noisy"])
def test_only_a_termination_is_called_one(termination):
    state = play_episode([1], Problem("case9", "4-5", 2, termination=termination)).states[-1]
    for text in (describe_state(state), draw(state).axes[0].get_title()):
        assert ("and termination" in text) == (termination != "none")
        assert "ailed" not in text


def test_a_circuit_is_named_by_its_id():
    state = play_episode([1], Problem(town(), "1-2:B", horizon=2)).states[0]
    assert "  tripped:    1-2:B\n" in describe_state(state)
