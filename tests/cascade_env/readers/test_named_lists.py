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


@pytest.mark.filterwarnings("ignore:.*the column 'MW'")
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
        "name,line,ckt,line 2,ckt 2,generator,unit\nTower 7,2-1,2,2-3,bl,,\nCoal,,,,,1,1",
        "name,element,ckt\nTower 7,1-2,2\nTower 7,2-3:BL,BL\nCoal,gen:1,1",
        "name,from,to,id,gen bus,id\nTower 7,1,2,NORTH_A,,\nTOWER  7,2,3,BL,,\nCoal,,,,1,1",
        "name,from,to,ckt,bus,machine\nTower 7,1,2,2,,\nTower 7,2,3,,,\nCoal,,,,1,1",
        "contingency,line,from,to,generator\nTower 7,NORTH_A,1,2,\nTower 7,,2,3,\nCoal,,,,Coal",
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
    with pytest.warns(UserWarning, match="the columns 'id', 'MW'"):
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
        ("line,ckt\n2-3,2", "line 2: .*no circuit with the ID 2 in service; its IDs are BL"),
        ("line,ckt\nNORTH_A,3", "line 2: NORTH_A has the ID 2, but the row gives '3'"),
        ("element,ckt\ngen:5,2", "line 2: bus 5 has no generator 2 in service"),
        ('line,ckt\n"2-3,3-4",1', "line 2: the ID '1' could be that of any element"),
        ("from,to,generator\n2,3,1", "line 2: gen:1 is ambiguous"),
        ("from,to,generator\n2,3,4", "line 2: bus 4 has no generator in service"),
        ("from,to,bus,unit\n2,3,5,", "line 2: the column 'unit' is empty"),
        ("from,to,from2,to2\n2,3,3,", "line 2: the column 'to2' is empty"),
        ("from,to,from2,to2\n2,3,3,9", "line 2: .*no bus 9"),
        ("from,to,ckt,from2,to2\n1,2,2,1,2", "line 2: .*ambiguous"),
        ("id,from,to\n1,2,3\n,3,4", "line 3: the column 'id' is empty"),
        ("line,from,to\n2-3,3,4", "line 2: the buses give 3-4, which the column 'line' does not"),
        ("line,from,to,ckt\nNORTH_A,1,2,3", "line 2: the buses give 1-2:3"),
        ("line 45\n2-3", "line 1"),
        ("gen 1,gen 2\n2-3", "line 1"),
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
        ("OPEN LINE FROM BUS 1 TO 2 CIRCUT 3", "1-2:3"),
        ("OPEN LINE FROM BUS 1 TO BUS 2 CIRCUITS 3", "1-2:3"),
        ("DIS BUS 3", "bus:3"),
        ("REMOVE LOAD 1 FROM BUS 2", "load:2"),
        ("REMOVE LOAD FROM BUS 2", "load:2"),
        ("SET BUS 'TOWN 115.00' LOAD TO 0.0 MW", "load:3"),
        ("reduce bus 3 load by 100%", "load:3"),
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
        ("OPEN BRANCH FROM BUS 3 TO BUS 4 2", "not understood"),
        ("OPEN BRANCH FROM BUS 3 TO BUS 4 CKT", "not understood"),
        ("OPEN BRANCH FROM BUS 9 TO BUS 4 CKT", "not understood"),
        ("OPEN BRANCH FROM BUS 'NOWHERE' BUS 4", "not understood"),
        ("OPEN LINE FORM BUS 3 TO BUS 4", "not understood"),
        ("OPEM LINE FROM BUS 3 TO BUS 4", "not understood"),
        ("OPEN BUS 3 4", "not understood"),
        ("SET BUS 2 LOAD TO", "not understood"),
        ("INCREASE BUS 2 LOAD BY HALF", "not understood"),
        ("CLOSE THE DOOR", "not understood"),
        ("REMOVE LOAD 1 FROM", "not understood"),
        ("OPEN BRANCH FROM BUS 3 TO BUS 4o", "'4o' is neither the number nor the name of a bus"),
        ("OPEN BUS 'TOWN'", "buses 2, 3 are all named"),
        ("SINGLE BRANCH IN SUBSYSTEM 'ALL'", "not understood"),
        ("CONTINGENCY Y", "line 1 has no END"),
    ],
)
def test_a_con_statement_that_cannot_be_parsed_is_refused(read, statement, cause):
    with pytest.raises(ValueError, match=f"line 2: .*{cause}"):
        read(f"CONTINGENCY X\n{statement}\nEND\nCONTINGENCY Z\nOPEN BUS 2\nEND\nEND")


@pytest.fixture
def read_partly(tmp_path, grid):
    def with_left_out(text, grid=grid):
        (tmp_path / "list").write_text(text)
        with pytest.warns(UserWarning, match="In list, ") as said:
            found = read_outages(tmp_path / "list", grid)
        for each in found.left_out[:20]:
            assert any(
                each.what in str(w.message) and each.contingency in str(w.message) for w in said
            )
        return [(each.name, list(each)) for each in found], list(map(tuple, found.left_out))

    return with_left_out


@pytest.mark.parametrize(
    ("statement", "element"),
    [
        ("OPEN BRANCH FROM BUS 1 TO BUS 2", "1-2:1 [in service there: 2, 3]"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 4", "1-4:1"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 9 CKT 2", "1-9:2"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 4 TO BUS 3 CKT A", "three-winding transformer 1-4-3:A"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 4 TO BUS 5", "three-winding transformer 1-4-5:1"),
        ("OPEN BUS 9", "bus:9"),
        ("REMOVE UNIT 2 FROM BUS 5", "gen:5:2 [in service there: 1]"),
        ("REMOVE UNIT 1 FROM BUS 2", "gen:2:1"),
        ("REMOVE UNIT 1 FROM BUS 9", "gen:9:1"),
        ("BLOCK VSCDC Other", "DC line Other"),
    ],
)
def test_an_element_that_is_already_out_is_left_out(read_partly, statement, element):
    text = f"CONTINGENCY A\n{statement}\nOPEN BUS 3\nEND\nCONTINGENCY B\n{statement}\nEND\nEND"
    assert read_partly(text) == (
        [("A", ["bus:3"])],
        [("elements_already_out", 2, "A", element), ("outages_already_out", 6, "B", element)],
    )


@pytest.mark.parametrize(
    "statement",
    [
        "CLOSE BRANCH FROM BUS 3 TO BUS 4",
        "ADD MACHINE 2 TO BUS 5",
        "SET BUS 1 GENERATION TO 0 MW",
        "increase bus 2 load by 20 percent",
        "RAISE BUS 2 REACTIVE LOAD BY 10%",
        "MOVE 100 PERCENT LOAD FROM BUS 2 TO BUS 3",
        "REMOVE SHUNT 1 FROM BUS 2",
        "REMOVE SWSHUNT FROM BUS 2",
        "REMOVE LOAD B FROM BUS 2",
        "SET BUS 2 LOAD TO 0.5 MW",
        "SET BUS 2 LOAD TO 0 MVAR",
        "OPEN BREAKER SUBSTATION 6 FROM NODE 3 TO NODE 4 CIRCUIT '2'",
        "REMOVE UNIT 1 FROM BUS 1 DISPATCH\nBUS 5 100\nEND",
        "OPEN BRANCH FROM BUS 1 TO BUS 3 CKT &1",
        "OPEN BUS 'NOWHERE 115.00'",
        "BLOCK VSCDC Coal",
    ],
)
def test_a_contingency_that_cannot_be_modelled_is_left_out_whole(read_partly, statement):
    text = (
        f"CONTINGENCY A\nOPEN BUS 3\n{statement}\nOPEN BUS 9\nEND\nCONTINGENCY B\nOPEN BUS 2\nEND"
    )
    outages, ((*where, _),) = read_partly(text)
    assert (outages, where) == ([("B", ["bus:2"])], ["outages_not_modelled", 3, "A"])


def test_an_unknown_id_is_not_taken_to_be_out_where_the_source_has_no_ids(read_partly, problem):
    events = "OPEN LINE FROM BUS 42 TO BUS 49 CKT B", "REMOVE UNIT G1 FROM BUS 10", "OPEN BUS 3"
    text = "".join(f"CONTINGENCY X\nOPEN BUS 2\n{each}\nEND\n" for each in events)
    outages, left_out = read_partly(text, problem.grid)
    assert outages == [("X", ["bus:2", "bus:3"])]
    assert [each[:2] for each in left_out] == [("outages_not_modelled", at) for at in (3, 7)]


def test_what_stands_between_the_contingencies_is_named(read_partly):
    text = (
        "SINGLE BRANCH IN SUBSYSTEM 'ALL'\nSKIP\n1 TO 2 CKT 2\nEND\nINCLUDE more.con\n"
        "DEFAULT DISPATCH\nSUBSYSTEM 'ALL'\nEND\nSINGLE UNIT IN AREA 1 DISPATCH\nBUS 5 1\nEND\n"
        "CONTINGENCY 'A' .01 2\nOPEN BUS 2\nEND\nCONTINGENCY 'B' CATEGORY 'P1'\nOPEN BUS 3\nEND"
    )
    outages, left_out = read_partly(text)
    assert outages == [("A", ["bus:2"]), ("B", ["bus:3"])]
    by_kind = {kind: [line for k, line, *_ in left_out if k == kind] for kind, *_ in left_out}
    assert by_kind == {"outages_not_modelled": [1, 5, 9], "ignored_input": [2, 6, 12, 15]}


def test_much_that_is_left_out_is_given_by_its_lines(tmp_path, grid):
    text = "".join(f"CONTINGENCY C{bus}\nOPEN BUS {bus}\nEND\n" for bus in range(6, 30))
    (tmp_path / "list").write_text(text)
    with pytest.warns(
        UserWarning, match=r"'C26' \(line 62: bus:26\); and 3 more, on lines 65, 68, 71"
    ):
        assert len(read_outages(tmp_path / "list", grid).left_out) == 23


def test_a_list_with_nothing_left_is_refused(read):
    with pytest.raises(
        ValueError, match=r"no outage that can be run.*--elements.*'X' .line 3: bus:9"
    ):
        read("SINGLE BRANCH IN SUBSYSTEM 'ALL'\nCONTINGENCY X\nOPEN BUS 9\nEND\nEND")


def test_a_damaged_con_file_is_refused(read):
    with pytest.raises(ValueError, match="line 4: this contingency has no END"):
        read("CONTINGENCY X\nOPEN BUS 2\nEND\nCONTINGENCY Y\nOPEN BUS 3")
    with pytest.raises(ValueError, match="line 3: the block of line 1 has no END"):
        read("SKIP\n1 TO 2\nCONTINGENCY X\nOPEN BUS 2\nEND")
    with pytest.raises(ValueError, match=r"line 1: .*not between.*Also refused: lines 3, 4$"):
        read("OPEN BUS 2\nCONTINGENCY X\nOPEN BUS\nOPEN 9\nEND")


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
        (
            default_list(("12", "LINE"), ("12", "CABLE")),
            "line 11: .*no element of the type 'CABLE'",
        ),
        (default_list((None, "LINE")), "line 7: .*a string 'id'"),
        ({"type": "lineCriterion"}, "no outage that can be run.*'lineCriterion'"),
        ({"type": ["default"]}, "line 1: .*no list of the type"),
        ({"bus": []}, "line 1: .*'contingencies'"),
        ({"contingencies": []}, "lists no outage"),
    ],
)
def test_bad_powsybl_lists_are_refused(read, data, cause):
    with pytest.raises(ValueError, match=cause):
        read(json.dumps(data, indent=1))


@pytest.mark.parametrize(
    ("element", "cause"),
    [
        (("S", "SWITCH"), "SWITCH S"),
        (("Coal", "LINE"), "that ID belongs to gen:1:1"),
        (("BAR_2", "BUSBAR_SECTION"), "only a part of bus:2"),
    ],
)
def test_a_powsybl_contingency_that_cannot_be_modelled_is_left_out_whole(
    read_partly, element, cause
):
    lists = [default_list(("12", "LINE"), element), default_list(("Hydro", "GENERATOR"))]
    outages, ((*where, what),) = read_partly(json.dumps(lists, indent=1))
    assert (outages, where) == ([("c {1}", ["gen:5"])], ["outages_not_modelled", 12, "c {1}"])
    assert cause in what


def test_nothing_of_a_powsybl_list_is_dropped_in_silence(read_partly):
    lists = [
        default_list(("12", "LINE"), ("GONE", "LINE")),
        default_list(("GONE", "GENERATOR")) | {"extensions": {"odds": 0.1}},
        {"type": "lineCriterion"},
        {"type": "identifier", "identifiers": [{"type": "ID_BASED", "identifier": "BREAKER"}]},
        {"type": "identifier", "identifiers": [{"type": "ID_WITH_WILDCARDS", "identifier": "N?"}]},
    ]
    outages, left_out = read_partly("[\n" + ",\n".join(map(json.dumps, lists)) + "]")
    assert outages == [("c {1}", ["3-4"])]
    assert [each[:2] for each in left_out] == [
        ("elements_already_out", 2),
        ("outages_already_out", 3),
        ("ignored_input", 3),
        *(("outages_not_modelled", line) for line in (4, 5, 6)),
    ]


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
        "line,ckt,generator,rate\n,,5,4\n1-2,2,,0.2\n4-5,1,,1\ndefault,,,0.1",
        "Line,From Bus #,To Bus #,ID,Rate\nHydro,,,,4\n1-2,1,2,2,0.2\nTR 45,4,5,,1\ndefault,,,,0.1",
        "Element;MW;Failure rate\ngen:5;10;4\nNORTH_A;5;0,2\n4-5;;1\ndefault;;0,1",
    ],
)
@pytest.mark.filterwarnings("ignore:.*the column 'MW'")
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


def test_a_rate_goes_to_the_element_that_all_its_columns_name(tmp_path, grid):
    (path := tmp_path / "rates").write_text("from,to,third,ckt,rate\n5,4,1,A,2\n4,5,,1,3")
    assert read_failure_rates(path, grid, by_name=True) == {"transformer:T3": 2, "4-5": 3}
    for text, cause in (
        ("line,ckt,rate\n2-3,2,1", "no circuit with the ID 2"),
        ("from,to,from2,to2,rate\n2,3,3,4,1", "the row names 2-3, 3-4"),
        ("line,generator,rate\n2-3,5,1", "the row names 2-3, gen:5"),
    ):
        path.write_text(text)
        with pytest.raises(ValueError, match=f"line 2: .*{cause}"):
            read_failure_rates(path, grid, by_name=True)
