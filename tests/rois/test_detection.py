import numpy as np
import pytest
import tifffile

from napari_gml.errors import Cancelled, InputError
from napari_gml.io.roi_files import read_rois
from napari_gml.rois import detect_rois, shape_rois
from napari_gml.simulation import grow_culture, render_movie, simulate_spikes
from tests.rois.scoring import f1_score

CENTRES = np.array([[12, 40], [20, 14], [33, 62], [44, 30], [50, 70]])


def discs(resting, active=30, frames=100):
    """Five cells, 11 pixels wide, that light up in turn."""
    y, x = np.indices((64, 84))
    light = np.full((frames, 64, 84), 100.0)
    for turn, (row, column) in enumerate(CENTRES):
        lit = np.arange(frames) // 5 == turn
        light[:, np.hypot(y - row, x - column) <= 5.5] += resting + active * lit[:, None]
    return np.random.default_rng(0).poisson(light).astype(np.float32)


def public(shared_data, name, movie, labels):
    frames = tifffile.imread(shared_data / "movies" / name / movie)
    return frames, read_rois(shared_data / "movies" / name / labels, frames.shape[1:])


@pytest.mark.parametrize(("seed", "pixel_size"), [(21, 2.5), (22, 1.5)])
def test_simulated_cells_are_found_with_their_pixels(seed, pixel_size):
    culture = grow_culture(40, stripes=2, seed=seed, aspect=1.5)
    spikes = simulate_spikes(culture, 20, seed=seed)
    movie, true = render_movie(culture, spikes, 20, seed=seed, pixel_size=pixel_size)
    rois = detect_rois(movie.frames)
    assert f1_score(rois.cells().positions_px, true.cells().positions_px, within=2) >= 0.95
    found, known = rois.label_image() > 0, true.label_image() > 0
    assert (found & known).sum() / (found | known).sum() > 0.7
    edited = shape_rois(rois.shape, rois.outlines, ["polygon"] * len(rois))
    np.testing.assert_array_equal(edited.label_image(), rois.label_image())


def test_all_four_touching_cells_of_cali_plate(shared_data):
    frames, true = public(shared_data, "cali_plate", "spont_movie.tif", "spont_labels.tif")
    centres = detect_rois(frames).cells().positions_px.round().astype(int)
    assert set(true.label_image()[tuple(centres.T)]) >= {1, 2, 3, 4}
    assert len(centres) <= 6


@pytest.mark.parametrize("part", [np.s_[:], np.s_[:200]])
def test_dim_rings_of_neurofinder(shared_data, part):
    frames, true = public(shared_data, "neurofinder", "movie_crop.tif", "labels_crop.tif")
    assert f1_score(detect_rois(frames[part]).cells().positions_px, true.cells().positions_px) > 0.5


@pytest.mark.parametrize(
    "frames",
    [discs(40, active=0), discs(0), discs(40)[:1], discs(40) * 1e-3 - 5],
    ids=["silent", "dark at rest", "one frame", "other units"],
)
def test_cells_are_numbered_from_the_top(frames):
    np.testing.assert_allclose(detect_rois(frames).cells().positions_px, CENTRES, atol=1)


def test_blank_frames_and_nan_are_passed_over():
    frames = discs(40)
    frames[40:62], frames[70], frames[:, 60, 3] = 0, np.nan, np.nan
    np.testing.assert_allclose(detect_rois(frames).cells().positions_px, CENTRES, atol=1)


def test_a_given_diameter_is_used_and_stated():
    rois = detect_rois(discs(40), 12)
    assert len(rois) == 5
    assert "given diameter of 12.0" in rois.notes[0]


def test_a_long_movie_is_sampled():
    class Long:
        shape, frames, read = (10**7, 64, 84), discs(40), 0

        def __getitem__(self, key):
            self.read += key.stop - key.start
            return self.frames[np.arange(key.start, key.stop) % 100]

    movie = Long()
    assert len(detect_rois(movie)) == 5
    assert movie.read == 1000


@pytest.mark.parametrize(
    ("frames", "diameter", "message"),
    [
        (discs(0, active=0), None, "No cells were found"),
        (np.ones((9, 30, 30)), None, "blank"),
        (discs(40), 300, "cannot be detected"),
        (discs(40)[:, :2, :3], None, "cannot be detected"),
    ],
)
def test_nothing_to_detect_is_explained(frames, diameter, message):
    with pytest.raises(InputError, match=message):
        detect_rois(frames, diameter)


def test_progress_rises_and_can_cancel():
    seen = []

    def progress(label, fraction):
        seen.append(fraction)
        if fraction > 0.8:
            raise Cancelled

    with pytest.raises(Cancelled):
        detect_rois(discs(40), None, progress)
    assert seen == sorted(seen) and len(seen) > 20
