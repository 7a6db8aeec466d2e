"""Replacing several files of a folder in one step, beside files that are not ours.

The new files are first written to a hidden folder. Then, where the disk has links, every name
becomes a symbolic link through ``current`` to its old file, one rename points ``current`` at the
new files, and the links become plain files again. A kill at any point leaves one whole set.

Without links (Windows, FAT), all old files are moved out before any new one is moved in. A kill
among those few renames leaves a part of one set, never a mixture, and `settle` completes it.
"""

import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from napari_gml.errors import InputError
from napari_gml.io.atomic import cannot_write

_LOCK, _WORK = ".napari-gml.lock", ".napari-gml.writing"
_WAIT_S = 20.0  # for another run's writing; a report's figures take about half of this
_USE_LINKS = os.name == "posix"


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Lock ``folder``, and give an empty folder for the files that `swap_in` is to move there."""
    staged = folder / _WORK / "new"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _lock(folder, _WAIT_S):
            _settle(folder)
            try:
                staged.mkdir(parents=True)
                yield staged
            finally:
                with suppress(OSError):  # what cannot be tidied now is left for the next run
                    _settle(folder)
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait until it ends, or choose another folder."
        ) from None
    except OSError as error:
        name = Path(error.filename2 or error.filename or "").name
        raise cannot_write(folder / name if (folder / name).is_file() else folder, error) from error
    except InputError as error:
        raise InputError(str(error).replace(str(staged), str(folder))) from error


def swap_in(folder: Path, removed: Collection[str]) -> None:
    """Within `staging`: put the staged files in place, and take the ``removed`` ones away."""
    work = folder / _WORK
    names = sorted({path.name for path in (work / "new").iterdir()} | set(removed))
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
    """Finish or undo the writing of a run that was killed, if there was one and we may."""
    if (folder / _WORK).exists():
        with suppress(OSError), _lock(folder, 0):
            _settle(folder)


def _lock(folder: Path, wait_s: float) -> FileLock:
    """The system releases it when a process dies. Anyone who shares the folder may take it."""
    return FileLock(folder / _LOCK, timeout=wait_s, mode=0o666)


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
        shutil.rmtree(work / "old")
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
    for file in sorted(source.iterdir()) if source.is_dir() and not source.is_symlink() else ():
        place = folder / file.name
        if place in links or not os.path.lexists(place):
            file.replace(place)
            links.discard(place)
    for link in links:
        link.unlink()
    _flush(folder)
    if old.exists():  # first, as it would pass for the current set once ``current`` is gone
        shutil.rmtree(old)
    shutil.rmtree(work)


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
