"""Which files of a folder we wrote, and which analyses they show.

A hidden file lists them with their checksums. A folder without one, from napari-gml 0.1 or copied
without its hidden files, is recognised by what its files hold.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.figures.panels import CAPTIONS
from napari_gml.figures.paper import FORMATS
from napari_gml.io.archive import load_analysis
from napari_gml.io.csv_out import edge_table, neuron_table
from napari_gml.model.analysis import Analysis
from napari_gml.settings import Settings

MANIFEST = ".napari-gml.json"
_HEAD_BYTES = 2**16
# What the start of each file holds.
_MARKS = {
    "neurons.csv": b"id,y_px,x_px,module,n_events",
    "edges.csv": b"source,target,coupling,link_probability,link_score",
    "changes.csv": b"source,target,change,coupling_before,coupling_after",
    "pooled_changes.csv": b"group,links,",
    "summary.csv": b"name,file,condition,",
    "batch.json": b'"analysis.npz"',
    "comparison.txt": b" matched by ",
    "report.html": b"napari-gml report</title>",
    "network.graphml": b'attr.name="p_excitatory"',
    "analysis.npz": b"format_version",
}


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
        return path.name in self.files and path.is_file() and state(path) == self.files[path.name]

    def to_json(self) -> str:
        sets = {
            kind: {"names": sorted(each.names), "analyses": sorted(each.analyses)}
            for kind, each in self.sets.items()
        }
        return json.dumps({"sets": sets, "files": self.files}, indent=1, sort_keys=True)


def state(path: Path) -> tuple[int, str]:
    with path.open("rb") as file:
        return path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest()


def identity(analysis: Analysis) -> str:
    """The same for an analysis as it was made, once checked, and reopened by any later version."""
    cells, network = analysis.cells, analysis.network
    named = analysis.version, analysis.source, cells.ids, cells.modules
    digest = hashlib.sha256(json.dumps([named, analysis.fps, analysis.pixel_size]).encode())
    arrays: list[Array | None] = [analysis.event_counts, cells.positions_px]
    arrays += [] if network is None else [network.couplings, network.links, network.cell_types]
    for array in arrays:
        digest.update(b"" if array is None else np.asarray(array, np.float32).tobytes())
    return digest.hexdigest()[:32]


def read_manifest(folder: Path) -> Manifest:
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
    return _recognised(folder)


def has_our_marks(path: Path) -> bool:
    """Whether a file looks like what we write under its name."""
    if path.name == "settings.json":
        return _settings_in(path) is not None
    if path.name in _MARKS:
        return _MARKS[path.name] in _content(path, _HEAD_BYTES)
    return path.suffix[1:] in FORMATS and b"napari-gml" in _content(path)


def _content(path: Path, size: int = -1) -> bytes:
    if not path.is_file():
        return b""
    with suppress(OSError), path.open("rb") as file:
        return file.read(size)
    return b""


def _recognised(folder: Path) -> Manifest:
    """Only files beside the one that heads their set count: a table alone may be the user's."""
    sets: dict[str, FileSet] = {}
    edited: set[str] = set()

    def marked(*names: str) -> frozenset[str]:
        return frozenset(name for name in names if has_our_marks(folder / name))

    def figures(*stems: str) -> frozenset[str]:
        trios = [[f"{stem}.{kind}" for kind in FORMATS] for stem in stems]
        whole = [trio for trio in trios if all(_is_figure(folder / name) for name in trio)]
        return frozenset(name for trio in whole for name in trio)

    analysis = _saved_analysis(folder)
    shown = frozenset({identity(analysis)} if analysis else ())
    if analysis:
        names = marked("settings.json", "neurons.csv", "batch.json") | {"analysis.npz"}
        if analysis.network is not None:
            names |= marked("edges.csv")
            names |= {"network.png"} if _is_figure(folder / "network.png") else set()
        sets["results"] = FileSet(names, shown)
        edited = {name for name in names if _was_edited(folder / name, analysis)}
    if marked("report.html") or (figures("matrix") and figures("raster")):
        names = marked("report.html", "network.graphml") | figures(*CAPTIONS)
        sets["report"] = FileSet(names, shown)
    if len(names := marked("changes.csv", "comparison.txt")) == 2:
        names |= marked("pooled_changes.csv") | figures("changes", "before_after", "pooled_changes")
        sets["comparison"] = FileSet(names, shown)
    if names := marked("summary.csv"):
        sets["batch"] = FileSet(names)
        edited |= set() if _header(folder / "summary.csv")[-1] == "message" else names
    names = frozenset(name for each in sets.values() for name in each.names)
    return Manifest(sets, {n: (0, "") if n in edited else state(folder / n) for n in names})


def _saved_analysis(folder: Path) -> Analysis | None:
    with suppress(InputError):
        return load_analysis(folder / "analysis.npz")
    return None


def _is_figure(path: Path) -> bool:
    return b"Matplotlib" in _content(path) or has_our_marks(path)


def _header(path: Path) -> list[str]:
    return _content(path, _HEAD_BYTES).splitlines()[0].decode(errors="replace").split(",")


def _was_edited(path: Path, analysis: Analysis) -> bool:
    """Whether it has columns or settings that did not come from the analysis beside it."""
    if path.suffix == ".csv":
        table = neuron_table(analysis) if path.name == "neurons.csv" else edge_table(analysis)
        return not set(_header(path)) <= set(table.columns)
    return path.name == "settings.json" and _settings_in(path) != analysis.settings


def _settings_in(path: Path) -> Settings | None:
    with suppress(InputError):
        return Settings.from_json(_content(path, _HEAD_BYTES))
    return None
