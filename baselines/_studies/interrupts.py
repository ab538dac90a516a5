"""Answering Ctrl-C at once, though a compiled kernel sees no signal until it returns.

A batch of AC cascades on a large grid takes many seconds, and smaller ones would leave the SIMD
lanes idle. So such a kernel runs in another thread, which is left to end by itself.
"""

import ctypes
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from threading import Thread
from typing import TypeVar

Result = TypeVar("Result")
WATCH_SECONDS = 0.2  # on Windows, Ctrl-C does not end a wait


def interruptibly(task: Callable[[], Result]) -> Result:
    """`task()`, which must write no file. An interruption reaches it when its kernel returns."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(task())
        except BaseException as error:
            if not future.done():
                future.set_exception(error)

    thread = Thread(target=copy_context().run, args=(run,), name="cascade", daemon=True)
    try:
        thread.start()
        while not wait([future], WATCH_SECONDS).done:
            pass
    finally:
        if thread.ident and not future.done():
            stop = ctypes.py_object(SystemExit)  # which ends a thread in silence
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident), stop)
    return future.result()
