"""Excel workbooks (.xlsx and .xls), each sheet as rows of text."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from napari_gml.errors import InputError, import_extra
from napari_gml.io.tables.refusals import MAX_WORKBOOK_BYTES, check_bytes, check_values, parsing
from napari_gml.io.tables.sheet import BLANKS, Sheet

_MAX_ROWS = 2**20  # Excel's own limit
_NO_RESULT = re.compile(rb"</f>(?!<v>[^<])")

_Rows = dict[int, tuple[Any, ...]]  # by their number, without the empty ones


def read_xlsx(path: Path, max_rows: int | None = None, title: str | None = None) -> list[Sheet]:
    """The visible sheets that hold anything, or only the one with this title."""
    with parsing(path, "Excel workbook"):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_bytes(path.name, unpacked, MAX_WORKBOOK_BYTES)
            sheet_files = (name for name in archive.namelist() if "worksheets/" in name)
            lacks_results = any(_NO_RESULT.search(archive.read(name)) for name in sheet_files)
        sheets = _load(path, max_rows, title, results=True)
        if lacks_results:  # scripts store a name such as =1+1 as a formula with no result
            formulas = _load(path, max_rows, title, results=False)
            sheets = {name: _filled_in(rows, formulas[name]) for name, rows in sheets.items()}
    return _as_sheets(path, sheets)


def read_xls(path: Path, max_rows: int | None = None, title: str | None = None) -> list[Sheet]:
    """The same for the format of Excel 2003 and before."""
    check_bytes(path.name, path.stat().st_size, MAX_WORKBOOK_BYTES)
    content = path.read_bytes()
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError(f"{path.name} has a password. Save it without one, as .xlsx or as CSV.")
    xlrd = import_extra("xlrd", "xls", "Reading .xls workbooks")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:  # in days
            minutes, seconds = divmod(round(cell.value * 86400, 4), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:07.4f}"
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    with parsing(path, "Excel workbook (.xls or .xlsx)"):
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
        sheets = {
            sheet.name: dict(
                islice(
                    _used((tuple(map(value, row)) for row in sheet.get_rows()), path.name), max_rows
                )
            )
            for sheet in book.sheets()
            if not sheet.visibility and title in (None, sheet.name)
        }
    return _as_sheets(path, sheets)


def _load(
    path: Path, max_rows: int | None, title: str | None, *, results: bool
) -> dict[str, _Rows]:
    from openpyxl import load_workbook

    sheets = {}
    with (
        path.open("rb") as file,
        closing(load_workbook(file, read_only=True, data_only=results)) as book,
    ):
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible" and title in (None, sheet.title):
                # The stated size may be too small, or reach to one formatted, empty cell.
                sheet.reset_dimensions()
                with closing(sheet.iter_rows(values_only=True)) as rows:
                    sheets[sheet.title] = dict(islice(_used(rows, path.name), max_rows))
    return sheets


def _used(rows: Iterable[tuple[Any, ...]], name: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    size = 0
    for number, row in enumerate(rows, 1):
        size += len(row)
        check_values(name, size, 1)
        if number > _MAX_ROWS:
            raise ValueError("it claims more rows than Excel allows")
        if any(value is not None and str(value).strip(BLANKS) for value in row):
            yield number, row


def _filled_in(results: _Rows, formulas: _Rows) -> _Rows:
    return {
        number: tuple(
            formula if value is None else value
            for value, formula in zip_longest(results.get(number, ()), row)
        )
        for number, row in formulas.items()
    }


def _as_sheets(path: Path, sheets: dict[str, _Rows]) -> list[Sheet]:
    found = []
    for title, rows in sheets.items():
        lines = {number: _joined(row) for number, row in rows.items()}
        kept = {number: line for number, line in lines.items() if line.strip(BLANKS)}
        name = f"{path.name} (sheet {title})"
        found.append(Sheet(name, list(kept.values()), list(kept), "\t", title))
    return [sheet for sheet in found if len(sheet)]


def _joined(row: Iterable[Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, str) and any(mark in value for mark in '"\t\r\n'):
            return '"' + value.replace('"', '""') + '"'
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        return "" if value is None else str(value)

    return "\t".join(map(text, row))
