"""Which series of a table are cells, and their ids, by the habits of the program that wrote it."""

import re
from collections import Counter

from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.tables.sheet import as_typed, plain

# ImageJ's Set Measurements. Multi Measure adds the ROI's number, or its name in brackets.
_MEASURE = re.compile(
    r"(Area|Mean|StdDev|Mode|Min|Max|X|Y|XM|YM|Perim\.|BX|BY|Width|Height|Major|Minor|Angle"
    r"|Circ\.|Feret|FeretX|FeretY|FeretAngle|MinFeret|AR|Round|Solidity|IntDen|RawIntDen|Median"
    r"|Skew|Kurt|%Area|Slice|Ch|Frame|MinThr|MaxThr|Length)(?:([0-9]+)|\((.+)\))?",
    re.IGNORECASE,
)
_BRIGHTNESS = ("mean", "rawintden", "intden", "median")
_OF_ALL_CELLS = {"average", "mean", "err", "sem", "sd", "total", "sum"}
_CNMF = re.compile(r"(.+)[ _](C|C_raw)", re.IGNORECASE)


def cell_series(names: list[str], source: str) -> tuple[dict[int, str], list[str]]:
    """The id of each series that is a cell, by its index, and notes on those left out."""
    ids, notes = _imagej(names, source) or _cnmf(names) or _named(names)
    twice = [name for name, count in Counter(ids.values()).items() if count > 1]
    if twice:
        raise InputError(f"{source} has two cells named {quoted(twice)}. Give each its own name.")
    return ids, notes


def _imagej(names: list[str], source: str) -> tuple[dict[int, str], list[str]] | None:
    found = {
        index: match for index, name in enumerate(names) if (match := _MEASURE.fullmatch(name))
    }
    others = {plain(name) for index, name in enumerate(names) if index not in found}
    measures = {match[1].lower() for match in found.values()}
    wanted = next((measure for measure in _BRIGHTNESS if measure in measures), None)
    if not found or others - _OF_ALL_CELLS or (wanted is None and len(measures) == 1):
        return None  # X1, X2 and so on are R's names for plain columns
    if wanted is None:
        raise InputError(
            f"{source} holds positions or shapes ({quoted(names)}), but no brightness. "
            "In ImageJ, tick 'Mean gray value' under Set Measurements and measure again."
        )
    kept = {index: match for index, match in found.items() if match[1].lower() == wanted}
    return {index: match[2] or match[3] or "1" for index, match in kept.items()}, []


def _cnmf(names: list[str]) -> tuple[dict[int, str], list[str]] | None:
    """CNMF gives each cell twice; counting both would link every cell to its own copy."""
    found = [match for name in names if (match := _CNMF.fullmatch(name))]
    raw = {index: match[1] for index, match in enumerate(found) if match[2].lower() == "c_raw"}
    if len(found) < len(names) or {match[1] for match in found} != set(raw.values()):
        return None
    if len(raw) == len(names):
        return raw, []
    return raw, ["Cells are listed twice. The measured traces (C_raw) were read, not the fits (C)."]


def _named(names: list[str]) -> tuple[dict[int, str], list[str]]:
    ids = {index: as_typed(name) or str(index + 1) for index, name in enumerate(names)}
    cells = {index: name for index, name in ids.items() if plain(name) not in _OF_ALL_CELLS}
    if not cells or len(cells) == len(ids):
        return ids, []
    summaries = [name for index, name in ids.items() if index not in cells]
    return cells, [f"Left out as summaries of the cells: {quoted(summaries)}."]
