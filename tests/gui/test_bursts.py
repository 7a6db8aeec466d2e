"""Bursts, fronts and the wiring between modules, as layers and plots."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from napari.components import ViewerModel

import napari_gml
from napari_gml import pipeline
from napari_gml.gui.opening import opened_analysis
from napari_gml.io.archive import save_analysis
from napari_gml.model.artefacts import Artefact
from napari_gml.settings import Settings
from tests.activity.dishes import front_dish, modular_dish

CHAIN = {("0", "1"), ("1", "2")}


def saved(path, table):
    """Up to the events. Links between cells are beside the point here, so their fit is quick."""
    settings = Settings().updated(method="nmf", bin_ms=100)
    save_analysis(path, pipeline.from_table(table, settings))
    return path


def chain():
    links = np.eye(3, k=-1, dtype=bool)
    return modular_dish(1, 3, 400.0, cells_per_module=10, links=links, passed_on=(0.7, 0.8))


def visible(viewer):
    return {layer.name for layer in viewer.layers if layer.visible} - {"Time"}


def arrows_of(layer):
    return set(zip(layer.features["source"], layer.features["target"], strict=True))


def test_groups_get_arrows_with_evidence_and_become_the_modules(user, viewer, tmp_path):
    dock, dish = user.dock, chain()
    user.open(saved(tmp_path / "dish.npz", dish.table("spikes", modules=False)))
    user.click(dock.shortcut.run)
    user.choose(dock.results.scenes.scene, "groups and their wiring")
    assert visible(viewer) == {"Cells by group", "Group links", "Group names"}
    groups = viewer.layers["Cells by group"].features["group"]
    true = {name: str(dish.modules[groups == name][0]) for name in set(groups) - {""}}
    layer = viewer.layers["Group links"]
    assert {(true[source], true[target]) for source, target in arrows_of(layer)} == CHAIN

    source, target, delay_ms = layer.features.loc[0, ["source", "target", "delay_ms"]]
    ends = [dish.positions_um[groups == name].mean(axis=0) for name in (source, target)]
    assert np.linalg.norm(layer.data[0][[0, -1], None] - ends, axis=2).argmin(1).tolist() == [0, 1]
    user.on_canvas(layer.data[0][12])
    assert dock.plots.link_title.text().startswith(f"Group {source} → {target}: passes on")
    lags_ms, counts = dock.plots.response.curve.getData()
    assert np.average(lags_ms, weights=counts) == pytest.approx(delay_ms, rel=0.35)
    user.click(dock.plots.save, tmp_path / "evidence.svg")
    assert "passes on" in (tmp_path / "evidence.svg").read_text(encoding="utf-8")

    viewer.theme = "light"
    assert layer.edge_color[:, :3].max() < 0.2  # with no image, the canvas is now white
    viewer.theme = "dark"

    user.click(dock.results.use_groups)
    assert user.session.result.cells.modules == tuple(groups) and not dock.shortcut.run.enabled
    assert layer.name == "Module links" and not dock.results.use_groups.visible
    layer.save(str(tmp_path / "arrows.csv"), plugin="napari-gml")
    assert pd.read_csv(tmp_path / "arrows.csv")["passed_on"].between(0.5, 0.95).all()
    viewer.layers.save(str(tmp_path / "layers.svg"), plugin="napari-gml")
    svg = (tmp_path / "layers.svg").read_text(encoding="utf-8")
    assert "module-link" in svg and 'id="edges"' not in svg

    drawn = arrows_of(layer)
    user.click(dock.toolbar.save, tmp_path / "work.npz")
    user.open(tmp_path / "work.npz")
    user.choose(dock.results.scenes.scene, "modules and their wiring")
    assert arrows_of(viewer.layers["Module links"]) == drawn
    model = ViewerModel()
    napari_gml.load(tmp_path / "work.npz").add_to_viewer(model)
    assert arrows_of(model.layers["Module links"]) == drawn


def test_the_rule_for_bursts_is_adjusted_on_the_raster(user, tmp_path):
    plots, dish = user.dock.plots, front_dish(1, 30, 100.0)
    user.open(saved(tmp_path / "dish.npz", dish.table("spikes")))
    assert plots.raster.bands("bursts")[:, 0] == pytest.approx(dish.starts_s, abs=0.2)
    assert user.heading(user.dock.bursts) == f"{len(dish.starts_s)} bursts"
    user.click(user.dock.shortcut.run)
    network, line = user.session.result.network, plots.population.line.value()
    user.on_plot(plots.population, (20, line), (20, 1.5 * line), (20, 2 * line))  # drawn as roots
    assert float(user.field("burst_threshold").text()) == pytest.approx(4, abs=1.2)
    user.type("burst_gap_s", 60)
    result = user.session.result
    assert len(result.bursts) == len(plots.raster.bands("bursts")) == 1
    assert result.network is network and not user.session.result_outdated()


def test_origins_lags_and_one_front_follow_the_bursts(user, viewer, tmp_path):
    dock, dish = user.dock, front_dish(2, 60, 120.0, (3.0, 5.0))
    user.open(saved(tmp_path / "dish.npz", dish.table("spikes")))
    user.click(dock.shortcut.run)
    user.choose(dock.results.scenes.scene, "lags and origins of bursts")
    origins = viewer.layers["Origins"]
    assert {"Lags", "Origins"} <= visible(viewer) and "Cells" not in visible(viewer)
    errors = origins.data - dish.origins_um[origins.features["burst"] - 1]
    assert len(errors) > 8 and np.median(np.linalg.norm(errors, axis=1)) < 120

    user.on_plot(dock.plots.population, (dish.starts_s[3] + 0.1, 0.5))
    front, clock = viewer.layers["Front of burst 4"], dock.workspace.clock
    assert clock.time_s == pytest.approx(dish.starts_s[3], abs=0.2) and len(origins.data) == 1
    onsets = front.features["onset_ms"].dropna()
    distances = np.linalg.norm(dish.positions_um - dish.origins_um[3], axis=1)[onsets.index]
    assert np.corrcoef(onsets, distances)[0, 1] > 0.9
    assert np.corrcoef(front.face_color[onsets.index, 1], distances)[0, 1] < -0.9  # early is bright
    viewer.dims.set_current_step(0, round((dish.starts_s[3] + 0.2) * clock.fps))
    reached = front.size[onsets.index] == front.size.max()
    assert distances[reached].mean() < distances[~reached].mean()

    user.click(dock.results.scenes.later)
    assert front.name == "Front of burst 5" and "mm/s" in dock.results.scenes.key.text()
    user.click(dock.shortcut.figure, tmp_path / "front.svg")
    assert "Onset in burst 5" in (tmp_path / "front.svg").read_text(encoding="utf-8")


def test_tables_and_figures_of_activity_need_no_network(loaded, files, tmp_path):
    step = loaded.dock.export
    loaded.open_rois(files / "labels.tif")
    loaded.extract()
    loaded.reach(step)
    tables = {}
    for kind in ("dF/F", "event times", "transients", "measures of the recording"):
        loaded.choose(step.table_kind, kind)
        loaded.click(step.table, tmp_path / "table.csv")
        tables[kind] = pd.read_csv(tmp_path / "table.csv")
    traces = loaded.session.traces
    assert tables["dF/F"].to_numpy()[:, 1:] == pytest.approx(traces.signals.dff, abs=1e-4)
    assert len(tables["event times"]) == traces.events.sum()
    assert {"id", "time_s", "amplitude_dff"} <= set(tables["transients"])
    assert "synchrony" in tables["measures of the recording"].to_csv()
    loaded.choose(loaded.dock.measures.kind, "dF/F heat map")
    assert loaded.dock.measures.figure.isVisible() and loaded.session.result is None


def test_artefacts_are_marked_on_the_traces_that_they_concern(user, files):
    found = (
        Artefact("Brightness step", "All traces step up at 20 s.", True, (20.0,), (21.0,)),
        Artefact("Focus jolt", "Cell 2 jolts.", False, (40.0,), (42.0,), (1,), fakes_links=True),
    )
    analysis = replace(napari_gml.load(files / "results"), artefacts=found)
    user.dock.workspace.loader.begin(opened_analysis(analysis))
    plots, step = user.dock.plots, user.reach(user.dock.traces)
    assert user.heading(step) == "focus jolt" and step.notes.urgent.text() == "Cell 2 jolts."
    assert plots.trace.isVisible() and plots.trace.bands("artefacts").tolist() == [[20, 21]]
    user.type("cell", "2")
    assert plots.trace.bands("artefacts").tolist() == [[20, 21], [40, 42]]
    assert "Focus jolt in 1 cell at 40 s" in plots.artefacts.text()
