"""Open a file that holds rows of text, going by its content, and make records for such formats."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.formats import TEXT_SETTINGS, Format
from napari_gml.io.tables.numbers import is_number
from napari_gml.io.tables.refusals import choose, named, no_effect, reading
from napari_gml.io.tables.sheet import MAX_TITLE_ROWS, Sheet, read_text
from napari_gml.io.tables.workbook import read_xls, read_xlsx
from napari_gml.model.recording import Table
from napari_gml.settings import RecordingSettings

HEAD_ROWS = 3 * MAX_TITLE_ROWS  # what a format is recognised by
_WORKBOOKS = {b"PK\x03\x04": read_xlsx, b"\xd0\xcf\x11\xe0": read_xls}
_WORKBOOKS |= {bytes([9, version, 6, 0]): read_xls for version in (2, 4)}  # Excel 3 and 4
_WORKBOOKS |= {b"\x09\x00\x04\x00": read_xls}  # Excel 2, which some instruments still write


def sheet_format(
    name: str,
    read: Callable[[Sheet, RecordingSettings], Table],
    has_marks: Callable[[Sheet], bool] | None = None,
    uses: Collection[str] = (),
) -> Format:
    """The record of a format that may come as text or in a workbook.

    ``has_marks`` sees the first `HEAD_ROWS` rows. ``uses`` are the settings that ``read`` uses.
    """

    def recognises(path: Path, settings: RecordingSettings) -> bool:
        return path.is_file() and (has_marks is None or has_marks(_chosen(path, settings)[0]))

    def read_file(path: Path, settings: RecordingSettings) -> Table:
        head, rest, notes = _chosen(path, settings)
        if head.title and rest.dataset and "dataset" not in uses:
            choose(path.name, "sheet", [head.title], rest.dataset)
        forget_heads()
        is_whole = len(head) < HEAD_ROWS - 1  # a line that names the delimiter is no row
        sheet = (
            head if is_whole else read_sheets(path, settings.encoding, None, head.title or None)[0]
        )
        table = read(sheet, rest)
        if "dataset" not in uses:
            notes += no_effect(path.name, "one table", dataset=rest.dataset)
        return replace(table, notes=(*sheet.notes, *notes, *table.notes))

    settings = TEXT_SETTINGS | {"dataset", *uses}
    return Format(name, read_file, has_marks=recognises, settings=settings)


def read_sheets(
    path: Path, encoding: str | None, max_rows: int | None = None, title: str | None = None
) -> list[Sheet]:
    """The one table of a text file, or those of a workbook. There is at least one."""
    with reading(path):
        with path.open("rb") as file:
            workbook = _WORKBOOKS.get(file.read(4))
        if workbook is None:
            sheets = [read_text(path, encoding, max_rows)]
        else:
            sheets = workbook(path, max_rows, title)
    if not any(sheets):
        raise InputError(f"{path.name} is empty. Export the table again.")
    return [replace(sheet, path=path) for sheet in sheets]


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
    titles = [head.title for head in heads]
    likely = [head.title for head in heads if _has_numbers(head)] or titles
    wanted, _, part = (settings.dataset or "").partition("/")
    if wanted and (named(titles, wanted) or len(likely) > 1):
        title, settings = (
            choose(path.name, "sheet", titles, wanted),
            replace(settings, dataset=part or None),
        )
        others = []
    else:
        title = choose(path.name, "sheet of numbers", likely, None)
        others = [other for other in titles if other != title]
    notes = (f"Sheets with few or no numbers were left out: {quoted(others)}.",) if others else ()
    unused = no_effect(path.name, "sheets, not text", encoding=settings.encoding)
    return heads[titles.index(title)], settings, notes + unused


@lru_cache(maxsize=1)
def _heads(path: Path, encoding: str | None, state: tuple[int, int]) -> list[Sheet]:
    """Each format looks at these in turn, and a workbook is slow to open."""
    return read_sheets(path, encoding, HEAD_ROWS)


def forget_heads() -> None:
    """A file's time of change is too coarse to show that it was just written again."""
    _heads.cache_clear()


def _has_numbers(head: Sheet) -> bool:
    """Whether a workbook's sheet looks like data, rather than like notes."""
    return sum(sum(map(is_number, head.cells(row, 200))) for row in range(len(head))) >= 10
