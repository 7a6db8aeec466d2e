"""One recording saved as numbered files."""

import bisect
import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml._utils.text import some_of
from napari_gml.errors import InputError
from napari_gml.io.movies.gaps import found_frames
from napari_gml.io.movies.refusals import check_size
from napari_gml.model.frames import Frames
from napari_gml.model.recording import Movie

# Of a file per frame, opening looks at this many of the first, the smallest and the largest.
_SAMPLED = 64

Opener = Callable[[Path], Movie]


def join_files(paths: list[Path], open_part: Opener) -> Movie:
    """The frames of ``paths`` one after the other."""
    parts, faults = _open_parts(paths, open_part)
    movies = [part for part in parts.values() if part is not None]
    if not movies:
        raise faults[0]
    first = movies[0]
    try:
        for path, part in parts.items():
            _check_alike(path, part or first, first)
    except InputError:
        _close(movies)
        raise
    name = f"The series {paths[0].name} to {paths[-1].name}"
    counts, lengths = _lengths([parts.get(path, first) for path in paths])
    check_size(name, sum(lengths), *first.frames.shape[1:])
    found = np.concatenate([np.arange(n) < count for count, n in zip(counts, lengths, strict=True)])
    unread = [path.name for path, count, n in zip(paths, counts, lengths, strict=True) if count < n]
    frames, missing = found_frames(
        name,
        _joined(paths, lengths, parts, first, open_part),
        found,
        f"is incomplete ({some_of(unread)} cut off or damaged)",
    )
    notes = dict.fromkeys(note for movie in movies for note in movie.notes)
    return replace(
        first,
        frames=frames,
        notes=(
            *list(notes)[:10],
            *missing,
            *_numbering_notes(paths, lengths),
            *_rate_notes(movies),
        ),
        close=lambda: _close(movies),
    )


def _lengths(parts: list[Movie | None]) -> tuple[list[int], list[int]]:
    """The frames found in each part, and those it should have, which keep later times true.

    A part that cannot be read is taken to be as long as the longest.
    """
    counts = [len(part.frames) if part else 0 for part in parts]
    longest = max(counts)
    declared = [len(part.frames) + part.frames.lost if part else longest for part in parts]
    return counts, [min(length, longest) for length in declared]


def _open_parts(
    paths: list[Path], open_part: Opener
) -> tuple[dict[Path, Movie | None], list[InputError]]:
    """Open all files, or a sample if that shows each to be a single frame."""
    parts: dict[Path, Movie | None] = {}
    faults: list[InputError] = []

    def add(chosen: list[Path]) -> None:
        for path in chosen:
            try:
                parts[path] = parts[path] if path in parts else open_part(path)
            except InputError as error:
                parts[path] = None
                faults.append(error)

    by_size = sorted(paths, key=lambda path: path.stat().st_size)
    add([*paths[:_SAMPLED], *by_size[:_SAMPLED], *by_size[-_SAMPLED:], paths[-1]])
    smallest_bad = all(parts[path] is None for path in by_size[:_SAMPLED])
    if smallest_bad or any(part and len(part.frames) > 1 for part in parts.values()):
        add(paths)
    return parts, faults


def _joined(
    paths: list[Path],
    lengths: list[int],
    parts: dict[Path, Movie | None],
    first: Movie,
    open_part: Opener,
) -> Frames:
    starts = [0, *itertools.accumulate(lengths)]

    def read_into(start: int, out: Array) -> None:
        while len(out):
            number = bisect.bisect_right(starts, start) - 1
            count = min(starts[number + 1] - start, len(out))
            kept = parts.get(paths[number])
            part = kept or open_part(paths[number])
            try:
                _check_alike(paths[number], part, first)
                part.frames.read_into(start - starts[number], out[:count])
            finally:
                if kept is None:
                    part.close()
            start, out = start + count, out[count:]

    shape = (starts[-1], *first.frames.shape[1:])
    return replace(first.frames, shape=shape, read_into=read_into, files=tuple(paths))


def _check_alike(path: Path, part: Movie, first: Movie) -> None:
    mine, theirs = (
        f"{movie.frames.shape[1]} × {movie.frames.shape[2]} pixels of {movie.frames.dtype}"
        for movie in (part, first)
    )
    if mine != theirs:
        raise InputError(
            f"{path.name} has {mine}, but {Path(first.source).name} has {theirs}. "
            "Keep each recording in a folder of its own."
        )


def _numbering_notes(paths: list[Path], lengths: list[int]) -> tuple[str, ...]:
    """Name the files that are absent from a count which mostly goes up in equal steps."""
    names = [re.split(r"([0-9]+)", path.name) for path in paths]
    varying = [i for i, column in enumerate(zip(*names, strict=False)) if len(set(column)) > 1]
    if len(varying) != 1 or varying[0] % 2 == 0:
        return ()
    field = varying[0]
    numbers = [int(name[field]) for name in names]
    steps = [after - before for before, after in itertools.pairwise(numbers)]
    step = min(steps)
    if step < 1 or any(other % step for other in steps) or max(steps) == step:
        return ()
    absent = sum(steps) // step - len(steps)
    gaps = (range(a + step, b, step) for a, b in itertools.pairwise(numbers))
    named = [
        "".join(
            [*names[0][:field], str(number).zfill(len(names[0][field])), *names[0][field + 1 :]]
        )
        for number in itertools.islice(itertools.chain.from_iterable(gaps), 3)
    ]
    return (
        f"The numbering skips {absent} file{'s' * (absent > 1)} ({', '.join(named)}"
        f"{', ...' * (absent > 3)}): if missing, about {sum(lengths) + absent * lengths[0]} frames "
        f"were recorded, and {sum(lengths)} found. Those found are analysed as consecutive.",
    )


def _rate_notes(movies: list[Movie]) -> tuple[str, ...]:
    rates = [movie.fps for movie in movies if movie.fps]
    if not rates or max(rates) < 1.05 * min(rates):
        return ()
    return (
        f"The files state frame rates from {min(rates):.4g} to {max(rates):.4g} Hz, so they may "
        "be different recordings. They are joined at the rate of the first.",
    )


def _close(movies: list[Movie]) -> None:
    for movie in movies:
        movie.close()
