"""A table of stimuli: time_s, and optionally stimulus (its kind) and duration_s."""

from pathlib import Path

import numpy as np

from napari_gml._utils.text import natural_key, quoted
from napari_gml.errors import InputError
from napari_gml.io.tables import find_column, parse_names, parse_numbers, read_records
from napari_gml.model.recording import Stimuli
from napari_gml.settings import RecordingSettings

_TIME, _KIND, _DURATION = ("times", "time", "onsets"), ("stimulus", "kind"), ("durations",)


def read_stimuli(path: str | Path, settings: RecordingSettings | None = None) -> Stimuli:
    records = read_records(path, settings, {*_TIME, *_KIND, *_DURATION})
    name = records.attrs["name"]
    time, kind, duration = (find_column(records, names) for names in (_TIME, _KIND, _DURATION))
    if time is None or records.empty:
        raise InputError(
            f"{name} lists no stimuli; its header is {quoted(list(records.columns))}. Give it a "
            "column time_s, with a row for each stimulus."
        )
    times = parse_numbers(records, time, required=True)[:, 0]
    durations = np.nan_to_num(parse_numbers(records, duration)[:, 0]) if duration else 0 * times
    if (durations < 0).any():
        line = records.index[int(np.argmax(durations < 0))]
        raise InputError(f"{name}, line {line}: the duration is negative. Give it in seconds.")
    kinds = parse_names(records, kind) if kind else ["stimulus"] * len(times)
    names = sorted(set(kinds), key=natural_key)
    number = {text: index for index, text in enumerate(names)}
    order = np.argsort(times, kind="stable")
    numbers = np.array([number[text] for text in kinds])
    return Stimuli(times[order], durations[order], numbers[order], tuple(names))
