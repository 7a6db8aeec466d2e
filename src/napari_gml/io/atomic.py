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
        raise cannot_write(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def require_writable(folder: Path) -> None:
    """Refuse a folder before long work is done for it, and create nothing yet."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise cannot_write(folder, f"{existing} is a file")
    if not os.access(existing, os.W_OK):
        raise cannot_write(folder, "permission denied")


def cannot_write(path: Path, cause: OSError | str) -> InputError:
    reason = cause if isinstance(cause, str) else cause.strerror or str(cause)
    # Windows refuses to replace a file that another program, such as Excel, has open.
    in_use = isinstance(cause, PermissionError) and path.is_file()
    remedy = "Close it in other programs, or choose" if in_use else "Choose"
    return InputError(
        f"Cannot write {path}: {reason}. {remedy} a folder that you may write to and that has "
        "free space."
    )
