"""Step 1 for the formats that may come as text or in a workbook: choose the sheet, and read it."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from napari_gml._utils.text import quoted
from napari_gml.io.choices import choose, named, no_effect
from napari_gml.io.formats import TEXT_SETTINGS, Format, Parts
from napari_gml.io.tables.text.numbers import is_number
from napari_gml.io.tables.text.sheet import HEAD_ROWS, Sheet
from napari_gml.io.tables.text.workbook import read_sheets
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings


def sheet_format(
    name: str,
    read: Callable[[Sheet, RecordingSettings], Table | Parts],
    has_marks: Callable[[Sheet], object],
    uses: Collection[str] = (),
    may_hold_wells: bool = False,
    check_head: Callable[[Sheet, RecordingSettings], None] = lambda head, settings: None,
) -> Format:
    """The record of such a format.

    ``has_marks`` sees the first `HEAD_ROWS` rows. ``uses`` are the settings that ``read`` uses.
    ``check_head`` may refuse a long file before the rest of it is read.
    """

    def recognises(path: Path, settings: RecordingSettings) -> bool:
        return path.is_file() and bool(has_marks(_chosen(path, settings)[0][:HEAD_ROWS]))

    def read_file(path: Path, settings: RecordingSettings) -> Table | Parts:
        sheet, rest, notes = _chosen(path, settings)
        forget_heads()
        if sheet.title and rest.dataset and "dataset" not in uses:
            choose(path.name, "sheet", [sheet.title], rest.dataset)
        if not sheet.is_whole:
            check_head(sheet, rest)
            sheet = read_sheets(path, settings.encoding, title=sheet.title or None)[0]
        found = read(sheet, rest)
        if "dataset" not in uses:
            notes += no_effect(path.name, "one table", dataset=rest.dataset)
        return replace(found, notes=(*sheet.notes, *notes, *found.notes))

    settings = TEXT_SETTINGS | {"dataset", *uses}
    return Format(name, read_file, (), recognises, settings, may_hold_wells=may_hold_wells)


def forget_heads() -> None:
    """A file's time of change is too coarse to show that it was just written again."""
    _heads.cache_clear()


def _chosen(
    path: Path, settings: RecordingSettings
) -> tuple[Sheet, RecordingSettings, tuple[str, ...]]:
    """The head of the sheet to read, the settings left to apply, and a note on other sheets.

    --dataset names a sheet, something within the only likely sheet, or both as SHEET/PART.
    """
    state = path.stat()
    heads = _heads(path, settings.encoding, (state.st_mtime_ns, state.st_size))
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
        if others := [other for other in titles if other != title]:
            notes = (f"Sheets with few or no numbers were left out: {quoted(others)}.",)
    notes += no_effect(path.name, "sheets, not text", encoding=settings.encoding)
    return heads[titles.index(title)], settings, notes


@lru_cache(maxsize=1)
def _heads(path: Path, encoding: str | None, state: tuple[int, int]) -> list[Sheet]:
    """Each format looks at these in turn, and a workbook is slow to open."""
    return read_sheets(path, encoding, only_head=True)


def _has_numbers(head: Sheet) -> bool:
    """Whether a workbook's sheet looks like data, rather than like notes."""
    return sum(sum(map(is_number, cells)) for cells in head.head(HEAD_ROWS, 200)) >= 10
