"""Lists of named contingencies and of failure rates, for every kind of element."""

import json
import pickle

import numpy as np
import pytest

from cascade_env import Grid, Problem, read_failure_rates, read_outages
from cascade_env._grid.equipment import FORMAT_VERSION

# Bus 6 is the star point of the transformer T3. Circuit 1 of 1-2 is out of service.
ENDS = [(1, 2), (1, 2), (2, 3), (3, 4), (1, 6), (4, 6), (5, 6), (4, 5)]
IDS = ["NORTH_A", "NORTH_B", "Mill, east#2", "12", "", "", "", "TR 45"]


@pytest.fixture(scope="module")
def grid():
    first, second = np.transpose(ENDS) - 1
    equipment = {
        "version": FORMAT_VERSION,
        "buses": {
            "id": ["B1", "B2", "B3", "B4", "B5", ""],
            "name": ["PLANT", "TOWN", "TOWN", "SUBSTATION12", "MILL", ""],
            "kv": [230, 230, 115, 115, 13.8, 1],
            "is_star_point": [False] * 5 + [True],
        },
        "branches": {
            "id": IDS,
            "circuit": ["2", "3", "BL", "1", "A", "A", "A", "1"],
            "transformer": [""] * 4 + ["T3"] * 3 + [""],
        },
        "generators": {
            "bus": [0, 0, 4],
            "output_mw": [60, 30, 10],
            "max_supply": [60, 30, 10],
            "unit": ["1", "G2", "1"],
            "id": ["Coal", "5", "Hydro"],
        },
        "bus_aliases": {"alias": ["BAR_2"], "bus": [1]},
        "dc_ends": {"line": [0, 0], "bus": [1, 3], "drawn_mw": [0, 0], "id": ["LINK"] * 2},
    }
    supply, demand = [90, 0, 0, 0, 10, 0], [0, 50, 30, 20, 0, 0]
    equipment["buses"] |= {"supply": supply, "demand": demand, "max_supply": supply}
    arrays = first, second, np.full(8, 0.1), np.full(8, 500), supply, demand
    return Grid(*arrays, bus_ids=range(1, 7), equipment=equipment)


@pytest.fixture
def read(tmp_path, grid):
    def named(text, name="list", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return [(each.name, list(each)) for each in read_outages(tmp_path / name, grid)]

    return named


BOTH = [("Tower 7", ["1-2:2", "2-3"]), ("Coal", ["gen:1:1"])]


@pytest.mark.parametrize(
    "text",
    [
        "Tower 7: 1-2:2, 2-3\nCoal: gen:1:1",
        'Winter list\nSource: planning\n"Tower 7": 1-2:2;2-3,storm\nCoal: Coal # big',
        '"Tower 7: 1-2:2,2-3"\nCoal: generator:Coal',
        "Tower 7: NORTH_A, Mill, east#2\nCoal: gen:1:1",
        'name,outage\nTower 7,"1-2:2,2-3"\nCoal,gen:1:1',
        "Contingency;Branch\nTower 7;NORTH_A\nCoal;gen:1:1\nTower 7;2-3",
        "name,element,MW\nTower 7,NORTH_A,12\nTower\u00a07,2-3,12\nCoal,Coal,5",
        "Name,From Bus,To Bus,CKT,Element\nTower 7,2,1,2,\nTower 7,2,3,'bl',\nCoal,,,,gen:1:1",
        ",name,from,to,ckt,element\n0,Tower 7,1.0,2.0,2.0,\n1,Tower 7,2.0,3.0,,\n2,Coal,,,,Coal",
        'outage,name,source_ids,source_names\n"lines 1-2:2,2-3",Tower 7,NORTH_A; x,3-4\n'
        "gen:1:1,Coal,Coal,",
    ],
)
def test_named_contingencies_as_people_write_them(read, text):
    assert read(text) == BOTH


def test_names_that_look_like_something_else(read):
    assert read("CTG #3: 2-3\n3-4: 3-4") == [("CTG #3", ["2-3"]), ("3-4", ["3-4"])]
    table = 'name,outage\nCTG #3,2-3\n\'=1+1,3-4\n"a # b",bus:2\n4-5,dc:2-4'
    assert [name for name, _ in read(table)] == ["CTG #3", "=1+1", "a # b", "4-5"]


def test_ids_are_neither_titles_nor_remarks(read):
    found = read("Hydro\n2-3,T3,LINK\nTR 45\nline:12,bus:B2")
    assert [each for _, each in found] == [
        ["gen:5"],
        ["2-3", "transformer:T3", "dc:2-4"],
        ["4-5"],
        ["3-4", "bus:2"],
    ]
    assert read("element\n12\n5") == [("", ["3-4"]), ("", ["gen:1:G2"])]
    assert read("line,id,MW\n3-4,12,5") == [("", ["3-4"])]
    assert read("from,to,third,ckt\n5,1,4,A\n3,4,0,1") == [("", ["transformer:T3"]), ("", ["3-4"])]


def test_rows_of_one_name_in_an_earlier_layout_stay_apart_and_warn(read):
    with pytest.warns(UserWarning, match="several rows are named 'A'"):
        assert read("name,line\nA,2-3\nA,3-4") == [("A", ["2-3"]), ("A", ["3-4"])]


@pytest.mark.parametrize(
    "typo",
    [
        *("gen:9", "gen: 9", "gem:5", "gne:5", "gen 5", "gen:1", "gen:1:G3", "bus:9", "dc:1-3"),
        *("trafo:T3", "transformer T3", "1-2:1", "T4", "NORTH_C", "north_a", "Hydor", "TR 46", "5"),
    ],
)
@pytest.mark.parametrize("layout", ["{}\n2-3", "2-3,{}", "Name: 2-3,{}"])
def test_a_mistyped_element_is_refused(read, typo, layout):
    with pytest.raises(ValueError, match="line 1: "):
        read(layout.format(typo))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Hydro,Wind", "line 1: .*'Wind'"),
        ("Wind\nHydro", "line 1: .*no element 'Wind'"),
        ("A: NORTH_C\nB: 2-3", "line 1"),
        ("2-3: 3-4", "line 1"),
        ("12,5", "line 1: '12' is the ID of 3-4"),
        ("outage,also\n2-3,Hydro", "line 2: 'Hydro' in the column 'also'"),
        ("outage,also\n2-3,gen:9", "line 2: 'gen:9' in the column 'also'"),
        ("from,to,ckt\n1,2,1", "line 2: .*no circuit with the ID 1 in service; its IDs are 2, 3"),
        ("from,to\n1,2", "line 2: .*ambiguous"),
        ("from,to,ckt\n1,9,1", "line 2: .*no bus 9$"),
        ("from,to,ckt\n1,,1", "line 2: the column 'to' is empty"),
        ("name,from,to\nA,2,3\n,3,4", "line 3: the column 'name' is empty"),
    ],
)
def test_bad_rows_are_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("statement", "element"),
    [
        ("OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 2", "1-2:2"),
        ("trip line from bus 2 to bus 1 ckt '3 ' / the other one", "1-2:3"),
        ("DISC BRAN FROM 2 TO 3 CIRC bl /* PLANT's", "2-3"),
        ("OPEN LINE FROM BUS 3 TO BUS 4", "3-4"),
        ("OPEN LINE FROM BUS 'TOWN  115.00' TO BUS 'SUBSTATION12115.00'", "3-4"),
        ("DISCONNECT BRANCH FROM BUS 5 TO BUS 1 TO BUS 4 CKT A", "transformer:T3"),
        ("DISCONNECT THREEWINDING AT BUS 4 TO BUS 1 TO BUS 5 CKT A", "4-6"),
        ("DISCONNECT BUS 3", "bus:3"),
        ("REMOVE MACHINE 'G2' FROM BUS 1", "gen:1:G2"),
        ("REMOVE UNIT 1 FROM BUS 5", "gen:5"),
        ("BLOCK TWOTERMDC 'LINK'", "dc:2-4"),
    ],
)
def test_con_statements(read, statement, element):
    assert read(f"CONTINGENCY X\n\t{statement}\nEND\nEND") == [("X", [element])]


def test_a_whole_con_file(read, grid, tmp_path):
    text = (
        "/PSS(R)E 35\nCOM it's a comment\nBUSNUMBERS\n"
        "CONTINGENCY 'O'HARE 1/2 #3' / why\n OPEN BUS 2\n COM\n REMOVE UNIT 1 FROM BUS 1\nEND\n"
        'contingency "base"\nend\nEND\nCONTINGENCY late\nOPEN BUS 3\nEND // last\n'
    )
    assert read(text.replace("\n", "\r\n"), "list.txt", "utf-16") == [
        ("O'HARE 1/2 #3", ["bus:2", "gen:1:1"]),
        ("base", []),
        ("late", ["bus:3"]),
    ]
    first = pickle.loads(pickle.dumps(read_outages(tmp_path / "list.txt", grid)[0]))
    assert first.name == "O'HARE 1/2 #3"
    assert Problem(grid, first).outage == ("gen:1:1", "bus:2")


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("CLOSE BRANCH FROM BUS 3 TO BUS 4", "not understood"),
        ("REMOVE LOAD 1 FROM BUS 2", "not understood"),
        ("SET BUS 1 GENERATION TO 0 MW", "not understood"),
        ("REMOVE UNIT 1 FROM BUS 1 DISPATCH", "not understood"),
        ("OPEN BRANCH FROM BUS 3 TO BUS 4 2", "not understood"),
        ("OPEN BRANCH FROM BUS 3 TO BUS 4 CKT", "not understood"),
        ("OPEN BUS 3 4", "not understood"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 2", "no circuit with the ID 1"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 4", "no line 1-4"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 4 TO BUS 3 CKT A", "no three-winding transformer"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 4 TO BUS 5", "circuit IDs A"),
        ("OPEN BUS 'TOWN'", "buses 2, 3 are all named"),
        ("OPEN BUS 9", "no bus 9"),
        ("REMOVE UNIT 2 FROM BUS 5", "no generator 5:2"),
        ("BLOCK VSCDC Coal", "no DC line"),
        ("SINGLE BRANCH IN SUBSYSTEM 'ALL'", "--elements"),
        ("CONTINGENCY Y", "line 1 has no END"),
    ],
)
def test_no_con_statement_is_skipped(read, statement, cause):
    with pytest.raises(ValueError, match=f"line 2: .*{cause}"):
        read(f"CONTINGENCY X\n{statement}\nEND\nEND")


def test_a_damaged_con_file_is_refused(read):
    with pytest.raises(ValueError, match="line 4: this contingency has no END"):
        read("CONTINGENCY X\nOPEN BUS 2\nEND\nCONTINGENCY Y\nOPEN BUS 3")
    with pytest.raises(ValueError, match=r"line 1: .*not between.*Also refused: lines 3, 4$"):
        read("OPEN BUS 2\nCONTINGENCY X\nOPEN BUS 8\nOPEN BUS 9\nEND")


def default_list(*elements):
    listed = [{"id": own, "type": kind} for own, kind in elements]
    return {"type": "default", "contingencies": [{"id": "c {1}", "elements": listed}]}


def test_powsybl_lists(read):
    elements = [
        ("NORTH_B", "BRANCH"),
        ("T3", "THREE_WINDINGS_TRANSFORMER"),
        ("LINK", "HVDC_LINE"),
        ("5", "GENERATOR"),  # its ID, and not the generator at bus 5
        ("B3", "BUS"),
        ("4", "BUS"),
    ]
    by_id = [{"type": "ID_BASED", "identifier": own} for own in ("Hydro", "12")]
    identifiers = [by_id[0], {"type": "LIST", "contingencyId": "two", "identifierList": by_id}]
    lists = [default_list(*elements), {"type": "identifier", "identifiers": identifiers}]
    assert read(json.dumps({"type": "list", "contingencyLists": lists})) == [
        ("c {1}", ["1-2:3", "transformer:T3", "dc:2-4", "gen:1:G2", "bus:3", "bus:4"]),
        ("Hydro", ["gen:5"]),
        ("two", ["gen:5", "3-4"]),
    ]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (default_list(("12", "LINE"), ("Coal", "LINE")), "line 11: .*no branch with the ID 'Coal'"),
        (default_list(("L", "LOAD")), "line 7: .*'LOAD' cannot fail"),
        (default_list(("BAR_2", "BUSBAR_SECTION")), "line 7: .*only a part of bus:2"),
        (default_list((None, "LINE")), "line 7: .*a string 'id'"),
        ({"type": "lineCriterion"}, "line 1: .*'lineCriterion' is not supported"),
        ({"bus": []}, "line 1: .*'contingencies'"),
        ({"contingencies": []}, "lists no outage"),
    ],
)
def test_bad_powsybl_lists_are_refused(read, data, cause):
    with pytest.raises(ValueError, match=cause):
        read(json.dumps(data, indent=1))


def test_broken_json_is_refused(read):
    with pytest.raises(ValueError, match="line 2: this is not valid JSON"):
        read('{"contingencies":\n[')
    with pytest.raises(ValueError, match="line 2: this object has the same key twice"):
        read('{"contingencies":\n[{"id": "a", "elements": [], "elements": []}]}')


@pytest.mark.parametrize(
    "text",
    [
        "Hydro,4\n1-2:2,0.2\nTR 45,1\ndefault,0.1",
        "Rates\ngen:5 4\nNORTH_A 0.2\nTR 45 1 old\ndefault 0.1",
        "Element;MW;Failure rate\ngen:5;10;4\nNORTH_A;5;0,2\n4-5;;1\ndefault;;0,1",
    ],
)
def test_failure_rates_by_name(tmp_path, grid, text):
    (path := tmp_path / "rates").write_text(text)
    expected = {"gen:5": 4, "1-2:2": 0.2, "4-5": 1, "default": 0.1}
    assert read_failure_rates(path, grid, by_name=True) == expected
    with pytest.raises(ValueError, match="gen:5 is not a line"):
        read_failure_rates(path, grid)


@pytest.mark.parametrize("text", ["gen:9,1", "Hydor,1", "Hydor 1", "gem:5,1", "Hydro", "5,4"])
def test_a_mistyped_rate_is_no_title(tmp_path, grid, text):
    (tmp_path / "rates").write_text(f"{text}\ndefault,1")
    with pytest.raises(ValueError, match="line 1: "):
        read_failure_rates(tmp_path / "rates", grid, by_name=True)


def test_ckt_is_the_circuit_id_and_circuit_counts_in_order(tmp_path, grid):
    (path := tmp_path / "rates").write_text("from,to,ckt,lambda\n1,2,2,0.5\n2,3,BL,1")
    assert read_failure_rates(path, grid, by_name=True) == {"1-2:2": 0.5, "2-3": 1}
    path.write_text("from,to,circuit,rate\n1,2,2,0.5")
    with pytest.warns(UserWarning, match="it is circuit 3"):
        assert read_failure_rates(path, grid)[1] == 0.5
