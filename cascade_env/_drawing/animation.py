"""An episode as a GIF."""

import os

from cascade_env._drawing.network import frame
from cascade_env._files import replacing
from cascade_env._state import State

FRAME_MILLISECONDS = 1200


def write_gif(path: str | os.PathLike[str], states: list[State]) -> None:
    from PIL import Image

    # The default palette would dull colours that cover few pixels.
    palette = Image.Quantize.FASTOCTREE
    first, *rest = (Image.fromarray(frame(state)).quantize(method=palette) for state in states)
    durations = [FRAME_MILLISECONDS] * len(rest) + [3 * FRAME_MILLISECONDS]
    with replacing(path) as draft:
        first.save(draft, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
