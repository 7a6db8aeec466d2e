"""Among frames × columns: the clock, the cells, and the rows of one channel."""

import re
from dataclasses import dataclass, replace

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml.errors import InputError
from napari_gml.io.choices import pick
from napari_gml.io.limits import check_cells
from napari_gml.io.tables.headers import is_clock, is_time, mentions_time, plain, time_unit_s
from napari_gml.io.tables.layout.wide import Wide
from napari_gml.io.tables.patterns import counts_up, ticks_evenly
from napari_gml.io.tables.roles.measurements import cell_columns
from napari_gml.settings import RecordingSettings

Clock = tuple[str, Floats]  # the name of a time or a frame count, and its value in each frame

_CHANNEL = re.compile(r"(?:ch|channel)(?:[0-9]*|\(.+\))", re.IGNORECASE)
_IDS = re.compile(r"(?:cell|neuron|unit|roi|object|cluster|electrode|channel)(?:id|number|label)?")


@dataclass(frozen=True, eq=False)
class CellColumns:
    """What is left of a wide table once every column has its role."""

    values: Floats  # frames × cells
    ids: list[str]
    clock: Clock | None
    source: str  # for messages; it names the channel, if one was chosen
    notes: tuple[str, ...]


def wide_roles(
    wide: Wide, source: str, settings: RecordingSettings, clock: Clock | None = None
) -> CellColumns:
    """Sort the columns. With a ``clock`` from elsewhere in the file, none is taken for one."""
    if (column := _channel_column(wide)) is not None:
        wide, source = _numbered_channel(wide, column, source, settings)
        settings = replace(settings, channel=None)
    elif (turns := settings.interleaved or 1) > 1:
        setting = "plane" if settings.plane and not settings.channel else "channel"
        turn = pick(source, setting, turns, getattr(settings, setting))
        wide, clock = _one_turn(wide, clock, turn, turns)
        source = f"interleaved {setting} {turn + 1} of {turns} of {source}"
        settings = replace(settings, channel=None) if setting == "channel" else settings
    values, names = wide.values, wide.names
    clocks = [] if clock else _clocks(values, names)
    others = [index for index in range(len(names)) if index not in clocks]
    if not others or not len(values):
        raise InputError(f"{source} holds only times or ids. Add a trace for each cell.")
    check_cells(source, len(others))
    for index in (index for index in others if _IDS.fullmatch(plain(names[index]))):
        distinct = np.unique(values[:, index])
        are_ids = not np.any(distinct % 1) and distinct[-1] > 1  # and not events
        if are_ids and len(others) > 1 and 1 < len(distinct) <= len(values) / 2:
            raise InputError(
                f"{source} repeats ids under '{names[index]}', but has no time or frame for each "
                "row. Name that column time_s or frame."
            )
    ids, notes = cell_columns([names[index] for index in others], source, settings)
    columns = [others[index] for index in ids]
    clock = (names[clocks[0]], values[:, clocks[0]].astype(float)) if clocks else clock
    contiguous = columns[-1] - columns[0] + 1 == len(columns)  # then no copy is needed
    values = values[:, columns[0] : columns[-1] + 1] if contiguous else values[:, columns]
    return CellColumns(values, list(ids.values()), clock, source, (*wide.notes, *notes))


def _channel_column(wide: Wide) -> int | None:
    """A column that numbers the channel of each row, as ImageJ's does for a hyperstack."""
    for index, name in enumerate(wide.names[:50]):
        if _CHANNEL.fullmatch(name) and len(numbers := wide.values[:, index]) >= 4:
            count = len(np.unique(numbers))
            cycles = count <= len(numbers) / 2 and np.array_equal(numbers[count:], numbers[:-count])
            if cycles and numbers[0] == 1 and counts_up(numbers[:count]):
                return index
    return None


def _numbered_channel(
    wide: Wide, column: int, source: str, settings: RecordingSettings
) -> tuple[Wide, str]:
    count = int(wide.values[:, column].max())
    turn = pick(source, "channel", [str(n + 1) for n in range(count)], settings.channel)
    kept = [i for i, name in enumerate(wide.names) if not _CHANNEL.fullmatch(name)]
    wide = replace(wide, values=wide.values[:, kept], names=[wide.names[i] for i in kept])
    return _one_turn(wide, None, turn, count)[0], f"channel {turn + 1} of {source}"


def _one_turn(wide: Wide, clock: Clock | None, turn: int, turns: int) -> tuple[Wide, Clock | None]:
    """Every so many rows. A count of rows then rises by more than one, but is still no time."""
    counts = _counts(wide.values)
    names = [
        "frame" if i in counts and not time_unit_s(name) else name
        for i, name in enumerate(wide.names)
    ]
    values = wide.values[turn::turns]
    return replace(wide, values=values, names=names), clock and (clock[0], clock[1][turn::turns])


def _counts(values: Floats) -> list[int]:
    """The columns that count the rows."""
    start_so = np.all(np.diff(values[:3], axis=0) == 1, axis=0)
    return [i for i in np.flatnonzero(start_so).tolist() if counts_up(values[:, i])]


def _clocks(values: Floats, names: list[str]) -> list[int]:
    """The columns that are times or frame counts, the most telling first."""
    named = [i for i, name in enumerate(names) if is_clock(name)]
    # T may be one of the cells A to Z.
    found = [i for i in named if len(names[i]) > 1 or ticks_evenly(values[:, i])]
    loose = (i for i, name in enumerate(names) if i not in named and mentions_time(name))
    found += [i for i in loose if ticks_evenly(values[:, i])]
    # Under any name or none, a count and a time that come before the traces show themselves.
    leading = [ticks_evenly(values[:, i]) for i in range(min(3, len(names)))]
    if False in leading and not any(is_time(names[i]) for i in found):
        found = sorted({*found, *range(leading.index(False))})
    elif leading[0] and not names[0] and len(names) > 1:
        found = sorted({0, *found})
    # Row numbers with no name may also lie among named cells, as where tables were joined.
    found += [i for i in _counts(values) if i not in found and not names[i] and any(names)]

    def rank(i: int) -> tuple[bool, ...]:
        unit = time_unit_s(names[i])
        return not (is_time(names[i]) or unit), counts_up(values[:, i]), unit is None

    return sorted(found, key=rank)
