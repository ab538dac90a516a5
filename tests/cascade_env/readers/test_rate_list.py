import numpy as np
import pytest

from cascade_env import read_failure_rates


@pytest.mark.parametrize(
    "text",
    [
        "4-5,0.25\n42-49-2,2",
        "Outage rates\n\nfrom;to;circuit;rate\n5;4;;0,25\n42;49;2;2,0;\n",
        'line,rate\n"line 4-5","0,25"\n42-49-2,2e0 # storms\n',
        "Rate (per year),Owner,Line,km\n0.25,A,4-5,80\n2,,42-49-2,7",
        "4  5 .25\n42\t49\t2\t2",
    ],
)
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
        ("line,rate", "lists no failure rate"),
    ],
)
def test_bad_rates_are_refused(problem, tmp_path, text, cause):
    (tmp_path / "rates").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_failure_rates(tmp_path / "rates", problem.grid)
