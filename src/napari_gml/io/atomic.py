"""Writing that either finishes or leaves the old file whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_gml.errors import InputError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Give a temporary path with the same suffix; on success it replaces ``path``."""
    path = Path(path)
    temporary = path.with_name(f".{path.stem}.{secrets.token_hex(4)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise _cannot_write(path, error.strerror or str(error)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def require_writable(folder: Path) -> None:
    """Refuse a folder before long work is done for it, and create nothing yet."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise _cannot_write(folder, f"{existing} is a file")
    if not os.access(existing, os.W_OK):
        raise _cannot_write(folder, "permission denied")


def _cannot_write(path: Path, reason: str) -> InputError:
    return InputError(
        f"Cannot write {path}: {reason}. "
        "Choose a folder that you may write to and that has free space."
    )
