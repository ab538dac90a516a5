from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Option

from baselines._paper.report import write_report
from baselines._paper.results import compute_results
from cascade_cli import _options as options
from cascade_cli._output import print_json, print_table
from cascade_env._files import check_writable


def command(
    out: Annotated[Path, Option(help="The report's folder.")] = Path("runs/paper"),
    episodes: Annotated[int, Option(min=2, help="For each score.")] = 100_000,
    replications: Annotated[int, Option(min=2, help="Solves behind each upper estimate.")] = 30,
    seed: Annotated[int, Option(min=0, help="Picks all random draws.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Reproduce the tables and figures of Bienstock and Grebla."""
    out.mkdir(parents=True, exist_ok=True)
    check_writable(out / "report.html")
    with Console(stderr=True).status("") as status:
        results = compute_results(episodes, replications, seed, status.update)
    tables = write_report(results, out)
    if as_json:
        print_json(
            {
                "table1": [cell._asdict() for cell in results.table1],
                "table2": [cell._asdict() for cell in results.table2],
            }
        )
        return
    for table in tables:
        print(table.title, end="\n\n")
        print_table(table.columns, table.rows)
        print()
    print(f"Wrote {out / 'report.html'}, with its PNG and CSV files beside it.")
