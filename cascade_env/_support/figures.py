"""What all figures share. The colours are Okabe and Ito's, made for colour-blind readers."""

import os
from typing import Any

from cascade_env._support.files import check_writable, replacing

BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
VERMILION, SKY, YELLOW, GREY = "#D55E00", "#56B4E9", "#F0E442", "#8C8C8C"
PICTURE_ENDINGS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def new_figure(width: float, height: float) -> Any:
    """A figure that needs no display, and that pyplot does not keep alive."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((width, height), dpi=100, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def percent_axis(axis: Any) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{round(100 * share, 8) + 0:.10g}%"))
    axis.grid(alpha=0.3)


def check_picture_path(path: str | os.PathLike[str]) -> None:
    if check_writable(path).suffix.lower() not in PICTURE_ENDINGS:
        raise ValueError(f"cannot write {path}: a picture ends in {', '.join(PICTURE_ENDINGS)}")


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    check_picture_path(path)
    with replacing(path) as draft:
        figure.savefig(draft)
