import zipfile

import numpy as np
import pytest
import roifile
from roifile import ROI_TYPE

from napari_gml.errors import InputError
from napari_gml.io.imagej_rois import MAX_ROI_BYTES
from napari_gml.io.roi_files import read_rois, write_rois
from napari_gml.rois import grid_rois, label_rois, point_rois, shape_rois
from tests.rois.imagej_examples import EXAMPLES, box, chain

SHAPE = (220, 300)
# The count, and the sums of rows and of columns, of Roi.getContainedPoints() in ImageJ 1.53t.
PUBLIC = {
    "composite-brush-donut": (18, 110, 135),
    "composite-brush-yin-yang": (545, 10254, 8061),
    "composite-oval-in-rect": (938, 40661, 67678),
    "composite-rect-in-rect": (2004, 162210, 141396),
    "composite-two-ellipses": (1389, 58512, 76028),
    "composite-two-ovals": (685, 19826, 12230),
    "ellipse-left": (11, 38, 6),
    "ellipse-top": (16, 13, 110),
    "ellipse": (24, 79, 178),
    "freehand": (2056, 69230, 296133),
    "freeline": (186, 12967, 17088),
    "line1": (178, 13795, 31061),
    "line2": (32, 5040, 3728),
    "oval-left": (16, 56, 14),
    "oval-top": (12, 5, 96),
    "oval": (994, 75544, 112819),
    "point": (1, 77, 68),
    "polygon-left": (6, 21, 2),
    "polygon-top": (14, 11, 109),
    "polygon": (7164, 666176, 812728),
    "polyline": (195, 13312, 21051),
    "rectangle": (1548, 56502, 99072),
}
MADE = {
    "rounded": (376, 4136, 6204),
    "fine rectangle": (77, 462, 770),
    "fine oval": (61, 366, 610),
    "fine polygon": (160, 1246, 1684),
    "crossed polygon": (200, 1900, 1800),
    "spline": (648, 9530, 11363),
    "angle": (294, 4073, 5739),
    "wide line": (146, 1679, 2482),
    "wide polyline": (268, 4310, 5445),
}


def signature(rois):
    rows, columns = np.nonzero(rois.label_image())
    return len(rows), rows.sum(), columns.sum()


def zipped(path, entries, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in entries.items():
            archive.writestr(name, data if isinstance(data, bytes) else data.tobytes())
    return path


def check_reading_and_export(path, expected, folder):
    rois = read_rois(path, SHAPE)
    assert signature(rois) == expected
    assert signature(shape_rois(SHAPE, rois.outlines, ["polygon"])) == expected
    write_rois(folder / "copy.roi", rois)
    copy = read_rois(folder / "copy.roi", SHAPE)
    assert copy.ids == rois.ids
    np.testing.assert_array_equal(copy.pixels[0], rois.pixels[0])


@pytest.mark.parametrize("name", PUBLIC)
def test_public_shapes_hold_imagejs_pixels(name, shared_data, tmp_path):
    check_reading_and_export(shared_data / f"rois/read_roi/{name}.roi", PUBLIC[name], tmp_path)


@pytest.mark.parametrize("name", MADE)
def test_other_shapes_hold_imagejs_pixels(name, tmp_path):
    EXAMPLES[name].tofile(tmp_path / "shape.roi")
    check_reading_and_export(tmp_path / "shape.roi", MADE[name], tmp_path)


def test_points_take_the_pixel_that_imagej_measures(shared_data):
    labels = read_rois(shared_data / "rois/read_roi/multipoint.roi", SHAPE).label_image()
    assert labels.sum() == 14
    assert labels[[36, 59, 73, 49, 57], [150, 139, 111, 91, 60]].all()


def test_public_sets_keep_their_names_and_order(shared_data):
    paths = [*shared_data.glob("rois/*/*.zip"), shared_data / "movies/sima_example/imageJ_ROIs.zip"]
    for path in paths:
        assert read_rois(path, (512, 512)).ids == tuple(roi.name for roi in roifile.roiread(path))


def test_names_become_unique_ids_and_other_entries_are_passed_over(tmp_path):
    entries = {
        "set/a.roi": box(left=0, right=4, name="cell"),
        "set/b.ROI": box(left=4, right=8, name="cell"),
        "set/unnamed.roi": box(left=8, right=12),
        "__MACOSX/set/._a.roi": b"junk",
        "notes.txt": b"junk",
    }
    rois = read_rois(zipped(tmp_path / "set.zip", entries), SHAPE)
    assert rois.ids == ("cell", "cell-2", "unnamed")
    assert "renamed: cell-2" in rois.notes[0]


def test_any_name_and_any_overlap_survive_export(tmp_path):
    ids = ("=1+1", "<b>", "../up", "..\\up", "Zelle ü 🧠")
    rois = point_rois(SHAPE, [(9, 9), (9, 12), (30, 30), (30, 30), (0, 50)], 4, ids)
    write_rois(tmp_path / "set.zip", rois)
    copy = read_rois(tmp_path / "set.zip", SHAPE)
    assert copy.ids == ids
    np.testing.assert_array_equal(copy.label_image(), rois.label_image())
    with zipfile.ZipFile(tmp_path / "set.zip") as archive:
        assert not any("/" in name or "\\" in name for name in archive.namelist())


def test_export_keeps_simple_shapes_simple(tmp_path):
    shapes = {"r.roi": box(), "o.roi": box(ROI_TYPE.OVAL, top=0), "p.roi": chain(ROI_TYPE.POLYGON)}
    write_rois(tmp_path / "out.zip", read_rois(zipped(tmp_path / "in.zip", shapes), SHAPE))
    for written, given in zip(roifile.roiread(tmp_path / "out.zip"), shapes.values(), strict=True):
        assert written.roitype == given.roitype
        np.testing.assert_array_equal(written.coordinates(), given.coordinates())


@pytest.mark.parametrize("seed", range(5))
def test_ragged_labels_survive_export(seed, tmp_path):
    labels = np.random.default_rng(seed).integers(0, 4, (9, 14))
    write_rois(tmp_path / "set.zip", label_rois(labels))
    np.testing.assert_array_equal(read_rois(tmp_path / "set.zip", (9, 14)).label_image(), labels)


def test_a_roi_file_takes_one_roi(tmp_path):
    with pytest.raises(InputError, match="holds one ROI, not 4"):
        write_rois(tmp_path / "one.roi", grid_rois(SHAPE, 2, 2))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"a.txt": b""}, "holds no ROIs"),
        ({"a.roi": box(), "b.roi": b"Iout"}, r"b\.roi in set\.zip"),
        ({"a.roi": bytes(MAX_ROI_BYTES + 1)}, "too large"),
        ({"far.roi": box(top=500, bottom=510)}, "'far' lies outside the image"),
    ],
    ids=["empty", "cut off", "huge", "outside"],
)
def test_bad_sets_are_named(entries, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_rois(zipped(tmp_path / "set.zip", entries), SHAPE)


def test_damage_gives_rois_or_a_message(tmp_path):
    rng = np.random.default_rng(0)
    write_rois(tmp_path / "ring.roi", label_rois(np.pad(np.zeros((3, 3)), 2, constant_values=1)))
    sources = [(".roi", roi.tobytes()) for roi in EXAMPLES.values()]
    sources.append((".roi", (tmp_path / "ring.roi").read_bytes()))
    sources.append((".zip", zipped(tmp_path / "set.zip", {"a.roi": box()}).read_bytes()))
    refused = 0
    for suffix, source in sources * 40:
        data = np.frombuffer(source, np.uint8).copy()
        data[rng.integers(len(data), size=4)] = rng.integers(256, size=4)
        path = tmp_path / f"damaged{suffix}"
        path.write_bytes(data[: rng.integers(len(data) * 5)])
        try:
            assert read_rois(path, (40, 40)).label_image().any()
        except InputError:
            refused += 1
    assert 0 < refused < len(sources) * 40
