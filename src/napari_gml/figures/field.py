"""A figure of the field of view: image, lines and cells at true scale, over a bar and a legend."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from napari_gml._utils.arrays import Array, Floats, Ints
from napari_gml._utils.text import short_label
from napari_gml.figures.arrows import Strokes
from napari_gml.figures.edges import length_unit
from napari_gml.figures.layout import cell_positions, cell_size, has_positions
from napari_gml.figures.paper import FONT_PT, INK, MM_PER_INCH, new_figure
from napari_gml.figures.style import CELL_BORDER, TYPE_COLORS, TYPE_SYMBOLS
from napari_gml.figures.view import OverlayView, default_contrast
from napari_gml.model.analysis import Analysis
from napari_gml.model.network import TYPE_NAMES

NO_ARROWHEAD = "A line with no arrowhead joins a pair whose direction the data cannot settle."
_MARKERS = {"triangle_up": "^", "disc": "o", "square": "s"}
_TALLEST = 1.5  # height over width; a narrower field gets margins at its sides
_MOST_NAMED = 60  # cells whose ids fit beside them
_MEASURING_MM = 10.0  # the height while text is measured, which takes a canvas of the full size
_GAP_PT, _BAR_ROW_PT, _BAR_PT = 3.0, 13.0, 2.5


def cell_key(cell_type: int) -> Line2D:
    """A type's symbol, for a legend."""
    key = Line2D([], [], markersize=5, markeredgewidth=0)
    key.set(**_marker_of(cell_type))
    return key


def _marker_of(cell_type: int) -> dict[str, object]:
    """How matplotlib draws napari's symbol for a type."""
    marker = _MARKERS[TYPE_SYMBOLS[cell_type]]
    return {"marker": marker, "color": TYPE_COLORS[cell_type], "linestyle": "none"}


def _scale_bar_length(field_width: float) -> float:
    """1, 2 or 5 times a power of ten, and at most a quarter of the field."""
    power = 10.0 ** np.floor(np.log10(field_width / 4))
    return float(max(step * power for step in (1, 2, 5) if step * power <= field_width / 3.999))


class Field:
    """Data coordinates are image pixels, with y downwards. Draw on it, then `finish` it."""

    def __init__(self, analysis: Analysis, view: OverlayView) -> None:
        self.analysis, self.view = analysis, view
        self.positions = cell_positions(analysis)
        self.size = view.cell_size or cell_size(analysis)
        self.image = _image_of(analysis, view)
        (self.top, self.left), (self.bottom, self.right) = self._corners()
        self.width_pt = view.width_mm / MM_PER_INCH * 72
        self.points_per_px = self.width_pt / (self.right - self.left)
        self.figure = new_figure(view.width_mm, _MEASURING_MM, arranged=False)
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()
        self._points = Affine2D().scale(1 / 72) + self.figure.dpi_scale_trans
        if self.image is not None and view.show_image:
            self._draw_image(self.image)
        if analysis.rois is not None and view.show_rois:
            self._draw_outlines(analysis.rois.outlines)

    def draw_strokes(self, strokes: Strokes) -> None:
        lines = PolyCollection(
            [path[:, ::-1] for path in strokes.paths],
            closed=False,
            linewidths=strokes.widths * self.points_per_px,
            edgecolors=strokes.colors,
            facecolors=strokes.colors,
            joinstyle="miter",
            snap=False,
            zorder=2,
            gid="edges",
        )
        self.axes.add_collection(lines, autolim=False)

    def draw_cells(self, cell_types: Ints) -> None:
        size_pt = self.size * self.points_per_px
        for code, name in TYPE_NAMES.items():
            y, x = self.positions[cell_types == code].T
            (cells,) = self.axes.plot(x, y, markersize=size_pt, zorder=3, gid=f"cells-{name}")
            cells.set(**_marker_of(code), mec=CELL_BORDER, mew=size_pt / 12, snap=False)
        if self._shows_ids():
            self._draw_ids()

    def finish(
        self, handles: Sequence[Artist], labels: Sequence[str], sentences: list[str], rows: int = 3
    ) -> Figure:
        """Add the scale bar, legend and caption below, and make the figure as tall as they need."""
        caption = " ".join(sentences + self._notes_on_pixels() + self._notes_on_positions())
        # Half an em is a little more than the mean width of a letter.
        letters = int((self.width_pt - 2 * _GAP_PT) / (0.5 * FONT_PT))
        lines = textwrap.fill(caption, letters, break_on_hyphens=False)
        text = self.figure.text(
            _GAP_PT, _GAP_PT, lines, va="bottom", color=INK, transform=self._points, gid="caption"
        )
        below = self._extent_pt(text)[1] + 2 * _GAP_PT
        if handles:
            labels = [textwrap.fill(label, letters - 5) for label in labels]
            below += self._extent_pt(self._legend(handles, labels, rows, below))[1] + _GAP_PT
        if has_positions(self.analysis.cells):
            self._draw_scale_bar(below + _BAR_ROW_PT / 2)
            below += _BAR_ROW_PT
        height = below + (self.bottom - self.top) * self.view.pixel_aspect * self.points_per_px
        self.figure.set_size_inches(self.width_pt / 72, height / 72)
        self.axes.set_position((0, below / height, 1, 1 - below / height))
        self.axes.set(xlim=(self.left, self.right), ylim=(self.bottom, self.top))
        self.figure.set_dpi(self.view.dpi)
        return self.figure

    def _shows_ids(self) -> bool:
        return self.image is None and len(self.positions) <= _MOST_NAMED

    def _notes_on_pixels(self) -> list[str]:
        if np.isclose(aspect := self.view.pixel_aspect, 1):
            return []
        bar = "" if self.analysis.pixel_size else " The bar counts their widths."
        return [f"Pixels are {aspect:.3g} times as high as wide, and are drawn so.{bar}"]

    def _notes_on_positions(self) -> list[str]:
        given = self.analysis.cells.positions_px
        if given is None or not has_positions(self.analysis.cells):
            return ["Graph layout: positions and distances are not anatomical."]
        unplaced = int(np.isnan(given).any(axis=1).sum())
        note = f"Cells of unknown position ({unplaced}) are in a row at the bottom."
        return [note] if unplaced else []

    def _corners(self) -> tuple[Floats, Floats]:
        """(y, x) of the top left and bottom right: the image, and any cell that lies outside it."""
        low, high = self.positions.min(axis=0), self.positions.max(axis=0)
        if self.image is None:
            share = 0.12 if self._shows_ids() else 0.04
            margin = max(2 * self.size, share * (high - low).max())
            low, high = low - margin, high + margin
        else:
            end = np.array(self.image.shape) - 0.5
            low = np.where(low < -0.5, low - self.size, -0.5)
            high = np.where(high > end, high + self.size, end)
        height, width = (high - low) * [self.view.pixel_aspect, 1]
        sides = np.array([0, max(height / _TALLEST - width, 0) / 2])
        return low - sides, high + sides

    def _draw_image(self, image: Array) -> None:
        """napari's order: contrast limits, gamma, colormap."""
        low, high = self.view.contrast_limits or default_contrast(image)
        scaled = np.clip((np.nan_to_num(image, nan=low) - low) / ((high - low) or 1), 0, 1)
        steps = ["black", "white"] if self.view.colormap is None else self.view.colormap
        colormap = LinearSegmentedColormap.from_list("layer", steps)
        colors = colormap(scaled**self.view.gamma, bytes=True)
        self.axes.imshow(colors, interpolation="none", aspect="auto", gid="image")

    def _draw_outlines(self, outlines: Sequence[Floats]) -> None:
        shapes = PolyCollection([outline[:, ::-1] for outline in outlines], gid="rois")
        shapes.set(facecolor="none", edgecolor="#e6c619", linewidth=0.3, zorder=1)
        self.axes.add_collection(shapes, autolim=False)

    def _draw_ids(self) -> None:
        halo = [withStroke(linewidth=1.5, foreground="white")]
        for name, (y, x) in zip(self.analysis.ids, self.positions, strict=True):
            place = x, y - 0.6 * self.size, short_label(name)
            look = {"ha": "center", "va": "bottom", "size": FONT_PT - 1.5, "clip_on": True}
            # An effect turns text into outlines, so the halo is a copy behind the editable text.
            self.axes.text(*place, look, path_effects=halo, zorder=4)
            self.axes.text(*place, look, color=INK, zorder=5)

    def _draw_scale_bar(self, middle_pt: float) -> None:
        """Under the picture, where it hides nothing and shows whatever the contrast."""
        per_px = self.analysis.pixel_size or 1.0
        length = _scale_bar_length((self.right - self.left) * per_px)
        length_pt = length / per_px * self.points_per_px
        start = self.width_pt - _GAP_PT - length_pt
        bar = Rectangle((start, middle_pt - _BAR_PT / 2), length_pt, _BAR_PT, gid="scale-bar")
        bar.set(color=INK, linewidth=0, snap=False, transform=self._points)
        self.figure.add_artist(bar)
        name = f"{length:g} {length_unit(self.analysis)}"
        label = self.figure.text(start - _GAP_PT, middle_pt, name, gid="scale-label")
        label.set(ha="right", va="center_baseline", color=INK, transform=self._points)

    def _legend(
        self, handles: Sequence[Artist], labels: Sequence[str], rows: int, base_pt: float
    ) -> Legend:
        """In columns of ``rows`` entries, or in fewer and longer ones if those do not fit."""
        columns = -(-len(handles) // rows)
        while True:
            legend = self.figure.legend(
                handles,
                labels,
                loc="lower left",
                bbox_to_anchor=(_GAP_PT, base_pt),
                bbox_transform=self._points,
                ncols=columns,
                borderpad=0,
                borderaxespad=0,
                labelspacing=0.35,
            )
            if columns == 1 or self._extent_pt(legend)[0] <= self.width_pt - 2 * _GAP_PT:
                legend.set_gid("legend")
                return legend
            legend.remove()
            columns -= 1

    def _extent_pt(self, artist: Artist) -> Floats:
        return np.array(artist.get_window_extent().size) * 72 / self.figure.dpi


def _image_of(analysis: Analysis, view: OverlayView) -> Array | None:
    """A graph layout has no image, as its cells would not lie where they are in it."""
    if not has_positions(analysis.cells):
        return None
    if view.image is not None:
        return np.asarray(view.image, float)
    return None if analysis.summary is None else analysis.summary.mean
