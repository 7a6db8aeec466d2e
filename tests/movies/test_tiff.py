"""However a TIFF file stores a movie, it gives the same frames."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_gml.errors import InputError
from napari_gml.io.movies import ChoiceNeeded, open_movie
from napari_gml.io.movies.tiff.directories import Directories
from tests.movies.fixtures import assert_holds, cut, cut_inside, noise, read, said
from tests.movies.writers import write_pages

MOVIE = noise()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "movie.tif"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metadata": None},
        {"bigtiff": True},
        {"bigtiff": True, "byteorder": ">"},
        {"truncate": True},
        {"rowsperstrip": 7},
        {"compression": "zlib", "predictor": True, "rowsperstrip": 7},
        {"compression": "lzw", "byteorder": ">"},
        {"compression": "packbits"},
        {"compression": "zstd", "tile": (16, 16)},
        {"tile": (16, 16)},
        {"planarconfig": "separate", "photometric": "minisblack"},
        {"volumetric": True, "tile": (4, 16, 16)},
        {"imagej": True, "byteorder": ">"},
        {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "TYX"}},
        {"imagej": True, "compression": "zlib"},
        *(
            {kind: True, "metadata": {"axes": axes}}
            for kind in ("imagej", "ome", "shaped")
            for axes in ("TYX", "ZYX", "CYX")
        ),
    ],
    ids=str,
)
def test_every_way_of_storing_gives_the_same_frames(path, options):
    tifffile.imwrite(path, MOVIE, **options)
    movie = assert_holds(path, MOVIE)
    assert movie.fps is None and movie.pixel_size is None
    assert all("read as time" in note for note in movie.notes)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "uint32", "float32", "float64"])
def test_pixel_types_keep_their_values_when_big_endian(path, dtype):
    tifffile.imwrite(path, noise(dtype=dtype), byteorder=">")
    assert_holds(path, noise(dtype=dtype))


@pytest.mark.parametrize("ome", [False, True])
@pytest.mark.parametrize("frames_in_a_series", [1, 4])
def test_appended_series(path, ome, frames_in_a_series):
    with tifffile.TiffWriter(path, ome=ome) as file:
        for part in np.split(MOVIE, 12 // frames_in_a_series):
            metadata = {"axes": "TYX"[-part.squeeze().ndim :]}
            file.write(part.squeeze(), photometric="minisblack", metadata=metadata)
    if ome and frames_in_a_series > 1:  # OME's images are stage positions
        assert_holds(path, MOVIE[4:8], stage_position=2)
    else:
        assert_holds(path, MOVIE)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}, {"compression": "zlib"}])
@pytest.mark.parametrize("weights", [(1, 1, 1), (0, 1, 0)])
def test_grey_or_one_colour_saved_as_rgb(path, options, weights):
    grey = noise(dtype="uint8")
    tifffile.imwrite(path, grey[..., None] * np.uint8(weights), photometric="rgb", **options)
    assert_holds(path, grey)


def test_true_colour_needs_a_channel(path):
    colours = np.stack([noise(dtype="uint8", seed=seed) for seed in range(3)], axis=-1)
    tifffile.imwrite(path, colours, photometric="rgb")
    with pytest.raises(ChoiceNeeded, match="in colour"):
        open_movie(path)
    assert_holds(path, colours[..., 1], channel=2)


@pytest.mark.parametrize("kind", ["imagej", "ome", "shaped"])
def test_the_user_picks_channel_and_plane(path, kind):
    stack = noise(72).reshape(12, 3, 2, 20, 30)
    tifffile.imwrite(path, stack, metadata={"axes": "TZCYX"}, **{kind: True})
    for picks, wanted in [({}, ("channel", 2)), ({"channel": 2}, ("plane", 3))]:
        with pytest.raises(ChoiceNeeded, match=f"--{wanted[0]}") as raised:
            read(path, **picks)
        assert (raised.value.setting, raised.value.count) == wanted
    with pytest.raises(ChoiceNeeded, match="from 1 to 3"):
        read(path, channel=1, plane=4)
    assert_holds(path, stack[:, 2, 1], channel=2, plane=3)


def test_a_channel_that_is_not_there_is_refused(path):
    tifffile.imwrite(path, MOVIE)
    with pytest.raises(InputError, match="one channel"):
        read(path, channel=2)


def test_time_labelled_z_beside_channels(path):
    stack = noise(24).reshape(12, 2, 20, 30)
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "ZCYX"})
    assert_holds(path, stack[:, 0], channel=1)


def test_a_metamorph_stack_has_one_directory(path):
    planes = (33629, 5, 12, [1] * 24, True)  # an entry for each plane
    tifffile.imwrite(path, MOVIE, truncate=True, extratags=[planes])
    tifffile.tiffcomment(path, "MetaMorph")
    assert_holds(path.rename(path.with_suffix(".stk")), MOVIE)


def test_thumbnails_are_left_out(path):
    with tifffile.TiffWriter(path) as file:
        file.write(MOVIE[0, ::2, ::2], subfiletype=1, metadata=None)
        for frame in MOVIE:
            file.write(frame, metadata=None)
        file.write(MOVIE[0, ::2, ::2], metadata=None)
    assert "another size" in said(assert_holds(path, MOVIE))


def imagej(resolution=None, **metadata):
    return {"imagej": True, "resolution": resolution, "metadata": {"axes": "TYX", **metadata}}


def ome(**metadata):
    return {"ome": True, "metadata": {"axes": "TYX", **metadata}}


@pytest.mark.parametrize(
    ("options", "fps", "pixel_size"),
    [
        (imagej((2, 2), finterval=0.05, unit="um"), 20, 0.5),
        (imagej((2, 2), finterval=50, tunit="ms", unit="\\u00B5m"), 20, 0.5),
        (imagej((0.002, 0.002), finterval=0.5, tunit="min", unit="nm"), 1 / 30, 0.5),
        (imagej((1, 1), unit="microns"), None, 1),
        (imagej((1, 1), finterval=0, unit="pixel"), None, None),
        (imagej((72, 72), fps=7, unit="inch"), None, None),
        (imagej((12_500, 12_500), unit="um") | {"resolutionunit": "centimeter"}, None, 0.8),
        (imagej(finterval=1e-12), None, None),
        (ome(TimeIncrement=0.1, PhysicalSizeX=0.65), 10, 0.65),
        (ome(TimeIncrement=25, TimeIncrementUnit="ms"), 40, None),
        (ome(PhysicalSizeX=650, PhysicalSizeXUnit="nm"), None, 0.65),
        (ome(Plane={"DeltaT": [0.2 * n for n in range(12)]}), 5, None),
        ({"resolution": (72, 72), "resolutionunit": "inch"}, None, None),
        ({"resolution": (1200, 1200), "resolutionunit": "inch"}, None, None),
        ({"resolution": (1, 1), "resolutionunit": "centimeter"}, None, None),
        ({"resolution": (5000, 5000), "resolutionunit": "centimeter"}, None, 2),
        ({"metadata": {"fps": 30}}, 30, None),
    ],
)
def test_calibration_is_read_and_never_assumed(path, options, fps, pixel_size):
    tifffile.imwrite(path, MOVIE, **options)
    movie = open_movie(path)
    assert (movie.fps, movie.pixel_size) == pytest.approx((fps, pixel_size))


def test_oblong_pixels_are_reported(path):
    tifffile.imwrite(path, MOVIE, **imagej((2, 1), unit="um"))
    assert "not square (0.5 µm wide, 1 µm high)" in said(open_movie(path))


@pytest.mark.parametrize(
    "options",
    [{}, imagej(), imagej() | {"truncate": True, "byteorder": ">"}, ome(), {"metadata": None}],
    ids=str,
)
def test_a_cut_off_file_gives_its_whole_frames_and_both_counts(path, options):
    tifffile.imwrite(path, MOVIE, **options)
    cut_inside(path, MOVIE[7])
    assert "movie.tif is cut off: 12 frames declared, 7 found" in said(
        assert_holds(path, MOVIE[:7])
    )


def test_a_cut_off_compressed_file(path):
    tifffile.imwrite(path, MOVIE, compression="zlib")
    with tifffile.TiffFile(path) as file:
        size = file.pages[7].dataoffsets[0] + 10
    cut(path, size)
    assert "12 frames declared, 7 found" in said(assert_holds(path, MOVIE[:7]))


def test_a_cut_off_file_that_declares_no_count(path):
    write_pages(path, MOVIE)
    cut_inside(path, MOVIE[7])
    assert "at least 8 frames declared, 7 found" in said(assert_holds(path, MOVIE[:7]))


@pytest.mark.parametrize("odd_one", [None, 700])
def test_a_long_chain_is_predicted_and_not_walked(path, monkeypatch, odd_one):
    movie = noise(3000, shape=(4, 8))
    texts = ["a longer text" * 3 if n == odd_one else None for n in range(len(movie))]
    write_pages(path, movie, descriptions=texts)
    visits, visit = [], Directories.at
    monkeypatch.setattr(Directories, "at", lambda *given: visits.append(1) or visit(*given))
    frames = open_movie(path).frames
    assert len(visits) < 300
    np.testing.assert_array_equal(frames[:], movie)


def test_a_chain_that_loops_ends(path):
    write_pages(path, MOVIE)
    with tifffile.TiffFile(path) as file:
        place, target = file.pages.next_page_offset, file.pages[3].offset
    with path.open("r+b") as file:
        file.seek(place)
        file.write(target.to_bytes(4, "little"))
    assert_holds(path, MOVIE)


@pytest.mark.parametrize(
    "description",
    [
        "ImageJ=1.53\nimages=4000000000\nframes=4000000000\n",
        '{"shape": [4000000000, 20, 30]}',
        '<OME><Image><Pixels SizeX="30" SizeY="20" SizeT="4000000000"/></Image></OME>',
    ],
)
def test_a_claim_of_too_many_frames_is_refused(path, description):
    tifffile.imwrite(path, MOVIE, description=description, metadata=None)
    with pytest.raises(InputError, match="4,000,000,000 frames, over the limit"):
        open_movie(path)


def test_a_claim_of_huge_frames_is_refused(path):
    tifffile.imwrite(path, MOVIE)
    with tifffile.TiffFile(path, mode="r+b") as file:
        file.pages[0].tags["ImageWidth"].overwrite(2_000_000_000)
    with pytest.raises(InputError, match="over the limit"):
        open_movie(path)


def test_a_single_image_is_named_as_such(path):
    tifffile.imwrite(path, MOVIE[0])
    with pytest.raises(InputError, match=r"movie\.tif is a single image"):
        open_movie(path)


def test_a_file_that_goes_away_gives_a_message(path):
    tifffile.imwrite(path, MOVIE)
    frames = open_movie(path).frames
    cut(path, 3000)
    with pytest.raises(InputError, match=r"movie\.tif cannot be read"):
        frames[5]


def test_imagejs_calibration_of_brightness(path):
    signed = noise(dtype="int16")
    tifffile.imwrite(path, (signed + 2.0**15).astype("u2"), **imagej(cf=0, c0=-32768.0, c1=1.0))
    assert assert_holds(path, signed).notes == ()
    tifffile.imwrite(path, MOVIE, **imagej(cf=0, c0=-10, c1=0.5))
    assert_holds(path, MOVIE.astype("f4") / 2 - 10)
    tifffile.imwrite(path, MOVIE, **imagej(cf=4, c0=1, c1=0.5))
    assert "curved calibration" in said(assert_holds(path, MOVIE))


def test_white_is_zero_is_inverted_unless_imagej_wrote_it(path):
    tifffile.imwrite(path, ~MOVIE, photometric="miniswhite")
    assert "WhiteIsZero" in said(assert_holds(path, MOVIE))
    write_pages(path, MOVIE, photometric="miniswhite", descriptions=["ImageJ=1.53\nimages=12"] * 12)
    assert "stored values are used" in said(assert_holds(path, MOVIE))


@st.composite
def stored_stacks(draw):
    """A stack, its axes, and a way in which tifffile can write it."""
    kind = draw(st.sampled_from(["shaped", "ome", "imagej"]))
    others = draw(st.sets(st.sampled_from("ZC")))
    axes = [axis for axis in "TZC" if axis in {"T", *others}]
    axes = "".join(axes if kind == "imagej" else draw(st.permutations(axes)))
    shape = [draw(st.integers(2, 70 if axes == "T" else 4)) for _ in axes]
    shape += [draw(st.integers(5, 40)), draw(st.integers(5, 40))]
    types = ["u1", "u2", "i2", "f4"] + ["i1", "u4", "i4", "f8"] * (kind != "imagej")
    dtype = np.dtype(draw(st.sampled_from(types)))
    options = {kind: True, "metadata": {"axes": axes + "YX"}, "photometric": "minisblack"}
    options["byteorder"] = draw(st.sampled_from("<>"))
    options["bigtiff"] = kind != "imagej" and draw(st.booleans())
    options["compression"] = draw(st.sampled_from([None, None, "zlib", "lzw", "zstd", "packbits"]))
    options["predictor"] = options["compression"] in ("zlib", "lzw") and draw(st.booleans())
    options |= draw(st.sampled_from([{}, {"rowsperstrip": 3}, {"tile": (16, 32)}]))
    random = np.random.default_rng(draw(st.integers(0, 9)))
    stack = random.uniform(-100 * (dtype.kind != "u"), 120, shape).astype(dtype)
    picks = {axis: draw(st.integers(0, shape[axes.index(axis)] - 1)) for axis in sorted(others)}
    return stack, options, picks


def by_tifffile(path, picks):
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        return series.asarray()[tuple(picks.get(axis, slice(None)) for axis in series.axes)]


def by_us(path, picks):
    names = {"C": "channel", "Z": "plane"}
    return read(path, **{names[axis]: index + 1 for axis, index in picks.items()})


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(stored=stored_stacks(), kept=st.floats(0.05, 1, exclude_max=True))
def test_any_stack_reads_as_tifffile_reads_it_whole_or_cut_off(tmp_path_factory, stored, kept):
    (stack, options, picks), path = stored, tmp_path_factory.getbasetemp() / "property.tif"
    tifffile.imwrite(path, stack, **options)
    expected = by_tifffile(path, picks)
    np.testing.assert_array_equal(by_us(path, picks)[1], expected, strict=True)
    cut(path, int(kept * path.stat().st_size))
    try:
        movie, frames = by_us(path, picks)
    except InputError:
        return
    if "lost its description" not in said(movie):
        np.testing.assert_array_equal(frames, expected[: len(frames)])
        assert len(frames) == len(expected) or "found" in said(movie)
