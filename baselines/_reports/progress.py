"""Saying what is at work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text


@contextmanager
def announcing(progress: bool) -> Iterator[Callable[[str], None]]:
    """Give a function that shows a few words beside a spinner, if standard error is a terminal."""
    with Console(stderr=True, quiet=not progress).status("") as status:
        yield lambda words: status.update(Text(words))
