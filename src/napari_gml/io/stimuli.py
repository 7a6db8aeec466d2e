"""A table of stimuli: time_s, and optionally stimulus (its kind) and duration_s."""

import re
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.text import quoted
from napari_gml.errors import InputError
from napari_gml.io.tables.headers import plain, stated_unit_s
from napari_gml.io.tables.layout.columns import numbered
from napari_gml.io.tables.records import (
    Records,
    as_labels,
    find_column,
    parse_numbers,
    read_records,
)
from napari_gml.io.tables.text.numbers import clock_seconds, is_text
from napari_gml.model.recording import Stimuli
from napari_gml.settings import RecordingSettings

# Ours first; then those of BIDS (onset, trial_type) and of NWB (start_time, stop_time).
_ONSET: tuple[str, ...] = ("time", "onset", "start", "onsettime", "starttime", "stimulustime")
_ONSET += ("stimtime", "timestamp", "eventtime")
_DURATION, _END = ("duration", "stimulusduration"), ("stop", "end", "offset", "stoptime", "endtime")
_KIND = ("stimulus", "kind", "stim", "trialtype", "type", "condition", "name", "label")
_LIKELY_KIND = re.compile(r"(?:event|stim|stimulus|treatment|drug|odou?r)s?(?:type|name|id|code)?")
_HEADERS = {
    *_KIND,
    *(name + unit for name in _ONSET + _DURATION + _END for unit in ("", "s", "ms")),
}
_UNNAMED = "stimulus"


def read_stimuli(path: str | Path, settings: RecordingSettings | None = None) -> Stimuli:
    """Read a table of stimuli, in which times with no unit are seconds.

    Parameters
    ----------
    path
        A CSV file or workbook with a row for each presentation.
    settings
        They give the encoding and the decimal mark.

    Returns
    -------
    Stimuli
        Each presentation once, in order of time, with its onset and duration in seconds.
    """
    records = read_records(path, settings, _HEADERS)
    name = records.attrs["name"]
    times = _seconds(records, _ONSET, required=True)
    if times is None:
        raise InputError(
            f"{name} has no column time_s; its header is {quoted(list(records.columns))}. Give it "
            "one, with the onset of each stimulus in seconds from the start of the recording."
        )
    durations = _seconds(records, _DURATION)
    if durations is None:
        ends = _seconds(records, _END)
        durations = np.zeros(len(times)) if ends is None else ends - times
    if (durations < 0).any():
        line = records.index[int(np.argmax(durations < 0))]
        raise InputError(f"{name}, line {line}: the stimulus ends before it starts. Correct that.")
    column, notes = _kind_column(records)
    kinds = as_labels(list(records[column]) if column else [""] * len(times))
    names, index = numbered([kind or _UNNAMED for kind in kinds])
    onsets, lengths, index = np.unique(
        np.c_[times, np.nan_to_num(durations), index], axis=0
    ).T.copy()
    return Stimuli(onsets, lengths, index.astype(np.intp), names, records.attrs["notes"] + notes)


def _kind_column(records: Records) -> tuple[str | None, tuple[str, ...]]:
    """The column that names the kinds; or else a note on those that might."""
    if column := find_column(records, _KIND):
        return column, ()
    timed = re.compile(rf"(?:{'|'.join(_ONSET + _DURATION + _END)})s?")
    others = [n for n in records if n and not timed.fullmatch(plain(stated_unit_s(n)[0]))]
    # Numbers that never repeat only count the rows.
    others = [n for n in others if any(map(is_text, records[n])) or not records[n].is_unique]
    others = [name for name in others if records[name].nunique() > 1]
    if likely := [name for name in others if _LIKELY_KIND.fullmatch(plain(name))]:
        return likely[0], ()
    note = (
        f"All stimuli in {records.attrs['name']} count as one kind, and {quoted(others)} was "
        "ignored. To tell kinds apart, name their column 'stimulus'."
    )
    return None, (note,) * bool(others)


def _seconds(records: Records, names: tuple[str, ...], required: bool = False) -> Floats | None:
    """The first of these columns that the table has, from whatever unit its header states."""
    for name in names:
        for column in records.columns:
            stem, unit = stated_unit_s(column)
            if plain(stem) in (name, name + "s"):
                cells = list(records[column])
                # Dates say nothing of the recording's clock; 1:02.5 and '62.5 s' do.
                written = None if re.match(r"\d{4}-", cells[0]) else clock_seconds(cells)
                if written is not None:
                    return written
                return parse_numbers(records, column, required=required)[:, 0] * (unit or 1)
            if re.fullmatch(rf"{name}(?:in)?(?:frame|sample)s?", plain(column)):
                raise InputError(
                    f"{records.attrs['name']} gives '{column}', which is not in seconds. Divide it "
                    "by the frame rate, and name the columns time_s and duration_s."
                )
    return None
