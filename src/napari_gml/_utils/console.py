"""What the commands print. Results go to standard output, and all else to standard error."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars

from napari_gml._utils.progress import Progress


def say(*lines: str) -> None:
    """Print results, a line each.

    Parameters
    ----------
    *lines
        Plain text, for standard output.
    """
    _write(sys.stdout, lines)


def warn(notes: Iterable[str]) -> None:
    """Print warnings to standard error.

    Parameters
    ----------
    notes
        Each gets a line that starts with "Warning:".
    """
    _write(sys.stderr, (f"Warning: {note}" for note in notes))


def fail(message: str) -> None:
    """Print an error to standard error.

    Parameters
    ----------
    message
        It is printed after "Error:". The caller sets the exit status.
    """
    _write(sys.stderr, [f"Error: {message}"])


def _write(stream: TextIO, lines: Iterable[str]) -> None:
    """Names from a user's files may hold escape codes, or letters that the terminal lacks."""
    encoding = stream.encoding or "utf-8"
    for line in lines:
        printable = "".join(c if c.isprintable() or c == "\n" else " " for c in line)
        print(printable.encode(encoding, "replace").decode(encoding), file=stream)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal; in a log, a line for each step."""
    console = Console(stderr=True)
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Bars(*columns, console=console, transient=True, disable=not console.is_terminal) as bars:
        task, logged = bars.add_task("Starting", total=1), set()

        def report(step: str, fraction: float) -> None:
            bars.update(task, description=step, completed=fraction)
            if not console.is_terminal and step not in logged:
                logged.add(step)
                _write(sys.stderr, [f"{step}..."])

        yield report
