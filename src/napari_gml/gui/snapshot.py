"""The session's work as analyses that can be saved, and the copies that outlive a crash."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

from qtpy.QtCore import QLockFile, QStandardPaths

from napari_gml._utils.text import counted, listed
from napari_gml.errors import InputError
from napari_gml.gui.opening import EARLIER, earlier_path, rois_of
from napari_gml.gui.session import Drawing, Session, origin_of
from napari_gml.gui.work import added_rois
from napari_gml.io.archive import load_analysis, save_analysis
from napari_gml.io.atomic import atomic_path
from napari_gml.model.analysis import Analysis
from napari_gml.model.rois import RoiSet
from napari_gml.rois import point_rois, shape_rois
from napari_gml.rois.geometry import fill
from napari_gml.rois.shapes import as_polygon

_MAX_COPIES = 20  # that nobody has restored or discarded
_NO_NETWORK: dict[str, Any] = dict.fromkeys(
    ("bin_curve", "bin_s", "raster", "network", "verdict", "checks", "module_wiring")
)
_NO_ACTIVITY: dict[str, Any] = dict.fromkeys(
    ("bursts", "fronts", "groups", "transients", "synchrony", "responses")
)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An analysis holds only results that follow from its ROIs and settings, so it may take two."""

    present: Analysis
    earlier: Analysis | None = None  # results that are on screen, but out of date

    @property
    def description(self) -> str:
        present, earlier = self.present, self.earlier
        parts = [counted(len(present.cells), "ROI" if present.rois else "cell")]
        if present.raw_traces is not None:
            parts.append("traces")
        if present.network or (earlier and earlier.network):
            parts.append("a network")
        return f"{listed(parts)} of {PureWindowsPath(present.source).name or 'a recording'}"

    def save(self, path: Path) -> None:
        self.save_earlier(path)  # first, as the file that is replaced may be its only other copy
        save_analysis(path, self.present)

    def save_earlier(self, path: Path) -> None:
        """Write the out-of-date results beside ``path``, or remove those of an older save."""
        beside = earlier_path(path)
        is_ours = False
        with suppress(InputError):
            is_ours = beside.is_file() and EARLIER in load_analysis(beside).notes
        if self.earlier is None:
            if is_ours:  # it would be opened with this analysis
                beside.unlink()
        elif beside.exists() and not is_ours:
            raise InputError(
                f"The results that are out of date would replace {beside}, which may be a file "
                "of yours. Move it, or save under another name."
            )
        else:
            note = {EARLIER: ("These results were out of date when they were saved.",)}
            save_analysis(beside, replace(self.earlier, notes=self.earlier.notes | note))

    def saved_message(self, path: Path) -> str:
        if self.earlier is None:
            return f"Saved {path}"
        return f"Saved {path}. The results that are out of date are in {earlier_path(path).name}."


def snapshot(session: Session) -> Snapshot:
    """What is on screen. Points that were clicked but not yet used count as ROIs.

    Shapes beside the image are left out, so that one stray shape does not stop all saving.
    """
    traces, result, settings, rois = session.traces, session.result, session.settings, session.rois
    if session.drawing and session.roi_problem and session.frame_shape:
        rois = _on_the_image(session.drawing, session.frame_shape)
    if (centres := session.centres) is not None:
        assert session.frame_shape is not None
        discs = point_rois(session.frame_shape, centres.points, centres.radius)
        rois = discs if rois is None else added_rois(rois, discs)
        settings = settings.updated(**origin_of(None))
    if rois is not None and (traces is None or centres or session.traces_outdated()):
        present = Analysis(settings, rois.cells(), session.source, rois, session.summary)
    elif traces is None:
        raise InputError("There is nothing to save yet.")
    elif session.traces_outdated():  # every ROI was deleted
        return Snapshot(result or traces)
    elif result is not None and not session.network_outdated():
        return Snapshot(result)
    else:
        traces = session.described or replace(traces, **_NO_ACTIVITY)
        excluded = traces.settings.inference.exclude_times, settings.inference.exclude_times
        if traces.signals is not None and excluded[0] != excluded[1]:
            traces = replace(traces, signals=None, events=None)  # they are made again on opening
        chosen = {name: getattr(settings, name) for name in ("rois", "activity", "inference")}
        present = replace(
            traces,
            settings=replace(traces.settings, **chosen),
            notes={step: notes for step, notes in traces.notes.items() if step != "inference"},
            **_NO_NETWORK,
        )
    present = replace(present, cells=session.annotated(present.cells), stimuli=session.stimuli)
    earlier = result or (None if present.duration_s else session.traces)
    return Snapshot(replace(present, rois=rois_of(present)), earlier)


def _on_the_image(drawing: Drawing, shape: tuple[int, int]) -> RoiSet:
    shapes = zip(drawing.vertices, drawing.shape_types, drawing.ids, strict=True)
    kept = [it for it in shapes if len(fill(as_polygon(*it[:2]), shape))]
    if not kept:
        raise InputError(f"The work cannot be saved yet. {drawing.problem}")
    return shape_rois(shape, *zip(*kept, strict=True))


@dataclass(frozen=True)
class Copy:
    """Unsaved work in the recovery folder."""

    folder: Path
    description: str


class Recovery:
    """One dock's copy of its unsaved work. A lock tells other docks that it is still in use."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self.seconds = 0.0  # that the last copy took
        self._lock: QLockFile | None = None
        self._earlier: Analysis | None = None  # as last written
        self._jobs: list[Future[None]] = []

    def write(self, work: Snapshot) -> Copy:
        if self.folder is None:
            self.adopt(recovery_folder() / uuid.uuid4().hex)
        assert self.folder is not None
        copy = Copy(self.folder, f"{work.description}, from {time.strftime('%d %b %H:%M')}")
        is_new = work.earlier is None or work.earlier is not self._earlier
        self._earlier = work.earlier

        def write() -> None:
            start = time.monotonic()
            if is_new:
                work.save_earlier(copy.folder / "analysis.npz")
            save_analysis(copy.folder / "analysis.npz", work.present)
            with atomic_path(copy.folder / "about.txt") as path:
                path.write_text(copy.description, encoding="utf-8", errors="replace")
            self.seconds = time.monotonic() - start

        self._jobs.append(_WRITER.submit(write))
        return copy

    def problem(self) -> BaseException | None:
        """Why a copy was not written, since the last call."""
        done = [job for job in self._jobs if job.done()]
        self._jobs = [job for job in self._jobs if job not in done]
        return next(filter(None, (job.exception() for job in done)), None)

    def adopt(self, folder: Path) -> None:
        self.discard()
        with suppress(OSError):  # writing the copy will fail too, and say why
            folder.parent.mkdir(parents=True, exist_ok=True)
        self.folder, self._lock = folder, _lock_of(folder)
        self._lock.tryLock(0)

    def release(self) -> None:
        """Leave the copy for any dock to offer."""
        if self._lock is not None:
            self._lock.unlock()
        self.folder = self._lock = self._earlier = None

    def discard(self) -> None:
        if self.folder is not None:
            delete_copy(self.folder)
        self.release()


_WRITER = ThreadPoolExecutor(1, "napari-gml-recovery")  # in order, and finished before Python exits


def recovery_folder() -> Path:
    """Where copies of unsaved work are kept."""
    if chosen := os.environ.get("NAPARI_GML_RECOVERY"):
        return Path(chosen)
    data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    return Path(data) / "napari-gml" / "recovery"


def abandoned_copies() -> list[Copy]:
    """Newest first."""
    copies = [copy for _, copy in sorted(_unlocked(), key=lambda pair: -pair[0])]
    for copy in copies[_MAX_COPIES:]:
        delete_copy(copy.folder)
    return copies[:_MAX_COPIES]


def delete_copy(folder: Path) -> None:
    """Remove a copy of unsaved work, in the background."""
    with suppress(OSError):  # at once, so that no dock offers it meanwhile
        (folder / "about.txt").unlink()
    _WRITER.submit(shutil.rmtree, folder, ignore_errors=True)


def wait_for_copies() -> None:
    """Return once every copy that was asked for is written or deleted."""
    _WRITER.submit(int).result()


def _unlocked() -> Iterator[tuple[float, Copy]]:
    for about in recovery_folder().glob("*/about.txt"):
        if (lock := _lock_of(about.parent)).tryLock(0):
            lock.unlock()
            with suppress(OSError):
                description = about.read_text(encoding="utf-8", errors="replace")
                yield about.stat().st_mtime, Copy(about.parent, description)


def _lock_of(folder: Path) -> QLockFile:
    lock = QLockFile(str(folder.with_suffix(".lock")))
    lock.setStaleLockTime(0)  # only the end of its process frees it
    return lock
