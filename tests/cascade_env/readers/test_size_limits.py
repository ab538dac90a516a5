"""What is too large is refused before it is parsed."""

import pytest

from cascade_env import load_grid

BUSES, LINES = "bus,supply,demand\n1,50,0\n2,0,50\n", "from,to,x\n1,2,0.1\n"


@pytest.fixture
def unopened_by_pypsa(monkeypatch):
    pytest.importorskip("pypsa")
    monkeypatch.setattr(
        "cascade_env._readers.pypsa.files.import_library",
        lambda *_: pytest.fail("the file reached PyPSA"),
    )


@pytest.mark.usefixtures("unopened_by_pypsa")
@pytest.mark.parametrize(
    ("lengths", "variables", "message"),
    [
        ({"buses_i": 10**8}, {}, "buses has 100,000,000 rows; the limit is 500,000"),
        ({"loads_i": 10**7}, {}, "loads has 10,000,000 rows"),
        ({"snapshots": 10**8}, {}, "snapshots has 100,000,000 rows"),
        ({"loads_t_p_set_i": 10**8}, {}, "loads_t_p_set_i has 100,000,000 entries"),
        ({"lines_i": 600_000, "transformers_i": 600_000}, {}, "1,200,000 lines and transformers"),
        ({"a": 5_000, "b": 5_000}, {"names": ("a", "b")}, "limit of 1,000 MB"),
        ({"buses_i": 10**5, "snapshots": 10**5}, {"buses_t_p": ("snapshots",)}, "of 1,000 MB"),
    ],
)
def test_netcdf_by_the_sizes_that_it_declares(lengths, variables, message, tmp_path):
    with pytest.importorskip("netCDF4").Dataset(tmp_path / "grid.nc", "w") as file:
        for name, length in ({"buses_i": 2} | lengths).items():
            file.createDimension(name, length)
            file.createVariable(name, "f8", (name,))
        for name, dimensions in variables.items():
            file.createVariable(name, str, dimensions)
    with pytest.raises(ValueError, match=rf"grid\.nc: .*{message}"):
        load_grid(tmp_path / "grid.nc")


@pytest.mark.usefixtures("unopened_by_pypsa")
@pytest.mark.parametrize(
    ("table", "piece", "times", "message"),
    [
        ("buses", "\nb", 500_001, "500,000 rows"),
        ("loads", "\nb", 2_000_002, "1,000,000 rows"),
        ("loads", ",a", 1_000, "1,000 columns"),
        ("loads", ",", 10_000_000, "10,000,000 characters"),
    ],
)
def test_a_pypsa_folder(table, piece, times, message, tmp_path):
    (tmp_path / "buses.csv").write_text("name\na\nb\n")
    (tmp_path / "lines.csv").write_text("name,bus0,bus1\nab,a,b\n")
    (tmp_path / f"{table}.csv").write_text("name" + piece * times)
    with pytest.raises(ValueError, match=rf"{table}\.csv.*past the limit of {message}"):
        load_grid(tmp_path)


@pytest.mark.parametrize(
    ("piece", "times", "message"),
    [
        ("1,", 500_001, "line 4: the line is past the limit of 1,000,000 characters"),
        ('"\n",', 250_001, "the row is past the limit of 1,000,000 characters"),
        ("3,0,0\n", 500_000, "past the limit of 500,000 rows"),
        ("\n", 5_000_000, "past the limit of 5,000,000 lines"),
    ],
)
def test_csv_tables(piece, times, message, tmp_path):
    (tmp_path / "buses.csv").write_text(BUSES + piece * times)
    (tmp_path / "lines.csv").write_text(LINES)
    with pytest.raises(ValueError, match=rf"buses\.csv.*{message}"):
        load_grid(tmp_path)


def test_empty_rows_and_a_total_do_not_count_but_all_cells_do(tmp_path, monkeypatch):
    monkeypatch.setattr("cascade_env._readers.csv.tables.MAX_BUSES", 2)
    (tmp_path / "buses.csv").write_text(BUSES + ",,\n# remark\nTotal,50,50\n")
    (tmp_path / "lines.csv").write_text(LINES)
    assert load_grid(tmp_path).n_buses == 2
    monkeypatch.setattr("cascade_env._readers.csv.rows.MAX_CELLS", 5)
    with pytest.raises(ValueError, match="past the limit of 5 cells"):
        load_grid(tmp_path)


@pytest.mark.parametrize(
    ("name", "piece", "times", "message"),
    [
        ("grid.json", "[]", 5_000_001, "lists and objects"),
        ("grid.m", "1 ", 10**7 + 1, "characters"),
    ],
)
def test_other_text(name, piece, times, message, tmp_path):
    (tmp_path / name).write_text(piece * times)
    with pytest.raises(ValueError, match=f"past the limit of .* {message}"):
        load_grid(tmp_path / name)
