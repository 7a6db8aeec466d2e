"""The proof that a file is ours: a hidden list of what we wrote in a folder, with checksums."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.model.analysis import Analysis
from napari_gml.settings import ActivitySettings

MANIFEST = ".napari-gml.json"


@dataclass(frozen=True)
class FileSet:
    """The files that one command wrote."""

    names: frozenset[str]
    analyses: frozenset[str] = frozenset()  # the `identity` of each that it shows, where known


@dataclass(frozen=True)
class Manifest:
    """At most one set of each kind: results, report, comparison, batch."""

    sets: dict[str, FileSet] = field(default_factory=dict)
    files: dict[str, tuple[int, str]] = field(default_factory=dict)  # size and checksum as written

    def is_unchanged(self, path: Path) -> bool:
        """Whether ``path`` holds exactly what we wrote there."""
        return path.name in self.files and is_plain(path) and state(path) == self.files[path.name]

    def to_json(self) -> str:
        sets = {
            kind: {"names": sorted(each.names), "analyses": sorted(each.analyses)}
            for kind, each in self.sets.items()
        }
        return json.dumps({"sets": sets, "files": self.files}, indent=1, sort_keys=True)


def is_plain(path: Path) -> bool:
    """Whether it is a file. A folder or a symbolic link is always the user's."""
    return path.is_file() and not path.is_symlink()


def state(path: Path) -> tuple[int, str]:
    """What shows whether a file has changed.

    Parameters
    ----------
    path
        A file, which is read whole.

    Returns
    -------
    tuple
        Its size in bytes, and its SHA-256 checksum in hexadecimal.
    """
    with path.open("rb") as file:
        return path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest()


def identity(analysis: Analysis) -> str:
    """A checksum by which a folder's manifest recognises an analysis.

    It stays the same when the analysis is checked, or is reopened by a later version.

    Parameters
    ----------
    analysis
        Its source, cells, calibration, settings of activity, events per cell and network count.

    Returns
    -------
    str
        32 hexadecimal digits.
    """
    cells, network = analysis.cells, analysis.network
    named = analysis.version, analysis.source, cells.ids, cells.modules
    digest = hashlib.sha256(json.dumps([named, analysis.fps, analysis.pixel_size]).encode())
    if analysis.settings.activity != ActivitySettings():  # other bursts, from the same events
        digest.update(json.dumps(asdict(analysis.settings.activity), sort_keys=True).encode())
    arrays: list[Array | None] = [analysis.event_counts, cells.positions_px]
    arrays += [] if network is None else [network.couplings, network.links, network.cell_types]
    for array in arrays:
        digest.update(b"" if array is None else np.asarray(array, np.float32).tobytes())
    return digest.hexdigest()[:32]


def read_manifest(folder: Path) -> Manifest:
    """The list of ``folder``; an empty one if it is missing or damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        saved = json.loads((folder / MANIFEST).read_bytes())
        files = {
            name: (int(size), str(checksum))
            for name, (size, checksum) in saved["files"].items()
            if name == Path(name).name and not name.startswith(".")  # nothing outside the folder
        }
        sets = {
            kind: FileSet(frozenset(files.keys() & each["names"]), frozenset(each["analyses"]))
            for kind, each in saved["sets"].items()
        }
        return Manifest(sets, files)
    return Manifest()
