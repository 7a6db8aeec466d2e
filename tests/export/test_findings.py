"""What a result leads with, in words, in the main figure and in the tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from napari_gml import pipeline
from napari_gml.errors import InputError
from napari_gml.figures import maps
from napari_gml.figures.edges import EdgeFilter
from napari_gml.figures.overlay import overlay_figure
from napari_gml.figures.panels import panel_makers
from napari_gml.figures.raster import raster_figure
from napari_gml.figures.result import result_figure
from napari_gml.figures.view import OverlayView
from napari_gml.io.archive import load_analysis
from napari_gml.report.folders import write_results, write_tables
from napari_gml.validation.findings import findings_of
from tests.export import examples
from tests.export.examples import IDS, LINKS, POSITIONS
from tests.export.saved_versions import VERSION_1, VERSION_2
from tests.export.svg import Svg

CULTURE = examples.culture_analysis()
SOUND = replace(CULTURE, verdict=replace(CULTURE.verdict, failed_controls=()), checks=None)
ONE_LINK = replace(SOUND, network=examples.network(links=LINKS[:1]))
UNDIRECTED = replace(SOUND, network=replace(SOUND.network, directed=np.zeros((5, 5), bool)))
NO_BURSTS = pipeline.with_activity(examples.spike_analysis())


@pytest.mark.parametrize(
    ("analysis", "scale", "words"),
    [
        (SOUND, "cells", "wiring between cells: 6 links"),
        (replace(SOUND, checks=CULTURE.checks), "cells", "failed a check: 6 links"),
        (CULTURE, "modules", "1 link among 2 modules. Links between single cells are not supp"),
        (ONE_LINK, "modules", "it gives 1 link"),
        (UNDIRECTED, "modules", "6 links, all of unknown direction"),
        (replace(UNDIRECTED, module_wiring=None), "cells", "6 links"),
        (replace(ONE_LINK, module_wiring=None), "bursts", "shows 3 network bursts"),
        (
            replace(NO_BURSTS, network=ONE_LINK.network),
            "cells",
            "only single pairs of cells: 1 link",
        ),
        (replace(NO_BURSTS, network=examples.network(links=())), "activity", "3 of 5 cells"),
    ],
)
def test_the_result_leads_with_the_finest_scale_that_is_supported(analysis, scale, words):
    found = findings_of(analysis)
    assert found.scale == scale and words in found.headline
    svg = Svg(result_figure(analysis))
    assert svg.words("headline") == found.headline
    assert (svg.find("edges") is not None) == (scale == "cells")
    assert (svg.find("module-link") is not None) == (scale == "modules")
    assert (svg.find("events") is not None) == (scale != "cells")


def test_the_findings_state_what_the_analysis_holds():
    assert findings_of(CULTURE).details == (
        "Module <i>10 → <i>2: passes on 67% of its bursts, after 150 ms (probability 0.98).",
        "3 network bursts, 45 a minute. A typical one lasts 200 ms and involves 80% of the cells. "
        "They come every 1.2 s on average (CV 0.00).",
        "2 of the 3 bursts spread as a front, typically at 0.75 mm/s. An origin was found for 2, "
        "2 of them in 1 zone.",
        "Reliably early in bursts: 1 cell, namely =1+1.",
        "2 groups of 2 and 2 cells that act together.",
        "Response to <drug>: 1 of 4 cells rise, and 1 fall.",
    )


def test_modules_that_nothing_orders_are_said_to_fire_together_and_get_no_arrow():
    wiring = replace(
        CULTURE.module_wiring, links=np.zeros((2, 2), bool), together=~np.eye(2, dtype=bool)
    )
    analysis = replace(CULTURE, module_wiring=wiring)
    assert (
        "fire together, with neither seen to lead: <i>2 and <i>10" in findings_of(analysis).lines[1]
    )
    assert maps.module_arrows(analysis).directed.tolist() == [False]


def test_an_arrow_runs_from_the_module_that_drives_to_the_one_that_follows():
    (path,) = maps.module_arrows(CULTURE).strokes.paths
    driver, follower = POSITIONS[[0, 2]].mean(axis=0), POSITIONS[[1, 3]].mean(axis=0)
    assert np.linalg.norm(path[0] - driver) < 3 and np.linalg.norm(path[-1] - follower) < 3


def test_a_front_colours_early_cells_brighter_and_names_a_burst_that_is_not_there():
    assert maps.clearest_front(CULTURE) == 1
    front = maps.front_map(CULTURE, 2)
    assert np.isnan(front.times_ms).tolist() == [False, True, False, False, True]
    assert front.colors[0, :3].sum() > front.colors[3, :3].sum()
    with pytest.raises(InputError, match=r"no front of burst 4.*3 fronts"):
        panel_makers(CULTURE, OverlayView(front=3))["front"]()


def test_lags_far_within_a_frame_are_not_mapped():
    flat = replace(
        CULTURE.fronts,
        lag_s=CULTURE.fronts.lag_s / 100,
        leaders=np.zeros(5, bool),
        speed_px_s=np.full(3, np.nan),
    )
    assert {"lags", "front"} <= panel_makers(CULTURE).keys()
    assert not {"lags", "front"} & panel_makers(replace(CULTURE, fronts=flat)).keys()


def test_the_raster_marks_bursts_and_artefacts():
    figure = raster_figure(CULTURE)
    (bars,) = figure.findobj(lambda artist: artist.get_gid() == "bursts")
    np.testing.assert_allclose([path.vertices[0, 0] for path in bars.get_paths()], [0.4, 1.6, 2.8])
    assert "Brightness step, corrected" in Svg(figure).texts


def test_a_cropped_figure_has_the_legend_of_what_it_shows():
    view = OverlayView(crop=(0, 20, 9, 49), edges=EdgeFilter())
    legend = Svg(overlay_figure(SOUND, view)).words("legend")
    assert "Excitatory (1)" in legend and "Excitatory link" in legend
    assert "Inhibitory" not in legend and "unknown" not in legend


def test_the_tables_of_bursts_modules_and_transients(tmp_path):
    write_results(CULTURE, tmp_path)
    bursts = pd.read_csv(tmp_path / "bursts.csv")
    fixed = ["start_s", "duration_s", "size", "origin_x_um", "origin_y_um", "speed_mm_s"]
    np.testing.assert_allclose(bursts[fixed].iloc[1], [1.6, 0.2, 0.8, 15, 25, 1.0])
    assert list(bursts)[:6] == fixed and bursts[fixed[3:]].iloc[2].isna().all()
    (link,) = pd.read_csv(tmp_path / "module_edges.csv").to_numpy().tolist()
    assert link == ["<i>10", "<i>2", 0.98, 150, pytest.approx(2 / 3), 3]
    transients = pd.read_csv(tmp_path / "transients.csv")
    assert transients[["id", "time_s", "amplitude_dff"]].iloc[2].tolist() == [IDS[2], 2.8, 0.3]
    neurons = pd.read_csv(tmp_path / "neurons.csv")
    np.testing.assert_array_equal(neurons.group, [1, 2, 1, 2, np.nan])
    np.testing.assert_allclose(neurons.transient_rate_per_min, [30, 0, 15, 0, np.nan])
    np.testing.assert_allclose(neurons.lag_ms, [-100, 100, -50, 50, np.nan])


def test_exported_tables_join_the_results_and_leave_with_them(tmp_path):
    write_results(CULTURE, tmp_path)
    assert write_tables(CULTURE, tmp_path) == ()
    dff = pd.read_csv(tmp_path / "dff.csv")
    np.testing.assert_allclose(dff.iloc[:, 1:], CULTURE.signals.dff, rtol=1e-6)
    events = pd.read_csv(tmp_path / "events.csv")
    assert len(events) == 28 and events.time_s.is_monotonic_increasing
    measures = pd.read_csv(tmp_path / "measures.csv").set_index("measure").value
    assert measures[["bursts", "synchrony", "transient_amplitude_dff"]].tolist() == [3, 0.2, 0.5]
    write_results(examples.spike_analysis(), tmp_path)
    assert not (tmp_path / "dff.csv").exists()
    with pytest.raises(InputError, match=r"no table 'dff'.*events"):
        write_tables(examples.spike_analysis(), tmp_path, ["dff"])


@pytest.mark.parametrize("path", [VERSION_1, VERSION_2], ids=["1", "2"])
def test_an_earlier_file_gets_its_activity_and_keeps_its_network(path):
    saved = load_analysis(path)
    described = pipeline.with_activity(saved)
    assert saved.bursts is None and described.bursts is not None
    assert described.network is saved.network and described.checks is saved.checks
    assert described.settings == saved.settings
