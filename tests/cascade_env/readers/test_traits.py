"""Small files that each show a trait of real ones."""

import re
import warnings

import numpy as np
import pytest

from cascade_env import load_grid

PLAIN = [45, 55, 5]


@pytest.mark.parametrize(
    ("name", "flows", "warning"),
    [
        ("triangle.raw", PLAIN, ""),
        ("apostrophe.raw", PLAIN, ""),
        ("revision_in_comment.raw", PLAIN, ""),
        ("comment_at_end.raw", PLAIN, ""),
        ("whole_case_ic1.raw", PLAIN, r"IC is 1.* 100 MW of load"),
        ("generator_at_load_bus.raw", PLAIN, "1 generator at a bus of type 1.* 30 MW"),
        ("open_breaker.raw", [0, 100, -40], ""),
        ("hvdc.raw", [-10, 100], "210 MW of demand.* 90 MW sent into DC lines"),
        ("tiny_slack.raw", [-65, -35, 15], r"bus 2 supplies 80 MW, though its Pmax is 1\.5 MW"),
        ("loads_in_shunt_table.m", [22.5, 47.5, 12.5], ""),
        ("acdc_tables.m", [37.5, 32.5, -2.5], "30 MW sent into DC lines"),
        ("slack_absorbs.m", [-82.5, 12.5, 47.5], "170 MW of demand.* 70 MW absorbed by the slack"),
    ],
)
def test_flows_and_warning(name, flows, warning, sample):
    with warnings.catch_warnings(record=True, action="always") as raised:
        grid = load_grid(sample(name), dispatch="file")
    np.testing.assert_allclose(grid.flows(), flows, atol=1e-9)
    said = [str(each.message) for each in raised]
    assert len(said) == bool(warning)
    assert re.search(warning, "".join(said))


def test_a_redispatch_that_leaves_no_demand_is_refused(sample):
    with pytest.raises(ValueError, match="no demand"):
        load_grid(sample("redispatch_erases_demand.m"))


@pytest.mark.parametrize("name", ["valley.m", "valley.raw", "valley23.raw"])
def test_max_supply_is_the_pmax_in_service(name, sample):
    assert load_grid(sample(name)).max_supply.tolist() == [0, 250, 150, 0, 0]


@pytest.mark.parametrize(
    ("name", "changes", "most", "note"),
    [
        ("valley.m", [("\t250\t", "\tInf\t")], [0, 120, 150, 0, 0], "1 bus with 120 MW.*no Pmax"),
        ("valley.m", [("\t150\t20", "\t50\t60")], [0, 250, 80, 0, 0], "80 MW.*above their Pmax"),
        ("valley.raw", [(",250.0,10.0", "")], [0, 120, 150, 0, 0], "1 bus with 120 MW.*no Pmax"),
        ("valley_buses.csv", [], [0, 120, 80, 0, 0], "2 buses with 200 MW.*no Pmax"),
    ],
)
def test_without_a_usable_pmax_it_is_the_supply(name, changes, most, note, sample):
    sample("valley_lines.csv")
    grid = load_grid(sample(name, *changes))
    assert grid.max_supply.tolist() == most
    assert any(re.search(note, each) for each in grid.notes)
