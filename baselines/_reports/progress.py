"""Progress displays on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.progress import MofNCompleteColumn, Progress
from rich.text import Text


@contextmanager
def announcing(progress: bool) -> Iterator[Callable[[str], None]]:
    """Give a function that shows a few words beside a spinner, if standard error is a terminal."""
    with Console(stderr=True, quiet=not progress).status("") as status:
        yield lambda words: status.update(Text(words))


@contextmanager
def listing_rows(progress: bool) -> Iterator[Callable[[str, str | None], None]]:
    """Yield a function that shows a table's row as running or done. A terminal then clears them."""
    console, rows = Console(stderr=True, quiet=not progress), list[Text]()
    with Live(console=console, transient=True) if console.is_terminal else nullcontext() as live:

        def show(name: str, figure: str | None) -> None:
            row = Text(f"{name:<26} {figure or '...':>7}")
            if live:
                live.update(Group(*rows, row), refresh=True)
            elif figure:
                console.print(row)
            rows.extend([row] if figure else [])

        yield show


@contextmanager
def counting_outages(
    done: int, total: int, folder: Path | None, progress: bool
) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished outages. An interruption reports that count."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not progress) as bar:
        task = bar.add_task("Outages", total=total, completed=done)
        try:
            yield lambda count: bar.advance(task, count)
        except BaseException as error:
            if folder:
                error.add_note(
                    f"{bar.tasks[task].completed:,.0f} of {total:,} outages are kept in {folder}; "
                    "run the same again to go on."
                )
            raise
