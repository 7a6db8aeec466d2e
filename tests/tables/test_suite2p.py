import datetime
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from napari_gml.errors import InputError
from napari_gml.io.tables import read_table
from napari_gml.settings import RecordingSettings
from tests.tables.samples import TRACES, read

MEAN = np.asfortranarray(np.arange(12, dtype=">f4").reshape(3, 4))


@pytest.fixture
def plane(tmp_path):
    folder = tmp_path / "suite2p" / "plane0"
    folder.mkdir(parents=True)
    np.save(folder / "F.npy", TRACES.T)
    np.save(folder / "Fneu.npy", np.full((3, 30), 100.0))
    np.save(folder / "iscell.npy", [[1, 0.9], [0, 0.1], [1, 0.8]])
    by_pixels = {"ypix": np.array([4, 5, 9]), "xpix": np.array([6, 6, 7])}
    np.save(folder / "stat.npy", [{"med": [np.int64(1), 2.5]}, {"med": [3, 4]}, by_pixels])
    made = {"date_proc": datetime.datetime.now(datetime.UTC), "data_path": [Path("movies")]}
    np.save(folder / "ops.npy", {"fs": np.float64(7.5), "meanImg": MEAN, **made})
    return folder


@pytest.mark.parametrize("where", ["", "suite2p", "suite2p/plane0", "suite2p/plane0/F.npy"])
def test_cells_come_with_positions_rate_and_image(tmp_path, plane, where):
    table = read(tmp_path / where)
    assert table.cells.ids == ("0", "2")
    np.testing.assert_array_equal(table.values, TRACES[:, [0, 2]])
    assert table.cells.positions_px.tolist() == [[1, 2.5], [5, 6]]
    assert table.fps == 7.5
    np.testing.assert_array_equal(table.summary.mean, MEAN)


def test_neuropil_is_subtracted_on_request(plane):
    table = read_table(plane, RecordingSettings(), neuropil=0.7)
    np.testing.assert_allclose(table.values, TRACES[:, [0, 2]] - 70)


def test_one_of_several_planes_is_chosen(tmp_path, plane):
    plane.with_name("plane1").mkdir()
    np.save(plane.with_name("plane1") / "F.npy", TRACES.T + 1)
    with pytest.raises(InputError, match="--plane"):
        read(tmp_path)
    np.testing.assert_array_equal(read(tmp_path, plane=2).values, TRACES + 1)


def test_a_pickle_that_names_a_function_is_refused_unrun(tmp_path, plane):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(plane / "ops.npy", {"fs": Touch()})
    with pytest.raises(InputError, match=r"ops\.npy .* was not run"):
        read(plane)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("marks", "cause"), [(np.zeros((3, 2)), "marked as a cell"), (np.ones((4, 2)), "each ROI")]
)
def test_unusable_classifications_are_named(plane, marks, cause):
    np.save(plane / "iscell.npy", marks)
    with pytest.raises(InputError, match=cause):
        read(plane)


@pytest.mark.parametrize("name", ["stat.npy", "ops.npy"])
def test_damaged_pickles_give_a_table_or_a_message(plane, name):
    whole, rng = np.fromfile(plane / name, np.uint8), np.random.default_rng(0)
    for _ in range(200):
        damaged = whole.copy()
        damaged[rng.integers(128, len(whole))] = rng.integers(256)
        damaged.tofile(plane / name)
        try:
            assert read(plane).cells.ids == ("0", "2")
        except InputError as error:
            assert name in str(error)


def test_planes_that_were_imaged_in_turn_give_each_cells_delay(tmp_path, plane):
    assert read(plane).cells.frame_offsets is None
    stat = [{"med": [1, 2], "iplane": number} for number in (0, 1, 2)]
    np.save(plane / "stat.npy", stat)
    np.save(plane / "ops.npy", {"fs": 7.5, "nplanes": 4})
    stored = {"F": TRACES.T, "iscell": np.load(plane / "iscell.npy"), "ops": {"nplanes": 4}}
    savemat(tmp_path / "Fall.mat", stored | {"stat": np.array(stat)})
    for path in (plane, tmp_path / "Fall.mat"):
        assert read(path).cells.frame_offsets.tolist() == [0, 0.5]
