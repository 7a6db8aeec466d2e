"""What a command may replace in a folder of results. docs/folders.md states the rules for users.

A file is replaced or removed only on proof that nothing is lost: its checksum is on the folder's
list, or the new file says the same. Any other file stays, is kept under another name, or makes us
refuse the folder.
"""

import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from napari_gml.errors import InputError
from napari_gml.io.archive import load_analysis
from napari_gml.io.atomic import require_writable, write_text
from napari_gml.io.atomic.manifest import (
    MANIFEST,
    FileSet,
    Manifest,
    identity,
    is_plain,
    read_manifest,
    state,
)
from napari_gml.io.atomic.swap import names_in, settle, staging, swap_in
from napari_gml.model.analysis import Analysis
from napari_gml.settings import Settings

PATH_SETTINGS = ("rois", "positions", "stimuli", "types")
_ANALYSIS, _SETTINGS = "analysis.npz", "settings.json"
# A rerun that reads these from its own folder writes the same ROIs and positions back to them.
_CARRIED_OVER = {"rois": _ANALYSIS, "positions": "neurons.csv"}


@dataclass
class Replacement:
    """A new set of files for a folder, in place of the earlier set of its kind.

    Parameters
    ----------
    folder
        It need not exist yet.
    kind
        "results", "batch", or what is made from results: "report", "comparison", "tables".
    analyses
        Those that the files show.
    inputs
        Files that were read, and must stay.
    adds
        Add to the set of its kind, if that shows the same analysis.
    is_rerun
        The caller knows that the folder held such a set, listed or not.
    """

    folder: Path
    kind: str
    analyses: Collection[Analysis] = ()
    inputs: Collection[Path] = ()
    adds: bool = False
    is_rerun: bool = False
    notes: list[str] = field(default_factory=list)  # warnings, once it is written

    def require_room(self, names: Iterable[str]) -> None:
        """Refuse before long work is done, and create nothing yet. Some of the names will do."""
        require_writable(self.folder)
        settle(self.folder)
        if self.folder.is_dir():
            self._plan(read_manifest(self.folder), frozenset(names))

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Give a folder to write to. On success, all files in it replace the earlier set."""
        with staging(self.folder) as staged:
            yield staged
            old, names = read_manifest(self.folder), names_in(staged)
            sets, outdated = self._plan(old, names)
            listed = {name: old.files[name] for s in sets.values() for name in s.names - names}
            listed |= {name: state(staged / name) for name in names}
            for name in sorted(names):
                self._keep_a_copy(self.folder / name, old, staged)
            removed = {name for name in outdated if old.is_unchanged(self.folder / name)}
            for name in sorted(outdated - removed):
                listed[name] = old.files[name]  # so that a later set may keep it as a copy
                if any(name in each.names for each in old.sets.values()):
                    self.notes.append(
                        f"{self.folder / name} was edited, so it stays. It is of earlier results."
                    )
            write_text(staged / MANIFEST, Manifest(sets, listed).to_json())
            swap_in(self.folder, removed)

    def _plan(self, old: Manifest, names: frozenset[str]) -> tuple[dict[str, FileSet], set[str]]:
        """The sets that the folder is to hold, and the listed files that belong to none of them."""
        sets = self._sets(old, names)
        staying = {name for each in sets.values() for name in each.names}
        outdated = {name for name in old.files.keys() - staying if is_plain(self.folder / name)}
        taken = [self.folder / n for n in sorted(names | outdated)]
        taken = [path for path in taken if os.path.lexists(path)]
        unlisted = [path for path in taken if path.name not in old.files and is_plain(path)]
        # Looks decide only between keeping a copy and refusing the folder.
        is_rerun = self.is_rerun or any(map(_names_us, unlisted))
        for path in taken:
            if path.exists() and any(it.exists() and path.samefile(it) for it in self.inputs):
                cause = "is an input, and the results would replace it"
            elif not is_plain(path) or (path in unlisted and not (is_rerun or _is_settings(path))):
                cause = "is not one of napari-gml's results, and would be replaced"
            else:
                continue
            raise InputError(
                f"{path} {cause}. Choose another folder for the results, or move that file."
            )
        return sets, outdated

    def _sets(self, old: Manifest, names: frozenset[str]) -> dict[str, FileSet]:
        """Sets of other kinds stay only beside the analysis that they show."""
        shown = frozenset(map(identity, self.analyses))
        sets, earlier_sets = {self.kind: FileSet(names, shown)}, dict(old.sets)
        if shown and self.kind != "results" and "results" not in old.sets:
            with suppress(InputError):
                unlisted = identity(load_analysis(self.folder / _ANALYSIS))
                earlier_sets["results"] = FileSet(frozenset(), frozenset({unlisted}))
        for kind, earlier in earlier_sets.items():
            same = bool(earlier.analyses & shown)
            # What is not known to be of another analysis stays, unless the results change.
            unknown = not (earlier.analyses and shown) and self.kind != "results"
            if kind == self.kind:
                if self.adds and same:
                    sets[kind] = FileSet(names | earlier.names, shown)
            elif same or unknown or kind == "batch":
                sets[kind] = earlier
            elif kind == "results" and (self.folder / _ANALYSIS).exists():
                raise InputError(
                    f"{self.folder} holds the results of another analysis, and this {self.kind} "
                    "would pass for a part of them. Choose another folder."
                )
        return sets

    def _keep_a_copy(self, path: Path, old: Manifest, staged: Path) -> None:
        """Of a file that is about to be replaced, unless nothing would be lost."""
        if not path.exists() or old.is_unchanged(path) or _is_repeated(path, staged / path.name):
            return
        copies = (f"{path.stem}.kept{n if n > 1 else ''}{path.suffix}" for n in count(1))
        copy = next(copy for copy in copies if not os.path.lexists(self.folder / copy))
        shutil.copyfile(path, staged / copy)
        with (staged / copy).open("rb+") as file:
            os.fsync(file.fileno())
        why = "was edited" if path.name in old.files else "may hold work of yours"
        self.notes.append(f"{path} {why}, so it is kept as {copy}.")
        if path.name == _ANALYSIS and path.name not in old.files:
            self.notes.append(f"Any report or comparison in {self.folder} is still that of {copy}.")


def input_files(settings: Settings, folder: Path | None = None) -> list[Path]:
    """The files that the settings name, which the results must not replace.

    Parameters
    ----------
    settings
        Those in `PATH_SETTINGS` name files.
    folder
        Of the results. Its own unchanged analysis.npz and neurons.csv are left out, as a rerun
        writes the same ROIs and positions back to them.
    """
    values = settings.values()
    paths = {name: Path(values[name]) for name in PATH_SETTINGS if values[name]}
    for setting, name in _CARRIED_OVER.items():
        own = folder and setting in paths and paths[setting].resolve() == (folder / name).resolve()
        if folder and own and read_manifest(folder).is_unchanged(folder / name):
            del paths[setting]
    return list(paths.values())


def reruns_itself(settings: Settings, folder: Path) -> bool:
    """Whether the folder's own settings name these ROIs and positions, as the dock saves them.

    Parameters
    ----------
    settings
        Those of the new run.
    folder
        Of the results. Without a readable settings.json, the answer is False.
    """
    with suppress(OSError, InputError):
        saved = Settings.from_json((folder / _SETTINGS).read_bytes()).rois
        return (saved.rois, saved.positions) == (settings.rois.rois, settings.rois.positions)
    return False


def _names_us(path: Path) -> bool:
    """Whether it is a saved analysis, or a figure or page that gives napari-gml as its maker."""
    with suppress(OSError), path.open("rb") as file:
        if path.suffix == ".npz":
            return b"format_version" in file.read(2**10)
        return path.suffix in (".svg", ".pdf", ".png", ".html") and b"napari-gml" in file.read()
    return False


def _is_settings(path: Path) -> bool:
    with suppress(OSError, InputError):
        return path.name == _SETTINGS and bool(Settings.from_json(path.read_bytes()))
    return False


def _is_repeated(path: Path, new: Path) -> bool:
    """Whether the new file says all that the old one does."""
    if path.name == _SETTINGS:
        with suppress(ValueError, AttributeError, RecursionError):
            before, after = (json.loads(each.read_bytes()) for each in (path, new))
            return all(value in (None, after.get(name)) for name, value in before.items())
    return state(path) == state(new)
