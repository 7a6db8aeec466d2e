import io
import json
import zipfile
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from napari_gml import pipeline
from napari_gml.errors import InputError
from napari_gml.io import archive
from napari_gml.io.archive import load_analysis, save_analysis
from napari_gml.io.archive_rules import ENTRIES
from napari_gml.model.analysis import Analysis
from napari_gml.model.recording import Cells, Table
from napari_gml.settings import Settings
from napari_gml.traces.timing import transients_of
from tests.export import examples
from tests.export.saved_versions import SETTINGS_1, VERSION_1, VERSION_2, VERSION_3


def assert_same(found, expected):
    expected = expected.item() if isinstance(expected, np.generic) else expected
    found = found.item() if isinstance(found, np.generic) else found
    assert type(found) is type(expected)
    if is_dataclass(expected):
        for item in fields(expected):
            assert_same(getattr(found, item.name), getattr(expected, item.name))
    elif isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, np.ndarray | float):
        np.testing.assert_array_equal(found, expected, strict=True)
    else:
        assert found == expected


def arrays_of(path):
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


@pytest.fixture
def saved(tmp_path):
    save_analysis(tmp_path / "analysis.npz", examples.movie_analysis())
    return tmp_path / "analysis.npz"


@pytest.mark.parametrize(
    "make", [examples.movie_analysis, examples.spike_analysis, examples.extracted_analysis]
)
def test_everything_comes_back(tmp_path, make):
    save_analysis(tmp_path / "analysis.npz", make())
    assert_same(load_analysis(tmp_path), make())


def test_a_real_analysis_reopens_and_reruns_to_the_same_result(tmp_path):
    rng = np.random.default_rng(0)
    spikes = rng.random((3000, 5)) < 0.02
    spikes[1:, 1] |= spikes[:-1, 0]
    traces = 1000 + lfilter([150], [1, -0.9], spikes, axis=0) + rng.normal(0, 10, spikes.shape)
    settings = Settings().updated(fps=10, method="mle", exclude_times="0-5", low_threshold=1)
    start = pipeline.from_table(Table(Cells(examples.IDS), traces), settings)
    analysis = pipeline.check_network(pipeline.finish(start, settings))
    assert analysis.network.links[1, 0]
    save_analysis(tmp_path / "analysis.npz", analysis)
    reopened = load_analysis(tmp_path)
    assert_same(reopened, analysis)
    assert_same(pipeline.finish(reopened, reopened.settings).network, analysis.network)


def test_rois_alone_can_be_saved(tmp_path):
    whole = examples.movie_analysis()
    drawn = Analysis(Settings(), whole.cells, whole.source, whole.rois, whole.summary)
    save_analysis(tmp_path / "a.npz", drawn)
    assert_same(load_analysis(tmp_path / "a.npz"), drawn)


def test_any_id_comes_back(tmp_path):
    cells = Cells(
        (" 1 ", "nan", "細胞\n\U0001f9e0", "a\x00b", "'=1"), modules=("", " ", "inf", "\\", '"')
    )
    save_analysis(tmp_path / "a.npz", replace(examples.spike_analysis(), cells=cells))
    assert_same(load_analysis(tmp_path / "a.npz").cells, cells)


def test_numpy_alone_reads_the_fixed_names(saved):
    arrays, analysis = arrays_of(saved), examples.movie_analysis()
    assert arrays["format_version"] == 3
    assert json.loads(str(arrays["settings"]))["fps"] == 10
    assert tuple(arrays["ids"]) == examples.IDS
    assert arrays["couplings"][1, 0] == 0.9  # row = target, column = source
    for name in ("raw_traces", "events", "raster"):
        assert_same(arrays[name], getattr(analysis, name))
    for name in ("fields", "link_probability", "link_score", "p_excitatory"):
        assert_same(arrays[name], getattr(analysis.network, name))


def test_every_entry_is_checked_and_documented(saved, tmp_path):
    save_analysis(tmp_path / "spikes.npz", examples.spike_analysis())
    save_analysis(saved, examples.culture_analysis())
    assert_same(load_analysis(saved), examples.culture_analysis())
    names = {*arrays_of(saved), *arrays_of(tmp_path / "spikes.npz")}
    assert {name for name in names if not name.startswith("rois.")} == set(ENTRIES)
    page = (Path(__file__).parents[2] / "docs" / "analysis-file.md").read_text(encoding="utf-8")
    assert [name for name in names if f"{name.split('.')[-1]}`" not in page] == []


def test_a_file_of_version_1_opens():
    analysis = load_analysis(VERSION_1)
    assert analysis.ids == analysis.rois.ids == ("=1+1", "<b>", "$x$", "007", 'a,"µ"')
    assert analysis.cells.modules == ("<i>10", "<i>2", "<i>10", "<i>2", "")
    assert (analysis.fps, analysis.pixel_size, analysis.bin_s) == (10, 2.5, 0.2)
    assert analysis.settings.events.high_threshold == 3.5
    assert analysis.rois.cells().positions_px[1].tolist() == [5, 46]
    assert analysis.summary.mean[2, 3] == 8
    assert analysis.raw_traces[1, 2] == 107 and np.isnan(analysis.signals.dff[3, 1])
    assert analysis.event_counts.tolist() == [10, 8, 5, 4, 1]
    assert analysis.bin_curve.information.tolist() == [1, 3, 2]
    assert analysis.network.couplings[0, 2] == -0.8 and not analysis.network.directed[4, 3]
    assert analysis.network.cell_types.tolist() == [1, 1, -1, 0, 1]
    assert analysis.network.input_kernel == (1, 0.5)
    assert analysis.verdict.advice == ("Record for longer.",)
    assert [result.passed for result in analysis.checks.results] == [True, None, False]
    assert np.isnan(analysis.checks.monte_carlo.delayed.explained)
    assert analysis.warnings == ("ROI <b> is cut.", "Few events in <b>.")


def test_a_file_of_version_1_can_be_triggered_and_timed_again():
    saved = load_analysis(VERSION_1)
    assert saved.version == "0.1.0" and saved.signals.kinetics is None
    again = pipeline.detect_events(saved, saved.settings.updated(event_mode="spikes"))
    assert again.events.any() and len(transients_of(again, 0.1, 40).times)


@pytest.mark.parametrize(
    ("cells", "scaling"), [("", "dff"), ("2, 7", "mixed"), ("all traces", "subtracted")]
)
def test_an_old_file_still_tells_whether_its_traces_were_divided(tmp_path, cells, scaling):
    arrays = arrays_of(VERSION_1)
    record = json.loads(str(arrays["record"]))
    note = "The baseline is near or below zero, as in dF/F, so it was subtracted but not divided by"
    record["signals"]["notes"] = [f"{note}, in: {cells}."] * bool(cells)
    np.savez(tmp_path / "old.npz", **arrays | {"record": np.array(json.dumps(record))})
    assert load_analysis(tmp_path / "old.npz").signals.scaling == scaling


def test_settings_of_version_1_keep_every_value():
    saved = json.loads(SETTINGS_1.read_text())
    assert saved.items() <= Settings.from_json(SETTINGS_1.read_bytes()).values().items()


def test_a_file_of_version_2_opens():
    analysis = load_analysis(VERSION_2)
    assert analysis.version == "0.2.0" and analysis.sources.tiles.tolist() == [0, -1]
    assert analysis.shared_light[-1] == 0.2 and analysis.signals.kinetics.rise_s[0] == 0.05
    assert analysis.network.couplings[0, 2] == -0.8


def test_a_file_of_version_3_opens():
    analysis = load_analysis(VERSION_3)
    assert analysis.version == "0.3.0" and analysis.bursts.start_s.tolist() == [0.4, 1.6, 2.8]
    assert analysis.fronts.speed_px_s[1] == 400 and analysis.groups.cell_names[:2] == ("1", "2")
    assert analysis.module_wiring.links.tolist() == [[False, True], [False, False]]
    assert analysis.transients.amplitude_dff[1] == 0.7 and analysis.synchrony.mean == 0.2
    assert analysis.responses.names == ("<drug>",) and analysis.artefacts[0].starts_s == (2.0,)


def test_settings_of_version_2_keep_every_value():
    text = str(arrays_of(VERSION_2)["settings"])  # settings.json holds the same text
    assert json.loads(text).items() <= Settings.from_json(text).values().items()


def test_other_byte_order_and_unknown_entries_do_no_harm(saved):
    arrays = {k: v.astype(v.dtype.newbyteorder(">")) for k, v in arrays_of(saved).items()}
    np.savez_compressed(saved, mine=np.array([{}]), **arrays)
    assert_same(load_analysis(saved), examples.movie_analysis())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 4, "couplings": None}, "newer napari-gml.*version 4.*Update"),
        ({"format_version": 0}, "no format version 0"),
        ({"format_version": "1"}, "'format_version' should be one value"),
        ({"format_version": None}, "not a napari-gml analysis"),
        ({"couplings": None}, "'couplings' is missing"),
        ({"record": None}, "'record' is missing"),
        ({"record": "[]"}, "not a JSON object"),
        ({"record": "[" * 100_000}, "damaged"),
        ({"couplings": np.zeros((5, 4))}, "'couplings' has 4 cells in place of 5"),
        ({"couplings": np.full((5, 5), np.nan)}, "'couplings' holds NaN"),
        ({"events": np.zeros((40, 5))}, "'events' should be frames × cells of kind boolean"),
        ({"cell_types": np.full(5, 7)}, "cell type is unknown"),
        ({"ids": list("aabcd")}, "an id appears twice"),
        ({"ids": list("abcde")}, "ROIs and ids differ"),
        ({"ids": np.array(list("abcde"), object)}, "not a plain array"),
        ({"settings": "{}"}, "no frame rate"),
        ({"settings": '{"fps": "fast"}'}, "Frame rate"),
        ({"settings": '{"invented_later": 1}'}, "newer napari-gml.*invented_later"),
        ({"rois.pixel_counts": None}, "ROIs are damaged"),
    ],
)
def test_what_is_wrong_is_named(saved, changes, message):
    np.savez(saved, **{k: v for k, v in (arrays_of(saved) | changes).items() if v is not None})
    with pytest.raises(InputError, match=message):
        load_analysis(saved)


def test_a_wrong_value_anywhere_in_the_record_is_refused(saved):
    arrays = arrays_of(saved)
    record = json.loads(str(arrays["record"]))
    places = [(record, name) for name in record]
    places += [(record[part], name) for part in ("network", "checks") for name in record[part]]
    for parent, name in places:
        kept, parent[name] = parent[name], [[7]]
        np.savez(saved, **arrays | {"record": json.dumps(record)})
        with pytest.raises(InputError, match=f"{name}.* wrong kind"):
            load_analysis(saved)
        parent[name] = kept


def test_a_spike_of_no_cell_is_refused(tmp_path):
    path = tmp_path / "analysis.npz"
    save_analysis(path, examples.spike_analysis())
    np.savez(path, **arrays_of(path) | {"spikes.cell_index": [0, 1, 2, 5]})
    with pytest.raises(InputError, match="belongs to no cell"):
        load_analysis(path)


def test_a_cut_or_altered_file_is_refused_or_reads_the_same(saved):
    content, rng = saved.read_bytes(), np.random.default_rng(0)
    expected = examples.movie_analysis()
    for place in rng.integers(len(content), size=150):
        saved.write_bytes(content[:place])
        with pytest.raises(InputError, match="damaged"):
            load_analysis(saved)
        saved.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            found = load_analysis(saved)
        except InputError:
            continue
        assert_same(found, expected)


def test_a_header_that_claims_terabytes_is_refused(saved):
    np.savez(saved, **{k: v for k, v in arrays_of(saved).items() if k != "raw_traces"})
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 5)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(saved, "a") as file:
        file.writestr("raw_traces.npy", header.getvalue())
    with pytest.raises(InputError, match="'raw_traces' claims 40,000,000,000,000 bytes"):
        load_analysis(saved)


def test_the_size_limit_holds_for_saving_and_opening(saved, monkeypatch):
    monkeypatch.setattr(archive, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="holds at most"):
        load_analysis(saved)
    with pytest.raises(InputError, match="fewer ROIs"):
        save_analysis(saved, examples.movie_analysis())


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no file .*analysis\.npz"):
        load_analysis(tmp_path)


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(28, "No space"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_save_leaves_the_old_file(saved, monkeypatch, fault, raised):
    def fail(entry, array, allow_pickle):
        entry.write(b"half")
        raise fault

    before = saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(raised):
        save_analysis(saved, examples.spike_analysis())
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
