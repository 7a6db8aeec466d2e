"""Step 2: say where the cells are."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Labels, Points, Shapes

from napari_gml._utils.options import Option
from napari_gml._utils.progress import Progress
from napari_gml._utils.text import counted
from napari_gml.errors import InputError
from napari_gml.gui import work
from napari_gml.gui.layers import data
from napari_gml.gui.layers.drawn import grid_region, rois_reader
from napari_gml.gui.steps.cells import ids_tick
from napari_gml.gui.steps.modules import ModulePanel
from napari_gml.gui.widgets import dialogs
from napari_gml.gui.widgets.controls import Choice, Notes, Text, column, labelled, row
from napari_gml.gui.widgets.step import Step
from napari_gml.gui.workspace import Workspace
from napari_gml.io.roi_files import read_rois, write_rois
from napari_gml.model.rois import RoiSet
from napari_gml.rois import detect_rois, grid_rois, point_rois

_ROWS = Option("rows", int, 20, "Rows", "Tiles from top to bottom.", low=1, high=1000)
_COLUMNS = Option("columns", int, 20, "Columns", "Tiles from left to right.", low=1, high=1000)
_RADIUS = Option("radius", float, 5.0, "Radius", "Of the disc around each point.", "px", 0.5, 500)
_REGIONS = [
    ("the whole image", "image"),
    ("the largest circle", "circle"),
    ("a rectangle that I draw", "add_rectangle"),
    ("a circle that I draw", "add_ellipse"),
]
_FEWEST_CELLS = 2
_NO_CELLS = "No single cells were found, so the image was divided by a grid. Step 2 has other ways."
_ADDING = [("replace the present ones", False), ("are added", True)]
_ROI_FILES = f"ROIs (*.zip *.roi *.tif *.tiff *.png *.npy *.npz);;{dialogs.ANY_FILE}"


class RoiStep(Step):
    title = "2  ROIs"

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._layer = workspace.editor
        self._pages = {
            "Detect cells": self._detect_page(),
            "Grid": self._grid_page(),
            "Draw outlines": self._draw_page(),
            "Click on cells": self._click_page(),
            "From a layer": self._layer_page(),
            "From a file": self._file_page(),
        }
        self.source = Choice(
            "Method", [(name, name) for name in self._pages], "How the ROIs are made."
        )
        self.source.changed.connect(self._choose_method)
        tip = "A new ROI that lies mostly on present ones is not added. Undo takes either back."
        self.adding = Choice("New ROIs", _ADDING, tip)
        self.ids = ids_tick(workspace)
        self.edit = self.button(
            "Edit", "Select, move, reshape or delete ROIs in the viewer.", self._edit, self._no_rois
        )
        self.save = self.button(
            "Export…", "Save the ROIs for ImageJ or as a label image.", self._save, self._no_rois
        )
        self.notes = Notes()
        self.modules = ModulePanel(workspace)
        self._making = column(
            labelled(self.source, self.adding),
            *self._pages.values(),
            row(self.edit, self.save),
            self.ids,
        )
        self._not_needed = Text("A table's cells need no ROIs.", "hint")
        self.add(self._not_needed, self._making, self.modules, self.notes)

    def status(self) -> str:
        if self.session.table is not None:
            return "not needed"
        if self.session.roi_problem:
            return "cannot be used"
        noun = "tile" if self.session.noun == "tile" else "ROI"
        return counted(len(self.session.rois), noun) if self.session.rois else ""

    def needs_attention(self) -> bool:
        return bool(self.session.roi_problem)

    def on_opened(self) -> None:
        self.stage.show(True, "rois", "marks", "ids")

    def update_controls(self) -> None:
        self._making.setVisible(self.session.table is None)
        self._not_needed.setVisible(self.session.table is not None)
        for name, page in self._pages.items():
            page.setVisible(name == self.source.value)
        self.other_layer.offer([(layer.name, layer) for layer in self._other_layers()])
        self.layer_radius.setVisible(isinstance(self.other_layer.value, Points))
        rois = self.session.rois
        self.notes.say(*(rois.notes if rois else ()), to_do=[self.session.roi_problem])

    def _detect_page(self) -> Any:
        self.detect = self.button(
            "Detect",
            "Find cell bodies. They stay editable.",
            self._detect,
            self._no_movie,
            main=True,
        )
        return column(self.settings_form(["cell_diameter"]), self.detect)

    def _grid_page(self) -> Any:
        self.tiles = self.form(_ROWS, _COLUMNS)
        self.region = Choice(
            "Grid covers", _REGIONS, "With a circle, tiles whose centre is outside are left out."
        )
        self.region.changed.connect(self._draw_region)
        self.make_grid = self.button(
            "Make grid", "An ROI for each tile.", self._grid, self._no_image, main=True
        )
        hint = Text("A tile is not one cell: it may hold several, or none.", "hint")
        return column(self.tiles, labelled(self.region), self.make_grid, hint)

    def _draw_page(self) -> Any:
        tools = {
            "Ellipse": "add_ellipse",
            "Polygon": "add_polygon",
            "Freehand": "add_polygon_lasso",
        }
        self.tools = {
            name: self.button(
                name,
                "Add ROIs with this tool.",
                partial(self._draw, mode),
                self._no_image,
            )
            for name, mode in tools.items()
        }
        return column(row(*self.tools.values()), Text("Each shape drawn is a new ROI.", "hint"))

    def _click_page(self) -> Any:
        self.radius = self.form(_RADIUS)
        self.radius.edited.connect(self._set_radius)
        self.start_clicking = self.button(
            "Start clicking",
            "Click the centre of each cell.",
            self._layer.click_centres,
            self._no_image,
        )
        self.use_points = self.button(
            "Use the points",
            "A disc around each point.",
            self._use_points,
            self._no_points,
            main=True,
        )
        return column(self.radius, row(self.start_clicking, self.use_points))

    def _layer_page(self) -> Any:
        self.other_layer = Choice("Layer", tip="A Labels, Shapes or Points layer over the movie.")
        self.other_layer.changed.connect(self.refresh)
        self.layer_radius = self.form(_RADIUS)
        self.use_layer = self.button(
            "Use the layer",
            "Copy it into editable ROIs.",
            self._use_layer,
            self._no_other_layer,
            main=True,
        )
        return column(labelled(self.other_layer), self.layer_radius, self.use_layer)

    def _file_page(self) -> Any:
        tip = "A label image, an ImageJ .roi or RoiSet.zip, or an analysis.npz."
        self.open_file = self.button("Open ROIs…", tip, self._open, self._no_image, main=True)
        return column(self.open_file, Text(tip, "hint"))

    def make_any(self, then: Callable[[str], None]) -> None:
        """Make ROIs without a question, and call ``then`` with a remark on how, or "".

        They are the clicked centres, the grid if that method is chosen, or else detected cells. A
        movie with too few single cells for a network gets the grid.
        """
        movie, diameter = self.session.movie, self.session.settings.rois.cell_diameter
        assert movie is not None

        def detect(progress: Progress) -> RoiSet | None:
            try:
                return detect_rois(movie.frames, diameter, progress)
            except InputError:
                if diameter is not None:  # which the user typed, and can mend
                    raise
                return None

        def use(rois: RoiSet | None) -> None:
            if rois is None or len(rois) < _FEWEST_CELLS:
                self._grid(partial(then, _NO_CELLS))
            else:
                self._layer.replace(rois, detect=True)
                then("")

        if self.session.centres is not None:
            self._use_points(partial(then, ""))
        elif self.source.value == "Grid":
            self._grid(partial(then, ""))
        else:
            self.runner.start("Detecting cells", detect, use)

    def _no_movie(self) -> str:
        return "" if self.session.movie else "Load a movie in step 1 first."

    def _no_image(self) -> str:
        return "" if self.session.frame_shape else self._no_movie()

    def _no_rois(self) -> str:
        made = self.session.rois or self.session.roi_problem
        return "" if made else "There are no ROIs yet."

    def _no_points(self) -> str:
        clicked = self.session.centres is not None
        return self._no_image() or (
            "" if clicked else "Press Start clicking and click cells first."
        )

    def _no_other_layer(self) -> str:
        there = self._other_layers()
        return self._no_image() or ("" if there else "Add a Labels, Shapes or Points layer first.")

    def _other_layers(self) -> list[Any]:
        drawn = [it for it in self.stage.viewer.layers if isinstance(it, Labels | Points | Shapes)]
        return [layer for layer in drawn if self.stage.role_of(layer) is None]

    @property
    def _shape(self) -> tuple[int, int]:
        assert self.session.frame_shape is not None
        return self.session.frame_shape

    def _choose_method(self, name: str) -> None:
        self.adding.show_value(name in ("Draw outlines", "Click on cells"))
        self.refresh()

    def _may_replace(self) -> bool:
        """Only ROIs that no button would make again are asked about."""
        drawing = self.session.drawing
        if self.adding.value or not drawing or drawing.origin or not self.session.unsaved:
            return True
        question = (
            f"Replace your {counted(len(drawing.ids), 'unsaved ROI')}? Undo brings them back."
        )
        return dialogs.confirm(self, "Replace the ROIs?", question)

    def _make(
        self,
        title: str,
        make: Callable[[Progress], RoiSet],
        used: Any = None,
        then: Callable[[], object] = str,
        **origin: Any,
    ) -> None:
        """Make ROIs in the worker, and hide the layer that was ``used`` for them."""
        adding = self.adding.value
        if adding and self.session.roi_problem:
            raise InputError(self.session.roi_problem)

        def show(new: RoiSet) -> None:
            self._layer.read()
            present, drawing = self.session.rois, self.session.drawing
            if used is not None and used == self.stage.get("centres"):
                self.session.set(centres=None)
            elif used is not None:
                used.visible = False
            if adding and present is not None:
                rois = work.added_rois(present, new, self._layer.last_number)
                if added := len(rois) - len(present):
                    self._layer.extend(rois)
                skipped = f" {len(new) - added:,} lay on present ROIs, and were left out."
                self.runner.told.emit(
                    f"Added {counted(added, 'ROI')}.{skipped * (added < len(new))}"
                )
            else:
                self._layer.replace(new, **origin)
                self.workspace.network.hide()  # until its findings are opened
                if drawing is not None:
                    replaced = counted(len(drawing.ids), "ROI")
                    self.runner.told.emit(f"Replaced {replaced}. Undo brings them back.")
            self.stage.activate("rois")
            then()

        if self._may_replace():
            self.runner.start(title, make, show)

    def _draw(self, mode: str) -> None:
        if self._may_replace():
            if not self.adding.value:
                self._layer.replace(None)
                self.adding.show_value(True)  # or the next tool would replace what this one draws
            self._layer.draw(mode)

    def _detect(self) -> None:
        movie, diameter = self.session.movie, self.session.settings.rois.cell_diameter
        assert movie is not None
        self._make("Detecting cells", lambda p: detect_rois(movie.frames, diameter, p), detect=True)

    def _draw_region(self, choice: str) -> None:
        self.stage.drop("region")
        if choice.startswith("add_") and self.session.frame_shape:
            self.stage.put("region", data.drawing_layer("Grid region", self._shape, "cyan"))
            self.stage.activate("region", choice)
            self.runner.told.emit(
                "Drag over the image (Shift keeps it even), then press Make grid."
            )

    def _grid(self, then: Callable[[], object] = str) -> None:
        shape, rows, columns = self._shape, self.tiles.values["rows"], self.tiles.values["columns"]
        choice, drawn = self.region.value, self.stage.get("region")
        circle, bounds, origin = choice == "circle", None, {}
        if not choice.startswith("add_"):
            origin = {"grid": f"{rows}x{columns}", "grid_region": choice}
        elif drawn is None or not drawn.nshapes:
            self._draw_region(choice)
            raise InputError("Drag over the image to draw the grid's region, then press Make grid.")
        else:
            bounds, circle = grid_region(drawn, self.stage.placement)
        self._make(
            "Making the grid",
            lambda _: grid_rois(shape, rows, columns, circle=circle, bounds=bounds),
            drawn,
            then,
            **origin,
        )

    def _set_radius(self, name: str, radius: float) -> None:
        self._layer.radius, centres = radius, self.session.centres
        if centres is not None:
            self.session.set(centres=replace(centres, radius=radius))

    def _use_points(self, then: Callable[[], object] = str) -> None:
        shape, centres = self._shape, self.session.centres
        assert centres is not None
        points, radius = centres.points, centres.radius
        layer = self.stage.get("centres")
        self._make("Making ROIs", lambda _: point_rois(shape, points, radius), layer, then)

    def _use_layer(self) -> None:
        layer, radius = self.other_layer.value, self.layer_radius.values["radius"]
        read = rois_reader(
            layer, self.stage.placement, self._shape, radius, self.workspace.clock.frame
        )
        self._make("Making ROIs", lambda _: read(), layer)

    def _open(self) -> None:
        shape = self._shape
        if path := dialogs.ask_file(self, "Open ROIs", _ROI_FILES):
            self._make("Reading ROIs", lambda _: read_rois(path, shape), rois=path)

    def _edit(self) -> None:
        self._layer.draw("select")

    def _save(self) -> None:
        if (rois := self.session.rois) is None:
            raise InputError(self.session.roi_problem or self._no_rois())
        kinds = {".zip": "ImageJ ROI set", ".tif": "Label image"}
        if path := dialogs.ask_save(self, "Export the ROIs", "RoiSet", kinds):
            self.save_in_worker(path, lambda _: write_rois(path, rois))
