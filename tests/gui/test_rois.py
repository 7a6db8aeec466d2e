"""Step 2: making and editing ROIs, and modules."""

import numpy as np
import pytest

from napari_gml.io.roi_files import read_rois
from tests.gui import culture
from tests.gui.culture import CENTRES, IDS, SHAPE, at
from tests.gui.driver import replying


def test_a_grid_covers_the_image_or_what_is_drawn(loaded):
    step = loaded.dock.rois
    loaded.choose(step.source, "Grid")
    loaded.type("rows", 4)
    loaded.type("columns", 4)
    loaded.click(step.make_grid)
    assert [len(pixels) for pixels in loaded.session.rois.pixels] == [10 * 18] * 16
    assert loaded.session.settings.rois.grid == "4x4"

    for region, tiles in (("a rectangle that I draw", 16), ("a circle that I draw", 12)):
        loaded.choose(step.region, region)
        loaded.click(step.make_grid, fails=True)
        assert "Drag over the image" in loaded.error
        loaded.on_canvas(at(3.5, 19.5), at(20, 30), at(35.5, 51.5))
        with replying(*["Yes"] * (tiles == 12)):  # the drawn grid is unsaved work
            loaded.click(step.make_grid)
        covered = np.argwhere(loaded.session.rois.label_image())
        assert (*covered.min(axis=0), *covered.max(axis=0)) == (4, 20, 35, 51)
        assert len(loaded.session.rois) == tiles
        assert loaded.session.settings.rois.grid is None  # --grid would not give these


def test_ids_are_stable_through_edits(loaded, viewer, files, tmp_path):
    step = loaded.dock.rois
    loaded.open_rois(files / "labels.tif")
    layer, before = viewer.layers["ROIs"], loaded.session.rois
    loaded.click(step.edit)
    loaded.on_canvas(at(*CENTRES[8]))
    layer.remove_selected()
    loaded.on_canvas(at(*CENTRES[1]), at(12, 25), at(*CENTRES[1] + [6, 0]))
    loaded.choose(step.source, "Draw outlines")
    loaded.click(step.tools["Ellipse"])
    loaded.on_canvas(at(16, 50), at(20, 54), at(24, 58))

    after = loaded.session.rois
    assert after.ids == tuple(layer.features["id"]) == (*IDS[:8], "10")
    assert min(layer.edge_width) > 0  # napari's slider shows a thin outline's width as 0
    moved = after.cells().positions_px - [*CENTRES[:8], (20, 54)]
    assert moved == pytest.approx(np.array([(0, 0), (6, 0), *[(0, 0)] * 7]), abs=0.3)
    assert all(np.array_equal(before.pixels[i], after.pixels[i]) for i in (0, 2, 3, 4, 5, 6, 7))
    loaded.click(step.save, tmp_path / "set")
    saved = read_rois(tmp_path / "set.zip", SHAPE)
    assert saved.ids == after.ids and np.array_equal(saved.label_image(), after.label_image())

    layer.add_rectangles(np.array([[100, 100], [110, 110]]))
    loaded.settle()
    assert "'11' lies outside the image" in step.notes.text()
    assert "outside the image" in loaded.dock.traces.extract.tooltip
    loaded.click(loaded.dock.toolbar.save, tmp_path / "work.npz")
    assert read_rois(tmp_path / "work.npz", SHAPE).ids == after.ids


def test_drawn_outlines_get_their_own_ids(loaded, viewer):
    step = loaded.dock.rois
    loaded.choose(step.source, "Draw outlines")
    loaded.click(step.tools["Polygon"])
    for corner in ((4.5, 4.5), (4.5, 14.5), (12.5, 14.5), (12.5, 4.5)):
        loaded.on_canvas(at(*corner))
        assert not step.notes.text()  # an unfinished outline is no error
    loaded.click(step.tools["Freehand"])  # ends the polygon
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    loaded.on_canvas(*(at(25 + 6 * np.sin(a), 40 + 6 * np.cos(a)) for a in angles))
    rois = loaded.session.rois
    assert rois.ids == ("1", "2") and len(rois.pixels[0]) == 80
    assert rois.cells().positions_px[1] == pytest.approx((25, 40), abs=0.5)

    layer = viewer.layers["ROIs"]
    layer.feature_defaults = layer.feature_defaults.assign(id="1")  # as selecting it does
    layer.add_rectangles(np.array([[30, 60], [35, 65]]))
    loaded.settle()
    assert loaded.session.rois.ids == ("1", "2", "3")


def test_other_layers_are_mapped_through_the_world(loaded, viewer):
    step, units = loaded.dock.rois, ("um", "um")
    loaded.choose(step.source, "From a layer")
    painted = np.zeros((3, *SHAPE), np.uint8)
    painted[2] = culture.labels()
    crop = culture.labels()[2:, 3:].repeat(2, axis=0).repeat(2, axis=1)
    for layer in (
        viewer.add_labels(painted, scale=(1, 2, 2), units=("pixel", *units), name="painted"),
        viewer.add_labels(crop, translate=(3.5, 5.5), units=units, name="finer"),
    ):
        loaded.choose(step.other_layer, layer.name)
        loaded.click(step.use_layer)
        assert np.array_equal(loaded.session.rois.label_image(), culture.labels())
        loaded.undo()

    on_one_frame = [[7, 9000, 19000], [7, 9000, 29000], [7, 17000, 29000], [7, 17000, 19000]]
    viewer.add_shapes([np.array(on_one_frame)], units=("pixel", "nm", "nm"), name="drawn")
    loaded.choose(step.other_layer, "drawn")
    loaded.click(step.use_layer)
    expected = np.zeros(SHAPE, int)
    expected[5:9, 10:15] = 1
    assert np.array_equal(loaded.session.rois.label_image(), expected)


def test_detect_leaves_an_editable_roi_on_each_cell(loaded, viewer):
    loaded.click(loaded.dock.rois.detect)
    found = loaded.session.rois.cells().positions_px
    distances = np.linalg.norm(found[:, None] - CENTRES, axis=2)
    assert len(found) == 9 and distances.min(axis=0).max() < 1
    assert viewer.layers["ROIs"].editable and viewer.layers["ROIs"].nshapes == 9


def test_modules_as_bands_and_drawn(analysed, viewer):
    rois, panel = viewer.layers["ROIs"], analysed.dock.rois.modules
    analysed.type("band_angle", 90)
    assert "".join(rois.features["module"]) == "111122222"
    assert len(np.unique(rois.edge_color, axis=0)) == 2
    assert analysed.session.result_outdated() == "The modules have changed."

    analysed.choose(panel.kind, "shapes that I draw")
    analysed.on_canvas(at(1, 54), at(20, 60), at(38, 70))
    analysed.on_canvas(at(1, 1), at(20, 10), at(38, 16))
    analysed.infer()
    modules = ["2", "", "", "1", "2", "", "", "1", ""]
    assert list(viewer.layers["Cells"].features["module"]) == modules
