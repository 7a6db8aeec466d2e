import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_gml.errors import InputError
from napari_gml.io.archive import save_analysis
from napari_gml.io.roi_files import read_rois, write_rois
from napari_gml.model.analysis import Analysis
from napari_gml.rois import label_rois, point_rois
from napari_gml.settings import Settings

LABELS = np.zeros((12, 17), np.uint16)
LABELS[1:4, 2:6], LABELS[6:11, 9:12] = 40_000, 7


@pytest.mark.parametrize("suffix", [".tif", ".TIFF", ".png", ".npy"])
def test_label_values_survive_a_round_trip(suffix, tmp_path):
    write_rois(tmp_path / f"labels{suffix}", label_rois(LABELS))
    rois = read_rois(tmp_path / f"labels{suffix}", LABELS.shape)
    assert rois.ids == ("7", "40000")
    np.testing.assert_array_equal(rois.pixels[1], np.flatnonzero(LABELS == 40_000))


def test_named_rois_are_numbered_in_a_label_image(tmp_path):
    write_rois(tmp_path / "labels.tif", point_rois((9, 9), [(2, 2), (6, 6)], 1, ["b", "5"]))
    assert tifffile.imread(tmp_path / "labels.tif")[[2, 6], [2, 6]].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (LABELS[None].astype(np.float32), {}),
        (LABELS, {"byteorder": ">"}),
        (np.dstack([LABELS] * 3), {"photometric": "rgb"}),
    ],
)
def test_ways_of_saving_give_the_same_rois(image, options, tmp_path):
    tifffile.imwrite(tmp_path / "labels.tif", image, **options)
    rois = read_rois(tmp_path / "labels.tif", LABELS.shape)
    np.testing.assert_array_equal(rois.label_image(), label_rois(LABELS).label_image())


def test_a_palette_png_gives_its_indices(tmp_path):
    image = Image.fromarray((LABELS % 3).astype(np.uint8) * 2)
    image.putpalette([0, 0, 0, 255, 0, 0, 0, 255, 0])
    image.save(tmp_path / "labels.png")
    assert read_rois(tmp_path / "labels.png", LABELS.shape).ids == ("2",)


def test_an_analysis_gives_its_rois(tmp_path):
    rois = label_rois(LABELS)
    settings = Settings().updated(fps=10)
    analysis = Analysis(settings, rois.cells(), rois=rois, raw_traces=np.ones((5, 2)))
    save_analysis(tmp_path / "analysis.npz", analysis)
    assert read_rois(tmp_path / "analysis.npz", LABELS.shape).ids == rois.ids
    with pytest.raises(InputError, match="frames of 12 × 17"):
        read_rois(tmp_path / "analysis.npz", (17, 12))


def test_unusable_files_are_named(tmp_path):
    tifffile.imwrite(tmp_path / "turned.tif", LABELS.T)
    tifffile.imwrite(tmp_path / "colour.tif", np.dstack([LABELS, LABELS, 0 * LABELS]))
    np.save(tmp_path / "pickle.npy", np.array([{}]))
    (tmp_path / "rois.txt").touch()
    messages = {
        "turned.tif": "size 17 × 12",
        "colour.tif": "colour picture",
        "pickle.npy": "Cannot read",
        "rois.txt": "not a kind of ROI file",
        "absent.zip": "no ROI file",
    }
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            read_rois(tmp_path / name, LABELS.shape)


@pytest.mark.parametrize("suffix", [".tif", ".png", ".npy"])
def test_damage_gives_rois_or_a_message(suffix, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / f"labels{suffix}"
    write_rois(path, label_rois(LABELS))
    source = np.fromfile(path, np.uint8)
    refused = 0
    for _ in range(150):
        data = source.copy()
        data[rng.integers(len(data), size=2)] = rng.integers(256, size=2)
        path.write_bytes(data[: rng.integers(len(data) * 5)])
        try:
            assert read_rois(path, LABELS.shape).shape == LABELS.shape
        except InputError:
            refused += 1
    assert refused


def test_cellposes_seg_file_is_read_without_running_its_pickle(tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    path = tmp_path / "a_seg.npy"
    saved = {"masks": LABELS, "flows": [np.ones((2, 3), "f4")], "diameter": np.float64(9)}
    np.save(path, saved | {"filename": "a.tif", "ismanual": np.zeros(2, bool), "img": None})
    np.testing.assert_array_equal(
        read_rois(path, LABELS.shape).label_image(), label_rois(LABELS).label_image()
    )
    np.save(path, saved | {"extra": Payload()})
    with pytest.raises(InputError, match=r"was not run.*In Cellpose"):
        read_rois(path, LABELS.shape)
    assert not (tmp_path / "ran").exists()
