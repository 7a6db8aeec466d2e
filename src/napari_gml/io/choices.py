"""Where a file holds several recordings: take the one that the settings name, or ask."""

from collections.abc import Sequence

from napari_gml._utils.text import quoted, some_of
from napari_gml.errors import InputError


class DatasetNeeded(InputError):
    """The file holds several recordings, and the setting ``dataset`` must name one.

    Parameters
    ----------
    choices
        The names of the sheets, variables or wells, as --dataset takes them.
    """

    def __init__(self, message: str, choices: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.choices = choices


class ChoiceNeeded(InputError):
    """The file holds several recordings, and a setting must give the number of one.

    Parameters
    ----------
    setting
        "channel", "plane" or "stage_position".
    count
        The setting takes a number from 1 to this.
    """

    def __init__(self, message: str, setting: str = "", count: int = 0) -> None:
        super().__init__(message)
        self.setting = setting
        self.count = count


def choose(
    source: str, kind: str, present: Sequence[str], wanted: str | None, likely: Sequence[str] = ()
) -> str:
    """The sheet, variable or well that --dataset names (``wanted``), or the only likely one."""
    if wanted is None:
        matches, problem = list(likely or present), f"has more than one {kind}:"
    else:
        matches, problem = named(present, wanted), f"has more than one {kind} named '{wanted}':"
    if len(matches) == 1:
        return matches[0]
    if not matches:
        matches, problem = list(present), f"has no {kind} named '{wanted}'. It has"
    choices = some_of([f"'{match[:120]}'" for match in matches], 24) or "none"
    raise DatasetNeeded(f"{source} {problem} {choices}. Choose one with --dataset.", tuple(matches))


def named(present: Sequence[str], wanted: str | None) -> list[str]:
    """The items that a name stands for: a whole path, or else its end or a part. All, for None."""
    if wanted is None:
        return list(present)
    if wanted in present:
        return [wanted]

    def path(name: str) -> str:  # MATLAB writes data.F for what HDF5 calls data/F
        return f"/{name.casefold().replace('.', '/').strip('/')}/"

    key = path(wanted)
    whole = [item for item in present if path(item) == key]
    ends = [item for item in present if path(item).endswith(key)]
    return whole or ends or [item for item in present if key in path(item)]


def pick(source: str, setting: str, items: int | Sequence[str], number: int | None) -> int:
    """The index of the channel, plane or stage position whose ``number``, from 1, the user gave.

    ``items`` are their names, or only how many there are.
    """
    count, names = (items, "") if isinstance(items, int) else (len(items), f" ({quoted(items)})")
    if (number is None and count == 1) or (number is not None and number <= count):
        return (number or 1) - 1
    noun, flag = setting.replace("_", " "), "--" + setting.replace("_", "-")
    if count == 1:
        turns = f", or if {noun}s take turns from frame to frame, say how many with --interleaved"
        raise InputError(
            f"{source} has one {noun}, so no {noun} {number}. "
            f"Leave out {flag}{turns * (not names and setting != 'stage_position')}."
        )
    raise ChoiceNeeded(
        f"{source} has {count} {noun}s{names}. Pick one, from 1 to {count}, with {flag} "
        f"or under {noun.capitalize()}.",
        setting,
        count,
    )


def no_effect(source: str, holds: str, **given: object) -> tuple[str, ...]:
    """Notes on settings that a format may use, but that this file has no use for."""
    return tuple(
        f"--{setting.replace('_', '-')} has no effect on {source}, which holds {holds}."
        for setting, value in given.items()
        if value not in (None, 0, "auto")
    )


def left_out(start: str, names: Sequence[str]) -> tuple[str, ...]:
    """A note that begins with ``start`` and lists the names; none if there are no names."""
    return (f"{start}: {quoted(names)}.",) if names else ()
