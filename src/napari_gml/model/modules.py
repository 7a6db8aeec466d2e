"""Sets of cells, and the wiring between them. In every matrix, row = target, column = source."""

from dataclasses import dataclass
from typing import Annotated

from napari_gml._utils.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Groups:
    """Cells that act together, found from their activity alone."""

    labels: Annotated[Ints, "cells"]  # from 0; −1 for a cell in no group
    steps: tuple[str, ...] = ()  # what was done, as sentences for the methods paragraph

    def __post_init__(self) -> None:
        if ((self.labels < -1) | (self.labels >= len(self.labels))).any():
            raise ValueError("A cell is in a group that cannot exist.")

    def __len__(self) -> int:
        return int(self.labels.max(initial=-1)) + 1

    @property
    def cell_names(self) -> tuple[str, ...]:
        """For each cell the name of its group, "1", "2" and so on, or "" for none."""
        return tuple(str(label + 1) if label >= 0 else "" for label in self.labels)


@dataclass(frozen=True, eq=False)
class ModuleWiring:
    """Which module passes its bursts on to which.

    Attributes
    ----------
    names
        Of the modules, in the order of the matrices.
    link_probability, links
        The chance that the source passes bursts on to the target, and the pairs that are listed.
    delays_s
        The usual time from the source's burst to the target's.
    """

    names: tuple[str, ...]
    from_groups: bool  # no modules were given, so the groups stand in for them
    members: Annotated[Ints, "cells"]  # an index into ``names``; −1 for none
    onsets_s: Annotated[Floats, "module bursts"]  # of each burst of one module, in order
    onset_modules: Annotated[Ints, "module bursts"]
    link_probability: Annotated[Floats, "modules × modules"]
    links: Annotated[Bools, "modules × modules"]
    delays_s: Annotated[Floats, "modules × modules"]  # NaN where not measured
    passed_on: Annotated[Floats, "modules × modules"]  # the share of the source's bursts
    together: Annotated[Bools, "modules × modules"]  # they share bursts, in no order that shows
    steps: tuple[str, ...] = ()  # what was done, as sentences for the methods paragraph
    analysed_s: float = 0.0  # the time that was searched for bursts

    def __post_init__(self) -> None:
        named = set(range(len(self.names)))
        if len(self.links) != len(named) or not set(self.onset_modules.tolist()) <= named:
            raise ValueError("The wiring and its bursts must be those of the named modules.")
        if not set(self.members.tolist()) <= named | {-1}:
            raise ValueError("A cell is in a module that does not exist.")
