from pathlib import Path
from typing import Annotated

from typer import Option

from cascade_cli import _options as options
from cascade_cli._output import print_result


def command(
    out: Annotated[Path, Option(help="The report's folder.")] = Path("runs/paper"),
    episodes: Annotated[int, Option(min=2, help="For each score.")] = 100_000,
    replications: Annotated[int, Option(min=2, help="Solves behind each upper estimate.")] = 30,
    seed: Annotated[int, Option(min=0, help="Picks all random draws.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Reproduce the tables and figures of Bienstock and Grebla."""
    from baselines import reproduce_paper

    print_result(reproduce_paper(out, episodes, replications, seed), as_json)
    if not as_json:
        print(f"\nWrote {out / 'report.html'}, with its PNG and CSV files beside it.")
