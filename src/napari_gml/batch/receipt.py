"""The note in a recording's folder that says what its results were made from.

It is removed before a run and written last, so a folder without it is unfinished.
"""

import hashlib
import json
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from napari_gml.batch.jobs import PATH_SETTINGS, Job, Outcome
from napari_gml.errors import InputError
from napari_gml.io.atomic import atomic_path
from napari_gml.io.movies import is_movie, open_movie
from napari_gml.io.tables.suite2p import is_suite2p_file

_NAME = "batch.json"
_RESULTS = ("analysis.npz", "settings.json", "neurons.csv", "edges.csv", "network.png")
_HASHED_BYTES = 2**28  # larger inputs are known by size and time, so that resuming is quick


def fingerprint(job: Job) -> str:
    """Changes whenever the settings or any file that the job reads does."""
    values = job.settings.values()
    inputs = [_recording_files(job), *([Path(values[n])] for n in PATH_SETTINGS if values[n])]
    settings = {name: value for name, value in values.items() if name not in PATH_SETTINGS}
    described = [settings, [bool(values[name]) for name in PATH_SETTINGS], *map(_states, inputs)]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()


def kept_outcome(job: Job, folder: Path) -> Outcome | None:
    """The earlier outcome, if its results are whole and nothing has changed since."""
    with suppress(OSError, ValueError, KeyError, TypeError):  # InputError is a ValueError
        receipt = json.loads((folder / _NAME).read_text(encoding="utf-8"))
        if not job.fault and (receipt["results"], receipt["input"]) == (
            _sizes(folder),
            fingerprint(job),
        ):
            values = {name: float(value) for name, value in dict(receipt["summary"]).items()}
            return Outcome(job.name, "kept", str(receipt["warnings"]), values)
    return None


def write_receipt(folder: Path, made_from: str, outcome: Outcome) -> None:
    receipt = {
        "input": made_from,
        "results": _sizes(folder),
        "warnings": outcome.message,
        "summary": outcome.values,
    }
    with atomic_path(folder / _NAME) as temporary:
        temporary.write_text(json.dumps(receipt, indent=2), encoding="utf-8")


def clear_results(folder: Path) -> None:
    """Remove outdated results, and the temporary files of a run that was killed."""
    try:
        for name in map(Path, (_NAME, *_RESULTS)):
            for path in (folder / name, *folder.glob(f".{name.stem}.{'?' * 8}{name.suffix}")):
                path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Choose another folder with --out."
        ) from error


def _recording_files(job: Job) -> list[Path]:
    path, settings = job.path, job.settings.recording
    if path.exists() and is_movie(path, settings):
        with closing(open_movie(path, settings)) as movie:
            parts = movie.frames.files
        return [file for part in parts for file in (sorted(part.rglob("*")) or [part])]
    if path.is_dir() or is_suite2p_file(path):
        return sorted((path if path.is_dir() else path.parent).rglob("*.npy"))
    return [path]


def _states(paths: list[Path]) -> list[Any]:
    stats = {path: path.stat() for path in paths if path.is_file()}
    if sum(stat.st_size for stat in stats.values()) > _HASHED_BYTES:
        return [(path.name, stat.st_size, stat.st_mtime_ns) for path, stat in stats.items()]
    return [(path.name, _digest(path)) for path in stats]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _sizes(folder: Path) -> dict[str, int]:
    return {name: (folder / name).stat().st_size for name in _RESULTS}
