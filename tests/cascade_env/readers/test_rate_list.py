import numpy as np
import pytest

from cascade_env import read_failure_rates
from tests.cascade_env.test_line_names import grid_of


@pytest.mark.parametrize(
    "text",
    [
        "4-5,0.25\n42-49-2,2",
        "Outage rates\n\nfrom;to;circuit;rate\n5;4;;0,25\n42;49;2;2,0;\n",
        'line,rate\n"line 4-5","0,25"\n42-49-2,2e0 # storms\n',
        "Rate (per year),Owner,Line,km\n0.25,A,4-5,80\n2,,42-49-2,7",
        "4  5 .25\n42\t49\t2\t2",
        "From Bus,To Bus,Circuit,Rate A,Outages per year\n4,5,,120,0.25\n42,49,2,80,2",
        "line,rateA,RATE_B,Rate (MVA),Repair rate,Rate\n4-5,1,1,1,1,.25\n42-49-2,1,1,1,1,2",
        "line;per year\n4-5;0,25\n42-49-2;2",
        "from,to,per year,ckt\n42,49,2,2\n4,5,0.25,1",
        "from,to,ckt,lambda\n4,5,1,0.25\n42,49,2,2",
        "line,lambda\n4,5,0.25\n42-49-2,2",
        "Line failure rates 2030\n4-5 0.25\n42-49-2 2",
        "Line  Rate A  Failure rate\n4-5  120  0.25\n42-49-2  80  2",
        "Rates of 345 kV lines, 2030\n4.0,5.0,0.25\n42.0,49.0,2.0,2.0",
        "4.00e+00 5.00e+00 2.5e-01\n4.2e+01 4.9e+01 2e+00 2e+00",
        "4-5,0.25,storm; ice\n42,49,2,2,old, 1960",
        'line,rate,comment\n4-5,0.25,storm; ice, wind\n42-49-2,2,"two\nrows"',
    ],
)
@pytest.mark.filterwarnings("ignore:In rates, this is ignored")
def test_rates_as_people_write_them(problem, tmp_path, text):
    (tmp_path / "rates").write_text(text)
    rates = read_failure_rates(tmp_path / "rates", problem.grid)
    given = ~np.isnan(rates)
    assert dict(zip(problem.grid.line_names[given], rates[given], strict=True)) == {
        "4-5": 0.25,
        "42-49-2": 2,
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("4-5,high", "line 1: a row is a line and its rate"),
        ("4-5,1\n5-4,2", "line 2: line 4-5 is listed a second time"),
        ("line;per year\n4-5;\ndefault;1", "line 2: a row is a line and its rate"),
        ("4-99,1", "no line 4-99"),
        ("4-5,0,25", "no line"),
        ("line,rate\n4-5,0,25", "line 2: the row has 3 cells"),
        ("4,5,1,unknown", "line 1: .*goes on with 'unknown'"),
        ("4-5,0.2,8-30,0.3", "line 1: .*goes on with '8-30'"),
        ("4,5,1,#N/A", "line 1: .*goes on with '#N/A'"),
        ("from,to,rate\n#REF!,5,0.2\ndefault,,1", "line 2: .*no bus #REF!"),
        ("from,to,circuit,rate\n,2,1,0.2", "line 2: the column 'from' is empty"),
        ("defualt,0.1\n4-5,1", "line 1"),
        ("4-5,-1", "line 1: a failure rate is finite and at least 0"),
        ("line,Rate,Outages per year\n4-5,1,2", "line 1: .*'Rate', 'Outages per year' could be"),
        ("line,Perm OutRate,Tran OutRate\n4-5,1,2", "'Perm OutRate', 'Tran OutRate' could be"),
        ("line,Failure rate (per km)\n4-5,1", "a rate per length"),
        ("Bus 1,Bus 2,Rate A\n4,5,120", "no column is a failure rate"),
        ("Line Rate A\n4-5 120", "no column is a failure rate"),
        ("line,rate", "lists no failure rate"),
    ],
)
def test_bad_rates_are_refused(problem, tmp_path, text, cause):
    (tmp_path / "rates").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_failure_rates(tmp_path / "rates", problem.grid)


@pytest.mark.parametrize(
    "heading",
    [
        "Rate A",
        "rateA",
        "RATE_B",
        "Rate C (MVA)",
        "RATE1",
        "Rate (MW)",
        "Rating",
        "MVA",
        "Limit",
        "Repair rate",
        "Rate of repair",
        "Outage duration",
        "MTTR",
        "Ramp rate",
        "Length",
    ],
)
def test_other_quantities_are_no_failure_rate(problem, tmp_path, heading):
    (tmp_path / "rates").write_text(f"from,to,{heading}\n4,5,120")
    with pytest.raises(ValueError, match="line 1: no column is a failure rate") as refusal:
        read_failure_rates(tmp_path / "rates", problem.grid)
    assert heading in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    ["A-B#2,0.5\nB#2-C,2\ndefault,1", "from,to,rate\nA,B#2,0.5 # new\nB#2,C,2\ndefault,,1"],
)
def test_a_number_sign_in_a_bus_name_drops_no_row(tmp_path, text):
    (tmp_path / "rates").write_text(text)
    grid = grid_of(("A", "B"), ("A", "B#2"), ("B#2", "C"))
    assert read_failure_rates(tmp_path / "rates", grid).tolist() == [1, 0.5, 2]


@pytest.mark.parametrize(
    ("text", "ignored"),
    [
        ("Line,From,To,Owner,Rate,km\nNorth link,4,5,A,0.25,80", "columns 'Line', 'Owner', 'km'"),
        ("line,per year,owner\n4-5,0.25,A", "column 'owner'"),
    ],
)
def test_every_ignored_column_is_named(problem, tmp_path, text, ignored):
    (tmp_path / "rates").write_text(text)
    with pytest.warns(UserWarning, match=f"the {ignored} .line 1"):
        rates = read_failure_rates(tmp_path / "rates", problem.grid)
    assert rates[problem.grid.line_index("4-5")] == 0.25
