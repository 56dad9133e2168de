"""What the command shows: results on standard output; progress, warnings and errors on standard error."""

import re
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from cpuedsl.problems import CpueError, Log, Problem, error, printable

if TYPE_CHECKING:
    import pandas as pd

MISTAKE, NOT_CONVERGED, BUG, INTERRUPTED = 2, 3, 1, 130
_COLOURS = {"error": "bold red", "warning": "bold yellow", "note": "bold cyan"}
_PROGRESS_EVERY = 5.0  # seconds, where standard error is not a terminal
_MOST_ROWS = 130


@contextmanager
def reporting(quiet: bool = False) -> Iterator[Log]:
    """A log that writes to the terminal. Every way of failing leaves by its exit status, without a traceback."""
    console = Console(stderr=True, soft_wrap=True, highlight=False)
    status = console.status("") if console.is_terminal and not quiet else None
    shown = time.monotonic() - _PROGRESS_EVERY + 1  # a quick command shows none

    def show(problem: Problem) -> None:
        if not quiet or problem.severity != "note":
            text = Text(str(problem) + "\n" * (problem.severity != "note" or bool(problem.span)))
            text.stylize(_COLOURS[problem.severity], 0, len(problem.severity))
            console.print(text)

    def progress(message: str) -> None:
        nonlocal shown
        if status:
            status.update(Text(printable(message)))
            status.start()
        elif not quiet and time.monotonic() > shown + _PROGRESS_EVERY:
            shown = time.monotonic()
            console.print(Text(printable(message) + " ..."))

    try:
        try:
            yield Log(show, progress)
        finally:
            if status:
                status.stop()
    except typer.Exit:
        raise
    except (CpueError, MemoryError) as failure:
        short = error("the machine ran out of memory", help="use fewer `knots` or time steps, or close other programs")
        for problem in (failure if isinstance(failure, CpueError) else short).problems:
            show(problem)
        raise typer.Exit(MISTAKE) from None
    except KeyboardInterrupt:
        console.print("interrupted; earlier results are as they were")
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        raise
    except Exception as fault:
        places = [
            f"in {frame.name} at {frame.filename}:{frame.lineno}"
            for frame in traceback.extract_tb(fault.__traceback__)[-4:]
        ]
        message = f"this is a bug in cpuedsl, not a mistake of yours: {type(fault).__name__}: {fault}"
        show(Problem("error", message, None, tuple(places), "please report it, with this message and the spec"))
        raise typer.Exit(BUG) from None


def say(text: str = "") -> None:
    sys.stdout.write(printable(text) + "\n")


def as_argument(path: Path) -> str:
    """The path as one would type it in a command."""
    return str(path) if re.fullmatch(r"[\w./\\-]+", str(path)) else f'"{path}"'


def show_table(title: str, table: "pd.DataFrame") -> None:
    """Plain aligned text, never cut to the terminal's width, so that it can be pasted."""
    columns = [[str(name), *map(_cell, table[name].head(_MOST_ROWS))] for name in table]
    widths = [max(map(cell_len, column)) for column in columns]
    numeric = [kind.kind in "iuf" for kind in table.dtypes]
    say(title)
    for row in zip(*columns, strict=True):
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        say(
            "  "
            + "  ".join(
                pad + cell if right else cell + pad for cell, pad, right in zip(row, pads, numeric, strict=True)
            ).rstrip()
        )
    if len(table) > _MOST_ROWS:
        say(f"  ... and {len(table) - _MOST_ROWS:,} more rows")
    say()


def _cell(value: object) -> str:
    if isinstance(value, str):
        return printable(" ".join(value.split()))
    if str(value) in ("nan", "<NA>", "None"):
        return ""
    if str(value) in ("True", "False"):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.2f}" if 99.995 <= abs(value) < 1e9 else f"{value:#.4g}" if value else "0"
    return str(value)
