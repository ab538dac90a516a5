import pytest

from cascade_env import read_failure_rates, read_outages
from cascade_env._readers.lists import rows
from tests.cascade_env.test_line_names import grid_of


def read(tmp_path, text, grid):
    (tmp_path / "list").write_text(text, "utf-8")
    return read_outages(tmp_path / "list", grid)


@pytest.mark.parametrize(
    "text",
    [
        "4-5\n8-30,5-6",
        'Outage\n"line 4-5"\n"lines 8-30,5-6"',
        "# winter\n4-5#one\n#6-7\n8-30;5-6 # two, 6-7",
        '"4-5\n8-30\t5-6,,\n,,',
        '"# a comment, quoted",\n4-5,\n"8-30;5-6"',
        '4-5\n","\n\n8-30,5-6',
        "outage,second\n4-5,\n8-30,5-6",
        "Line 1,Line 2\n4-5,\n8-30,5-6",
        "N-1 and N-2 outages - winter 2030\nExported 2030-01-05 10:30\n\n4-5\n8-30,5-6",
        "Outages, 2030\n4-5\n8-30,5-6",
        "4-5,storm damage\n8-30,5-6,double-circuit tower,N-2",
        "Plan\nOutage;Comment\n4-5;like 8-30, but worse\n8-30,5-6;2019",
        'outage,comment\n4-5,"ice,\nthen wind"\n"8-30,5-6",wind, ice',
        ',outage,MW\n0,4-5,12\n1,"8-30,5-6",7',
        "rank;outage;lost_mw\n1;line 4-5;12,5\n2;lines 8-30,5-6;0",
        'rank,outage,termination_line\n1,line 4-5,line 6-7\n,"lines 8-30,5-6",',
    ],
)
def test_outages_as_people_write_them(problem, tmp_path, text):
    assert read(tmp_path, text, problem.grid) == [["4-5"], ["8-30", "5-6"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("4-99\n4-5", "line 1: .*no line 4-99"),
        ("4\u20135\n4-5", "line 1"),
        ("4,5\n4-5", "line 1"),
        ("04-May\n4-5", "line 1"),
        ("4-5\n\nsecond part\n5-6", "line 3: .*put # before it"),
        *(
            (f"4-5,{typo}", "line 1")
            for typo in ("8-3o", "B-30", "8 to 30", "830", "gen:30", "#REF!")
        ),
        ("4-5,storm,8-30", "line 1"),
        ("outage,second\n4-5,8-31", "line 2: '8-31' in the column 'second'"),
        ("outage,comment\n4-5,8-30,storm", "line 2: '8-30' in the column 'comment'"),
        ("outage,comment\n4-5,\n,storm", "line 3: the column 'outage' is empty"),
        ("outage,comment\nall,storm\n4-5,", "line 2"),
        ('outage,comment\n4-5,"storm\n5-6,ice', "line 2: a quotation mark is not closed"),
        ("rank,outage,lost_mw", "lists no outage"),
    ],
)
def test_no_row_is_skipped_in_silence(problem, tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text, problem.grid)


def test_a_number_sign_in_a_bus_name(tmp_path):
    grid = grid_of(("Plant", "Busbar"), ("Plant", "Busbar#2"))
    text = "Plant-Busbar#2\nBusbar#2-Plant # reversed\nPlant-Busbar # 2\n#Plant-Busbar"
    assert [grid.outage_lines(each) for each in read(tmp_path, text, grid)] == [(1,), (1,), (0,)]
    with pytest.raises(ValueError, match=r"line 1: .*no bus Busbar#3"):
        read(tmp_path, "Plant-Busbar#3", grid)


@pytest.mark.parametrize("text", ["Plant,Busbar\nPlant-Busbar", "Plant-Busbar,Plnt-Bsbar"])
def test_mistyped_names_are_neither_titles_nor_remarks(tmp_path, text):
    with pytest.raises(ValueError, match="line 1"):
        read(tmp_path, text, grid_of(("Plant", "Busbar")))


@pytest.mark.parametrize("reader", [read_outages, read_failure_rates])
@pytest.mark.parametrize(
    ("limit", "cause"),
    [("MAX_BYTES", "limit of 0 MB"), ("MAX_ROW_LENGTH", "5 characters")],
)
def test_limits_of_size(problem, tmp_path, monkeypatch, reader, limit, cause):
    monkeypatch.setattr(rows, limit, 5)
    (tmp_path / "list").write_text("4-5,0.2\n" * 6)
    with pytest.raises(ValueError, match=cause):
        reader(tmp_path / "list", problem.grid)
