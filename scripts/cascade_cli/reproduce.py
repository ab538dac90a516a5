from pathlib import Path
from typing import Annotated

from typer import Option

from cascade_cli import _options as options
from cascade_cli._output import print_result


def command(
    out: Annotated[Path, Option(help="The folder for the report.")] = Path("runs/paper"),
    episodes: Annotated[
        int, Option(min=2, help="The number of episodes on which each policy is scored.")
    ] = 100_000,
    replications: Annotated[
        int,
        Option(
            min=2,
            help="The number of independent samples that are solved for each upper estimate of the "
            "best plan's yield.",
        ),
    ] = 30,
    seed: Annotated[int, Option(min=0, help="The seed of all random draws.")] = 0,
    as_json: options.Json = False,
) -> None:
    """Reproduce the tables and figures of Bienstock and Grebla.

    Their paper is Robust Control of Cascading Power Grid Failures using Stochastic Approximation.
    Its results are yields, the shares of the demand that are still served at the end of a cascade.
    """
    from baselines import reproduce_paper

    print_result(reproduce_paper(out, episodes, replications, seed), as_json)
    if not as_json:
        print(f"\nWrote {out / 'report.html'}, with its PNG and CSV files beside it.")
