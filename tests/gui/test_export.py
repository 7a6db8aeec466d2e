"""What is saved from the dock and by File > Save, against the layers."""

import base64
import io
import json
import re
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import napari_gml
from napari_gml import pipeline
from napari_gml.settings import Settings
from tests.gui import culture
from tests.gui.culture import CENTRES, IDS, LINKS, PIXEL_SIZE, SHAPE, drawn_links, in_world
from tests.gui.driver import replying

SVG = "{http://www.w3.org/2000/svg}"


def vertices(path):
    return np.array(re.findall(r"-?[\d.]+", path.get("d")), float).reshape(-1, 2)[:, ::-1]


def test_the_svg_matches_the_layers(analysed, viewer, tmp_path):
    step, cells, links = analysed.dock.export, viewer.layers["Cells"], viewer.layers["Links"]
    analysed.choose(analysed.dock.results.filters.sign, "negative (inhibits)")
    mean, scale = viewer.layers["Mean image"], np.array([1.5, 1]) * PIXEL_SIZE
    mean.contrast_limits, mean.gamma, mean.colormap = (100, 2000), 0.5, "green"
    viewer.layers["movie.tif"].scale = (1, *scale)
    analysed.type("width_mm", 100)
    assert step.outdated.text() == ""
    analysed.click(step.figure, tmp_path / "figure.svg")
    root = ElementTree.parse(tmp_path / "figure.svg").getroot()
    parts = {element.get("id"): element for element in root.iter()}
    width_pt = float(root.get("width").removesuffix("pt"))
    assert width_pt == pytest.approx(100 / 25.4 * 72)
    um_per_pt = SHAPE[1] * PIXEL_SIZE / width_pt

    def to_world(points):
        return np.array(points, float) * um_per_pt - scale / 2

    for kind, rows in cells.features.groupby("type").groups.items():
        drawn = [(use.get("y"), use.get("x")) for use in parts[f"cells-{kind}"].iter(f"{SVG}use")]
        assert to_world(drawn) == pytest.approx(in_world(cells, cells.data[rows]), abs=0.01)
    paths = list(parts["edges"].iter(f"{SVG}path"))
    assert len(paths) == links.nshapes == 3
    for path, shown in zip(paths, links.data, strict=True):
        assert to_world(vertices(path)[:5]) == pytest.approx(in_world(links, shown), abs=0.01)
    bar = vertices(next(parts["scale-bar"].iter(f"{SVG}path")))
    label = next(parts["scale-label"].iter(f"{SVG}text")).text
    assert label == f"{np.ptp(bar[:, 1]) * um_per_pt:.0f} µm"

    link = next(root.iter(f"{SVG}image")).get("{http://www.w3.org/1999/xlink}href")
    image = np.array(Image.open(io.BytesIO(base64.b64decode(link.split(",")[1]))))
    assert image[..., 1] == pytest.approx(255 * ((mean.data - 100) / 1900) ** 0.5, abs=2)
    assert not image[..., [0, 2]].any()

    analysed.type("dpi", 254)
    analysed.click(step.figure, tmp_path / "figure.png")
    with Image.open(tmp_path / "figure.png") as png:
        assert png.width == 1000

    def texts(name):
        analysed.click(step.figure, tmp_path / name)
        root = ElementTree.parse(tmp_path / name).getroot()
        return ["".join(text.itertext()) for text in root.iter(f"{SVG}text")]

    viewer.scene.camera.center = in_world(cells, CENTRES)[6]
    viewer.scene.camera.zoom = analysed.canvas.width() / (20 * PIXEL_SIZE)  # around cell 7
    for option in ("show_caption", "crop", "show_ids"):
        analysed.click(analysed.field(option))
    words = texts("cropped.svg")
    assert set(IDS) & set(words) == {"7"} and "Method" not in " ".join(words)
    analysed.type("cell", "4")
    analysed.choose(step.kind, "dF/F traces")
    labels = [text for text in texts("traces.svg") if re.fullmatch(r"[1-9] \([EI]\)", text)]
    assert labels == ["4 (E)"]

    viewer.layers.save(str(tmp_path / "saved.svg"), plugin="napari-gml")
    lines = ElementTree.parse(tmp_path / "saved.svg").iter(f"{SVG}text")
    assert "1.5 times as high" in " ".join(line.text for line in lines)
    viewer.layers["movie.tif"].scale = (1, 5, 5)
    analysed.settle()
    assert "2 µm in the figures and tables, but 5 µm on screen" in step.outdated.text()


def test_file_save_keeps_the_features(analysed, viewer, tmp_path):
    for name in ("Cells", "Links", "ROIs"):
        viewer.layers[name].save(str(tmp_path / f"{name}.csv"), plugin="napari-gml")
    cells, links, rois = (
        pd.read_csv(tmp_path / f"{name}.csv", dtype={"id": str, "source": str, "target": str})
        for name in ("Cells", "Links", "ROIs")
    )
    assert (
        list(cells["id"]) == list(rois["id"].unique()) == IDS and cells["type"][5] == "inhibitory"
    )
    assert links.set_index(["source", "target"])["coupling"].map(np.sign).to_dict() == LINKS

    viewer.add_image(np.eye(7), name="Another field", units=("um", "um"))
    for name in ("all.graphml", "all.npz", "all.svg"):
        viewer.layers.save(str(tmp_path / name), plugin="napari-gml")
    assert set(nx.read_graphml(tmp_path / "all.graphml").edges) == set(LINKS)
    assert napari_gml.load(tmp_path / "all.npz").network.links.sum() == len(LINKS)
    svg = (tmp_path / "all.svg").read_text(encoding="utf-8")
    assert "9 of 9 links" in svg and f'width="{SHAPE[1]}" height="{SHAPE[0]}"' in svg


def test_saved_settings_rerun_edited_rois(analysed, viewer, files, tmp_path):
    step = analysed.dock.export
    viewer.layers["ROIs"].remove([8])
    analysed.extract()
    analysed.infer()
    analysed.click(step.results, tmp_path)
    settings = Settings.from_json((tmp_path / "settings.json").read_text(encoding="utf-8"))
    again = pipeline.run(files / "movie.tif", settings)
    assert np.array_equal(again.network.couplings, analysed.session.result.network.couplings)
    assert again.cells.positions_px == pytest.approx(CENTRES[:8])

    (tmp_path / "edges.csv").unlink()
    with replying("No"):
        analysed.click(step.results, tmp_path)
    assert not (tmp_path / "edges.csv").exists()

    analysed.click(step.settings, tmp_path / "batch.json")
    saved = json.loads((tmp_path / "batch.json").read_text(encoding="utf-8"))
    assert culture.SETTINGS.items() <= saved.items()
    assert saved["fps"] is None  # each file of the batch states its own
    assert "drawn ROIs" in analysed.dock.status.news.text()


def test_traces_can_be_saved_and_reopened_before_inference(loaded, viewer, files, tmp_path):
    loaded.open_rois(files / "labels.tif")
    loaded.extract()
    traces = loaded.session.traces
    loaded.click(loaded.dock.export.results, tmp_path)
    assert list(pd.read_csv(tmp_path / "neurons.csv")["n_events"]) == list(traces.event_counts)
    viewer.layers.clear()
    viewer.open(tmp_path / "analysis.npz", plugin="napari-gml")
    loaded.settle()
    assert np.array_equal(loaded.session.traces.events, traces.events)
    loaded.infer()  # with the default method
    assert {pair for pair, sign in LINKS.items() if sign > 0} <= set(
        drawn_links(viewer.layers["Links"])
    )


def test_checks_scores_and_summary_reach_the_report(analysed, tmp_path):
    dock = analysed.dock
    pd.DataFrame([*LINKS, ("5", "8")], columns=["source", "target"]).to_csv(
        tmp_path / "known.csv", index=False
    )
    analysed.click(dock.check.run)
    assert "✓ Held-out prediction" in dock.check.outcome.text()
    assert dock.check.covariances.isVisible()
    analysed.click(dock.check.open_truth, tmp_path / "known.csv")
    assert dock.check.scores().links.tpr == pytest.approx(0.9)
    assert "0.900" in dock.check.score_table.text() and dock.check.roc.isVisible()
    analysed.reach(dock.summary)
    analysed.settle()
    assert re.search(r">Links found</td><td[^>]*>9 ?<", dock.summary.table.text())

    analysed.click(dock.export.report, tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Held-out prediction" in report and (tmp_path / "roc.svg").exists()
    analysed.infer()
    assert dock.check.scores() is None and analysed.heading(dock.check) == ""
