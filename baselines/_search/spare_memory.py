"""Memory that one search hands on to the next.

The first write to a fresh page costs a fault, and those take a fifth of a small search's time.
"""

import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

MOST_KEPT_BYTES = 128_000_000  # that a search has written to; more goes back to the system
ALIGNMENT = 64

_spare: dict[str, NDArray[np.uint8]] = {}


class Loan:
    """Uninitialised arrays, whose memory is reused once this object is gone.

    None of the arrays, and no view of one, may be used after that.
    """

    def __init__(self) -> None:
        self._blocks: dict[str, NDArray[np.uint8]] = {}
        self._return = weakref.finalize(self, _keep, self._blocks)

    def empty(self, name: str, shape: tuple[int, ...], kind: DTypeLike) -> NDArray[Any]:
        size = int(np.prod(shape)) * np.dtype(kind).itemsize
        block = _spare.pop(name, None)  # atomic, so that no two threads get the same one
        if block is None or len(block) < size + ALIGNMENT:
            block = np.empty(size + ALIGNMENT, np.uint8)
        self._blocks[name] = block
        return block[-block.ctypes.data % ALIGNMENT :][:size].view(kind).reshape(shape)

    def note_use(self, written_bytes: int) -> None:
        if written_bytes > MOST_KEPT_BYTES:
            self._return.detach()


def _keep(blocks: dict[str, NDArray[np.uint8]]) -> None:
    _spare.update(blocks)
