"""What every table reader asks or refuses. Declared sizes are checked before reading."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from napari_gml._utils.text import quoted, some_of
from napari_gml.errors import InputError
from napari_gml.io.formats import DatasetNeeded
from napari_gml.io.movies import ChoiceNeeded

MAX_CELLS = 20_000
MAX_VALUES = 250_000_000  # frames × cells: 2 GB in memory
MAX_TEXT_BYTES = 4 * 10**9
MAX_WORKBOOK_BYTES = 10**9  # unpacked
MAX_PICKLE_BYTES = 10**9
MAX_DURATION_S = 7 * 24 * 3600  # of spike times

_REMEDY = "If that is right, split the recording; if not, the file is damaged: save it again."


def check_values(name: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_VALUES or max(rows, columns) > MAX_VALUES:
        raise InputError(
            f"{name} is too large: it claims {rows:,} × {columns:,} values, and the limit is "
            f"{MAX_VALUES:,}. {_REMEDY}"
        )


def check_cells(name: str, count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{name} has {count:,} cells, and the limit is {MAX_CELLS:,}. "
            "Keep fewer cells or, if these are frames, say so with --cells-in."
        )


def check_bytes(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name} is too large: it claims {size / 1e9:,.1f} GB, and the limit for this format "
            f"is {limit / 1e9:g} GB. {_REMEDY}"
        )


def unwritten(name: str, shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"{name} declares {' × '.join(f'{side:,}' for side in shape)} values, but most of them "
        "were never written. The program that saved it may have stopped early: save it again."
    )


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


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """The libraries for binary formats pass on whatever damaged bytes raise."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about parts of the file that are not read
            yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} is damaged, or is no {kind} ({str(error)[:200] or type(error).__name__})."
            " Save it again."
        ) from error


def choose(
    name: str, kind: str, present: Sequence[str], wanted: str | None, likely: Sequence[str] = ()
) -> str:
    """The sheet, variable or well that --dataset names, or else the only likely one."""
    if wanted is None:
        matches, problem = list(likely or present), f"has more than one {kind}:"
    else:
        matches = named(present, wanted)
        problem = f"has more than one {kind} named '{wanted}':"
    if len(matches) == 1:
        return matches[0]
    if not matches:
        matches, problem = list(present), f"has no {kind} named '{wanted}'. It has"
    choices = some_of([f"'{match[:120]}'" for match in matches], 24) or "none"
    raise DatasetNeeded(f"{name} {problem} {choices}. Choose one with --dataset.", tuple(matches))


def named(present: Sequence[str], wanted: str) -> list[str]:
    """The items that a name stands for: the whole of a path, or else its end or a part of it."""
    if wanted in present:
        return [wanted]
    key = _path(wanted)
    whole = [item for item in present if _path(item) == key]
    ends = [item for item in present if _path(item).endswith(key)]
    return whole or ends or [item for item in present if key in _path(item)]


def _path(name: str) -> str:
    """MATLAB writes data.F for what HDF5 calls data/F."""
    return f"/{name.casefold().replace('.', '/').strip('/')}/"


def pick(name: str, setting: str, items: Sequence[str], number: int | None) -> int:
    """The index of the plane or channel that the user chose, counting from 1."""
    if (number is None and len(items) == 1) or (number is not None and number <= len(items)):
        return (number or 1) - 1
    if len(items) == 1:
        raise InputError(f"{name} has one {setting}, so no {setting} {number}. Drop --{setting}.")
    raise ChoiceNeeded(
        f"{name} has {len(items)} {setting}s ({quoted(items)}). "
        f"Choose one with --{setting}, from 1 to {len(items)}.",
        setting,
        len(items),
    )


def no_effect(name: str, holds: str, **given: object) -> tuple[str, ...]:
    """Notes on settings that a format may use, but that this file has no use for."""
    return tuple(
        f"--{setting.replace('_', '-')} has no effect on {name}, which holds {holds}."
        for setting, value in given.items()
        if value not in (None, 0, "auto")
    )
