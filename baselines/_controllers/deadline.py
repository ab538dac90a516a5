"""A time limit for any controller, including a user's own."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

GRACE_SECONDS = 0.2  # for code that watches the clock itself, before the alarm breaks in
LONGEST_ALARM = 1e8  # seconds; the system refuses much more

_deadline = ContextVar("deadline", default=math.inf)


class _Alarm(BaseException):
    """Not an Exception, which a controller might catch."""


def seconds_left() -> float:
    """The time until the innermost `within` ends. Raise TimeoutError if it has passed."""
    left = _deadline.get() - time.monotonic()
    if left <= 0:
        raise TimeoutError("the policy did not finish within the time limit")
    return left


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """Raise TimeoutError from the block once its time is up.

    That happens at the next call of `seconds_left`. Where an alarm signal is available, it also
    interrupts Python code that never makes that call.
    """
    token = _deadline.set(min(_deadline.get(), time.monotonic() + seconds))
    try:
        with _alarm(seconds + GRACE_SECONDS):
            yield
    except _Alarm:
        raise TimeoutError("the policy did not finish within the time limit") from None
    finally:
        _deadline.reset(token)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(*_: Any) -> None:
        raise _Alarm

    is_free = (
        hasattr(signal, "setitimer")
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
    )
    if seconds > LONGEST_ALARM or not is_free:
        yield
        return
    signal.signal(signal.SIGALRM, ring)
    try:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        yield
    finally:
        try:
            signal.setitimer(signal.ITIMER_REAL, 0)
        finally:  # it may have rung just then
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
