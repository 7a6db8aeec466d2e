"""Step 1 for the formats that may come as text or in a workbook: choose the sheet, and read it."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from napari_gml.io.choices import choose, left_out, named, no_effect
from napari_gml.io.formats import TEXT_SETTINGS, Format, Parts
from napari_gml.io.tables.text.numbers import is_number
from napari_gml.io.tables.text.sheet import HEAD_ROWS, Sheet
from napari_gml.io.tables.text.workbook import read_sheets
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings


@dataclass(frozen=True)
class SheetFormat:
    """The record of such a format. Its fields are those of `Format`, but take a sheet."""

    name: str
    read: Callable[[Sheet, RecordingSettings], Table | Parts]
    has_marks: Callable[[Sheet], object]  # sees the first `HEAD_ROWS` rows
    settings: Collection[str] = ()
    may_hold_wells: bool = False
    files: Callable[[Path, RecordingSettings], list[Path]] | None = None
    check_head: Callable[[Sheet, RecordingSettings], None] | None = None  # may refuse a long file


def sheet_format(formats: Iterable[SheetFormat], path: Path, settings: RecordingSettings) -> Format:
    """The first of these that the file has. It keeps the head, as a workbook is slow to open."""
    head, rest, notes = _chosen(path, settings)
    own = next(each for each in formats if each.has_marks(head[:HEAD_ROWS]))
    unused = None if "dataset" in own.settings else rest.dataset

    def read(path: Path, settings: RecordingSettings) -> Table | Parts:
        sheet = head
        if head.title and unused:
            choose(path.name, "sheet", [head.title], unused)
        if not head.is_whole:
            if own.check_head:
                own.check_head(head, rest)
            sheet = read_sheets(path, settings.encoding, title=head.title or None)[0]
        found, ignored = own.read(sheet, rest), no_effect(path.name, "one table", dataset=unused)
        return replace(found, notes=(*sheet.notes, *notes, *ignored, *found.notes))

    uses = TEXT_SETTINGS | {"dataset", *own.settings}
    return Format(own.name, read, settings=uses, files=own.files, may_hold_wells=own.may_hold_wells)


def _chosen(
    path: Path, settings: RecordingSettings
) -> tuple[Sheet, RecordingSettings, tuple[str, ...]]:
    """The head of the sheet to read, the settings left to apply, and a note on other sheets.

    --dataset names a sheet, something within the only likely sheet, or both as SHEET/PART.
    """
    heads = read_sheets(path, settings.encoding, only_head=True)
    if not heads[0].title:
        return heads[0], settings, ()
    titles, notes = [head.title for head in heads], tuple[str, ...]()
    likely = [head.title for head in heads if _has_numbers(head)] or titles
    wanted, _, part = (settings.dataset or "").partition("/")
    if wanted and (named(titles, wanted) or len(likely) > 1):
        title = choose(path.name, "sheet", titles, wanted)
        settings = replace(settings, dataset=part or None)
    else:
        title = choose(path.name, "sheet of numbers", likely, None)
        others = [other for other in titles if other != title]
        notes = left_out("Sheets with few or no numbers were left out", others)
    notes += no_effect(path.name, "sheets, not text", encoding=settings.encoding)
    return heads[titles.index(title)], settings, notes


def _has_numbers(head: Sheet) -> bool:
    """Whether a workbook's sheet looks like data, rather than like notes."""
    return sum(sum(map(is_number, cells)) for cells in head.head(HEAD_ROWS, 200)) >= 10
