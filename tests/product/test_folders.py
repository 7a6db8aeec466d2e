"""A folder holds one whole set of results, and nothing of the user's is replaced."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from zipfile import ZipFile

import pytest

import napari_gml
from napari_gml.comparison.recordings import compare
from napari_gml.errors import InputError
from napari_gml.io.atomic import atomic_path, swap
from napari_gml.io.atomic.manifest import MANIFEST
from napari_gml.report import folders
from tests.batch.experiment import contents
from tests.export import examples

OLD = examples.movie_analysis()
NEW = replace(examples.spike_analysis(), source="another recording")
WRITES = ("replace", "link", "symlink", "unlink", "rmdir", "mkdir", "fsync")
needs_links = pytest.mark.skipif(os.name != "posix", reason="Windows makes no symbolic links")
with_and_without_links = pytest.mark.parametrize(
    "links", [pytest.param(True, marks=needs_links), False]
)


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    """Each figure is a line that names its analysis, so that hundreds of writes take no time."""

    def save(figure, path, dpi=None):
        with atomic_path(path) as temporary:
            temporary.write_text(f"napari-gml: {figure} at {dpi}")

    def panels(analysis, view, summary=None, scores=None):
        names = ["network", "matrix"] * (analysis.network is not None) + ["raster"]
        return [folders.Panel(name, analysis.source) for name in names]

    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(folders, "save_figure", save)
    monkeypatch.setattr(folders, "panels_of", panels)
    monkeypatch.setattr(folders, "result_figure", lambda analysis, *_: analysis.source)


@contextmanager
def before_every_write(act):
    """Call ``act`` with the number of each change to the disk, before it is made."""
    numbers, acting = count(), []

    def wrapped(write):
        def call(*arguments, **keywords):
            if not acting:
                acting.append(True)
                try:
                    act(next(numbers), *arguments)
                finally:
                    acting.clear()
            return write(*arguments, **keywords)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in WRITES:
            patch.setattr(os, name, wrapped(getattr(os, name)))
        yield


def text_files(folder):
    """A zip file holds the time at which it was written, so its checksums stand for it."""
    files = contents(folder)
    if "analysis.npz" in files:
        with ZipFile(folder / "analysis.npz") as archive:
            files["analysis.npz"] = tuple(entry.CRC for entry in archive.infolist())
    return files


@pytest.fixture
def sets(tmp_path):
    """A folder with a report and a user's file, and what it holds before and after a new run."""
    start = tmp_path / "start"
    folders.write_results(replace(OLD, network=None), start)
    folders.write_panels(replace(OLD, network=None), start)
    (start / "notes.txt").write_text("mine")
    folders.write_results(NEW, shutil.copytree(start, tmp_path / "end"))
    old, new = text_files(start), text_files(tmp_path / "end")
    assert {"notes.txt", "edges.csv"} < set(new) and "raster.svg" in old.keys() - new.keys()
    return start, old, new


@with_and_without_links
def test_a_kill_before_any_write_leaves_one_whole_set(tmp_path, sets, links, monkeypatch):
    monkeypatch.setattr(swap, "_USE_LINKS", links)
    (start, old, new), killed = sets, []

    def copy(number, *_):
        killed.append(shutil.copytree(start, tmp_path / str(number), symlinks=True))

    with before_every_write(copy):
        folders.write_results(NEW, start)
    outcomes = set()
    for folder in killed:
        seen = text_files(folder)
        assert seen in (old, new) if links else any(seen.items() <= s.items() for s in (old, new))
        outcomes.add(napari_gml.load(folder).source)
        assert text_files(folder) in (old, new)
        assert not any(path.is_symlink() or path.is_dir() for path in folder.iterdir())
        assert folders.write_results(NEW, folder) == () and text_files(folder) == new
    assert outcomes == {OLD.source, NEW.source}


@with_and_without_links
@pytest.mark.parametrize("lasting", [False, True], ids=["once", "from then on"])
def test_a_full_disk_at_any_write_leaves_one_whole_set(tmp_path, sets, links, lasting, monkeypatch):
    monkeypatch.setattr(swap, "_USE_LINKS", links)
    start, old, new = sets
    for first in count():
        folder, failed = shutil.copytree(start, tmp_path / str(first)), []

        def fail(number, *_, first=first, failed=failed):
            if number == first or (lasting and number > first):
                failed.append(number)
                raise OSError(errno.ENOSPC, "No space left on device")

        allowed = [new]
        try:
            with before_every_write(fail):
                folders.write_results(NEW, folder)
        except InputError as error:
            assert "No space left" in str(error) and ".napari-gml.writing" not in str(error)
            allowed.append(old)
        if lasting and not links:
            swap.settle(folder)
        assert text_files(folder) in allowed
        if not failed:
            break
    assert first > 20


@with_and_without_links
def test_a_file_that_is_open_in_excel_leaves_the_old_set(sets, links, monkeypatch):
    monkeypatch.setattr(swap, "_USE_LINKS", links)
    start, old, _ = sets

    def refuse(_, *paths):
        if start / "neurons.csv" in paths:
            raise PermissionError(errno.EACCES, "In use", str(paths[0]), None, str(paths[1]))

    with before_every_write(refuse), pytest.raises(InputError, match=r"neurons\.csv.*Close it"):
        folders.write_results(NEW, start)
    assert text_files(start) == old


def test_two_runs_at_once_take_turns_or_are_refused(sets, monkeypatch):
    start, _, new = sets
    with ThreadPoolExecutor(1) as pool:
        with folders.results_and_more(OLD, start):
            with monkeypatch.context() as hurried:
                hurried.setattr(swap, "_WAIT_S", 0.05)
                refused = pool.submit(folders.write_results, NEW, start).exception()
            patient = pool.submit(folders.write_results, NEW, start)
            with suppress(TimeoutError):
                patient.result(0.2)
        assert patient.result() == ()
    assert "Another run is writing" in str(refused) and text_files(start) == new


def results_of(analysis, folder):
    folders.write_results(analysis, folder)
    return set(contents(folder))


def test_a_report_stays_only_beside_its_own_analysis(tmp_path):
    out = tmp_path / "out"
    results = results_of(OLD, out)
    folders.write_report(napari_gml.load(out), out)
    everything = set(contents(out))
    assert {"report.html", "matrix.pdf", *results} < everything
    for write in (folders.write_results, folders.write_panels):
        assert write(OLD, out) == () and set(contents(out)) == everything
    with pytest.raises(InputError, match="results of another analysis"):
        folders.write_report(NEW, out)
    assert results_of(NEW, out) == results_of(NEW, tmp_path / "fresh")
    (out / MANIFEST).unlink()
    with pytest.raises(InputError, match="results of another analysis"):
        folders.write_report(OLD, out)


def test_a_report_leaves_no_figure_of_an_earlier_one(tmp_path):
    folders.write_report(OLD, tmp_path)
    folders.write_report(examples.extracted_analysis(), tmp_path)
    assert set(contents(tmp_path)) == {"report.html", "raster.svg", "raster.pdf", "raster.png"}


def test_a_comparison_stays_only_beside_an_analysis_that_it_compares(folder):
    analysis = napari_gml.load("results")
    comparison = compare(analysis, analysis)
    folders.write_comparison(comparison, "results", compared=[analysis])
    folders.write_panels(analysis, "results")
    assert {"changes.csv", "edges.csv", "raster.svg"} < set(contents(folder / "results"))
    assert results_of(NEW, folder / "results") == results_of(NEW, folder / "fresh")
    with pytest.raises(InputError, match="results of another analysis"):
        folders.write_comparison(comparison, "results", compared=[analysis])


def test_figures_that_only_look_like_ours_stay(tmp_path):
    mine = {f"{n}.{kind}": b"Matplotlib" for n in ("matrix", "raster") for kind in ("svg", "pdf")}
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    assert folders.write_results(OLD, tmp_path) == folders.write_results(NEW, tmp_path) == ()
    with pytest.raises(InputError, match="not one of"):
        folders.write_panels(NEW, tmp_path)
    assert mine.items() < contents(tmp_path).items()


def test_a_folder_without_its_list_loses_nothing(tmp_path):
    folders.write_results(OLD, tmp_path)
    folders.write_report(OLD, tmp_path)
    (tmp_path / MANIFEST).unlink()
    edges = (tmp_path / "edges.csv").read_bytes()
    (tmp_path / "edges.csv").write_bytes(b"".join(edges.splitlines(keepends=True)[:-1]))
    (tmp_path / "network.png").write_text("mine")
    before = contents(tmp_path)
    notes = " ".join(folders.write_results(NEW, tmp_path))
    assert "kept as edges.kept.csv" in notes and "still that of analysis.kept.npz" in notes
    folders.write_report(NEW, tmp_path)
    assert set(before.values()) <= set(contents(tmp_path).values())


def test_a_table_that_the_user_added_to_is_kept(tmp_path):
    folders.write_results(OLD, tmp_path)
    annotated = (tmp_path / "edges.csv").read_bytes().replace(b"\r\n", b",checked\r\n")
    (tmp_path / "edges.csv").write_bytes(annotated)
    (note,) = folders.write_results(replace(OLD, network=None), tmp_path)
    assert "edges.csv was edited, so it stays" in note
    (note,) = folders.write_results(NEW, tmp_path)
    assert "kept as edges.kept.csv" in note
    assert folders.write_results(OLD, tmp_path) == ()
    assert (tmp_path / "edges.kept.csv").read_bytes() == annotated


@needs_links
@pytest.mark.parametrize("target", ["nowhere", "elsewhere.csv"])
def test_a_symbolic_link_is_the_users(tmp_path, target):
    folders.write_results(OLD, tmp_path)
    (tmp_path / "edges.csv").rename(tmp_path / "elsewhere.csv")
    (tmp_path / "edges.csv").symlink_to(target)
    with pytest.raises(InputError, match=r"edges\.csv is not one of"):
        folders.write_results(NEW, tmp_path)
    folders.write_results(replace(NEW, network=None), tmp_path)
    assert (tmp_path / "edges.csv").readlink() == Path(target)


def test_the_files_that_macos_adds_on_exfat_are_ignored(tmp_path, monkeypatch):
    rename = os.replace

    def with_companion(source, target):
        rename(source, target)
        old, new = (Path(path).with_name(f"._{Path(path).name}") for path in (source, target))
        rename(old, new) if old.exists() else new.touch()

    monkeypatch.setattr(os, "replace", with_companion)
    monkeypatch.setattr(swap, "_USE_LINKS", False)
    assert folders.write_results(OLD, tmp_path) == folders.write_results(NEW, tmp_path) == ()
    assert (tmp_path / "._edges.csv").exists() and napari_gml.load(tmp_path).source == NEW.source


def test_runs_take_turns_on_a_disk_without_locks(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    monkeypatch.setattr(swap, "_WAIT_S", 0.05)
    with ThreadPoolExecutor(1) as pool, folders.results_and_more(OLD, tmp_path):
        refused = pool.submit(folders.write_results, NEW, tmp_path).exception()
    assert "If none is, delete" in str(refused)
    assert folders.write_results(NEW, tmp_path) == ()
    assert napari_gml.load(tmp_path).source == NEW.source


def test_a_manifest_cannot_name_files_outside_its_folder(tmp_path):
    folders.write_results(OLD, tmp_path / "a")
    folders.write_results(OLD, tmp_path / "b")
    manifest = json.loads((tmp_path / "a" / MANIFEST).read_text())
    manifest["files"]["../b/edges.csv"] = manifest["files"]["edges.csv"]
    (tmp_path / "a" / MANIFEST).write_text(json.dumps(manifest))
    folders.write_results(NEW, tmp_path / "a")
    assert (tmp_path / "b" / "edges.csv").exists()


@pytest.mark.parametrize(
    ("copied", "arguments", "cause"),
    [
        ("positions.csv d/traces/neurons.csv", "batch traces.csv --positions {}", "is an input"),
        ("traces.csv d/summary.csv", "batch {}", "is an input"),
        ("positions.csv d/summary.csv", "batch traces.csv", "not one of"),
        ("traces.csv d/neurons.csv", "run {}", "is an input"),
        ("positions.csv d/neurons.csv", "extract traces.csv --positions {}", "is an input"),
        ("true_types.csv d/neurons.csv", "run traces.csv --types {}", "is an input"),
        ("positions.csv d/edges.csv", "run traces.csv --stimuli {}", "is an input"),
        ("true_links.csv d/edges.csv", "run traces.csv", "not one of"),
        ("results/edges.csv d/edges.csv", "run traces.csv", "not one of"),
        ("labels.tif d/network.png", "demo --no-gui", "not one of"),
        ("true_links.csv d/settings.json", "extract traces.csv", "not one of"),
        ("labels.tif d/report.html", "report results", "not one of"),
        ("true_links.csv d/changes.csv", "compare before after", "not one of"),
    ],
)
def test_an_input_or_a_users_file_is_never_replaced(folder, command, copied, arguments, cause):
    source, target = map(Path, copied.split())
    target.parent.mkdir(parents=True)
    shutil.copy(source, target)
    status, _, errors = command(*arguments.format(target).split(), "--out", "d")
    assert status == 1 and f"{target} {'is ' * ('not' in cause)}{cause}" in errors
    assert contents(target.parent) == {target.name: source.read_bytes()}


def test_settings_typed_into_the_folder_are_used_and_not_lost(folder, command):
    Path("settings.json").write_text('{"high_threshold": 5}')
    flags = ("--settings", "settings.json", "--high-threshold", 4, "--out", ".")
    status, _, errors = command("extract", "traces.csv", *flags)
    assert status == 0 and "kept as settings.kept.json" in errors
    assert Path("settings.kept.json").read_text() == '{"high_threshold": 5}'


def test_extract_leaves_a_users_edges_alone(folder, command):
    shutil.copy("true_links.csv", "edges.csv")
    assert command("extract", "traces.csv", "--out", ".")[0] == 0
    assert Path("edges.csv").read_bytes() == Path("true_links.csv").read_bytes()


def test_a_folder_is_rerun_from_its_own_settings_but_not_from_its_own_tables(folder, command):
    rerun = ("extract", "movie.tif", "--settings", "results/settings.json", "--out", "results")
    assert command(*rerun, "--rois", "results/analysis.npz")[0] == 1
    assert command(*rerun, "--types", "results/neurons.csv")[0] == 1
    # As the dock saves drawn ROIs, and then edited by hand.
    drawn = {"rois": str(folder / "results" / "analysis.npz"), "high_threshold": 5}
    Path("results/settings.json").write_text(json.dumps(drawn))
    assert command(*rerun)[0] == command(*rerun)[0] == 0
    assert not [name for name in contents(folder / "results") if ".kept" in name]
    assert not Path("results/edges.csv").exists()
    assert napari_gml.load("results").settings.events.high_threshold == 5
