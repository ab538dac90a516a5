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
@pytest.mark.filterwarnings("ignore:In list, this is ignored")
def test_outages_as_people_write_them(problem, tmp_path, text):
    assert read(tmp_path, text, problem.grid) == [["4-5"], ["8-30", "5-6"]]


@pytest.mark.parametrize(
    "text",
    [
        "from,to,from2,to2,ckt2\n4,5,42,49,2",
        "From Bus,To Bus,Ckt,From Bus 2,To Bus 2,Ckt 2\n4,5,1,42,49,2",
        "from,to,ckt,from.1,to.1,ckt.1\n4,5,1,42,49,2",
        "from,to,from,to,ckt\n4,5,42,49,2",
        "from,to,from,to,ckt,ckt\n4,5,42,49,1,2",
        "ckt,from,to,ckt,from,to\n1,4,5,2,42,49",
        "from1,to1,ckt,from2,to2,ckt\n4,5,1,42,49,2",
        "from_1,from_2,to_2,to_1,ckt_2,ckt_1\n4,42,49,5,2,1",
        "from_a,to_a,from_b,to_b,ckt_b\n4,5,42,49,2",
        "from,to,second from,second to,second circuit\n4,5,42,49,2",
        "Line 1 From;Line 1 To;Line 2 From;Line 2 To;Line 2 Ckt\n4;5;42;49;2",
        "From Bus #,To Bus #,Ckt #,From Bus #2,To Bus #2,Ckt #2\n4,5,1,42,49,2",
        "First,,,Second,,\nfrom,to,id,from,to,id\n4,5,1,42,49,2",
        "from,to,element\n4,5,42-49-2",
        "line 1,ckt 1,line 2,ckt 2\n4-5,1,42-49,2",
        "id,from,to,ckt\nT7,4,5,1\nT7,42,49,2",
        "from,to,ckt,ID\n4,5,1,T7\n42,49,2,t7",
        "Contingency No,from,to,ckt\n7,4,5,1\n7.0,42,49,2",
        "Contingency #,line,ckt\n7,4-5,\n7,42-49,2",
        "id,line\n7,4-5\n7,42-49-2",
        "name,from,to,ckt\nTower 7,4,5,1\nTOWER 7,42,49,2",
        "contingency,line,from,to,ckt\nA,4-5,4,5,1\nA,42-49,42,49,2",
    ],
)
@pytest.mark.filterwarnings("error")
def test_one_contingency_of_two_branches_in_a_table(problem, tmp_path, text):
    assert read(tmp_path, text, problem.grid) == [["4-5", "42-49-2"]]


@pytest.mark.parametrize("heading", ["generator", "Gen", "Gen Bus", "machine", "Generator 1"])
@pytest.mark.filterwarnings("error")
def test_a_column_of_generators(problem, tmp_path, heading):
    text = f"name,from,to,{heading}\n" + "A,4,5,\n" * 200 + "A,,,10\nB,5,6,gen:12"
    assert read(tmp_path, text, problem.grid) == [["4-5", "gen:10"], ["5-6", "gen:12"]]
    assert read(tmp_path, f"{heading}\n10\n12", problem.grid) == [["gen:10"], ["gen:12"]]


def test_a_title_is_no_column_of_generators(problem, tmp_path):
    text = "Generators\ngen:10\nBoth: gen:10, gen:12"
    assert read(tmp_path, text, problem.grid) == [["gen:10"], ["gen:10", "gen:12"]]


@pytest.mark.parametrize(
    ("text", "names", "ignored"),
    [
        ("id,name,from,to\n1,A,4,5\n2,A,5,6\n3,B,8,30", ["A", "B"], "column 'id'"),
        ("id,name,from,to\n1,Oak,4,5\n1,Elm,5,6\n2,Ash,8,30", ["1", "Ash"], ""),
        ("Ctg No,Name,from,to\n1,A,4,5\n1,A,5,6\n2,B,8,30", ["A", "B"], ""),
        ("contingency,name,line\nA,Oak,4-5\nA,Elm,5-6\nB,Oak,8-30", ["A", "B"], "column 'name'"),
        ("from,to,a,b,far end\n4,5,5,6,1\n8,30,,,", None, "columns 'a', 'b', 'far end'"),
        ("line,from,to\n4-5,May,June\n8-30,May,July", None, "columns 'from', 'to'"),
        ("line,unit,load\n4-5,MW,12\n8-30,MW,11", None, "columns 'unit', 'load'"),
        ("line,transformer\n4-5,0\n8-30,1", None, "column 'transformer'"),
    ],
)
def test_every_ignored_column_is_named(problem, tmp_path, recwarn, text, names, ignored):
    found = read(tmp_path, text, problem.grid)
    assert found == [["4-5", *["5-6"] * bool(names)], ["8-30"]]
    assert [each.name for each in found] == (names or ["", ""])
    said = [f"In list, this is ignored: the {ignored} (line 1)."] * bool(ignored)
    assert [str(each.message) for each in recwarn] == said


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
