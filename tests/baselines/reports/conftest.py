import pytest

from baselines import assess_risk
from cascade_env import Grid


@pytest.fixture(scope="session")
def equipped():
    """Make a grid from arrays and columns of the source's own data on buses and branches."""

    def make(*arrays, buses=None, branches=None, **options):
        equipment = {"version": 1, "buses": buses or {}, "branches": branches or {}}
        return Grid(*arrays, equipment=equipment, **options)

    return make


@pytest.fixture(scope="session")
def reported(tmp_path_factory):
    """Run a study, and give its result and the path of its report."""

    def run(grid, **options):
        folder = tmp_path_factory.mktemp("report")
        return assess_risk(grid, out=folder, progress=False, **options), folder / "report.html"

    return run
