"""An episode as a GIF."""

import os
from collections.abc import Iterable

from cascade_env._drawing.network import frame
from cascade_env._state import State
from cascade_env._support import replacing

FRAME_MILLISECONDS = 1200


def save_gif(states: Iterable[State], path: str | os.PathLike[str]) -> None:
    """Save an animation of a cascade, with one frame for each state as `draw` shows it.

    Args:
        states: The states in order, such as `Episode.states`.
        path: The GIF file to write.
    """
    from PIL import Image

    # The default palette would dull colours that cover few pixels.
    palette = Image.Quantize.FASTOCTREE
    first, *rest = (Image.fromarray(frame(state)).quantize(method=palette) for state in states)
    durations = [FRAME_MILLISECONDS] * len(rest) + [3 * FRAME_MILLISECONDS]
    with replacing(path) as draft:
        first.save(draft, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
