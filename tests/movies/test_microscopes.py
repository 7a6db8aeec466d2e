"""OME, Micro-Manager, ScanImage and Bruker: several files, positions and time stamps."""

import numpy as np
import pytest
import tifffile

from napari_gml.io.movies import ChoiceNeeded, open_movie
from tests.movies.fixtures import assert_holds, cut_inside, noise, said
from tests.movies.writers import write_micromanager, write_ndtiff, write_ome_set, write_pages

MOVIE = noise()


def test_a_split_ome_set_counts_each_frame_once(tmp_path):
    paths = write_ome_set(tmp_path, np.split(MOVIE, [5, 9]))
    np.testing.assert_array_equal(tifffile.imread(paths[0]), MOVIE)
    for given in (*paths, paths, tmp_path):
        assert assert_holds(given, MOVIE).notes == ()


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_missing_ome_part_is_named(tmp_path, lost):
    paths = write_ome_set(tmp_path, np.split(MOVIE, 3))
    paths[lost].unlink()
    gap = np.where(np.arange(12)[:, None, None] // 4 == 1, 0, MOVIE)
    for given in (paths[lost - 1], tmp_path):
        movie = assert_holds(given, [MOVIE[4:], gap, MOVIE[:8]][lost])
        assert f"{paths[lost].name} is missing): 12 frames declared, 8 found" in said(movie)


def test_a_cut_off_ome_part_is_named(tmp_path):
    paths = write_ome_set(tmp_path, np.split(MOVIE, 3))
    cut_inside(paths[2], MOVIE[10])
    movie = assert_holds(paths[0], MOVIE[:10])
    assert "set_3.ome.tif is cut off): 12 frames declared, 10 found" in said(movie)


def test_a_set_of_a_file_per_frame_is_judged_by_size(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_gml.io.movies.tiff.movie._FILES_OPENED", 3)
    paths = write_ome_set(tmp_path, np.split(MOVIE, 12))
    pointer = f'<OME><BinaryOnly MetadataFile="{paths[0].name}" UUID="urn:uuid:0"/></OME>'
    for path, frame in zip(paths[1:], MOVIE[1:], strict=True):
        write_pages(path, [frame], descriptions=[pointer])
    paths[11].unlink()
    cut_inside(paths[10], MOVIE[10])
    for given in (tmp_path, paths[4]):
        assert "12 frames declared, 10 found" in said(assert_holds(given, MOVIE[:10]))


def test_a_renamed_ome_file_still_opens(tmp_path):
    (path,) = write_ome_set(tmp_path, [MOVIE])
    assert assert_holds(path.rename(tmp_path / "new.tif"), MOVIE).notes == ()


def test_a_gap_in_the_time_stamps_is_dropped_frames(tmp_path):
    times = [0.1 * n for n in range(15) if n not in (5, 6, 11)]
    with_gaps = np.insert(MOVIE, [5, 5, 9], 0, axis=0)
    movie = assert_holds(write_ome_set(tmp_path, [MOVIE], times)[0], with_gaps)
    assert movie.fps == pytest.approx(10)
    assert "3 dropped frames, the first after frame 5" in said(movie)


def micromanager_set(folder, frames=12):
    """Two positions in files of their own, the second of which is split in two."""
    summary = {"Frames": frames, "Positions": 2, "Interval_ms": 10, "Prefix": "run"}
    parts = {"Pos0": (0, range(12)), "Pos1": (1, range(7)), "Pos1_1": (1, range(7, 12))}
    for name, (position, times) in parts.items():
        images = [((0, 0, t, position), noise(seed=position)[t], 40 * t) for t in times]
        write_micromanager(folder / f"run_MMStack_{name}.ome.tif", summary, images)
    return sorted(folder.iterdir())


def test_micromanager_positions_and_parts(tmp_path):
    first, second, _ = micromanager_set(tmp_path)
    np.testing.assert_array_equal(tifffile.imread(first)[:, 1], noise(seed=1))
    with pytest.raises(ChoiceNeeded, match="2 stage positions"):
        open_movie(tmp_path)
    assert_holds(first, MOVIE)
    assert_holds(second, noise(seed=1))
    movie = assert_holds(tmp_path, noise(seed=1), stage_position=2)
    assert (movie.fps, movie.pixel_size) == pytest.approx((25, 0.8))
    assert "settings say 100 Hz but its time stamps give 25 Hz" in said(movie)


def test_micromanager_stopped_early_or_cut_off(tmp_path):
    first, *_ = micromanager_set(tmp_path, frames=100)
    assert "100 frames declared, 12 found" in said(assert_holds(first, MOVIE))
    cut_inside(first, MOVIE[9])
    assert "cut off: 100 frames declared, 9 found" in said(assert_holds(first, MOVIE[:9]))


def write_scanimage(path, pages, times, **state):
    state = {"hRoiManager.scanFrameRate": 30, "hStackManager.framesPerSlice": "Inf"} | state
    header = "\n".join(f"SI.{name} = {value}" for name, value in state.items())
    texts = [f"frameNumbers = 1\nframeTimestamps_sec = {time:.6f}\n" for time in times]
    write_pages(path, pages, descriptions=texts, software=header, bigtiff=True)


def test_scanimage_channels_averaging_and_parts(tmp_path):
    pages, times = noise(24, "int16"), np.arange(24) // 2 / 10
    state = {"hChannels.channelSave": "[1;2]", "hScan2D.logAverageFactor": 3}
    state["hScan2D.logFramesPerFile"] = 8
    write_scanimage(tmp_path / "a_00001_00001.tif", pages[:16], times[:16], **state)
    write_scanimage(tmp_path / "a_00001_00002.tif", pages[16:], times[16:], **state)
    for given in (tmp_path, tmp_path / "a_00001_00001.tif"):
        movie = assert_holds(given, pages[1::2], channel=2)
        assert (movie.fps, movie.notes) == (10, ())


def test_scanimage_volumes_with_a_flyback_frame(tmp_path):
    pages = noise(36, "int16")
    state = {"hFastZ.enable": "true", "hStackManager.numSlices": 2}
    state |= {"hFastZ.numDiscardFlybackFrames": 1, "hStackManager.framesPerSlice": 1}
    write_scanimage(tmp_path / "a.tif", pages, np.arange(36) / 30, **state)
    movie = assert_holds(tmp_path / "a.tif", pages[1::3], plane=2)
    assert (movie.fps, movie.notes) == (10, ())


@pytest.mark.parametrize(("mode", "run"), [("slow", 1), ("slow", 3), ("fast", 2)])
def test_scanimage_stacks_repeat_their_planes(tmp_path, mode, run):
    pages = noise(36, "int16")
    state = {
        "enable": "true",
        "stackMode": f"'{mode}'",
        "actualNumSlices": 3,
        "framesPerSlice": run,
    }
    state = {f"hStackManager.{name}": value for name, value in state.items()}
    state["hRoiManager.linePeriod"] = 0.001
    write_scanimage(tmp_path / "a.tif", pages, np.arange(36) / 30, **state)
    second = pages.reshape(-1, 3, run, 20, 30)[:, 1].reshape(-1, 20, 30)
    movie = assert_holds(tmp_path / "a.tif", second, plane=2)
    assert (movie.fps, movie.scan_s) == pytest.approx((10, 0.019))
    assert ("within one volume" in said(movie)) == (run > 1)
    with pytest.raises(ChoiceNeeded, match="3 planes"):
        open_movie(tmp_path / "a.tif")


def test_a_missing_scanimage_part_keeps_its_place(tmp_path):
    for part in (0, 2):
        frames, times = MOVIE[4 * part : 4 * part + 4], (4 * part + np.arange(4)) / 30
        state = {"hScan2D.logFramesPerFile": 4}
        write_scanimage(tmp_path / f"a_00001_0000{part + 1}.tif", frames, times, **state)
    movie = assert_holds(tmp_path, np.where(np.arange(12)[:, None, None] // 4 == 1, 0, MOVIE))
    assert movie.fps == 30 and "a_00001_00002.tif is missing" in said(movie)


@pytest.mark.parametrize("first", [noise(seed=1), noise(shape=(8, 8)), noise(1, shape=(40, 40))])
def test_each_ome_image_has_its_own_size_and_calibration(tmp_path, first):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for frames, step in ((first, 1.0), (MOVIE, 0.25)):
            metadata = {"axes": "TYX", "TimeIncrement": step, "PhysicalSizeX": step}
            file.write(frames, metadata=metadata)
    movie = assert_holds(tmp_path / "a.ome.tif", MOVIE, stage_position=2)
    assert (movie.fps, movie.pixel_size, movie.notes) == (4, 0.25, ())
    if len(first) == 1:
        assert "Image 2 is read" in said(assert_holds(tmp_path / "a.ome.tif", MOVIE))
    else:
        assert assert_holds(tmp_path / "a.ome.tif", first, stage_position=1).fps == 1


def test_ndtiff_by_its_index_or_by_its_pages(tmp_path):
    movies = {"red": noise(seed=1), "green": MOVIE}
    images = [({"time": t, "channel": c, "z": -2}, movies[c][t]) for t in range(12) for c in movies]
    write_ndtiff(tmp_path, images)
    with pytest.raises(ChoiceNeeded, match="2 channels"):
        open_movie(tmp_path)
    for given in (tmp_path, tmp_path / "run_NDTiffStack_1.tif"):
        movie = assert_holds(given, MOVIE, channel=2)
        assert (movie.fps, movie.pixel_size, movie.notes) == (20, 0.8, ())
    (tmp_path / "NDTiff.index").unlink()
    assert_holds(tmp_path / "run_NDTiffStack.tif", MOVIE[:5], channel=2)


@pytest.mark.parametrize(
    ("properties", "scan_s"),
    [
        ({"Cam-CameraName": "C15440-20UP", "Cam-ReadoutTime": "0.0100"}, 0.0095),
        ({"Cam-ChipName": "GS144BSI", "Cam-Timing-ReadoutTimeNs": "20000000"}, 0.019),
        ({"Cam-CameraName": "C11440-22CU", "Cam-ReadoutTime": "0.0100"}, None),
    ],
)
def test_a_rolling_shutters_readout_time(tmp_path, properties, scan_s):
    images = [((0, 0, t, 0), MOVIE[t], 40 * t) for t in range(12)]
    write_micromanager(tmp_path / "a.tif", {}, images, properties)
    assert open_movie(tmp_path / "a.tif").scan_s == pytest.approx(scan_s)


@pytest.mark.parametrize("planes", [1, 2])
def test_bruker_by_its_xml(tmp_path, planes):
    stack = noise(24 * planes).reshape(12, planes, 2, 20, 30)
    body = ""
    for cycle, volumes in enumerate(np.split(stack, 12 if planes > 1 else 1)):
        kind = "ZSeries" if planes > 1 else "Timed"
        body += f'<Sequence type="TSeries {kind} Element" bidirectionalZ="True">'
        for number, pair in enumerate(volumes[:, :: (-1) ** cycle].reshape(-1, 2, 20, 30)):
            body += f'<Frame absoluteTime="{3 + 0.05 * (cycle * planes + number)}">'
            for channel, image in enumerate(pair, 2):
                name = f"run_Cycle{cycle + 1:05}_Ch{channel}_{number + 1:06}.ome.tif"
                write_pages(tmp_path / name, [image])
                body += f'<File channel="{channel}" filename="{name}"/>'
            body += "</Frame>"
        body += "</Sequence>"
    (tmp_path / "run.xml").write_text(
        '<PVScan><PVStateShard><PVStateValue key="scanLinePeriod" value="0.002"/><PVStateValue '
        'key="micronsPerPixel"><IndexedValue index="XAxis" value="1.2"/></PVStateValue>'
        f"</PVStateShard>{body}</PVScan>"
    )
    movie = assert_holds(tmp_path, stack[:, -1, 1], channel=2, plane=planes)
    assert (movie.fps, movie.pixel_size, movie.scan_s) == pytest.approx((20 / planes, 1.2, 0.038))
