"""The sheets of a file: those of an Excel workbook, or the one of a text file."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from napari_gml.errors import InputError, import_extra
from napari_gml.io.limits import MAX_PACKED_BYTES, accessing, check_bytes, check_values, parsing
from napari_gml.io.tables.text.sheet import BLANKS, HEAD_ROWS, Sheet, read_text, sheet_of

# Excel 97 to 2003; then Excel 2, 3 and 4, which some instruments still write.
_XLS_MARKS = (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00")
_MAX_ROWS = 2**20  # Excel's own limit
_NO_RESULT = re.compile(rb"</f>(?!<v>[^<])")

_Rows = dict[int, tuple[Any, ...]]  # by their number, without the empty ones


def read_sheets(
    path: Path, encoding: str | None, only_head: bool = False, title: str | None = None
) -> list[Sheet]:
    """The visible sheets that hold anything, or only the one with this title; at least one."""
    with accessing(path):
        with path.open("rb") as file:
            mark = file.read(4)
        if mark == b"PK\x03\x04" or mark in _XLS_MARKS:
            read = _read_xls if mark in _XLS_MARKS else _read_xlsx
            found = read(path, HEAD_ROWS if only_head else None, title)
            sheets = [
                _as_sheet(path, name, rows, only_head) for name, rows in found.items() if rows
            ]
        else:
            sheets = [read_text(path, encoding, only_head)]
    if not any(sheets):
        raise InputError(f"{path.name} is empty. Export the table again.")
    return sheets


def _read_xlsx(path: Path, max_rows: int | None, title: str | None) -> dict[str, _Rows]:
    with parsing(path, ".xlsx or CSV"):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_bytes(path.name, unpacked, MAX_PACKED_BYTES)
            sheet_files = (name for name in archive.namelist() if "worksheets/" in name)
            lacks_results = any(_NO_RESULT.search(archive.read(name)) for name in sheet_files)
        sheets = _load(path, max_rows, title, results=True)
        if lacks_results:  # scripts store a name such as =1+1 as a formula with no result
            formulas = _load(path, max_rows, title, results=False)
            sheets = {name: _filled_in(rows, formulas[name]) for name, rows in sheets.items()}
    return sheets


def _read_xls(path: Path, max_rows: int | None, title: str | None) -> dict[str, _Rows]:
    check_bytes(path.name, path.stat().st_size, MAX_PACKED_BYTES)
    content = path.read_bytes()
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError(f"{path.name} has a password. Save it without one, as .xlsx or as CSV.")
    xlrd = import_extra("xlrd", "xls", "Reading .xls workbooks")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:  # in days
            return datetime.timedelta(seconds=round(cell.value * 86400, 4))
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    with parsing(path, ".xlsx or CSV"):
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
        sheets = {}
        for sheet in book.sheets():
            if not sheet.visibility and title in (None, sheet.name):
                rows = (tuple(map(value, row)) for row in sheet.get_rows())
                sheets[sheet.name] = dict(islice(_used(rows, path.name), max_rows))
    return sheets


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
        check_values(name, size)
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


def _as_sheet(path: Path, title: str, rows: _Rows, only_head: bool) -> Sheet:
    lines = ((number, "\t".join(map(_as_text, row))) for number, row in rows.items())
    sheet = sheet_of(f"{path.name} (sheet {title})", lines, "\t")
    return replace(sheet, title=title, path=path, is_whole=not only_head or len(rows) < HEAD_ROWS)


def _as_text(value: Any) -> str:
    if isinstance(value, str) and any(mark in value for mark in '"\t\r\n'):
        return '"' + value.replace('"', '""') + '"'
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.year < 1900:  # a time before zero
        value -= datetime.datetime(1899, 12, 30)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
