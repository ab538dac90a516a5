"""Fresh noise for the copies of an env in which a policy is being scored."""

from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import numpy as np

from cascade_env._noise import stream_key


class CopyStreams:
    """Gives each copy of an env a random stream of its own. The env and its copies share one."""

    def __init__(self) -> None:
        self._name = uuid4().hex
        _in_this_process[self._name] = self
        self.restart(0)

    def restart(self, seed: int) -> None:
        self._generator = np.random.default_rng(stream_key(seed, "planning"))

    def draw(self, size: int) -> Any:
        return self._generator.integers(2**64, size=size, dtype=np.uint64)

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self._name,)


_in_this_process: WeakValueDictionary[str, CopyStreams] = WeakValueDictionary()


def _find(name: str) -> CopyStreams | None:
    return _in_this_process.get(name)
