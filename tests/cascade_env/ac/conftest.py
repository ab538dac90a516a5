import warnings

import pytest

from cascade_env import GridWarning


@pytest.fixture(autouse=True)
def _without_grid_warnings():
    warnings.simplefilter("ignore", GridWarning)
