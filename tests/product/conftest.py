"""The files that the manual's examples use, and a way to run commands."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_gml
from napari_gml import pipeline
from napari_gml.cli import main
from napari_gml.io.atomic.manifest import identity
from napari_gml.io.roi_files import write_rois
from napari_gml.report import folders
from napari_gml.simulation import fluorescence, grow_culture, render_movie, simulate_spikes

CELLS, DURATION_S, FPS, PIXEL_SIZE = 20, 150, 10, 4.0
CHECKS = {}


@pytest.fixture(scope="session")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    culture = grow_culture(CELLS, seed=4, aspect=1.5)
    spikes = simulate_spikes(culture, DURATION_S, noise=3.5, seed=4)
    movie, rois = render_movie(culture, spikes, FPS, pixel_size=PIXEL_SIZE)
    metadata = {"axes": "TYX", "finterval": 1 / FPS, "unit": "um"}
    resolution = (1 / PIXEL_SIZE,) * 2
    tifffile.imwrite(
        folder / "movie.tif", movie.frames[:], imagej=True, resolution=resolution, metadata=metadata
    )
    write_rois(folder / "labels.tif", rois)
    write_rois(folder / "RoiSet.zip", rois)

    ids, (y, x) = np.array(rois.ids), culture.positions_um.T / PIXEL_SIZE
    targets, sources = np.nonzero(culture.weights)
    traces = fluorescence(spikes, CELLS, FPS)
    tables = {
        "traces": {"time_s": np.arange(len(traces)) / FPS, **dict(zip(ids, traces.T, strict=True))},
        "spikes": {"time_s": spikes.times_s, "neuron": ids[spikes.cell_index]},
        "positions": {"id": ids, "x": x, "y": y},
        "true_links": {"source": ids[sources], "target": ids[targets]},
        "true_types": {"id": ids, "type": culture.cell_types},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    napari_gml.analyze(folder / "movie.tif", rois=folder / "labels.tif", out=folder / "results")
    for name in ("before", "after"):
        shutil.copytree(folder / "results", folder / name)
    return folder


@pytest.fixture
def folder(examples, tmp_path, monkeypatch):
    """A copy of the examples, as the working folder."""
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))
    return tmp_path / "work"


@pytest.fixture
def remembered_checks(monkeypatch):
    """Several pages report on one analysis, whose checks are slow and always the same."""
    check = pipeline.check_network

    def once(analysis, progress):
        if identity(analysis) not in CHECKS:
            CHECKS[identity(analysis)] = check(analysis, progress).checks
        return replace(analysis, checks=CHECKS[identity(analysis)])

    monkeypatch.setattr(pipeline, "check_network", once)


@pytest.fixture
def only_svg(monkeypatch):
    """Draw each figure once. The README's example and tests/export cover the other formats."""
    monkeypatch.setattr(folders, "FORMATS", ["svg"])


@pytest.fixture
def command(capsys):
    """Run napari-gml; give its exit status, standard output and standard error."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
