"""Messages in the dock name its controls, never the command's flags."""

import ast
import re
from pathlib import Path

import pytest

import napari_gml
from napari_gml.gui.messages import asks_for_action, in_dock_words


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Turn on Correct motion (--motion-correction).", "Turn on Correct motion."),
        ("The off threshold (--low-threshold, 4) is high.", "The off threshold (4) is high."),
        ("Change the thresholds (--high-threshold).", "Change the thresholds (“On threshold”)."),
        ("Shorten --bin-ms.", "Shorten “Time bin”."),
        ("Give them with --positions FILE.", "Give them with “Positions…”."),
        ("There is no file day1--fps.tif.", "There is no file day1--fps.tif."),
    ],
)
def test_flags_become_labels(text, words):
    assert in_dock_words(text) == words


def test_no_flag_of_the_core_is_left():
    package = Path(napari_gml.__file__).parent
    texts = [
        node.value
        for path in package.rglob("*.py")
        if path.relative_to(package).parts[0] not in ("cli", "batch", "gui")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    flagged = [text for text in texts if re.search(r"(?<!`)--[a-z]{3}", text)]
    assert len(flagged) > 30
    assert [text for text in map(in_dock_words, flagged) if re.search(r"(?<!`)--[a-z]", text)] == []


@pytest.mark.parametrize(
    ("note", "asks"),
    [
        ("No trace crosses the on threshold. Lower it.", True),
        ("The image moves by 3 px. Try --motion-correction.", True),
        ("The first row was taken as time.", False),
        ("3 frames of day1--fps.tif are blank, and were left out.", False),
    ],
)
def test_only_a_note_that_asks_for_something_is_amber(note, asks):
    assert asks_for_action(note) == asks
