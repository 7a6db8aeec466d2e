"""One recording saved as numbered files: which files belong to it, and joining them."""

import bisect
import itertools
import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import counted, natural_key, some_of
from napari_gml.errors import InputError
from napari_gml.io.choices import ChoiceNeeded
from napari_gml.io.movies.axes import MAX_COLOURS, SETTINGS, pick
from napari_gml.io.movies.reading import check_size
from napari_gml.io.movies.tiff.movie import tiff_set
from napari_gml.io.movies.timing import Stamps
from napari_gml.io.movies.track import Track
from napari_gml.model.frames import Frames
from napari_gml.settings import RecordingSettings

_DIGITS = re.compile(r"([0-9]+)")
# What a number means, by the word before it: Ch2, channel001, w1, Pos0, s3, z05.
_MEANINGS = {"C": "c|ch|chan|channel|w", "P": "s|xy|pos|position", "Z": "z|plane"}
# Of a file per frame, opening looks at this many of the first, the smallest and the largest.
_SAMPLED = 64

Opener = Callable[[Path], Track]
_Parts = dict[Path, Track | None]  # of the files that were tried; None for a damaged one


def name_pattern(path: Path) -> str:
    """The name with # for each number."""
    return _DIGITS.sub("#", path.stem).casefold() + path.suffix.lower()


def in_order(paths: Iterable[Path]) -> list[Path]:
    """The paths in the order 1, 2, 10."""
    return sorted(paths, key=lambda path: natural_key(path.stem))


def one_recording(folder: Path, paths: list[Path], is_still: Callable[[Path], bool]) -> list[Path]:
    """The files of one name pattern or one set. Lone images, such as labels, are passed over."""
    groups: dict[str, list[Path]] = {}
    for path in in_order(paths):
        groups.setdefault(name_pattern(path), []).append(path)
    series = list(groups.values())
    if len(series) > 1:
        series = [group for group in series if len(group) > 1 or not is_still(group[0])]
        series = _with_unnumbered_first(series)
    every = [path for group in series for path in group]
    if len(series) > 1 and set(every) <= set(tiff_set(every[0])):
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
) -> tuple[list[Path], RecordingSettings, tuple[str, ...]]:
    """The files of the chosen channel, position and plane, the settings left, and the choices."""
    choices: list[str] = []
    for letter, words in _MEANINGS.items():
        fields = [_DIGITS.split(path.stem) for path in paths]
        columns = list(zip(*fields, strict=False))
        varying = [i for i in range(1, len(columns), 2) if len(set(columns[i])) > 1]
        for i in varying:
            values = sorted({int(value) for value in columns[i]})
            # The only number that changes is time, whatever it is called, unless it is so few.
            is_time = len(varying) == 1 and (letter == "Z" or len(values) > MAX_COLOURS)
            if re.search(rf"(?<![a-z])({words})[-_ ]?$", fields[0][i - 1], re.I) and not is_time:
                index, choice = pick(name, letter, len(values), settings)
                choices.append(choice)
                numbered = zip(paths, columns[i], strict=True)
                paths = [path for path, value in numbered if int(value) == values[index]]
                settings = replace(settings, **{SETTINGS[letter]: None})  # type: ignore[arg-type]
                break
    return paths, settings, tuple(choices)


def _with_unnumbered_first(series: list[list[Path]]) -> list[list[Path]]:
    """Join movie.tif to movie_1.tif, movie_2.tif: many programs number only the later parts."""
    if len(series) != 2:
        return series
    first, rest = sorted(series, key=lambda group: len(group[0].name))
    start, dot, ending = first[0].name.partition(".")
    later = re.compile(re.escape(start) + r"[-_ @(]*X?[0-9]+\)?" + re.escape(dot + ending))
    joins = len(first) == 1 and all(later.fullmatch(path.name) for path in rest)
    return [first + rest] if joins else series


def join_files(paths: list[Path], open_part: Opener) -> Track:
    """The frames of ``paths`` one after the other."""
    with ExitStack() as opened:
        track = _joined_track(paths, _open_parts(paths, open_part, opened), open_part)
        return replace(track, close=opened.pop_all().close)


def _joined_track(paths: list[Path], parts: _Parts, open_part: Opener) -> Track:
    tracks = [part for part in parts.values() if part]
    first, name = tracks[0], f"The series {paths[0].name} to {paths[-1].name}"
    for path, part in parts.items():
        _check_alike(path, part or first, first)
    own = [parts.get(path, first) for path in paths]
    lengths = _lengths(own)
    skipped, numbering_notes = _skipped(paths, lengths)
    starts = [0, *itertools.accumulate(n + gap for n, gap in zip(lengths, skipped, strict=True))]
    check_size(name, starts[-1], *first.frames.shape[1:])
    found = np.zeros(starts[-1], bool)
    for start, part in zip(starts, own, strict=False):
        found[start + part.present if part else []] = True
    spans = zip(paths, starts, lengths, strict=False)
    unread = [path.name for path, start, n in spans if not found[start : start + n].all()]
    notes = [t.shortfall for t in tracks if len(t.present) < len(t.frames)]
    notes += dict.fromkeys(note for track in tracks for note in track.notes)
    cause = f"{some_of(unread)} cut off or damaged" if unread else "files are missing"
    return replace(
        first,
        frames=_joined(paths, starts, parts, first, open_part),
        notes=(*notes[:10], *numbering_notes, *_rate_notes(tracks)),
        found=found,
        cause=f"is incomplete ({cause})",
        label=name,
        stamps=_joined_stamps(own, starts) if len(parts) == len(paths) else None,
    )


def _lengths(parts: list[Track | None]) -> list[int]:
    """The frames that each part should have, which keep later times true.

    A part that cannot be read is taken to be as long as the longest. One that declares more than
    that has the count of the whole recording in its header.
    """
    longest = max(int(part.present[-1]) + 1 for part in parts if part)
    return [min(len(part.frames), longest) if part else longest for part in parts]


def _joined_stamps(parts: list[Track | None], starts: list[int]) -> Stamps | None:
    """The parts' stamps on one clock. Where a part's clock starts anew, it follows on directly."""
    clocks: list[tuple[int, Stamps, float]] = []
    end, end_frame, interval = -np.inf, 0, 0.0
    for start, part in zip(starts, parts, strict=False):
        if part is None or part.stamps is None:
            continue
        first, last = part.present[[0, -1]]
        began, ended = part.stamps(part.present[[0, -1]])
        if not np.isfinite(began + ended):
            continue
        offset = 0.0 if began > end else end + (start + first - end_frame) * interval - began
        clocks.append((start, part.stamps, offset))
        interval = (ended - began) / (last - first) if last > first else interval
        end, end_frame = ended + offset, start + last

    def stamps(frames: Ints) -> Floats:
        times = np.full(len(frames), np.nan)
        for start, own, offset in clocks:
            inside = (frames >= start) & (frames < starts[bisect.bisect_right(starts, start)])
            if inside.any():
                times[inside] = own(frames[inside] - start) + offset
        return times

    return stamps if clocks else None


def _open_parts(paths: list[Path], open_part: Opener, opened: ExitStack) -> _Parts:
    """Open all files, or a sample if that shows each to be a single frame."""
    parts: _Parts = {}
    faults: list[InputError] = []

    def add(chosen: list[Path]) -> None:
        for path in (path for path in chosen if path not in parts):
            try:
                parts[path] = part = opened.enter_context(closing(open_part(path)))
                if not len(part.present):
                    raise InputError(f"{part.shortfall} Copy it again from the original.")
            except ChoiceNeeded:
                raise
            except InputError as error:
                parts[path] = None
                faults.append(error)

    by_size = sorted(paths, key=lambda path: path.stat().st_size)
    add([*paths[:_SAMPLED], *by_size[:_SAMPLED], *by_size[-_SAMPLED:], paths[-1]])
    smallest_bad = all(parts[path] is None for path in by_size[:_SAMPLED])
    if smallest_bad or any(part and len(part.frames) > 1 for part in parts.values()):
        add(paths)
    if not any(parts.values()):
        raise faults[0]
    return parts


def _joined(
    paths: list[Path], starts: list[int], parts: _Parts, first: Track, open_part: Opener
) -> Frames:
    def read_into(start: int, out: Array) -> None:
        while len(out):
            number = bisect.bisect_right(starts, start) - 1
            count = min(starts[number + 1] - start, len(out))
            kept = parts.get(paths[number])
            with nullcontext(kept) if kept else closing(open_part(paths[number])) as part:
                _check_alike(paths[number], part, first)
                part.frames.read_into(start - starts[number], out[:count])
            start, out = start + count, out[count:]

    shape = (starts[-1], *first.frames.shape[1:])
    return replace(first.frames, shape=shape, read_into=read_into, files=tuple(paths))


def _check_alike(path: Path, part: Track, first: Track) -> None:
    mine, theirs = (
        f"{movie.frames.shape[1]} × {movie.frames.shape[2]} pixels of {movie.frames.dtype}"
        for movie in (part, first)
    )
    if mine != theirs:
        raise InputError(
            f"{path.name} has {mine}, but {Path(first.source).name} has {theirs}. "
            "Keep each recording in a folder of its own."
        )


def _skipped(paths: list[Path], lengths: list[int]) -> tuple[list[int], tuple[str, ...]]:
    """The frames to leave empty after each file, for numbers that an even count passes over.

    Their length is known only if the files are equally long, and most numbers are there.
    """
    none = [0] * len(paths)
    names = [_DIGITS.split(path.name) for path in paths]
    varying = [i for i, column in enumerate(zip(*names, strict=False)) if len(set(column)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0:
        return none, ()
    field = varying[0]
    numbers = [int(name[field]) for name in names]
    steps = [after - before for before, after in itertools.pairwise(numbers)]
    step = min(steps)
    if step < 1 or any(other % step for other in steps) or max(steps) == step:
        return none, ()
    absent = sum(steps) // step - len(steps)
    gaps = (range(a + step, b, step) for a, b in itertools.pairwise(numbers))
    before, digits, after = "".join(names[0][:field]), names[0][field], names[0][field + 1 :]
    shown = itertools.islice(itertools.chain.from_iterable(gaps), 3)
    named = ", ".join(before + str(number).zfill(len(digits)) + "".join(after) for number in shown)
    note = f"The numbering skips {counted(absent, 'file')} ({named}{', ...' * (absent > 3)})"
    if len(set(lengths[:-1])) == 1 and absent <= len(paths):
        return [(other // step - 1) * lengths[0] for other in steps] + [0], (f"{note}.",)
    return none, (
        f"{note}: if missing, about {sum(lengths) + absent * lengths[0]} frames were recorded, "
        f"and {sum(lengths)} found. Those found are analysed as consecutive.",
    )


def _rate_notes(tracks: list[Track]) -> tuple[str, ...]:
    rates = [track.fps for track in tracks if track.fps]
    if not rates or max(rates) < 1.05 * min(rates):
        return ()
    return (
        f"The files state frame rates from {min(rates):.4g} to {max(rates):.4g} Hz, so they may "
        "be different recordings. They are joined at the rate of the first.",
    )
