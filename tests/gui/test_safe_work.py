"""Each way of losing work, by clicks and keys."""

import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

import napari_gml
from napari_gml.gui.snapshot import abandoned_copies, recovery_folder, wait_for_copies
from napari_gml.io.roi_files import read_rois
from tests.gui import culture
from tests.gui.culture import CENTRES, IDS, LINKS, SHAPE, at, drawn_links
from tests.gui.driver import User, answering, replying


def draw_ellipse(user, y=20, x=54):
    user.choose(user.dock.rois.source, "Draw outlines")
    user.click(user.dock.rois.tools["Ellipse"])
    user.on_canvas(at(y - 4, x - 4), at(y, x), at(y + 4, x + 4))


def make_grid(user, rows=2, columns=3):
    user.choose(user.dock.rois.source, "Grid")
    user.type("rows", rows)
    user.type("columns", columns)
    user.click(user.dock.rois.make_grid)


def is_marked_unsaved(user):
    return "unsaved" in user.dock.toolbar.mark.text()


def from_file_menu(user, words, path):
    """napari's own dialog, in which the first kind of file stays selected."""
    menu = user.viewer.window.file_menu
    menu.aboutToShow.emit()
    (action,) = (it for it in menu.actions() if it.text().startswith(words))

    def typed(*_, filter="", **__):
        return str(path), filter.split(";;")[0]

    with mock.patch.multiple(
        QFileDialog, getSaveFileName=typed, getOpenFileNames=lambda *_, **__: ([str(path)], "")
    ):
        action.trigger()
    user.settle()


def test_every_change_is_undone_and_redone_by_keys(analysed, viewer):
    dock, layer = analysed.dock, viewer.layers["ROIs"]

    def on_screen():
        modules = viewer.layers["Modules"].nshapes if "Modules" in viewer.layers else 0
        return (
            [np.round(outline, 2).tolist() for outline in layer.data],
            layer.features.to_dict("list"),
            modules,
            [analysed.field(name).text() for name in ("exclude_cells", "exclude_times", "bands")],
            analysed.session.rois.label_image().tolist(),
            dict(analysed.session.given_types),
        )

    def move_roi():
        analysed.click(dock.rois.edit)
        analysed.on_canvas(at(*CENTRES[1]), at(12, 25), at(*CENTRES[1] + [6, 0]))

    def replace_by_grid():
        with replying("Yes") as asked:
            make_grid(analysed)
        assert "9 unsaved ROIs" in asked[0] and analysed.session.excluded == []

    changes = [
        lambda: (analysed.on_canvas(at(*CENTRES[2])), analysed.key(Qt.Key.Key_Q)),
        lambda: analysed.click(dock.cells.types.mark["inhibitory"]),
        lambda: analysed.type("exclude_times", "0-10"),
        lambda: analysed.choose(dock.rois.modules.kind, "shapes that I draw"),
        lambda: analysed.on_canvas(at(1, 54), at(20, 60), at(38, 70)),
        lambda: draw_ellipse(analysed),
        move_roi,
        lambda: (analysed.on_canvas(at(*CENTRES[8])), analysed.key(Qt.Key.Key_Delete)),
        replace_by_grid,
    ]
    assert not is_marked_unsaved(analysed)
    states = [on_screen()]
    for change in changes:
        change()
        states.append(on_screen())
        assert is_marked_unsaved(analysed)
    for state in states[-2::-1]:
        analysed.undo(on=analysed.field("exclude_times") if state is states[2] else None)
        assert on_screen() == state
    assert not (analysed.session.result_outdated() or is_marked_unsaved(analysed))
    assert not dock.toolbar.undo.enabled
    for state in states[1:]:
        analysed.redo()
        assert on_screen() == state
    assert len(states[-1][0]) == 6 and not dock.toolbar.redo.enabled

    viewer.layers.remove(layer)
    analysed.settle()
    analysed.click(dock.toolbar.undo)
    layer = viewer.layers["ROIs"]
    assert on_screen() == states[-1]


def test_every_method_adds_or_replaces(loaded, viewer, files):
    step = loaded.dock.rois
    viewer.add_labels(culture.labels(), scale=(2, 2), units=("um", "um"))
    draw_ellipse(loaded)
    drawn = loaded.session.rois.pixels[0]

    def click_points():
        loaded.click(step.start_clicking)
        for place in ((10, 10), (10, 10), (-2, 30), (30, 30)):  # twice, and beside the image
            loaded.on_canvas(at(*place))
        loaded.click(step.use_points)

    def draw():
        loaded.click(step.tools["Ellipse"])
        loaded.on_canvas(at(4, 4), at(8, 8), at(12, 12))

    for method, make, count in (
        ("Detect cells", lambda: loaded.click(step.detect), 9),
        ("Grid", lambda: (loaded.type("rows", 1), loaded.click(step.make_grid)), 20),
        ("From a file", lambda: loaded.click(step.open_file, files / "labels.tif"), 9),
        ("From a layer", lambda: loaded.click(step.use_layer), 9),
        ("Click on cells", click_points, 2),
        ("Draw outlines", draw, 1),
    ):
        loaded.choose(step.source, method)
        for mode, kept in (("are added", 1), ("replace the present ones", 0)):
            loaded.choose(step.adding, mode)
            with replying(*["Yes"] * (not kept)):
                make()
            rois = loaded.session.rois
            assert len(rois) == viewer.layers["ROIs"].nshapes == count + kept, (method, mode)
            assert np.array_equal(rois.pixels[0], drawn) == (kept and method != "Grid")
            while (
                loaded.session.centres
                or len(loaded.session.rois or ()) != 1
                or (not np.array_equal(loaded.session.rois.pixels[0], drawn))
            ):
                loaded.click(loaded.dock.toolbar.undo)

    loaded.choose(step.source, "Detect cells")
    with replying("No"):
        loaded.click(step.detect)
    assert len(loaded.session.rois) == 1
    loaded.choose(step.adding, "are added")
    for news in ("Added 9 ROIs.", "Added 0 ROIs. 9 lay on present ROIs, and were left out."):
        loaded.click(step.detect)
        assert loaded.news == news and len(set(loaded.session.rois.ids)) == 10


def test_save_holds_what_is_on_screen_at_every_step(analysed, viewer, tmp_path):
    dock, path = analysed.dock, tmp_path / "day1.npz"
    analysed.type("exclude_cells", "3")
    analysed.click(dock.toolbar.save, path)
    saved = napari_gml.load(path)
    assert saved.network is None and saved.settings.inference.exclude_cells == "3"
    assert np.array_equal(saved.events, analysed.session.traces.events)
    assert napari_gml.load(tmp_path / "earlier-day1.npz").network.links.sum() == len(LINKS)
    assert "earlier-day1.npz" in analysed.news and not is_marked_unsaved(analysed)

    analysed.open(path)
    assert analysed.session.result_outdated() == "“Exclude cells” has changed."
    analysed.type("exclude_cells", "")
    assert not analysed.session.result_outdated()

    analysed.click(dock.toolbar.save, path)
    analysed.infer()
    assert is_marked_unsaved(analysed)
    analysed.click(dock.toolbar.save)  # to the same file
    assert napari_gml.load(path).network is not None
    assert not (tmp_path / "earlier-day1.npz").exists()

    links = drawn_links(viewer.layers["Links"])
    make_grid(analysed)
    analysed.choose(dock.rois.modules.kind, "parallel bands")
    analysed.type("bands", 3)
    analysed.click(dock.toolbar.save)
    analysed.click(dock.export.results, tmp_path / "folder")
    for saved in map(napari_gml.load, (path, tmp_path / "folder")):
        assert len(saved.rois) == 6 and "".join(saved.cells.modules) == "123123"
        assert saved.raw_traces is None

    viewer.layers.clear()
    from_file_menu(analysed, "Open File(s)...", path)  # with no question about the reader
    assert "".join(viewer.layers["ROIs"].features["module"]) == "123123"
    assert drawn_links(viewer.layers["Links (out of date)"]) == links
    assert dock.traces.extract.enabled and not is_marked_unsaved(analysed)


def test_unsaved_work_is_asked_about(loaded, viewer, files, tmp_path):
    load, session = loaded.dock.load, loaded.session
    np.save(tmp_path / "other.npy", culture.movie()[:12, :30, :30])
    viewer.add_image(culture.movie()[:12, :20, :20], name="another", units=("pixel", "um", "um"))
    loaded.choose(loaded.dock.rois.source, "Click on cells")
    loaded.click(loaded.dock.rois.start_clicking)
    loaded.on_canvas(at(10, 10))  # a point that is no ROI yet
    movie = session.movie

    for discard in (
        lambda: loaded.open(tmp_path / "other.npy"),
        lambda: loaded.choose(load.layer, "another"),
        lambda: loaded.type("channel", 1),
        lambda: loaded.open(files / "results"),
        loaded.dock.window().close,
    ):
        with replying("Cancel") as asked:
            discard()
        assert "movie.tif" in asked[0] and session.movie is movie and session.centres
        assert load.layer.current_choice == "movie.tif" and loaded.field("channel").text() == ""
    assert loaded.dock.isVisible()

    with replying("Save"), answering(tmp_path / "kept"):
        loaded.choose(load.layer, "another")
    assert session.frame_shape == (20, 20) and session.rois is None
    assert napari_gml.load(tmp_path / "kept.npz").cells.positions_px == pytest.approx(
        np.array([(10, 10)]), abs=0.3
    )

    make_grid(loaded)
    with replying("Discard"):
        loaded.open(tmp_path / "other.npy")
    wait_for_copies()
    assert session.frame_shape == (30, 30) and not list(recovery_folder().iterdir())


def test_work_that_napari_removes_is_offered_again(analysed, viewer, files):
    status = analysed.dock.status
    draw_ellipse(analysed)
    labels = analysed.session.rois.label_image()

    def delete_all_layers():
        viewer.layers.select_all()
        viewer.layers.remove_selected()

    def drop_an_analysis():
        viewer.open(files / "results" / "analysis.npz", plugin="napari-gml")

    for remove in (delete_all_layers, drop_an_analysis):
        remove()
        analysed.settle()
        assert len(analysed.session.rois or ()) != 10
        assert "10 ROIs and a network of movie.tif" in status.offer.text()
        analysed.click(status.restore)
        assert np.array_equal(analysed.session.rois.label_image(), labels)
        assert drawn_links(viewer.layers["Links (out of date)"]) == LINKS
        assert is_marked_unsaved(analysed) and not status.offer.isVisible()

    delete_all_layers()
    analysed.click(status.discard)
    wait_for_copies()
    assert not list(recovery_folder().iterdir())


def test_work_is_offered_again_after_a_crash(viewer, files):
    with subprocess.Popen(
        [sys.executable, "-m", "tests.gui.crashing_window", str(files)],
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        text=True,
    ) as window:
        try:
            assert window.stdout.readline().strip() == "copied"
            assert not abandoned_copies()  # while that window is open
        finally:
            window.kill()
    user = User(viewer)
    user.click(user.dock.status.restore)
    assert user.session.excluded == ["9"] and user.session.movie is not None
    assert drawn_links(viewer.layers["Links (out of date)"]) == LINKS and is_marked_unsaved(user)


def test_file_save_follows_the_typed_suffix(analysed, viewer, tmp_path):
    viewer.layers.selection.active = viewer.layers["Links"]
    for name, start in (("a.svg", b"<?xml"), ("a.pdf", b"%PDF"), ("a.csv", b"source,target")):
        from_file_menu(analysed, "Save Selected Layers", tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    from_file_menu(analysed, "Save All Layers", tmp_path / "a.graphml")
    assert b"<graphml" in (tmp_path / "a.graphml").read_bytes()

    draw_ellipse(analysed)
    labels = analysed.session.rois.label_image()
    for name in ("rois.zip", "rois.tif", "all.npz"):
        from_file_menu(analysed, "Save Selected Layers", tmp_path / name)
        saved = read_rois(tmp_path / name, SHAPE)
        assert saved.ids == (*IDS, "10") and np.array_equal(saved.label_image(), labels)
    assert not is_marked_unsaved(analysed)


def test_saving_touches_no_file_of_the_users(analysed, tmp_path):
    theirs = [tmp_path / "earlier-day1.npz", tmp_path / "known_types.csv"]
    for path in theirs:
        path.write_text("mine")
    analysed.click(analysed.dock.toolbar.save, tmp_path / "day1.npz")
    analysed.type("cell", "1")
    analysed.click(analysed.dock.cells.types.mark["inhibitory"])  # which outdates the network
    analysed.click(analysed.dock.toolbar.save, fails=True)
    assert "earlier-day1.npz" in analysed.error
    analysed.click(analysed.dock.export.results, tmp_path)
    assert [path.read_text() for path in theirs] == ["mine", "mine"]
    types = Path(napari_gml.load(tmp_path).settings.inference.types)
    assert types.read_text(encoding="utf-8-sig").split() == ["id,type", "1,inhibitory"]
