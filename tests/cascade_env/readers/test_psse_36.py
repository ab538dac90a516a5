"""What revision 36 of the RAW format adds or moves."""

import re

import numpy as np
import pytest

from cascade_env import GridWarning, load_grid

pytestmark = pytest.mark.filterwarnings("error::cascade_env.GridWarning")

CLOSED = ("'GAS BREAKER',0,", "'GAS BREAKER',1,")
NO_DROOP = ("'SOFT ',1,0,0.0,-50.0,50.0,0.98,1.02,0.95,1.05\n", "")


@pytest.fixture
def load(sample):
    return lambda *changes, **options: load_grid(sample("valley36.raw", *changes), **options)


def test_it_gives_the_same_grid_and_its_names(load, valley, assert_same):
    assert_same(grid := load(), valley)
    assert grid.max_supply.tolist() == [0, 250, 150, 0, 0]
    assert grid.generators.id.tolist() == grid.generators.name.tolist() == ["Turbine", "Wind"]
    assert grid.buses.loc[7, ["substation", "x"]].tolist() == ["WORKS YARD", 8.25]
    assert grid.buses.shunt_mvar[41] == 12
    assert "The limits of 1 interface are not applied." in grid.notes


@pytest.mark.parametrize("droop", [[], [NO_DROOP]])
def test_the_layout_shows_it_without_any_comment(droop, sample, valley, assert_same):
    path = sample("valley36.raw", (", 36, 0, 1, 50.00", ""), *droop)
    path.write_text(re.sub(r"(?m)^0 /.*", "0", path.read_text("utf-8")), "utf-8")
    assert_same(grid := load_grid(path), valley)
    assert "laid out as in 36." in grid.notes[0]
    assert grid.buses.substation[7] == "WORKS YARD"


def test_a_writer_may_keep_the_sections_and_branches_of_35(sample):
    metered = ("0,0,1\n", "0,0,1,1,10.0\n")
    grid = load_grid(sample("open_breaker.raw", (", 35,", ", 36,"), metered), dispatch="file")
    assert grid.line_names.tolist() == ["1-4", "1-3", "2-3"]
    assert grid.reactance.tolist() == [0.1, 0.1, 0.2]


def test_a_switch_has_the_ratings_of_its_set(load):
    ratings = ["normal_rating", "emergency_rating", "short_term_rating"]
    switch = load(CLOSED, dispatch="file").branches.loc["10-205"]
    assert switch[ratings].tolist() == pytest.approx([80, 3**0.5 * 220 * 0.5, 250])
    assert (switch["id"], switch.is_switch) == ("Coupler", True)
    assert load(("'GAS BREAKER',0,", "' ',1,")).branches.normal_rating["10-205"] == np.inf
    with pytest.raises(ValueError, match=r"line 36: no rating set .* is named 'OIL'"):
        load(("'GAS BREAKER',0,", "'OIL',1,"))


def test_the_solved_state_does_not_show_the_flow_of_a_switch(load):
    grid = load(CLOSED, dispatch="file")
    angles = np.linalg.lstsq(
        np.eye(5)[grid.from_bus] - np.eye(5)[grid.to_bus], grid.flows() * grid.reactance / 100
    )[0]
    angles[2] = angles[1]
    changes = [("1,1.015,0.0", "1,1.0,0.0")] + [
        (f"{name}{rest},1,1,1,1.0,0.0", f"{name}{rest},1,1,1,1.0,{np.degrees(angle):.4f}")
        for name, rest, angle in zip(
            ["bach', 220.0", "a', 220.0", "John', 220.0", "Works', 110.0", "Town', 110.0"],
            [",1", ",3", ",2", ",1", ",1"],
            angles,
            strict=True,
        )
    ]
    assert "The flows are within" in " ".join(load(CLOSED, *changes, dispatch="file").notes)


def test_a_bypassed_branch_is_a_jumper(load):
    with pytest.warns(GridWarning, match="Bypassed .*: 7-41"):
        grid = load(("1,0,1,8.0", "1,1,1,8.0"))
    assert grid.reactance.tolist() == [0.1, 0.2, 0.125, 1e-4, *load().reactance[4:]]
    assert grid.branches.loc["7-41", ["resistance_pu", "reactance_pu"]].tolist() == [0, 1e-4]


@pytest.mark.parametrize(
    ("status", "voltage", "control"), [(1, 1.015, "voltage droop"), (0, 1, "")]
)
def test_a_generator_on_a_droop_holds_its_solved_voltage(status, voltage, control, load):
    grid = load(("' ','Wind'", "'SOFT','Wind'"), ("'SOFT ',1", f"'SOFT ',{status}"))
    assert grid.generators.voltage_setpoint_pu.tolist() == [1, voltage]
    assert grid.buses.control[205] == control


def test_an_open_breaker_is_found_after_the_new_sections(load):
    grid = load(("'CB TOWN',2,1", "'CB TOWN',2,0"))
    assert (grid.line_names[3], grid.flows()[3]) == ("206-41", pytest.approx(0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "0 / END OF IND",
            "7,'1',1,1,2,1,1,1,'M',1,1,9,0,1,7.5\n0 / END OF IND",
            "induction.* 7.5 MW",
        ),
        ("33,0\n110.0", "33,2\n110.0", "impedance correction.*1 line"),
    ],
)
def test_what_is_not_read_is_named(old, new, message, load):
    with pytest.warns(GridWarning, match=message):
        load((old, new))
