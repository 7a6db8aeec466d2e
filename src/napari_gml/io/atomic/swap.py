"""Replacing several files of a folder in one step, beside files that are not ours.

The new files are first written to a hidden folder. Then, where the disk has links, every name
becomes a symbolic link through ``current`` to its old file, one rename points ``current`` at the
new files, and the links become plain files again. A kill at any point leaves one whole set.

Without links (Windows, FAT), all old files are moved out before any new one is moved in. A kill
among those few renames leaves a part of one set, never a mixture, and `settle` completes it.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from napari_gml.errors import InputError
from napari_gml.io.atomic import cannot_write

_LOCK, _SOFT_LOCK, _WORK = ".napari-gml.lock", ".napari-gml.busy", ".napari-gml.writing"
_WAIT_S = 20.0  # for another run's writing; a report's figures take about half of this
_USE_LINKS = os.name == "posix"


@contextmanager
def locked(folder: Path, wait_s: float | None = None) -> Iterator[None]:
    """Make ``folder``, and keep other runs from writing to it. Anyone who shares it may lock it.

    Parameters
    ----------
    wait_s
        How many seconds to wait for another run's lock, before an `InputError` is raised.
    """
    wait_s = _WAIT_S if wait_s is None else wait_s
    folder.mkdir(parents=True, exist_ok=True)
    # The system releases its own lock when a process dies. A soft lock is only a file.
    kind, name = (FileLock, _LOCK) if _has_locks(folder) else (SoftFileLock, _SOFT_LOCK)
    try:
        with kind(folder / name, timeout=wait_s, mode=0o666):
            yield
    except Timeout:
        left_over = f" If none is, delete {folder / name}." if name == _SOFT_LOCK else ""
        raise InputError(
            f"Another run is writing to {folder}. Wait until it ends, or choose another folder."
            + left_over
        ) from None


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Lock ``folder``, and give an empty folder for the files that `swap_in` is to move there."""
    staged = folder / _WORK / "new"
    try:
        with locked(folder):
            _settle(folder)
            try:
                staged.mkdir(parents=True)
                yield staged
            finally:
                with suppress(OSError):  # what cannot be tidied now is left for the next run
                    _settle(folder)
    except OSError as error:
        name = Path(error.filename2 or error.filename or "").name
        raise cannot_write(folder / name if (folder / name).is_file() else folder, error) from error
    except InputError as error:
        raise InputError(str(error).replace(str(staged), str(folder))) from error


def swap_in(folder: Path, removed: Collection[str]) -> None:
    """Within `staging`: put the staged files in place, and take the ``removed`` ones away."""
    work = folder / _WORK
    names = sorted(names_in(work / "new") | set(removed))
    present = [name for name in names if (folder / name).exists()]
    _flush(work / "new")
    if _USE_LINKS and _linked_old_files(folder, present):
        for name in names:
            _point(folder / name, Path(_WORK, "current", name), work)
        _flush(folder)
        _point(work / "current", Path("new"), work)
    else:
        (work / "old").mkdir()
        for name in present:
            (folder / name).replace(work / "old" / name)
        (work / "new").replace(work / "current")
    _settle(folder)


def settle(folder: Path) -> None:
    """Finish or undo the writing of a run that was killed, if there was one and we may.

    Parameters
    ----------
    folder
        Of results, about to be read. It is left alone while another run holds its lock.
    """
    if (folder / _WORK).exists():
        with suppress(OSError, InputError), locked(folder, 0):
            _settle(folder)


def names_in(folder: Path) -> frozenset[str]:
    """The names of a folder's entries.

    Parameters
    ----------
    folder
        The ``._NAME`` that macOS keeps beside each file on exFAT, and moves with it, is left out.
    """
    return frozenset(path.name for path in folder.iterdir() if not path.name.startswith("._"))


def _has_locks(folder: Path) -> bool:
    """Some network disks have none, and filelock takes that for a lock that is held."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix=_LOCK) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


def _linked_old_files(folder: Path, names: list[str]) -> bool:
    """Give the old files a second name under ``current``; False if this disk cannot."""
    work = folder / _WORK
    (work / "old").mkdir()
    try:
        for name in names:
            os.link((folder / name).resolve(), work / "old" / name)
        _flush(work / "old")
        (work / "current").symlink_to("old")
    except OSError:
        _delete(work / "old")
        return False
    return True


def _point(path: Path, target: Path, work: Path) -> None:
    (work / "link").symlink_to(target)
    (work / "link").replace(path)


def _settle(folder: Path) -> None:
    """Make the current set plain files, and delete the other. It can be stopped and repeated."""
    work = folder / _WORK
    if work.is_symlink():  # not of our making, so nothing is moved out of where it leads
        work.unlink()
    if not work.exists():
        return
    current, old = work / "current", work / "old"
    if current.is_symlink():
        source = work / "new" if current.readlink() == Path("new") else old
    else:
        source = current if current.exists() else old
    links = {path for path in folder.iterdir() if _is_our_link(path)}
    for name in sorted(names_in(source)) if source.is_dir() and not source.is_symlink() else ():
        place = folder / name
        if place in links or not os.path.lexists(place):
            (source / name).replace(place)
            links.discard(place)
    for link in links:
        link.unlink()
    _flush(folder)
    _delete(old)  # first, as it would pass for the current set once ``current`` is gone
    _delete(work)


def _delete(folder: Path) -> None:
    """The first pass may trip over a ``._NAME`` that went with its file."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        shutil.rmtree(folder)


def _is_our_link(path: Path) -> bool:
    return path.is_symlink() and path.readlink() == Path(_WORK, "current", path.name)


def _flush(folder: Path) -> None:
    """Keep renames in order across a power cut, on systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
