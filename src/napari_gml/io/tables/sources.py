"""Open a file that holds rows of text, going by its content and not its name."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.tables.sheet import Sheet
from napari_gml.io.tables.text import read_text
from napari_gml.io.tables.workbook import read_workbook


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's refusals into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. "
            "Check the path, and that you may read the file."
        ) from error


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """The one table of a text file, or those of a workbook. There is at least one."""
    with reading(path):
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"\xd0\xcf\x11\xe0":
            raise InputError(
                f"{path.name} is an old (.xls) or password-protected workbook. "
                "Save it as a plain .xlsx or as CSV."
            )
        sheets = read_workbook(path) if magic == b"PK\x03\x04" else [read_text(path, encoding)]
    if not any(sheets):
        raise InputError(f"{path.name} is empty. Export the table again.")
    return sheets


def choose(name: str, kind: str, present: list[str], likely: list[str], wanted: str | None) -> str:
    """The sheet or variable that --dataset names, or else the only likely one."""
    if wanted is None and len(likely) == 1:
        return likely[0]
    if wanted is None and not likely:
        raise InputError(
            f"{name} has no {kind} that is a table of numbers. "
            "Save the traces as a plain matrix of frames × cells."
        )
    if wanted is None:
        raise InputError(
            f"{name} has more than one {kind} of numbers: {quoted(likely)}. "
            "Choose one with --dataset."
        )
    matches = [item for item in present if item.casefold() == wanted.strip("/").casefold()]
    if not matches:
        raise InputError(
            f"{name} has no {kind} of numbers named '{wanted}'. "
            f"Give --dataset one of: {quoted(present)}."
        )
    return wanted if wanted in matches else matches[0]
