"""What readers refuse: sizes that a file declares, checked before it is read, and damage."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_gml.errors import Cancelled, InputError

MAX_CELLS = 20_000
MAX_VALUES = 250_000_000  # frames × cells: 2 GB in memory
MAX_TEXT_BYTES = 4 * 10**9
MAX_PACKED_BYTES = 10**9  # of a workbook or pickle, once unpacked
MAX_DURATION_S = 7 * 24 * 3600  # of spike times

_REMEDY = "If that is right, split the recording; if not, the file is damaged: save it again."


def check_values(source: str, *shape: int) -> None:
    """Refuse an array of this shape if it is over the limit."""
    if max((math.prod(shape), *shape)) > MAX_VALUES:
        raise InputError(
            f"{source} is too large: it claims {_sides(shape)} values, and the limit is "
            f"{MAX_VALUES:,}. {_REMEDY}"
        )


def check_cells(source: str, count: int) -> None:
    """Refuse more cells than the limit."""
    if count > MAX_CELLS:
        raise InputError(
            f"{source} has {count:,} cells, and the limit is {MAX_CELLS:,}. "
            "Keep fewer cells or, if these are frames, say so with --cells-in."
        )


def check_bytes(source: str, size: int, limit: int) -> None:
    """Refuse a file of more bytes than its format's limit."""
    if size > limit:
        raise InputError(
            f"{source} is too large: it claims {size / 1e9:,.1f} GB, and the limit for this format "
            f"is {limit / 1e9:g} GB. {_REMEDY}"
        )


def unwritten(source: str, shape: tuple[int, ...]) -> InputError:
    """The error for an array that was declared but not filled."""
    return InputError(
        f"{source} declares {_sides(shape)} values, but most of them were never written. "
        "The program that saved it may have stopped early: save it again."
    )


@contextmanager
def accessing(path: Path) -> Iterator[None]:
    """Turn the system's refusals, of a file or of memory, into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. "
            "Check the path, and that you may read the file."
        ) from error
    except MemoryError as error:
        raise InputError(
            f"{path.name} does not fit in this computer's free memory. Close other programs, "
            "or split the recording."
        ) from error


@contextmanager
def reading(source: str, remedy: str = "export it as TIFF") -> Iterator[None]:
    """Turn whatever damaged bytes make a parser or codec raise into a message."""
    try:
        yield
    except (InputError, Cancelled):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(
            f"{source} cannot be read ({cause[:200]}). It may be damaged, cut off or moved: "
            f"copy it again from the original, or {remedy}."
        ) from error


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """`reading`, for a whole table; libraries' warnings about its other parts are dropped."""
    with reading(path.name, f"save it again as {kind}"), warnings.catch_warnings(action="ignore"):
        try:
            yield
        except (PermissionError, MemoryError):  # no fault of the file
            with accessing(path):
                raise


def _sides(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{side:,}" for side in shape)
