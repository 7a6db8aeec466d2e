"""How a network is shown: what the layers look like on screen, and the size to print at."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from napari_gml._utils.arrays import Array, Floats
from napari_gml.errors import InputError
from napari_gml.figures.edges import EdgeFilter

WIDTH_LIMITS_MM = (40.0, 1000.0)  # narrower leaves no room for the legend
DPI_LIMITS = (50.0, 2400.0)


@dataclass(frozen=True, eq=False)
class OverlayView:
    """What a figure of the field shows, and at what size.

    The defaults give the strongest links over the mean image.

    Attributes
    ----------
    image, contrast_limits, colormap, gamma
        The background, as a napari Image layer has it. The limits are in the image's own values.
    edges
        Which links between cells are drawn.
    show_image, show_rois, show_cells, show_edges
        The background, the ROIs' outlines, a symbol for each cell's type, and the links.
    show_module_links, show_origins
        The arrows between modules, and where bursts started.
    front, show_lags, show_module_cells, show_rates
        Maps that colour the cells. Only the first that is set is drawn.
    width_mm, dpi
        The printed width, and the pixels per inch.
    """

    image: Array | None = None  # y × x, in place of the mean image
    contrast_limits: tuple[float, float] | None = None  # None for `default_contrast`
    colormap: Floats | None = None  # colours × RGBA at even steps; None for grey
    gamma: float = 1.0
    edges: EdgeFilter = field(default_factory=EdgeFilter)
    show_image: bool = True
    show_rois: bool = False
    show_cells: bool = True
    show_edges: bool = True
    show_module_cells: bool = False  # cells in the colour of their module, or else their group
    show_module_links: bool = False
    show_lags: bool = False  # cells in the colour of their usual lag in a burst
    show_rates: bool = False  # cells in the colour of their rate of events
    show_origins: bool = False
    front: int | None = None  # a burst, from 0: cells in the colour of their onset in it
    pixel_aspect: float = 1.0  # a pixel's height over its width, which the pixel size states
    cell_size: float | None = None  # px; None for `layout.cell_size`
    width_mm: float = 120.0
    dpi: float = 300.0
    show_caption: bool = True  # failed controls are printed even without it
    show_ids: bool | None = None  # None: only for a few cells with no image
    show_modules: bool = False  # an outline and a name for each
    crop: tuple[float, float, float, float] | None = None  # top, left, bottom, right in px
    trace_cells: tuple[str, ...] = ()  # ids for the panel of dF/F; none for the clearest traces
    time_range_s: tuple[float, float] | None = None  # of the traces and the raster; None for all

    @property
    def shows_network(self) -> bool:
        """Whether anything is drawn that rests on the links between single cells."""
        return self.show_cells or self.show_edges

    def __post_init__(self) -> None:
        _require_within("width", self.width_mm, WIDTH_LIMITS_MM, "mm")
        _require_within("resolution", self.dpi, DPI_LIMITS, "dpi")
        if self.image is not None and np.ndim(self.image) != 2:
            raise InputError("The image under a figure must be a single grey frame. Choose one.")
        if self.crop is not None and not _is_ordered(self.crop[:2], self.crop[2:]):
            raise InputError("The crop has no area. Give its top left corner, then the opposite.")
        if self.time_range_s is not None and not _is_ordered(*self.time_range_s):
            raise InputError("The figure's stretch of time must end after it starts.")


def default_contrast(image: Array) -> tuple[float, float]:
    """The values to show as black and white in an image: its 0.5th and 99.8th percentiles.

    So a few hot or dead pixels do not decide them.

    Parameters
    ----------
    image
        Of any shape; NaN is ignored. White is above black even if it is constant.
    """
    values = image[np.isfinite(image)]
    low, high = np.percentile(values, [0.5, 99.8]) if values.size else (0.0, 1.0)
    return float(low), float(high if high > low else low + 1)


def _is_ordered(low: ArrayLike, high: ArrayLike) -> bool:
    return bool((np.isfinite(low) & np.isfinite(high) & np.less(low, high)).all())


def _require_within(name: str, value: float, limits: tuple[float, float], unit: str) -> None:
    if not limits[0] <= value <= limits[1]:
        raise InputError(
            f"The figure's {name} is {value:g} {unit}; "
            f"it must be from {limits[0]:g} to {limits[1]:g} {unit}."
        )
