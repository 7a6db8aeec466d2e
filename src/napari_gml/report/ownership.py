"""What a command may replace in a folder of results. docs/cli.md states these rules for users."""

import json
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from napari_gml.errors import InputError
from napari_gml.io.atomic import atomic_path, require_writable
from napari_gml.io.swap import settle, staging, swap_in
from napari_gml.model.analysis import Analysis
from napari_gml.report.manifest import (
    MANIFEST,
    FileSet,
    Manifest,
    has_our_marks,
    identity,
    read_manifest,
    state,
)
from napari_gml.settings import Settings

PATH_SETTINGS = ("rois", "positions", "stimuli", "types")
# A rerun that reads these from its own folder writes the same ROIs and positions back to them.
_CARRIED_OVER = {"rois": "analysis.npz", "positions": "neurons.csv"}
_TEMPORARY = re.compile(r"\.(.+)\.[0-9a-f]{8}(\.\w+)")  # as napari-gml 0.1 left them when killed


@dataclass
class Replacement:
    """A new set of files for a folder."""

    folder: Path
    kind: str  # "results", "report", "comparison" or "batch"
    analyses: Collection[Analysis] = ()  # those that it shows
    inputs: Collection[Path] = ()  # files that were read, and must stay
    adds: bool = False  # to the set of its kind, if that shows the same analysis
    notes: list[str] = field(default_factory=list)  # warnings, once it is written

    def require_room(self, names: Iterable[str]) -> None:
        """Refuse before long work is done, and create nothing yet."""
        require_writable(self.folder)
        settle(self.folder)
        if self.folder.is_dir():
            self._plan(read_manifest(self.folder), frozenset(names))

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Give a folder to write to. On success, all files in it replace the earlier set."""
        with staging(self.folder) as staged:
            yield staged
            old, names = read_manifest(self.folder), frozenset(p.name for p in staged.iterdir())
            sets, outdated = self._plan(old, names)
            states = old.files | {name: state(staged / name) for name in names}
            listed = {name: states[name] for each in sets.values() for name in each.names}
            removed = [name for name in outdated if self._vacate(name, old, staged)]
            write_text(staged / MANIFEST, Manifest(sets, listed).to_json())
            swap_in(self.folder, removed + self._temporary_files(names | outdated))

    def _plan(
        self, old: Manifest, names: frozenset[str]
    ) -> tuple[dict[str, FileSet], frozenset[str]]:
        """The sets that the folder is to hold, and the files there that must make way."""
        shown = frozenset(map(identity, self.analyses))
        sets = {self.kind: FileSet(names, shown)}
        for kind, earlier in old.sets.items():
            same = bool(earlier.analyses & shown)
            # What is not known to be of another analysis stays, unless the results change.
            unknown = not (earlier.analyses and shown) and self.kind != "results"
            if kind == self.kind:
                if self.adds and same:
                    sets[kind] = FileSet(names | earlier.names, shown)
            elif same or unknown or kind == "batch":
                sets[kind] = earlier
            elif kind == "results" and (self.folder / "analysis.npz").exists():
                raise InputError(
                    f"{self.folder} holds the results of another analysis, and this {self.kind} "
                    "would pass for a part of them. Choose another folder."
                )
        staying = {name for each in sets.values() for name in each.names}
        outdated = frozenset(
            name for name in names | (old.files.keys() - staying) if (self.folder / name).exists()
        )
        for name in sorted(outdated):
            self._require_replaceable(self.folder / name, old)
        return sets, outdated

    def _require_replaceable(self, path: Path, old: Manifest) -> None:
        if any(given.exists() and path.samefile(given) for given in self.inputs):
            raise InputError(
                f"{path} is an input, and the results would replace it. Choose another folder "
                "for the results, or move that file."
            )
        saved_alone = path.suffix != ".csv" and has_our_marks(path)  # as the dock saves a figure
        if not path.is_file() or not (path.name in old.files or saved_alone):
            raise InputError(
                f"{path} is not one of napari-gml's results, and would be replaced. Choose "
                "another folder for the results, or move that file."
            )

    def _vacate(self, name: str, old: Manifest, staged: Path) -> bool:
        """Keep a copy of a file that holds the user's work. False if it is to stay as it is."""
        path = self.folder / name
        if old.is_unchanged(path) or _is_repeated(path, staged / name):
            return True
        if not (staged / name).exists() and not has_our_marks(path):
            return False
        copies = (f"{path.stem}.kept{n if n > 1 else ''}{path.suffix}" for n in count(1))
        copy = next(copy for copy in copies if not (self.folder / copy).exists())
        with atomic_path(staged / copy) as temporary:
            shutil.copyfile(path, temporary)
        self.notes.append(f"{path} had been edited or saved separately, so it is kept as {copy}.")
        return True

    def _temporary_files(self, names: frozenset[str]) -> list[str]:
        found = (_TEMPORARY.fullmatch(path.name) for path in self.folder.glob(".*"))
        return [match[0] for match in found if match and match[1] + match[2] in names]


def input_files(settings: Settings, folder: Path | None = None) -> list[Path]:
    """The files that the settings name, but for those that are carried over within ``folder``."""
    values = settings.values()
    paths = {name: Path(values[name]) for name in PATH_SETTINGS if values[name]}
    for setting, name in _CARRIED_OVER.items():
        own = folder and setting in paths and paths[setting].resolve() == (folder / name).resolve()
        if folder and own and read_manifest(folder).is_unchanged(folder / name):
            del paths[setting]
    return list(paths.values())


def reruns_itself(settings: Settings, folder: Path) -> bool:
    """Whether the folder's own settings name these ROIs and positions, as the dock saves them."""
    with suppress(OSError, InputError):
        saved = Settings.from_json((folder / "settings.json").read_bytes()).rois
        return (saved.rois, saved.positions) == (settings.rois.rois, settings.rois.positions)
    return False


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8", errors="replace")


def _is_repeated(path: Path, new: Path) -> bool:
    """Whether the new file says all that the old one does."""
    if not new.exists():
        return False
    if path.name == "settings.json":
        with suppress(ValueError, AttributeError, RecursionError):
            before, after = (json.loads(each.read_bytes()) for each in (path, new))
            return all(value in (None, after.get(name)) for name, value in before.items())
    return state(path) == state(new)
