"""The manual's examples run, and what it points to exists."""

import re
import runpy
import shlex
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import napari_gml
from napari_gml import settings
from napari_gml.inference import methods
from napari_gml.io import tables

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, languages=r'bash|python|text title="[^"]+"'):
    """Those that are run or saved as a file. `sh` and `py` mark blocks that are not."""
    return re.findall(rf"(?ms)^```({languages})\n(.*?)^```", text_of(page))


def commands(code):
    calls = [shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()]
    assert all(call[0] == "napari-gml" for call in calls if call), "Mark other commands as sh."
    return [call[1:] for call in calls if call]


# The gallery is run when the site is built.
RUN = [page for page in PAGES if blocks(page) and page.name != "gallery.md"]


@pytest.mark.parametrize("page", RUN, ids=lambda page: page.name)
def test_the_examples_run(page, folder, command, remembered_checks, request):
    if page.name != "README.md":
        request.getfixturevalue("only_svg")
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language.startswith("text"):
            Path(language.split('"')[1]).write_text(code, encoding="utf-8")
        for arguments in commands(code) if language == "bash" else ():
            status, _, errors = command(*arguments)
            assert status == 0, errors
            assert any((folder / arguments[arguments.index("--out") + 1]).glob("[!.]*"))


def test_the_contributors_method_and_format_need_one_line_each(folder, monkeypatch):
    method, reader = (types.ModuleType(name) for name in ("ridge", "mylab"))
    examples = blocks(ROOT / "docs" / "contributing.md", "py")
    for module, (_, code) in zip((method, reader), examples, strict=True):
        exec(code, vars(module))
    # The list of methods was read at import, so its one line is changed in each place.
    names = (*settings.METHODS, "ridge")
    option = next(item for item in settings.all_options()["inference"] if item.name == "method")
    monkeypatch.setitem(vars(option), "choices", names)
    monkeypatch.setattr(methods, "METHODS", names)
    monkeypatch.setitem(sys.modules, f"{methods.__name__}.ridge", method)
    monkeypatch.setattr(tables, "EXPORTS", (*tables.EXPORTS, reader.MYLAB))
    np.savetxt("a.mylab", napari_gml.load("results").raw_traces)
    analysis = napari_gml.analyze("a.mylab", method="ridge")
    assert (analysis.fps, analysis.ids[0], analysis.network.method) == (20, "0", "ridge")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_examples_use_the_public_interface(page):
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text_of(page)):
        assert (page.parent / target).exists(), target
    if page.name != "contributing.md":
        assert not re.search(r"(from|import) napari_gml\.", text_of(page))


def test_the_reference_has_todays_settings():
    remade = runpy.run_path(str(ROOT / "docs" / "make_settings.py"))["remade"]()
    assert remade == text_of(ROOT / "docs" / "cli.md"), "Run: python docs/make_settings.py"


def test_ci_runs_the_readmes_test_command():
    assert "```sh\nbash tests/run.sh\n```" in text_of(ROOT / "README.md")
    assert "\nbash tests/run.sh" in text_of(ROOT / ".ci" / "run")


def rows_of(text):
    """The rows of the first table in ``text``, by their headers."""
    header, _, *rows = (
        [cell.strip() for cell in line[1:-1].split("|")]
        for line in re.search(r"(?m)(^\|.*\n)+", text)[0].splitlines()
    )
    return [dict(zip(header, row, strict=True)) for row in rows]


def benchmark(page, table, *first):
    text = text_of(ROOT / "docs" / "benchmarks" / f"{page}.md").split(f"<!-- {table} -->")[1]
    return next(row for row in rows_of(text) if tuple(row.values())[: len(first)] == first)


def test_the_readmes_figures_are_those_of_the_benchmarks():
    readme, counts = text_of(ROOT / "README.md"), ("Listed", "False", "Stated false")
    spikes = ("AP", "AP of TSPE", "AP of distance", *counts)
    calcium = ("Average precision", "Better peer", "Distance alone", *counts)
    sources = [
        (benchmark("spikes", "spikes_shared", "culture_striped"), spikes),
        (benchmark("calcium", "calcium", "culture_striped", "33"), calcium),
        (benchmark("calcium", "calcium", "culture_striped", "10"), calcium),
        (benchmark("spikes", "spikes_shared", "dish_bursting"), spikes),
        (benchmark("calcium", "bursting", "dish_bursting", "given"), calcium),
    ]
    assert [list(row.values())[1:] for row in rows_of(readme)] == [
        [row.get(column, "") for column in columns] for row, columns in sources
    ]
    fronts = benchmark("modules", "modules-fronts", "Cells, GCaMP6s at 33 Hz")
    wiring = benchmark("modules", "modules-wiring", "Leaky cells", "GCaMP6s")
    assert f"within {fronts['Origin: median error']}" in readme
    assert f"{wiring['Found']} of the links" in readme
    assert f"{wiring['Of those, true']} of those listed" in readme
