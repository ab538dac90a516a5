"""The few tests of AC flows that are not long. They need only the kernels of a single env."""

import numpy as np
import pytest
from pypower import idx_bus, idx_gen
from pypower.api import ppoption, runpf

from cascade_env import NoNoise, Problem, load_grid, trace
from tests import reference_ac
from tests.cascade_env.ac.cases import ac_grid, builtin


def test_the_intact_voltages_are_those_of_pypower():
    case = builtin("case30")
    case["gen"][:, idx_gen.QMAX], case["gen"][:, idx_gen.QMIN] = 1e4, -1e4
    theirs = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11))[0]["bus"][:, idx_bus.VM]
    ours = load_grid(case, dispatch="file", flow="ac").buses.ac_voltage_pu
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


@pytest.mark.parametrize("outage", ["21-22", "3-4,15-16", "gen:32"])
def test_a_cascade_follows_the_plain_rules(outage):
    problem = Problem(ac_grid("case39"), outage, 3, NoNoise(), "none")
    model = reference_ac.Model(load_grid("case39", dispatch="file"))
    expected, events = model.start(problem), trace(problem)
    for _ in range(2):
        expected = model.step(problem, expected, 0.0)
    np.testing.assert_array_equal(events.state.in_service, expected.live)
    np.testing.assert_allclose(events.state.voltage, expected.voltage, atol=1e-6)
    assert (events.low_voltage_mw, events.collapse_mw) == pytest.approx(expected.shed, abs=1e-4)
