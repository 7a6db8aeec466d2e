"""What the benchmarks share."""

from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

DOCS = Path(__file__).resolve().parents[2] / "docs"


def markdown(rows):
    """A table whose first row is its header."""
    header, *body = rows
    lines = [header, ["---"] * len(header), *body]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def show(tables):
    for name, table in tables.items():
        print(f"{name}\n\n{table}\n")


def peak_bytes():
    """This process's peak memory, on Linux. getrusage would also count its parent's."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def switched_rows(switches, measure):
    """For each label, a row of ``measure()`` with its (module, name, value) changes in force."""
    for label, changes in switches.items():
        with ExitStack() as stack:
            for change in changes:
                stack.enter_context(patch.object(*change))
            row = [label, *measure()]
        print(*row, sep=" | ", flush=True)
        yield row
