"""Compiling the searches' kernels in a second process, while this one compiles the simulator's.

Numba compiles on one core. The second process only fills the cache on disk, so nothing depends on
it: a kernel that is not there when it is needed is compiled as usual.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from baselines._search.bellman import compile_values
from baselines._search.scenario_trees import compile_tree_search
from baselines._search.tree_kernels import find_paths
from cascade_env._engine import Cascade, Trait, has_stored_kernels
from cascade_env._support import thread_count


@contextmanager
def compiling_searches(cascade: Cascade) -> Iterator[None]:
    # Where Python is embedded in another program, `sys.executable` may be that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    helps = (
        cascade.has(Trait.LINEAR) and thread_count(None) > 1 and not has_stored_kernels(find_paths)
    )
    with ExitStack() as stack:
        if helps and is_python:
            with suppress(OSError):
                stack.callback(stack.enter_context(_start()).kill)
        yield


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


if __name__ == "__main__":
    compile_tree_search()
    compile_values()
