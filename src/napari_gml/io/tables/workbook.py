"""Excel workbooks (.xlsx), each sheet as rows of text."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from napari_gml.errors import InputError
from napari_gml.io.tables.limits import MAX_WORKBOOK_BYTES, check_bytes, check_values
from napari_gml.io.tables.sheet import BLANKS, Sheet

_MAX_ROWS = 2**20  # Excel's own limit

_Rows = list[tuple[Any, ...]]


def read_workbook(path: Path) -> list[Sheet]:
    """The visible sheets that hold anything."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_bytes(path.name, unpacked, MAX_WORKBOOK_BYTES)
        sheets = _load(path, results=True)
        if any(None in row for rows in sheets.values() for row in rows):
            # Scripts store a name such as =1+1 as a formula with no result.
            formulas = _load(path, results=False)
            sheets = {title: _filled_in(rows, formulas[title]) for title, rows in sheets.items()}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip and XML parsing raise
        raise InputError(
            f"{path.name} is not a readable Excel workbook ({error}). "
            "Save it again as .xlsx or as CSV."
        ) from error
    found = [_as_sheet(path, title, rows) for title, rows in sheets.items()]
    return [sheet for sheet in found if len(sheet)]


def _load(path: Path, *, results: bool) -> dict[str, _Rows]:
    from openpyxl import load_workbook

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        with closing(load_workbook(file, read_only=True, data_only=results)) as book:
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: list(_bounded_rows(sheet, path.name)) for sheet in visible}


def _bounded_rows(sheet: Any, name: str) -> Iterator[tuple[Any, ...]]:
    if sheet.max_row and sheet.max_column:
        check_values(name, sheet.max_row, sheet.max_column)
    sheet.reset_dimensions()  # some programs state too few rows
    width = 0
    with closing(sheet.iter_rows(values_only=True)) as rows:
        for count, row in enumerate(rows, 1):
            width = max(width, len(row))
            check_values(name, count, width)
            if count > _MAX_ROWS:
                raise ValueError("it claims more rows than Excel allows")
            yield row


def _filled_in(results: _Rows, formulas: _Rows) -> _Rows:
    return [
        tuple(formula if value is None else value for value, formula in zip(*pair, strict=True))
        for pair in zip(results, formulas, strict=True)
    ]


def _as_sheet(path: Path, title: str, rows: _Rows) -> Sheet:
    lines = {number: _joined(row) for number, row in enumerate(rows, 1)}
    kept = {number: line for number, line in lines.items() if line.strip(BLANKS)}
    return Sheet(f"{path.name} (sheet {title})", list(kept.values()), list(kept), "\t", title)


def _joined(row: Iterable[Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, str) and any(mark in value for mark in '"\t\r\n'):
            return '"' + value.replace('"', '""') + '"'
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        return "" if value is None else str(value)

    return "\t".join(map(text, row))
