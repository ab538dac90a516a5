"""The search for the best plan: exact, with a heuristic beside it."""

import math
from functools import partial
from itertools import count
from threading import Event

from baselines._search.branching import Search
from baselines._search.heuristic import improve
from baselines._search.scales import mean_yield, safe_scales
from baselines._search.supervision import Supervisor
from baselines._search.tree import Box, Forest, compile_search
from cascade_env._engine import Cascade, Noise

FIRST_TURN_SECONDS = 8.0  # most searches end sooner, and need no heuristic


def search_plans(
    cascade: Cascade, sample: Noise, limit: float, progress: bool, cancel: Event | None = None
) -> tuple[Search, bool]:
    compile_search()
    supervisor = Supervisor(progress, cancel)
    search = Search(Forest(cascade, sample, supervisor.stop), Box.everything(cascade.steps))
    safe = safe_scales(cascade)
    search.offer(safe, mean_yield(cascade, sample, safe))

    def status() -> str:
        return f"best plan {search.value:.2%}, bound {search.upper_bound:.2%} (Ctrl-C stops here)"

    # The exact search and the heuristic take turns of growing length. With no time limit the
    # heuristic gets one, so that Ctrl-C finds a good plan.
    heuristic, turn = partial(improve, search, count()), min(FIRST_TURN_SECONDS, limit / 10)
    while not (search.finished or supervisor.interrupted) and supervisor.elapsed < limit:
        supervisor.run([search.run], min(supervisor.elapsed + turn, limit), status)
        if not search.finished:
            supervisor.run([heuristic], min(supervisor.elapsed + turn, limit), status)
        left = limit - supervisor.elapsed
        turn = math.inf if limit == math.inf else min(2 * turn, max(left / 2, limit / 10))
    return search, supervisor.interrupted
