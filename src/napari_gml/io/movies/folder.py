"""Which files of a folder make one recording, judged by their names."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from napari_gml._utils.text import natural_key, some_of
from napari_gml.errors import InputError
from napari_gml.io.movies.axes import MOST_COLOURS, pick
from napari_gml.settings import RecordingSettings

_DIGITS = re.compile(r"([0-9]+)")
# What a number means, by the word before it: Ch2, channel001, w1, Pos0, s3, z05.
_MEANINGS = {
    "C": ("channel", r"c|ch|chan|channel|w"),
    "P": ("stage_position", r"s|xy|pos|position"),
    "Z": ("plane", r"z|plane"),
}


def name_pattern(path: Path) -> str:
    """The name with # for each number."""
    return _DIGITS.sub("#", path.stem).casefold() + path.suffix.lower()


def in_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: natural_key(path.stem))


def one_recording(
    folder: Path,
    paths: list[Path],
    dataset: str | None,
    is_still: Callable[[Path], bool],
    parts_of: Callable[[Path], list[Path]],
) -> list[Path]:
    """The files of one name pattern or one set. Lone images, such as labels, are passed over."""
    wanted = [path for path in paths if (dataset or "").casefold() in path.name.casefold()] or paths
    groups: dict[str, list[Path]] = {}
    for path in in_order(wanted):
        groups.setdefault(name_pattern(path), []).append(path)
    series = list(groups.values())
    if len(series) > 1:
        series = [group for group in series if len(group) > 1 or not is_still(group[0])]
        series = _with_unnumbered_first(series)
    every = [path for group in series for path in group]
    if len(series) > 1 and set(every) <= set(parts_of(every[0])):
        return every
    if len(series) == 1:
        return series[0]
    if not series:
        raise InputError(f"{folder.name} holds no movie and no numbered images. Check the path.")
    raise InputError(
        f"{folder.name} holds several recordings ({some_of([group[0].name for group in series])}). "
        "Give one file, pick a series with --dataset and a part of its name, "
        "or analyse them all with napari-gml batch."
    )


def picked_by_name(
    name: str, paths: list[Path], settings: RecordingSettings
) -> tuple[list[Path], RecordingSettings]:
    """The files of the chosen channel, position and plane, and the settings left to apply."""
    for letter, (setting, words) in _MEANINGS.items():
        fields = [_DIGITS.split(path.stem) for path in paths]
        columns = list(zip(*fields, strict=False))
        varying = [i for i in range(1, len(columns), 2) if len(set(columns[i])) > 1]
        for i in varying:
            values = sorted({int(value) for value in columns[i]})
            # The only number that changes is time, whatever it is called, unless it is so few.
            is_time = len(varying) == 1 and (letter == "Z" or len(values) > MOST_COLOURS)
            if re.search(rf"(?<![a-z])({words})[-_ ]?$", fields[0][i - 1], re.I) and not is_time:
                chosen = values[pick(name, letter, len(values), settings)]
                paths = [p for p, v in zip(paths, columns[i], strict=True) if int(v) == chosen]
                settings = replace(settings, **{setting: None})  # type: ignore[arg-type]
                break
    return paths, settings


def _with_unnumbered_first(series: list[list[Path]]) -> list[list[Path]]:
    """Join movie.tif to movie_1.tif, movie_2.tif: many programs number only the later parts."""
    if len(series) != 2:
        return series
    first, rest = sorted(series, key=lambda group: len(group[0].name))
    start, dot, ending = first[0].name.partition(".")
    later = re.compile(re.escape(start) + r"[-_ @(]*X?[0-9]+\)?" + re.escape(dot + ending))
    joins = len(first) == 1 and all(later.fullmatch(path.name) for path in rest)
    return [first + rest] if joins else series
