"""A figure of the field of view: image, lines and cells at true scale, over a bar and a legend."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.legend_handler import HandlerBase
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from napari_gml._utils.arrays import Array, Bools, Floats, Ints
from napari_gml._utils.text import counted, short_label
from napari_gml.errors import InputError
from napari_gml.figures.edges import Strokes, length_unit
from napari_gml.figures.layout import cell_positions, cell_size, has_positions, module_outlines
from napari_gml.figures.paper import (
    FONT_PT,
    GAP_PT,
    INK,
    PT_PER_MM,
    draw_footer,
    draw_headline,
    extent_pt,
    in_points,
    new_figure,
    round_length,
    wrapped,
)
from napari_gml.figures.style import CellKey, module_palette
from napari_gml.figures.view import OverlayView, default_contrast
from napari_gml.model.analysis import Analysis

_MARKERS = {"triangle_up": "^", "disc": "o", "square": "s", "x": "X"}  # by napari's names
_MAX_ASPECT = 1.5  # height over width; a narrower field gets margins at its sides
_MAX_NAMED = 60  # cells whose ids fit beside them
_MAX_SYMBOL = 1 / 36  # of a crop's longer side, so that zooming in does not blow symbols up
_MEASURING_MM = 10.0  # the height while text is measured, which takes a canvas of the full size
_MIN_LINE_PT = 0.25  # what journals ask for
_COLOR_ROW_PT, _COLOR_BAR_PT = 26.0, 4.0
_BAR_ROW_PT, _BAR_PT, _HANDLE_PT = 13.0, 2.5, 20.0


@dataclass(frozen=True)
class LineKey:
    """A line for a legend, in the shape that links have."""

    color: Any
    arrowhead: bool
    width_pt: float = 1.0


Entry = tuple[Line2D | LineKey, str]


class _LineHandler(HandlerBase):
    def create_artists(self, legend: Legend, key: Any, *box: Any) -> list[Artist]:  # type: ignore[override]
        left, bottom, width, height, _, transform = box
        tip, head = width - key.arrowhead, 3.5
        path = np.array([(0, 0), (tip, 0), (tip - head, 1.0), (tip - head, -1.0), (tip, 0)])
        line = Polygon(
            path[: 5 if key.arrowhead else 2] - (left, bottom - height / 2), closed=False
        )
        line.set(color=key.color, linewidth=key.width_pt, transform=transform, snap=False)
        return [line]


class Field:
    """Data coordinates are image pixels, with y downwards. Draw on it, then `finish` it.

    As one panel of a larger ``figure``, it takes `add_key` and `place` instead.
    """

    def __init__(self, analysis: Analysis, view: OverlayView, figure: Figure | None = None) -> None:
        self.analysis, self.view = analysis, view
        self.positions = cell_positions(analysis)
        self.size = view.cell_size or cell_size(analysis)
        self.image = _image_of(analysis, view)
        whole = self._corners()
        self.corners = whole if view.crop is None else _cropped(whole, view.crop)
        self.is_cropped = not np.array_equal(self.corners, whole)
        sides = (self.corners[1] - self.corners[0]) * [view.pixel_aspect, 1]
        self.shrink = min(_MAX_SYMBOL * sides.max() / self.size, 1) if self.is_cropped else 1.0
        self.size *= self.shrink
        self.width_pt = view.width_mm * PT_PER_MM
        self.points_per_px = float(self.width_pt / max(sides[1], sides[0] / _MAX_ASPECT))
        self._picture_pt = sides * self.points_per_px
        self._key_pt = self.legend_pt = 0.0  # heights; the first includes the scale bar
        self.figure = figure or new_figure(view.width_mm, _MEASURING_MM, arranged=False)
        self.axes = self.figure.add_axes((0, 0, 1, 1))
        self.axes.set_axis_off()
        self._origin = Affine2D()
        self._points = self._origin + in_points(self.figure)
        self.is_dark = False
        self.color_scale: tuple[ScalarMappable, str] | None = None  # and the label of its bar
        self._bar: tuple[Axes, float] | None = None  # and its height above the bottom
        if self.image is not None and view.show_image:
            self._draw_image(self.image)
        if analysis.rois is not None and view.show_rois:
            self._draw_rois(analysis.rois.outlines)
        if view.show_modules:
            self._draw_modules()

    @property
    def height_pt(self) -> float:
        return float(self._picture_pt[0] + self._key_pt)

    @property
    def in_view(self) -> Bools:
        low, high = self.corners
        return ((self.positions >= low) & (self.positions <= high)).all(axis=1)

    def crossed(self, sources: Ints, targets: Ints) -> Bools:
        """For each pair of cells, whether the line between them passes through the view."""
        along = np.linspace(0, 1, 65)[:, None, None]
        points = (1 - along) * self.positions[sources] + along * self.positions[targets]
        return ((points >= self.corners[0]) & (points <= self.corners[1])).all(axis=2).any(axis=0)

    def draw_strokes(self, strokes: Strokes) -> Floats:
        """Returns the widths in points: all enlarged alike, if the thinnest would not print."""
        widths_pt = strokes.widths * self.points_per_px
        widths_pt *= max(_MIN_LINE_PT / widths_pt.min(initial=np.inf), 1)
        lines = PolyCollection(
            [path[:, ::-1] for path in strokes.paths],
            closed=False,
            linewidths=widths_pt,
            edgecolors=strokes.colors,
            facecolors=strokes.colors,
            joinstyle="miter",
            snap=False,
            zorder=2,
            gid="edges",
        )
        self.axes.add_collection(lines, autolim=False)
        return widths_pt

    def draw_cells(self, keys: Sequence[CellKey]) -> list[Entry]:
        for key in keys:
            y, x = self.positions[key.members].T
            (cells,) = self.axes.plot(x, y, gid=f"cells-{key.name}", snap=False)
            cells.set(**_marker_of(key, self.size * self.points_per_px))
            cells.set_zorder(1.5 if key.name == "empty" else 3)
        return [(Line2D([], [], **_marker_of(key, 5)), key.label) for key in keys]

    def add_key(
        self, groups: Sequence[Sequence[Entry]], remark: str = "", width_pt: float | None = None
    ) -> None:
        """The ids, and below the picture a row with ``remark`` and the scale bar, and the legend.

        The legend may have a ``width_pt`` of its own, to run on under a neighbouring panel.
        """
        if self._shows_ids(int(self.in_view.sum())):
            self._draw_ids()
        self._key_pt = GAP_PT
        if filled := [group for group in groups if group]:
            legend = self._legend(filled, (width_pt or self.width_pt) - 2 * GAP_PT)
            self._key_pt += extent_pt(legend, self.figure)[1]
        self.legend_pt = self._key_pt
        if remark:
            text = self.figure.text(GAP_PT, self._key_pt + _BAR_ROW_PT / 2, remark, gid="remark")
            text.set(va="center_baseline", color=INK, transform=self._points)
            if extent_pt(text, self.figure)[0] > 0.75 * self.width_pt - 5 * FONT_PT:
                self._key_pt += _BAR_ROW_PT  # no room beside the longest bar and its label
        if has_positions(self.analysis.cells):
            self._draw_scale_bar(self._key_pt + _BAR_ROW_PT / 2)
        self._key_pt += _BAR_ROW_PT if remark or has_positions(self.analysis.cells) else GAP_PT
        if self.color_scale is not None:
            self._add_color_bar(*self.color_scale)

    def _add_color_bar(self, scale: ScalarMappable, label: str) -> None:
        """In a row of its own, right under the picture."""
        axes = self.figure.add_axes((0, 0, 1, 1))
        bar = self.figure.colorbar(scale, axes, orientation="horizontal", ticks=MaxNLocator(4))
        bar.set_label(label, labelpad=1.5)
        axes.tick_params(length=1.5, pad=1)
        axes.spines["outline"].set_visible(False)
        self._key_pt += _COLOR_ROW_PT
        self._bar = axes, self._key_pt - GAP_PT - _COLOR_BAR_PT

    def place(self, left_pt: float, bottom_pt: float) -> None:
        """Once the figure has its final size."""
        self._origin.clear().translate(left_pt, bottom_pt)
        height, width = self._picture_pt
        box = left_pt + (self.width_pt - width) / 2, bottom_pt + self._key_pt, width, height
        page = np.tile(72 * self.figure.get_size_inches(), 2)
        self.axes.set_position(tuple(box / page))
        if self._bar is not None:
            (axes, above), length = self._bar, min(0.7 * self.width_pt, 150.0)
            box = left_pt + (self.width_pt - length) / 2, bottom_pt + above, length, _COLOR_BAR_PT
            axes.set_position(tuple(box / page))
        (top, left), (bottom, right) = self.corners
        self.axes.set(xlim=(left, right), ylim=(bottom, top))

    def finish(
        self, caption: Sequence[str], failures: Sequence[str] = (), headline: str = ""
    ) -> Figure:
        """After `add_key`: add the caption, and make the figure as tall as all of it needs."""
        caption = [*caption, *self.notes()] if self.view.show_caption else []
        footer_pt = draw_footer(self.figure, caption, failures)
        head_pt = draw_headline(self.figure, headline if self.view.show_caption else "")
        self.figure.set_size_inches(self.width_pt / 72, (footer_pt + self.height_pt + head_pt) / 72)
        self.place(0, footer_pt)
        self.figure.set_dpi(self.view.dpi)
        return self.figure

    def notes(self) -> list[str]:
        """Sentences on where things are drawn, for the caption."""
        cells, notes = self.analysis.cells, []
        if self.is_cropped:
            part = f"{self.in_view.sum():,} of {counted(len(cells), cells.noun)}"
            notes.append(f"Cropped to {part}; the counts of links are of the whole field.")
        if not np.isclose(aspect := self.view.pixel_aspect, 1):
            bar = "" if self.analysis.pixel_size else " The bar counts their widths."
            notes.append(f"Pixels are {aspect:.3g} times as high as wide, and are drawn so.{bar}")
        if cells.positions_px is None or not has_positions(cells):
            notes.append("Graph layout: positions and distances are not anatomical.")
        elif unplaced := int(np.isnan(cells.positions_px).any(axis=1).sum()):
            notes.append(f"Cells of unknown position ({unplaced}) are in a row at the bottom.")
        return notes

    def _shows_ids(self, count: int) -> bool:
        if self.view.show_ids is not None:
            return self.view.show_ids
        return self.view.show_cells and self.image is None and count <= _MAX_NAMED

    def _corners(self) -> Floats:
        """(y, x) of the top left and bottom right: the image, and any cell that lies outside it."""
        low, high = self.positions.min(axis=0), self.positions.max(axis=0)
        if self.image is None:
            share = 0.12 if self._shows_ids(0) and len(self.positions) <= _MAX_NAMED else 0.04
            margin = max(2.5 * self.size, share * (high - low).max())
            return np.array([low - margin, high + margin])
        end = np.array(self.image.shape) - 0.5
        low = np.where(low < -0.5, low - self.size, -0.5)
        return np.array([low, np.where(high > end, high + self.size, end)])

    def _draw_image(self, image: Array) -> None:
        """napari's order: contrast limits, gamma, colormap."""
        low, high = self.view.contrast_limits or default_contrast(image)
        scaled = np.clip((np.nan_to_num(image, nan=low) - low) / ((high - low) or 1), 0, 1)
        steps = ["black", "white"] if self.view.colormap is None else self.view.colormap
        colormap = LinearSegmentedColormap.from_list("layer", steps)
        colors = colormap(scaled**self.view.gamma, bytes=True)
        self.is_dark = bool(colors[..., :3].mean() < 128)
        self.axes.imshow(colors, interpolation="none", aspect="auto", gid="image")

    def _draw_rois(self, outlines: Sequence[Floats]) -> None:
        shapes = PolyCollection([outline[:, ::-1] for outline in outlines], gid="rois")
        shapes.set(facecolor="none", edgecolor="#e6c619", linewidth=0.3, zorder=1)
        self.axes.add_collection(shapes, autolim=False)

    def _draw_modules(self) -> None:
        """Dashed, so that no outline passes for a link, and named at the top."""
        cells = self.analysis.cells
        outlines, palette = module_outlines(cells, self.size), module_palette(cells.modules)
        shapes = PolyCollection([outline[:, ::-1] for outline in outlines.values()], gid="modules")
        shapes.set(facecolor="none", edgecolor="white" if self.is_dark else INK, zorder=1.2)
        shapes.set(linewidth=0.6, linestyle=(0, (3, 2)))
        self.axes.add_collection(shapes, autolim=False)
        for name in outlines:
            members = self.positions[self.in_view & (np.array(cells.modules) == name)]
            if len(members):
                top = max(members[:, 0].min() - self.size, self.corners[0, 0] + self._px(FONT_PT))
                box = {"boxstyle": "round,pad=0.2", "color": palette[name]}
                label = self.axes.text(members[:, 1].mean(), top, short_label(name, 12), bbox=box)
                label.set(ha="center", va="center", weight="bold", zorder=6, clip_on=True)

    def _draw_ids(self) -> None:
        dark = self.is_dark
        halo = [withStroke(linewidth=1.3, foreground="black" if dark else "white")]
        (top, left), (_, right) = self.corners
        for cell in np.flatnonzero(self.in_view):
            (y, x), name = self.positions[cell], short_label(self.analysis.ids[cell])
            above = y - 0.6 * self.size - self._px(FONT_PT) > top
            half = min(self._px(0.24 * FONT_PT * len(name)), (right - left) / 2)
            place = np.clip(x, left + half, right - half), y + (-0.6 if above else 0.8) * self.size
            look = {"ha": "center", "va": "bottom" if above else "top", "size": FONT_PT - 1.5}
            # An effect turns text into outlines, so the halo is a copy behind the editable text.
            self.axes.text(*place, name, look, path_effects=halo, zorder=4, clip_on=True)
            self.axes.text(*place, name, look, color="w" if dark else INK, zorder=5, clip_on=True)

    def _px(self, points: float) -> float:
        return points / self.points_per_px

    def _draw_scale_bar(self, middle_pt: float) -> None:
        """Under the picture, where it hides nothing and shows whatever the contrast."""
        per_px = self.analysis.pixel_size or 1.0
        length = round_length(self._px(self.width_pt) * per_px / 4)
        length_pt = length / per_px * self.points_per_px
        start = self.width_pt - GAP_PT - length_pt
        bar = Rectangle((start, middle_pt - _BAR_PT / 2), length_pt, _BAR_PT, gid="scale-bar")
        bar.set(color=INK, linewidth=0, snap=False, transform=self._points)
        self.figure.add_artist(bar)
        name = f"{length:g} {length_unit(self.analysis)}"
        label = self.figure.text(start - GAP_PT, middle_pt, name, gid="scale-label")
        label.set(ha="right", va="center_baseline", color=INK, transform=self._points)

    def _legend(self, groups: Sequence[Sequence[Entry]], room_pt: float) -> Legend:
        """A column for each group, or fewer and longer ones if those do not fit."""
        outer = [*groups[0], *(entry for group in groups[2:] for entry in group)]
        layouts = [groups, [outer, *groups[1:2]], [[entry for group in groups for entry in group]]]
        blank: Entry = Line2D([], [], linestyle="none"), ""
        while True:
            columns = layouts.pop(0)
            rows = max(map(len, columns))
            entries = [e for column in columns for e in [*column, *[blank] * rows][:rows]]
            handles: list[Any] = [handle for handle, _ in entries]
            legend = self.figure.legend(
                handles,
                [wrapped(label, room_pt - _HANDLE_PT) for _, label in entries],
                handler_map={LineKey: _LineHandler()},
                loc="lower left",
                bbox_to_anchor=(GAP_PT, GAP_PT),
                bbox_transform=self._points,
                ncols=len(columns),
                borderpad=0,
                borderaxespad=0,
                labelspacing=0.35,
                columnspacing=1.3,
                handletextpad=0.5,
            )
            if not layouts or extent_pt(legend, self.figure)[0] <= room_pt:
                legend.set_gid("legend")
                return legend
            legend.remove()


def _marker_of(key: CellKey, size_pt: float) -> dict[str, Any]:
    look = {"mfc": key.face, "mec": key.border, "ms": size_pt, "mew": key.border_width * size_pt}
    return look | {"marker": _MARKERS[key.symbol], "linestyle": "none"}


def _cropped(whole: Floats, crop: tuple[float, float, float, float]) -> Floats:
    corners = np.clip(np.reshape(crop, (2, 2)), *whole)
    if (corners[0] >= corners[1]).any():
        raise InputError("The crop lies outside the field. Move the view, or turn cropping off.")
    return corners


def _image_of(analysis: Analysis, view: OverlayView) -> Array | None:
    """A graph layout has no image, as its cells would not lie where they are in it."""
    if not has_positions(analysis.cells):
        return None
    if view.image is not None:
        return np.asarray(view.image, float)
    return None if analysis.summary is None else analysis.summary.mean
