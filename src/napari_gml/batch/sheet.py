"""A table with a row for each recording: its file, its labels, and settings of its own."""

import difflib
import os
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from napari_gml._utils.options import Option
from napari_gml.batch.jobs import Job, job_for
from napari_gml.errors import InputError
from napari_gml.io.atomic.replacement import PATH_SETTINGS
from napari_gml.io.tables import parse_numbers, read_records
from napari_gml.settings import Settings, all_options, with_one_roi_source

_FILE_HEADERS = ("file", "path", "filename", "recording", "movie", "input")
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_UNIT = re.compile(r"[(\[](.*)[)\]]")
_TYPO = 0.85  # a header this like a setting's name is taken for a slip, not a label


Rows: TypeAlias = str | Path | pd.DataFrame  # a CSV file or workbook, or the table itself


def read_sheet(given: Rows, settings: Settings) -> list[Job]:
    """A job for each row. A bad value fails its own row; a bad header fails the sheet.

    Relative paths start at the sheet's folder, or at the working folder for a DataFrame.
    """
    records = records_of(given, settings, _FILE_HEADERS)
    name, folder = (
        records.attrs["name"],
        Path() if isinstance(given, pd.DataFrame) else Path(given).parent,
    )
    headers = {_key(header): header for header in records.columns}
    file_column = next((headers[key] for key in _FILE_HEADERS if key in headers), None)
    if file_column is None:
        raise InputError(
            f"{name} has no column 'file'. Give it the headers file, rois, fps, condition."
        )
    options = _options(name, [header for header in records.columns if header != file_column])
    return [
        _job(records.loc[[line]], file_column, options, settings, folder) for line in records.index
    ]


def records_of(given: Rows, settings: Settings, expected: Collection[str]) -> pd.DataFrame:
    """A table as `read_records` gives it: as text, with headers in lower case."""
    if isinstance(given, str | os.PathLike):
        return read_records(Path(given), settings.recording, expected)
    if not isinstance(given, pd.DataFrame) or given.empty:
        raise InputError("Give the sheet or plate map as a path, or as a DataFrame with rows.")
    if not pd.api.types.is_integer_dtype(given.index):  # such as the rows A, B, ... of a plate
        given = given.reset_index(allow_duplicates=True)
    records = given.astype(object).map(_as_text)
    records.columns = [str(header).strip().lower() for header in given.columns]
    if records.columns.has_duplicates:
        raise InputError("The table has two columns of one name. Rename one.")
    records.index = range(1, len(records) + 1)
    records.attrs = {"name": "The table", "notes": (), "delimiter": ";", "decimal": "auto"}
    return records


def _as_text(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    return f"{value:.12g}" if isinstance(value, float) else str(value).strip()


def _key(header: str) -> str:
    """``Frame rate (Hz)`` and ``frame_rate`` are the same header."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", header)).casefold().replace("μ", "u")


def _options(name: str, headers: list[str]) -> dict[str, Option]:
    """The setting that each header names, by its name or by its label in the dock."""
    every = [option for group in all_options().values() for option in group]
    known = {_key(o.label): o for o in every} | {_key(o.name): o for o in every}
    known |= {"roi": known["rois"], "pixelsizeum": known["pixelsize"], "frameratehz": known["fps"]}
    for header in headers:
        close = difflib.get_close_matches(_key(header), known, n=1, cutoff=_TYPO)
        if close and _key(header) not in known:
            raise InputError(
                f"{name} has a column '{header}'. Name it '{known[close[0]].name}' if it is that "
                "setting, or less like it if it is a label of your own."
            )
    options = {header: known[_key(header)] for header in headers if _key(header) in known}
    for header, option in options.items():
        unit = _UNIT.search(header)
        if unit and option.unit and _key(unit[1]) != _key(option.unit):
            raise InputError(f"{name} has a column '{header}'. Give that setting in {option.unit}.")
    return options


def _job(
    record: pd.DataFrame,
    file_column: str,
    options: dict[str, Option],
    settings: Settings,
    folder: Path,
) -> Job:
    row = {str(header): str(text).strip() for header, text in record.iloc[0].items()}
    file, name = row.pop(file_column), row.pop("name", "")
    fault = "" if file else f"Line {record.index[0]} of the sheet names no file. Fill it in."
    try:
        values = {
            option.name: _value(record, header, option, folder)
            for header, option in options.items()
            if row[header]
        }
        settings = settings.updated(**_with_one_roi_source(values))
    except InputError as error:
        fault = fault or str(error)
    job = job_for(_path(file or f"line {record.index[0]}"), settings, folder)
    labels = {header: text for header, text in row.items() if header not in options}
    job = replace(job, name=name or job.name, named=bool(name))
    return replace(job, labels=labels, fault=fault, notes=record.attrs["notes"])


def _value(record: pd.DataFrame, header: str, option: Option, folder: Path) -> Any:
    text = str(record[header].iloc[0]).strip()
    if option.name in PATH_SETTINGS:
        return folder / _path(text)
    if option.kind is bool:
        return _TRUTHS.get(text.casefold(), text)
    if option.kind is str:
        return text.casefold() if option.choices else text
    number = float(parse_numbers(record, header, required=True)[0, 0])
    return int(number) if option.kind is int and number.is_integer() else number


def _path(text: str) -> Path:
    """A sheet made on Windows may be run on a cluster."""
    return Path(text.replace("\\", "/"))


def _with_one_roi_source(values: dict[str, Any]) -> dict[str, Any]:
    """A row's own ROIs replace those of the shared settings, of whatever kind."""
    typed = values["rois"].name.casefold() if "rois" in values else ""
    if typed == "detect":
        values = values | {"rois": None, "detect": True}
    elif re.fullmatch(r"\d+ ?[x×] ?\d+", typed):
        values = values | {"rois": None, "grid": typed}
    return with_one_roi_source(values)
