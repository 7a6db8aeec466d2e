"""batch.json: the note among a recording's results that says what they were made from."""

import hashlib
import json
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from napari_gml._utils.version import VERSION
from napari_gml.batch.jobs import Job, Outcome
from napari_gml.io.archive import load_analysis
from napari_gml.io.atomic import write_text
from napari_gml.io.atomic.manifest import state
from napari_gml.io.atomic.replacement import PATH_SETTINGS
from napari_gml.io.atomic.swap import names_in, settle
from napari_gml.io.movies import open_movie
from napari_gml.io.opening import asks_for_rois, format_of
from napari_gml.io.tables import files_of

RECEIPT = "batch.json"
_HASHED_BYTES = 2**28  # larger inputs are known by size and time, so that resuming is quick
_REMEMBERED_BYTES = 2**22
_UNREADABLE = (OSError, ValueError, KeyError, TypeError)  # InputError is a ValueError


def fingerprint(job: Job) -> str:
    """Two checksums, joined by a hyphen: of the recording, and of the settings and their files."""
    values = job.settings.values()
    values |= {name: _states([Path(values[name])]) for name in PATH_SETTINGS if values[name]}
    return f"{_checksum(_states(_recording_files(job)))}-{_checksum(values)}"


def kept_outcome(job: Job, folder: Path) -> Outcome | None:
    """The earlier outcome, if its results are whole and nothing has changed since."""
    with suppress(*_UNREADABLE):
        settle(folder)
        receipt = _read(folder)
        if not job.fault and holds_results(folder, fingerprint(job)):
            values = {name: float(value) for name, value in dict(receipt["summary"]).items()}
            warnings, verdict = str(receipt["warnings"]), str(receipt["verdict"])
            return Outcome(job.name, "kept", warnings, values, receipt["input"], verdict)
    return None


def holds_results(folder: Path, made_from: str) -> bool:
    """Whether this version's results for that fingerprint are there, at their recorded sizes."""
    with suppress(*_UNREADABLE):
        receipt = _read(folder)
        if (receipt["version"], receipt["input"]) == (VERSION, made_from):
            sizes = dict(receipt["results"])
            return all((folder / name).stat().st_size == size for name, size in sizes.items())
    return False


def holds_another_recording(job: Job, folder: Path) -> bool:
    """A recording that was moved or copied is still the same one."""
    receipt: dict[str, Any] = {}
    with suppress(*_UNREADABLE):
        settle(folder)
        receipt = _read(folder)
    try:
        earlier = Path(receipt.get("file") or load_analysis(folder).source)
    except _UNREADABLE:
        return False
    if earlier.resolve() == job.path.resolve():
        return False
    with suppress(*_UNREADABLE):
        if "file" in receipt:
            return receipt["input"].split("-")[0] != fingerprint(job).split("-")[0]
        if receipt and receipt["input"] == _fingerprint_of_0_1(job, folder):
            return False
        return not earlier.is_file() or _states([earlier]) != _states([job.path])
    return True


def write_receipt(folder: Path, job: Job, outcome: Outcome) -> None:
    """Add batch.json to a folder that holds all other results of the job."""
    receipt = {
        "version": VERSION,
        "file": str(job.path),
        "input": outcome.made_from,
        "results": {name: (folder / name).stat().st_size for name in sorted(names_in(folder))},
        "warnings": outcome.message,
        "verdict": outcome.verdict,
        "summary": outcome.values,
    }
    write_text(folder / RECEIPT, json.dumps(receipt, indent=2))


def _fingerprint_of_0_1(job: Job, folder: Path) -> str:
    """What napari-gml 0.1 would have noted for this job's files and the folder's settings."""
    settings = json.loads((folder / "settings.json").read_bytes())
    had_files = [bool(settings.pop(name)) for name in ("rois", "positions")]
    tables = [
        [Path(name)] for name in (job.settings.rois.rois, job.settings.rois.positions) if name
    ]
    return _checksum([settings, had_files, *map(_states, [_recording_files(job), *tables])])


def _read(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / RECEIPT).read_bytes()))


def _recording_files(job: Job) -> list[Path]:
    path, settings = job.path, job.settings.recording
    if format_of(path, settings, asks_for_rois(job.settings))[1]:
        with closing(open_movie(path, settings)) as movie:
            parts = movie.frames.files
        return [file for part in parts for file in (sorted(part.rglob("*")) or [part])]
    return files_of(path, settings)


def _checksum(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _states(paths: list[Path]) -> list[Any]:
    stats = {path: path.stat() for path in paths if path.is_file()}
    if sum(stat.st_size for stat in stats.values()) > _HASHED_BYTES:
        return [(path.name, stat.st_size, stat.st_mtime_ns) for path, stat in stats.items()]
    return [
        (path.name, _digest(path, (s.st_size, s.st_mtime_ns, s.st_ctime_ns)))
        for path, s in stats.items()
    ]


def _digest(path: Path, stamp: tuple[int, ...]) -> str:
    """The wells of a plate share one large file. A small one can change within a clock's tick."""
    return _remembered(path, stamp) if stamp[0] > _REMEMBERED_BYTES else state(path)[1]


@lru_cache(maxsize=64)
def _remembered(path: Path, stamp: tuple[int, ...]) -> str:
    return state(path)[1]
