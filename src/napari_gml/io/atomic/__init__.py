"""Safe writing: it either finishes or leaves the old files whole, and never loses a user's file.

This file writes one file. For a folder of results, `replacement` decides what may be replaced,
on the proof that `manifest` holds, and `swap` then exchanges all the files in one step.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_gml.errors import InputError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Give a temporary path with the same suffix; on success it replaces ``path``.

    Parameters
    ----------
    path
        The file to write; missing folders are made. If the block fails, it stays as it was.
    """
    path = Path(path)
    temporary = path.with_name(f".{path.stem}.{secrets.token_hex(4)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write ``text`` and a line end, as UTF-8.

    Parameters
    ----------
    path
        Replaced in one step, by `atomic_path`.
    text
        What UTF-8 cannot hold, such as an undecodable file name, is written as ?.
    """
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8", errors="replace")


def require_writable(folder: Path) -> None:
    """Refuse a folder before long work is done for it, and create nothing yet.

    Parameters
    ----------
    folder
        If it does not exist yet, its nearest parent that does must be writable.
    """
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise cannot_write(folder, f"{existing} is a file")
    if not os.access(existing, os.W_OK):
        raise cannot_write(folder, "permission denied")


def cannot_write(path: Path, cause: OSError | str) -> InputError:
    """The error to raise for a failed write, with its remedy.

    Parameters
    ----------
    path
        The file or folder as the user knows it, and not a temporary one.
    cause
        The system's error, or a clause such as 'permission denied'.
    """
    reason = cause if isinstance(cause, str) else cause.strerror or str(cause)
    # Windows refuses to replace a file that another program, such as Excel, has open.
    in_use = isinstance(cause, PermissionError) and path.is_file()
    remedy = "Close it in other programs, or choose" if in_use else "Choose"
    return InputError(
        f"Cannot write {path}: {reason}. {remedy} a folder that you may write to and that has "
        "free space."
    )
