"""The `cascade` command.

The library is slow to import, so each function imports it itself and `--help` answers at once.
"""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from cascade_cli import (
    benchmark,
    info,
    regret,
    reproduce,
    risk,
    simulate,
    solve,
    study,
    suite,
    train,
)
from cascade_cli._command import CheckedCommand

INTERRUPTED = 130

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for module in (benchmark, suite, solve, regret, simulate, train, info, risk, study, reproduce):
    app.command(module.__name__.rpartition(".")[2], cls=CheckedCommand)(module.command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Simulate and control cascading failures of power grids.

    To compare control policies, start with cascade benchmark. To find which outages of your own
    grid cascade, start with cascade risk --grid FILE. For a command's options, use cascade COMMAND
    --help.
    """
    if show_version:
        from importlib.metadata import version

        print(version("cascade-env"))
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def main(arguments: list[str] | None = None) -> int:
    """Run a command. Bad input prints one line on standard error and returns a code above 0."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # the console may be unable to encode a bus name
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), _collecting_seldom():
        warnings.showwarning = _show_note
        try:
            return app(arguments, prog_name="cascade", standalone_mode=False) or 0
        except KeyboardInterrupt:
            return INTERRUPTED
        except BrokenPipeError:  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
            return _fail(_with_notes(cause, error), 1)
        except (ValueError, MemoryError, ImportError) as error:
            return _fail(_with_notes(str(error) or "the machine ran out of memory", error), 1)
        except Exception as error:
            if not hasattr(error, "format_message"):  # typer's usage errors have no public class
                raise
            return _fail(error.format_message(), 2)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Run the garbage collector less often: imports and compiling allocate much and free little."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _with_notes(cause: str, error: Exception) -> str:
    return ". ".join([cause, *getattr(error, "__notes__", ())])


def _fail(message: str, code: int) -> int:
    print("error:", " ".join(message.split()), file=sys.stderr)
    return code


def _show_note(message: Any, *_: Any, **__: Any) -> None:
    print("note:", message, file=sys.stderr)
