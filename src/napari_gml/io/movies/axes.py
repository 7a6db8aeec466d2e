"""Which axis of a stack is time, and which channel, plane and position to read.

Axes are letters: T time, C channel, Z plane, P stage position, S colour sample (RGB).
A digit stands for an axis that has no label.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_gml._utils.arrays import Array
from napari_gml.errors import InputError
from napari_gml.io import choices
from napari_gml.io.choices import ChoiceNeeded
from napari_gml.settings import RecordingSettings

MAX_COLOURS = 4  # RGBA; an axis of channels or samples that is longer may be mislabelled time
SETTINGS = {"P": "stage_position", "C": "channel", "Z": "plane"}


@dataclass(frozen=True)
class Selection:
    """One movie within a stack."""

    time: str  # "" for a single image
    picks: dict[str, int]  # the index on every other axis
    notes: tuple[str, ...] = ()
    chosen: tuple[str, ...] = ()  # such as "channel 2 of 3"

    def index(self, axes: str, times: slice = slice(None)) -> tuple[int | slice, ...]:
        """The numpy index that takes this movie out of an array with these axes."""
        return tuple(times if a == self.time else self.picks.get(a, slice(None)) for a in axes)


def name_axes(labels: Sequence[str]) -> str:
    """Our letters for another library's; what is unknown or repeated gets a digit."""
    axes = ""
    for position, label in enumerate(labels):
        letter = {"R": "P"}.get(label.upper(), label.upper())
        axes += letter if letter in set("TCZPSYX") - set(axes) else str(position)
    return axes


def stated_axes(name: str, shape: Sequence[int], stated: str) -> str:
    """The setting ``axes`` as a letter for each axis. Axes of length 1 may be left out of it."""
    letters = stated.upper().replace(",", "").replace(" ", "")
    if not {"Y", "X"} <= set(letters) <= set("TCZPSYX") or len(set(letters)) < len(letters):
        raise InputError(
            f"--axes {stated} is not an order of axes. Give one letter for each: Y and X, and any "
            "of T (time), C (channel), Z (plane), P (stage position) and S (colour), as in YXT."
        )
    if len(letters) == len(shape):
        return letters
    longer = [size for size in shape if size > 1]
    if len(letters) != len(longer):
        raise InputError(
            f"--axes {stated} names {len(letters)} axes, but {name} has {len(longer)}, of "
            f"{' × '.join(map(str, longer))}. Give a letter for each, in that order. If channels "
            "take turns from frame to frame, use --interleaved."
        )
    remaining = iter(letters)
    return name_axes([next(remaining) if size > 1 else "?" for size in shape])


def select(
    name: str,
    sizes: dict[str, int],
    settings: RecordingSettings,
    some_frames: Callable[[Selection], Array],
    trust_labels: bool = False,
) -> Selection:
    """Choose among the axes other than y and x. ``some_frames`` lets colours be compared.

    With ``trust_labels`` only T can be time.
    """
    time = "T" * (sizes.get("T", 1) > 1) if trust_labels else _time_axis(sizes, settings)
    others = _labelled(name, {a: size for a, size in sizes.items() if a != time and size > 1})
    coloured = "S" in others and "C" not in others
    picks, chosen = dict.fromkeys(sizes.keys() - {time}, 0), tuple[str, ...]()
    for letter in SETTINGS:
        if letter in others:
            picks[others[letter]], choice = pick(name, letter, sizes[others[letter]], settings)
            chosen += (choice,)
        elif not (letter == "C" and coloured):
            pick(name, letter, 1, settings)
    notes = (f"The {time} axis of {name} is read as time.",) if time in ("C", "Z") else ()
    selection = Selection(time, picks, notes, chosen)
    if "S" not in others:
        return selection
    colours = [replace(selection, picks=picks | {"S": s}) for s in range(sizes["S"])]
    if coloured and settings.channel is not None:
        colour, _ = pick(name, "C", len(colours), settings)
        return replace(colours[colour], chosen=(*chosen, f"colour {colour + 1} of {len(colours)}"))
    return colours[_grey_sample(name, [some_frames(colour) for colour in colours[:3]], coloured)]


def pick(name: str, letter: str, count: int, settings: RecordingSettings) -> tuple[int, str]:
    """The index that the user chose on the axis C, Z or P, and that in words: 'channel 2 of 3'."""
    setting = SETTINGS[letter]
    index = choices.pick(name, setting, count, getattr(settings, setting))
    return index, f"{setting.replace('_', ' ')} {index + 1} of {count}"


def _time_axis(sizes: dict[str, int], settings: RecordingSettings) -> str:
    """T where there is one; otherwise the longest axis, whatever it is called."""
    if sizes.get("T", 1) > 1:
        return "T"
    candidates = [
        axis
        for axis, size in sizes.items()
        if size > (MAX_COLOURS if axis in "CS" else 1)
        and not (axis == "Z" and (settings.plane or 1) > 1)
    ]
    return max(candidates, key=lambda axis: (axis.isdigit(), sizes[axis]), default="")


def _labelled(name: str, sizes: dict[str, int]) -> dict[str, str]:
    """The axis that each letter stands for. Unlabelled ones count as C, Z, P from the inside."""
    axes = {axis: axis for axis in sizes if not axis.isdigit()}
    free = [letter for letter in "CZP" if letter not in axes]
    unlabelled = [axis for axis in reversed(sizes) if axis.isdigit()]
    if len(unlabelled) > len(free):
        raise InputError(f"{name} has too many axes. Save one movie of time × y × x from it.")
    return axes | dict(zip(free, unlabelled, strict=False))


def _grey_sample(name: str, samples: list[Array], can_pick: bool) -> int:
    """The colour that holds the movie, if all that are not black are the same."""
    lit = [index for index, sample in enumerate(samples) if sample.any()] or [0]
    if all(np.array_equal(samples[index], samples[lit[0]], equal_nan=True) for index in lit):
        return lit[0]
    if not can_pick:
        raise InputError(f"{name} has several channels, each in colour. Save one as grey.")
    raise ChoiceNeeded(
        f"{name} is in colour, and its channels differ. "
        "Pick one with --channel or under Channel: 1 is red, 2 green, 3 blue.",
        "channel",
        len(samples),
    )
