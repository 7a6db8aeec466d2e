"""Changes between recordings, time ranges and sliding windows."""

import numpy as np
import pandas as pd
import pytest

from napari_gml import pipeline
from napari_gml.figures.style import CHANGE_COLORS
from napari_gml.io.archive import save_analysis
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import Settings
from tests.gui.culture import CENTRES, IDS, LINKS, drawn_links, raster
from tests.gui.driver import answering

REWIRED = {pair: sign for pair, sign in LINKS.items() if pair != ("2", "3")} | {("5", "3"): 1}
CHANGES = {("2", "3"): "lost", ("5", "3"): "gained"}


def saved(path, events):
    settings = Settings().updated(fps=10, method="gml", bin_ms=100)
    table = Table(Cells(tuple(IDS), CENTRES.astype(float)), events)
    save_analysis(path, pipeline.finish(pipeline.from_table(table, settings), settings))
    return path


def drawn_changes(layer):
    return layer.features.set_index(["source", "target"])["change"].to_dict()


def test_two_time_ranges_and_sliding_windows(user, viewer, painted, tmp_path):
    step = user.dock.compare
    user.open(saved(tmp_path / "both.npz", np.vstack([raster(), raster(REWIRED, seed=1)])))
    user.click(step.run)
    layer = viewer.layers["Changes"]
    assert drawn_changes(layer) == CHANGES and not viewer.layers["Links"].visible
    colors = [CHANGE_COLORS[kind] for kind in layer.features["change"]]
    assert layer.edge_color == pytest.approx(np.array(colors))
    assert all(np.linalg.norm(path[1] - CENTRES[2]) < 3 for path in layer.data)
    assert "All links" in step.pooled.text() and "nan" not in step.pooled.text()
    user.click(step.save, tmp_path / "changes")
    table = pd.read_csv(tmp_path / "changes" / "changes.csv", dtype=str).query(
        "change != 'unchanged'"
    )
    assert table.set_index(["source", "target"])["change"].to_dict() == CHANGES

    user.choose(step.mode, "sliding windows")
    assert step.windows.spans.values == {"length_s": 260, "step_s": 88}  # the last ends at 788 s
    user.type("length_s", 400)
    user.type("step_s", 200)
    user.click(step.windows.run)
    assert drawn_links(viewer.layers["Links 0–400 s"]) == LINKS
    viewer.dims.set_current_step(0, 7500)
    assert drawn_links(viewer.layers["Links 400–800 s"]) == REWIRED
    user.reach(user.dock.export)  # whose figures show the whole result
    assert viewer.layers["Links"].visible and not viewer.layers["Links 400–800 s"].visible
    user.click(step.windows.run)
    user.type("fdr", 0.01)
    assert user.heading(step) == "out of date" and step.windows.outdated.text()
    user.click(step.back)
    assert [it.name for it in viewer.layers if it.visible and it.name != "Time"] == [
        "Links (out of date)",
        "Cells (out of date)",
    ]


def test_two_saved_recordings_need_nothing_loaded(user, viewer, tmp_path):
    step = user.dock.compare
    user.choose(step.mode, "two recordings")
    assert "Choose a saved analysis" in step.run.tooltip
    for choice, path in (
        (step.before, saved(tmp_path / "before.npz", raster())),
        (step.after, saved(tmp_path / "after.npz", raster(REWIRED, seed=1))),
    ):
        with answering(path):
            user.choose(choice, "a saved analysis…")
    user.click(step.run)
    assert drawn_changes(viewer.layers["Changes"]) == CHANGES
    assert viewer.layers["Compared cells"].data == pytest.approx(CENTRES)

    with answering(saved(tmp_path / "silenced.npz", raster() & (np.arange(9) > 3))):
        user.choose(step.after, "a saved analysis…")
    user.click(step.run)
    cells = viewer.layers["Compared cells"]
    assert list(cells.features["change"][:4]) == ["fell silent"] * 4
    assert not np.array_equal(cells.face_color[0], cells.face_color[5])
    assert f"{step.comparison.counts['untestable']} untestable" in step.outcome.text()
    assert step.comparison.counts["untestable"] >= 6 and not drawn_changes(viewer.layers["Changes"])
