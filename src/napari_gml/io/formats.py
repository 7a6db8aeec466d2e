"""The formats of recordings: one record each says how it is recognised and read.

To add one, write a file that holds its `Format`, and list that in `tables.EXPORTS`, `tables.TABLES`
or `movies.FORMATS`. One that starts from cells of text has a `SheetFormat`, in `tables.SHEETS`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from napari_gml.model.recording import Movie, Table
from napari_gml.settings import RecordingSettings

TEXT_SETTINGS = frozenset({"decimal", "encoding"})


@dataclass(frozen=True)
class Parts:
    """What a reader gives for a file of several recordings: a plate's wells, or trials."""

    source: str  # the file, as messages name it
    kind: str  # such as "well"
    # For each part, in order: a function that reads it, given what --dataset says after PART/.
    readers: Mapping[str, Callable[[str | None], Table]]
    wanted: str | None  # what is left of --dataset, once the sheet or variable is chosen
    notes: tuple[str, ...] = ()  # that hold for every part


@dataclass(frozen=True)
class Format:
    """All that the rest of the package knows about a format."""

    name: str  # as in a sentence: "a TIFF movie", "suite2p's output"
    # Takes the path and the `RecordingSettings`; also ``neuropil=`` if that is among its settings.
    # A table's reader sets ``origin`` to the place that it read, such as "F in Fall.mat".
    read: Callable[..., Movie | Table | Parts]
    suffixes: tuple[str, ...] = ()  # in lower case; none for a folder, or for a file of any name
    # Looks inside a path that has one of the suffixes. It should be quick.
    has_marks: Callable[[Path, RecordingSettings], bool] | None = None
    settings: frozenset[str] = frozenset()  # those that it uses, of the ones that only some do
    # The files that a table is read from, where that is more than the path itself.
    files: Callable[[Path, RecordingSettings], list[Path]] | None = None
    may_hold_movie: bool = False  # beside its traces; asking for ROIs then chooses the movie
    may_hold_wells: bool = False


def first_format(
    formats: Iterable[Format], path: Path, settings: RecordingSettings
) -> Format | None:
    """The first of these whose suffixes and marks the path has."""
    named = (each for each in formats if not each.suffixes or path.suffix.lower() in each.suffixes)
    marked = (each for each in named if each.has_marks is None or each.has_marks(path, settings))
    return next(marked, None)
