"""The manual's examples run, and what it points to exists."""

import re
import subprocess
from pathlib import Path

import pytest

from napari_gml.settings import all_options

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# The shell expands a block and does its own part; the commands then run in this process.
RECORDER = "set -e; napari-gml() { printf '%s\\0' \"$@\"; echo; }\n"


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"(?ms)^```(bash|python)\n(.*?)^```", text_of(page))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_the_examples_run(page, folder, command):
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
            continue
        calls = subprocess.check_output(["bash", "-c", RECORDER + code], text=True).splitlines()
        assert calls
        for call in calls:
            arguments = call.split("\0")[:-1]
            status, _, errors = command(*arguments)
            assert status == 0, errors
            assert any((folder / arguments[arguments.index("--out") + 1]).iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_examples_use_the_public_interface(page):
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text_of(page)):
        assert (page.parent / target).exists(), target
    assert not re.search(r"(from|import) napari_gml\.", text_of(page))


def test_every_setting_is_in_the_reference():
    reference = text_of(ROOT / "docs" / "cli.md")
    flags = [item.flag for items in all_options().values() for item in items]
    assert [flag for flag in flags if f"`{flag}`" not in reference] == []


def test_ci_runs_the_readmes_test_command():
    assert "```sh\nbash tests/run.sh\n```" in text_of(ROOT / "README.md")
    assert "\nbash tests/run.sh" in text_of(ROOT / ".ci" / "run")
