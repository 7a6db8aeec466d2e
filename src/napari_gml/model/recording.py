"""What a reader hands to the pipeline: a movie, a table of traces, or spike times."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

from napari_gml._utils.arrays import Array, Floats, Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """The nodes of the network. Every per-cell array in an analysis has this order."""

    ids: tuple[str, ...]
    # Cells × (y, x); pixel centres are whole numbers.
    positions_px: Annotated[Floats | None, "cells × yx"] = None
    modules: tuple[str, ...] | None = None  # "" for a cell in no module
    # Known beforehand: +1 or −1, and 0 where unknown.
    given_types: Annotated[Ints | None, "cells"] = None
    electrodes: tuple[str, ...] | None = None  # of sorted units; "" where unknown
    tiles: bool = False  # the nodes are the tiles of a grid, not cells
    # The share of a frame by which each cell is read late, as when planes are imaged in turn.
    frame_offsets: Annotated[Floats | None, "cells"] = None

    @property
    def noun(self) -> str:
        """What to call one node in a sentence."""
        return "tile" if self.tiles else "cell"

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False)
class Movie:
    """Frames that are read only when asked for.

    Attributes
    ----------
    source
        The path that it was read from, or "".
    fps, pixel_size
        In Hz and µm, as the file states them; None where it does not.
    notes
        Warnings from reading it.
    close
        Releases its files. The frames must not be read after that.
    """

    frames: Any  # time × y × x, with shape, dtype, ndim and numpy-style indexing
    source: str = ""
    fps: float | None = None
    pixel_size: float | None = None  # µm
    notes: tuple[str, ...] = ()
    close: Callable[[], None] = field(default=lambda: None, repr=False)
    scan_s: float | None = None  # how much later the last row is read than the first
    origin: str = ""  # one sentence: what was read, and from where


@dataclass(frozen=True, eq=False)
class SummaryImages:
    """A movie reduced to images to draw on.

    Attributes
    ----------
    mean, maximum
        Of each pixel over time, in the movie's own values.
    """

    mean: Annotated[Floats, "rows × columns"]
    maximum: Annotated[Floats, "rows × columns"]


@dataclass(frozen=True, eq=False)
class Sources:
    """The spots of light within a grid. Each counts in one tile, however many it shines on."""

    traces: Annotated[Floats, "frames × sources"]  # the mean of each spot, NaN in gaps
    positions_px: Annotated[Floats, "sources × yx"]  # each one's centre
    tiles: Annotated[Ints, "sources"]  # the index of each one's tile; −1 outside the grid


@dataclass(frozen=True, eq=False)
class Spikes:
    """Spike times of numbered cells.

    Attributes
    ----------
    times_s, cell_index
        Per spike, its time on the recording's clock, and its cell as an index into `Cells`.
    duration_s
        The length of the recording, which starts at 0 s.
    """

    times_s: Annotated[Floats, "spikes"]
    cell_index: Annotated[Ints, "spikes"]
    duration_s: float


@dataclass(frozen=True, eq=False)
class Table:
    """A recording with no movie. It holds either ``values`` or ``spikes``.

    Attributes
    ----------
    source, origin, notes
        The path that it was read from, a sentence on what was read, and the reader's warnings.
    fps, pixel_size
        In Hz and µm, as the file states them; None where it does not.
    summary
        Images of the field, where the file has them.
    """

    cells: Cells
    values: Array | None = None  # frames × cells: float traces (NaN in gaps), or bool events
    spikes: Spikes | None = None
    source: str = ""
    fps: float | None = None
    pixel_size: float | None = None  # µm
    summary: SummaryImages | None = None
    notes: tuple[str, ...] = ()
    scan_s: float | None = None  # as for a movie; the rows are those of ``summary``
    origin: str = ""


@dataclass(frozen=True, eq=False)
class Stimuli:
    """One entry per presentation, in order of time."""

    times_s: Annotated[Floats, "stimuli"]  # of the onset, on the recording's clock
    durations_s: Annotated[Floats, "stimuli"]  # 0 for a pulse
    kinds: Annotated[Ints, "stimuli"]  # an index into ``names``
    names: tuple[str, ...]  # of the kinds of stimulus
    notes: tuple[str, ...] = ()  # warnings about the table that they were read from


@dataclass(frozen=True, eq=False)
class Truth:
    """What is known, in the order of the analysis's cells."""

    links: Ints | None = None  # [target, source]: 1 link, 0 none, −1 unknown
    cell_types: Ints | None = None  # +1 excitatory, −1 inhibitory, 0 unknown
    notes: tuple[str, ...] = ()  # warnings about the tables that it was read from
