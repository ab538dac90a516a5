"""The folder of a risk study, and its CSV files."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from baselines._risk.ac.results import TABLES as AC_TABLES
from baselines._risk.report import TITLE
from baselines._risk.result import Risk
from baselines._risk.result.columns import TABLE_ROWS, columns_of
from baselines._risk.tables import Columns
from baselines._studies.cells import text_cell
from baselines._studies.interrupts import interruptibly
from baselines._studies.journal import JOURNAL
from cascade_env._engine import names_of
from cascade_env._support import (
    OutputFolder,
    looks_like_page,
    looks_like_stored,
    looks_like_table_with,
    write_csv,
)

FIRST_HEADINGS = {  # by which our tables are recognised in a folder without its record
    "risk.csv": "rank,outage,lost_mw,cut_off_mw,cascade_mw,trips,unfinished,weight",
    "lines.csv": "line,limit_mw,starts,start_expected_mw,spreads,spread_expected_mw",
    "loadings.csv": "outage,line,flow_mw,limit_mw,loading",
    "voltages.csv": "outage,bus,voltage_pu,min_voltage_pu,max_voltage_pu,intact_voltage_pu",
    "disagreements.csv": "rank,outage,difference,ac_lost_mw,dc_lost_mw,ac_trips,dc_trips",
    "scenarios.csv": "scenario,snapshot,load_factor,folder,demand_mw,tried,cascades",
    "worst.csv": "rank,outage,lost_mw,cut_off_mw,cascade_mw,trips,other_lost_mw,scenario",
}
BUS_TABLE = re.compile(r"[ _.-]*(bus(s?es)?|nodes?)[ _.-]*\.[ct]sv", re.IGNORECASE)
OUTAGE_COLUMNS = ("outage", "worst_outage", "line", "ac_line", "dc_line")
TEXT_COLUMNS = re.compile(r"(bus_)?name|scenario|snapshot|error|(outage_)?source_(id|name)s?")
_NOT_A_LINE = re.compile(r"(gen|bus|dc|transformer):")


def study_folder(
    path: Path, journal_format: str, more_tables: Iterable[str], is_ac: bool
) -> OutputFolder:
    """Refuse a folder in which a file that the study did not write would be replaced."""
    names = "risk.csv", "lines.csv", *more_tables, *(f"{name}.csv" for name in AC_TABLES if is_ac)
    flow = "flow_mva" if is_ac else "flow_mw"
    files = {
        name: looks_like_table_with(FIRST_HEADINGS[name].replace("flow_mw", flow)) for name in names
    }
    files["report.html"] = looks_like_page(TITLE)
    folder = OutputFolder(path, "cascade risk", files, (JOURNAL, looks_like_stored(journal_format)))
    buses = [file for file in path.glob("*") if BUS_TABLE.fullmatch(file.name)]
    if buses and not (path / "lines.csv").exists():
        raise FileExistsError(
            f"the report's lines.csv would be read as the lines of the grid in {buses[0]}; "
            "use another folder"
        )
    return folder


def write_tables(risk: Risk, folder: OutputFolder, loadings: float | None) -> None:
    """`loadings` is the threshold for loadings.csv, or None to write no such file."""
    grid = risk.problem.grid
    write = partial(_write_table, folder, set(map(names_of(grid).text, range(grid.n_lines))))
    write("risk.csv", columns_of(risk, "outages", TABLE_ROWS))
    for table in ("lines", *["scenarios", "worst"] * bool(risk.scenarios)):
        write(f"{table}.csv", columns_of(risk, table))
    for table in AC_TABLES if risk.problem.grid.flow == "ac" else ():
        write(f"{table}.csv", interruptibly(partial(columns_of, risk, table, TABLE_ROWS)))
    if loadings is not None:
        write("loadings.csv", interruptibly(lambda: columns_of(risk, "loadings", None, loadings)))


def _write_table(folder: OutputFolder, lines: set[str], name: str, columns: Columns) -> None:
    cells = [_cells(heading, column, lines) for heading, column in columns.items()]
    with folder.writing(name) as draft:
        write_csv(draft, columns, zip(*cells, strict=True))


def _cells(heading: str, column: Iterable[object], lines: set[str]) -> Iterable[object]:
    values = column.tolist() if isinstance(column, np.ndarray) else column
    if heading in OUTAGE_COLUMNS:
        return (_outage_cell(str(text), lines) for text in values)
    if TEXT_COLUMNS.fullmatch(heading):
        return map(text_cell, map(str, values))
    if heading in ("bus", "most_shed_bus"):
        return (text_cell(bus) if isinstance(bus, str) else bus for bus in values)
    return values


def _outage_cell(text: str, lines: set[str]) -> str:
    """The word keeps a spreadsheet from reading 4-5 as a date, or a bus name as a formula."""
    if not text or _NOT_A_LINE.match(text):
        return text
    is_several = "," in text and text not in lines  # a bus's name may hold a comma
    return f"{'lines' if is_several else 'line'} {text}"
