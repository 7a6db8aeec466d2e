"""How our layers are recognised, whatever the user renames them to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from napari_gml.figures.edges import EdgeFilter
from napari_gml.gui.opening import Opened
from napari_gml.model.analysis import Analysis

KEY = "napari-gml"
IMAGES = ("movie", "mean", "maximum", "before")
# From the bottom of the layer list to the top.
ROLES = (
    *IMAGES,
    *("time", "modules", "rois", "region", "centres"),
    *("links", "window", "changes", "firing", "cells", "compared"),
)


@dataclass(frozen=True, eq=False)
class Tag:
    """Kept in a layer's metadata, so that the writers and a dock opened later can use it."""

    role: str
    opened: Opened | None = None  # the recording that the layer belongs to
    analysis: Analysis | None = None  # the result that it shows
    edge_filter: EdgeFilter | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Tag":
        return self  # napari copies a duplicated layer's metadata, which open files do not survive


def tag_in(metadata: Mapping[str, Any]) -> Tag | None:
    tag = metadata.get(KEY)
    return tag if isinstance(tag, Tag) else None
