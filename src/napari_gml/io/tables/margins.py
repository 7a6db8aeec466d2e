"""Rows that people add around a table: units below the header, and totals below the data."""

from napari_gml.io.tables.sheet import plain
from napari_gml.io.tables.timing import is_time, time_unit_s

MOST_TITLE_ROWS = 100

_UNITS = {"s", "sec", "seconds", "ms", "min", "px", "pixel", "pixels", "um", "mm"}
_UNITS |= {"", "au", "arbunits", "adu", "counts", "dff", "dff0", "δff", "δff0", "frames"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "sd", "min", "max", "count"}


def is_units_row(cells: list[str]) -> bool:
    return any(cells) and all(plain(cell) in _UNITS for cell in cells)


def with_time_unit(header: list[str], units: list[str]) -> list[str]:
    """The header, with the unit from the row below added to the time's name."""
    named = [f"{name} {unit}" for name, unit in zip(header, units, strict=False)]
    return [
        named[i] if i < len(named) and is_time(name) and time_unit_s(named[i]) else name
        for i, name in enumerate(header)
    ]


def is_summary_row(cells: list[str]) -> bool:
    """Total, Mean and the like; ImageJ's Summarize puts a row number before the word."""
    return any(plain(word) in _SUMMARIES for word in [cell for cell in cells if cell][:2])
