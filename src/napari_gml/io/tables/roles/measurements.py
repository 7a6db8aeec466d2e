"""Which columns of a table are cells, and their ids, where a program measures several things."""

import re
from collections import Counter
from functools import partial

from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.choices import choose, left_out, no_effect, pick
from napari_gml.io.tables.headers import (
    LIGHT,
    MARKERS,
    MEANS,
    NOT_LIGHT,
    OF_ALL_CELLS,
    is_background,
    may_be_light,
    plain,
    words,
)
from napari_gml.io.tables.text.sheet import as_typed
from napari_gml.settings import RecordingSettings

Measured = dict[int, tuple[str, str]]  # the ROI and the measurement of each column, by its index
_Cells = tuple[dict[int, str], tuple[str, ...]]  # the id of each column that is a cell, and notes

# ImageJ's Set Measurements. Multi Measure adds the ROI's number, or its name in brackets.
_IMAGEJ = re.compile(
    r"(Area|Mean|StdDev|Mode|Min|Max|X|Y|XM|YM|Perim\.|BX|BY|Width|Height|Major|Minor|Angle"
    r"|Circ\.|Feret|FeretX|FeretY|FeretAngle|MinFeret|AR|Round|Solidity|IntDen|RawIntDen|Median"
    r"|Skew|Kurt|%Area|Slice|Ch|Frame|MinThr|MaxThr|Length)(?:([0-9]+)|\((.+)\))?",
    re.IGNORECASE,
)
_IMAGEJ_BRIGHTNESS = ("mean", "rawintden", "intden", "median")
_CNMF = re.compile(r"(.+)[ _](C|C_raw)", re.IGNORECASE)
_NUMBERED_ROI = re.compile(r"(?<![a-z])(?:roi|region|cell|neuron|r|#)[ _.#-]?[0-9]+", re.IGNORECASE)
_CHANNEL_NUMBER = re.compile(r"(?:ch|channel|ratio|\bw)[ _]?[0-9](?![0-9])|[3-6][0-9]{2}", re.I)
_BACKGROUND = "Left out as background, and not subtracted from the cells"
_NOT_A_CELL = re.compile(
    r"area|stim(?:ulus|uli|ulation)?|trigger|ttl|trial|sweep|markers?|events?|likelihood|focus|ch|channel"
    r"|(?:run(?:ning)?|wheel)?(?:speed|velocity)(?:cms|ms)?|temp(?:erature)?c?|licks?|reward|pupil"
    r"|(?:[xyz]?pos(?:ition)?[xyz]?|[xyz])(?:cm|mm|um|px|pixels)?|heading|headdirection|angle"
)


def cell_columns(names: list[str], source: str, settings: RecordingSettings) -> _Cells:
    """The id of each column that is a cell, by its index, and notes on those left out."""
    cells, notes = _without_others(names, source)
    found = _imagej(cells, source, settings) or _cnmf(cells, settings)
    if not found and (measured := _measured(cells)):
        found = one_measurement(measured, source, settings)
    if found:
        return found[0], found[1] + notes
    unused = no_effect(
        source, "one trace a cell", dataset=settings.dataset, channel=settings.channel
    )
    return {i: as_typed(name) or str(i + 1) for i, name in cells.items()}, notes + unused


def one_measurement(
    measured: Measured, source: str, settings: RecordingSettings, default: str | None = None
) -> _Cells:
    """One column for each ROI: counting two would link every cell to its own copy."""
    names = list(dict.fromkeys(name for _, name in measured.values()))
    chosen, notes = choose_measurement(names, source, settings, default)
    ids = {index: roi for index, (roi, name) in measured.items() if name == chosen}
    behind = [roi for roi in ids.values() if is_background(roi)]
    if behind and len(behind) < len(ids):
        ids = {index: roi for index, roi in ids.items() if roi not in behind}
        notes += left_out(_BACKGROUND, behind)
    return ids, notes


def choose_measurement(
    names: list[str], source: str, settings: RecordingSettings, default: str | None = None
) -> tuple[str, tuple[str, ...]]:
    """What --dataset or --channel names; else the only ratio, or the only mean brightness."""
    light = [name for name in names if may_be_light(name)]
    ratios = [name for name in light if "ratio" in words(name)]
    light = [name for name in light if name not in ratios]
    means = [name for name in light if words(name) & MEANS]
    light = means or [name for name in light if words(name) & LIGHT] or light
    if settings.dataset:
        whole = [name for name in names if plain(name) == plain(settings.dataset)]
        part = [name for name in names if plain(settings.dataset) in plain(name)]
        matches = whole or [name for name in part if name in light + ratios] or part
        chosen = choose(
            source, "measurement", matches or names, None if matches else settings.dataset
        )
    elif not light + ratios and default is None:
        raise InputError(
            f"{source} holds {quoted(names)}, but no brightness. Export each ROI's mean intensity, "
            "or name the measurement to read with --dataset."
        )
    elif settings.channel and default is None:
        chosen = (light or ratios)[pick(source, "channel", light or ratios, settings.channel)]
    else:
        chosen = default or choose(source, "measurement for each ROI", ratios or light, None)
    others = [name for name in names if name != chosen]
    note = f"Each ROI's '{chosen}' was read. Left out, unless named by --dataset"
    return chosen, left_out(note, others)


def names_light(name: str) -> bool:
    """Whether the name says that it is a brightness, as a spike's amplitude does not."""
    return may_be_light(name) and bool(words(name) & LIGHT - {"value", "ch", "channel"})


def _without_others(names: list[str], source: str) -> _Cells:
    """The names that may be cells: not the background, a summary, a stimulus or behaviour."""
    cells, notes = dict(enumerate(names)), tuple[str, ...]()
    keys = {index: plain(name) for index, name in cells.items() if name}
    is_lettered = sum(len(key) == 1 for key in keys.values()) > 3  # cells named A to Z
    if all(_IMAGEJ.fullmatch(name) for name in names) and set(keys.values()) != {"x", "y"}:
        return cells, ()
    others = [i for i, key in keys.items() if _NOT_A_CELL.fullmatch(key) and not is_lettered]
    numbered = {i for i, key in keys.items() if re.search("[0-9]", key)}
    if 2 * len(numbered) > len(names):  # then Sweep_Start or 'Stim TTL' stands out
        others += [i for i in keys.keys() - numbered - set(others) if words(names[i]) & MARKERS]
    if len(others) == len(names):
        raise InputError(
            f"{source} holds positions, shapes or behaviour ({quoted(names)}), but no brightness. "
            "Give a table of traces; the positions of cells go under --positions."
        )
    groups = {
        _BACKGROUND: [i for i in keys if is_background(names[i])],
        "Left out, as their names are not those of cells": others,
        "Left out as summaries of the cells": [i for i in keys if keys[i] in OF_ALL_CELLS],
    }
    for note, indices in groups.items():
        if len(indices) < len(cells):
            notes += left_out(note, [cells.pop(index) for index in indices])
    return cells, notes


def _imagej(names: dict[int, str], source: str, settings: RecordingSettings) -> _Cells | None:
    found = {index: match for index, name in names.items() if (match := _IMAGEJ.fullmatch(name))}
    spelling = {match[1].lower(): match[1] for match in found.values()}
    wanted = next((spelling[name] for name in _IMAGEJ_BRIGHTNESS if name in spelling), None)
    if len(found) < len(names) or (wanted is None and len(spelling) == 1):
        return None  # X1, X2 and so on are R's names for plain columns
    if wanted is None and not settings.dataset:
        raise InputError(
            f"{source} holds positions or shapes ({quoted([*names.values()])}), but no brightness. "
            "In ImageJ, tick 'Mean gray value' under Set Measurements and measure again."
        )
    measured = {i: (m[2] or m[3] or "1", spelling[m[1].lower()]) for i, m in found.items()}
    ids, notes = one_measurement(measured, source, settings, wanted)
    return ids, notes + no_effect(source, "one channel", channel=settings.channel)


def _cnmf(names: dict[int, str], settings: RecordingSettings) -> _Cells | None:
    """CNMF gives each cell twice: as measured (C_raw) and as fitted (C)."""
    found = {index: match for index, name in names.items() if (match := _CNMF.fullmatch(name))}
    measured = {i: (m[1], "C_raw" if len(m[2]) > 1 else "C") for i, m in found.items()}
    raw = {roi for roi, name in measured.values() if name == "C_raw"}
    if len(found) < len(names) or {roi for roi, _ in measured.values()} != raw:
        return None
    return one_measurement(measured, "The table", settings, "C_raw")


def _measured(names: dict[int, str]) -> Measured | None:
    """Names such as 'ROI 1 Area' and 'ROI 1 340', if every ROI has the same measurements.

    Exc1, Exc2, Inh1, Inh2 are four cells, so a word must show that something is measured.
    """
    for split in (_around_roi, _at_first_word, _at_last_word, *_AFTER_NUMBER):
        measured = {index: parts for index, name in names.items() if (parts := split(name))}
        rois, kinds = ({parts[side] for parts in measured.values()} for side in (0, 1))
        is_whole = len(set(measured.values())) == len(rois) * len(kinds) == len(names)
        known = sum(
            bool(words(kind) & (LIGHT | NOT_LIGHT) - {"f", "x", "y", "z"}) for kind in kinds
        )
        are_measures = len(kinds) > 1 and 2 * known >= len(kinds) and len(rois) > (known < 2)
        if is_whole and are_measures and (split is _around_roi or not _number_cells(kinds)):
            return measured
    return None


def _number_cells(kinds: set[str]) -> bool:
    """Whether names differ in a number that is no channel or wavelength, as dff_1 and dff_2 do."""
    forms = Counter(re.sub(r"[0-9]+", "#", kind) for kind in kinds)
    alike = [kind for kind in kinds if forms[re.sub(r"[0-9]+", "#", kind)] > 1]
    channels = {(re.sub(r"[0-9]+", "#", k), *_CHANNEL_NUMBER.findall(k)) for k in alike}
    return max(forms.values()) > 4 or len(channels) < len(alike)


def _around_roi(name: str) -> tuple[str, str] | None:
    match = _NUMBERED_ROI.search(name)
    if match is None:
        return None
    rest = " ".join(filter(None, (part.strip(" _-.:()[]") for part in name.split(match[0], 1))))
    return match[0], rest or "trace"


def _at_first_word(name: str) -> tuple[str, str] | None:
    match = re.fullmatch(r"([^\W_]+)[ _.:(-]+(.+?)\)?", name)
    return (match[1], match[2]) if match and may_be_light(match[1]) else None


def _at_last_word(name: str) -> tuple[str, str] | None:
    match = re.fullmatch(r"(.+?)[ _.:-]*([0-9]+)", name)
    return (match[2], match[1]) if match else None


def _after_number(start: str, name: str) -> tuple[str, str] | None:
    match = re.fullmatch(rf"({start}[0-9]+)[ _.:(\[-]+(.+?)[)\]]?", name)
    return (match[1], match[2]) if match and may_be_light(match[1]) else None


_AFTER_NUMBER = (partial(_after_number, "[^0-9]*"), partial(_after_number, ".*"))  # first, last
