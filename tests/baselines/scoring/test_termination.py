import pytest

from baselines import compare, evaluate, play_episode
from cascade_env import Grid, NoNoise, Problem


@pytest.mark.filterwarnings("ignore::cascade_env.GridWarning")
def test_a_cascade_that_is_still_spreading_is_called_so():
    problem = Problem("case_ACTIVSg2000", "3077-3131")
    episode = play_episode([1] * 4, problem, seed=0)
    last = episode.states[-1]
    assert episode.termination.line == problem.grid.line_names[last.loading.argmax()]
    assert episode.termination.share * problem.grid.demand.sum() == pytest.approx(42_988, abs=1)
    assert str(episode).endswith("The cascade has not ended: try a longer --horizon.")


@pytest.mark.parametrize("termination", ["noisy", "worst_case", "per_island"])
def test_the_line_and_whether_it_is_overloaded(termination):
    def loss(second_limit):
        # The first circuit trips, and the second then carries all 100 MW.
        grid = Grid(
            [0, 0, 2], [1, 1, 3], [1, 9, 1], [50, second_limit, 9], [100, 0, 1, 0], [0, 100, 0, 1]
        )
        return evaluate([1], Problem(grid, [], 2, termination=termination), 20).termination

    assert loss(50)[1:] == ("0-1-2", True)
    assert loss(101)[1:] == ("0-1-2", False)
    assert loss(200) is None


def test_the_benchmark_names_the_rows_that_it_hits():
    table = compare(Problem(horizon=2, noise=NoNoise()), episodes=3, samples=1)
    assert f"no control: {table.scores['no control'].termination.share:.1%} of the" in str(table)
    assert table.scores["shed until safe"].termination is None
