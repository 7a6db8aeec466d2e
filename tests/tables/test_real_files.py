"""Tables as other laboratories published them."""

import pytest

from napari_gml.io.positions import with_positions
from napari_gml.settings import RecordingSettings
from tests.tables.samples import read

FILES = [
    ("traces/cagraph_dg/2-2_D9_raw_calcium_traces.csv", (3596, 137), 10, "1", 2.5597),
    ("traces/duque_imagej/Results186.csv", (1500, 49), None, "1", 2280.681),
    ("traces/fino_striatum/Results.txt", (1473, 105), None, "1", 235.737),
    ("traces/devrij/well1_video3.xlsx", (4000, 6), 1 / 0.28182, "Neuron 1.3.1", 11.284437),
    ("traces/capture_ipsc/SS1803_50_Lime_A1_DIV42_1G_dff.mat", (2400, 18), None, "1", None),
    ("traces/suite2p_nape", (201, 5), 5, "0", 29.360287),
    ("movies/cali_plate/spont_analysis_raw_data.csv", (153, 4), None, "B5_0000_p0_1", 4149.2354),
]


@pytest.mark.parametrize(("name", "shape", "fps", "first_id", "first_value"), FILES)
def test_each_opens(shared_data, name, shape, fps, first_id, first_value):
    table = read(shared_data / name)
    assert table.values.shape == shape
    assert table.fps == pytest.approx(fps)
    assert table.cells.ids[0] == first_id
    assert first_value is None or table.values[0, 0] == pytest.approx(first_value)


def test_imagejs_centroids_place_its_traces(shared_data):
    folder = shared_data / "traces" / "fino_striatum"
    table = read(folder / "Results.txt")
    cells = with_positions(table, folder / "Resultsxy.txt", RecordingSettings()).cells
    assert cells.positions_px[[0, -1]].tolist() == [[349.933, 15.456], [183.837, 104.097]]
