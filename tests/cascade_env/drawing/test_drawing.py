import pickle

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from cascade_env import Grid, Problem, draw, draw_grid, load_grid, trace
from cascade_env._drawing.layout import bus_positions

matplotlib.use("Agg")
VERMILION = (213, 94, 0)


def overloaded_pixels(frame):
    return (frame == VERMILION).all(axis=2).sum()


def test_frames_show_overloads_until_they_are_relieved():
    env = gym.make("CascadeControl-v0", render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    assert (first.shape, first.dtype) == ((640, 800, 3), np.uint8)
    assert np.array_equal(first, pickle.loads(pickle.dumps(env)).render())
    env.step([0.4])
    assert overloaded_pixels(first) > 3 * overloaded_pixels(env.render())  # the legend has some


def test_text_names_the_lines():
    env = gym.make("CascadeControl-v0", render_mode="ansi")
    env.reset(seed=0)
    assert "tripped:    4-5\n  overloaded: 7-12 (198%)" in env.render()


def test_without_a_display_human_mode_prints(capsys):
    env = gym.make("CascadeControl-v0", render_mode="human")
    env.reset(seed=0)
    env.step([0.4])
    env.close()
    assert "Step 1: 40.0% served" in capsys.readouterr().out


@pytest.mark.filterwarnings("error")
def test_the_checker_accepts_every_mode():
    check_env(gym.make("CascadeControl-v0", horizon=2).unwrapped)


@pytest.mark.long
def test_record_video(tmp_path):
    env = gym.make("CascadeControl-v0", horizon=3, render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    env.step([1])
    env.step([1])
    assert len(env.recorded_frames) == 3
    env.close()
    assert next((tmp_path / "videos").glob("*.mp4")).stat().st_size > 10_000


def test_joined_buses_are_drawn_near_each_other(problem):
    positions = bus_positions(problem.grid)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    assert distances[problem.grid.from_bus, problem.grid.to_bus].mean() < distances.mean() / 4


@pytest.mark.parametrize("buses", [1, 2, 3, 6])
def test_odd_grids_can_be_drawn(buses):
    names = [f"$_{bus}" for bus in range(buses)]
    grid = Grid([0], [buses - 1], [1], [5], np.ones(buses), np.ones(buses), bus_ids=names)
    env = gym.make("CascadeControl-v0", problem=Problem(grid, []))
    env.reset()
    figure = draw(env.unwrapped.state)
    figure.canvas.draw()
    assert len(np.unique(bus_positions(grid).round(3), axis=0)) == buses
    assert "100.0% served" in figure.axes[0].get_title()


@pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
def test_small_grids_show_bus_numbers_and_large_ones_their_worst_lines():
    small, large = load_grid("case14"), load_grid("case300")
    for figure in (draw(trace(Problem(small, [])).state), draw_grid(small, np.arange(20))):
        assert [text.get_text() for text in figure.axes[0].texts] == list(map(str, range(1, 15)))
    named = {text.get_text() for text in draw_grid(large, np.arange(411)).axes[0].texts}
    assert named == set(large.line_names[-5:])
    with pytest.raises(ValueError, match="one for each line"):
        draw_grid(small, [1])
