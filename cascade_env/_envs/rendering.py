"""The render modes."""

import warnings
from typing import Any

from cascade_env._drawing.network import frame
from cascade_env._drawing.text import describe_state
from cascade_env._state import State

RENDER_METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 1}


class Renderer:
    def __init__(self, mode: str | None) -> None:
        if mode not in (None, *RENDER_METADATA["render_modes"]):
            choices = ", ".join(RENDER_METADATA["render_modes"])
            raise ValueError(f"unknown render_mode {mode!r}; choose from {choices}")
        self._mode = mode
        self._window: Any = None

    def render(self, state: State) -> Any:
        if self._mode == "rgb_array":
            return frame(state)
        if self._mode == "ansi":
            return describe_state(state)
        if self._mode == "human":
            self._show(state)
        else:
            warnings.warn("render() does nothing without a render_mode.", stacklevel=3)
        return None

    def _show(self, state: State) -> None:
        """In a window; where there is no display, as text."""
        from matplotlib import pyplot

        if self._window is None or not pyplot.fignum_exists(self._window.number):
            self._window = pyplot.figure(figsize=(8, 6.4))
        if self._window.canvas.required_interactive_framework is None:
            print(describe_state(state), end="")
            return
        self._window.clear()
        axes = self._window.add_axes((0, 0, 1, 1))
        axes.imshow(frame(state))
        axes.set_axis_off()
        pyplot.pause(1 / RENDER_METADATA["render_fps"])

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self._mode,)  # a copy opens a window of its own
