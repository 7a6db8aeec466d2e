"""Messages in the dock name its controls, never the command's flags."""

import ast
import re
from pathlib import Path

import pytest

import napari_gml
from napari_gml.gui.messages import _PHRASES, in_dock_words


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


@pytest.fixture(scope="module")
def texts():
    package = Path(napari_gml.__file__).parent
    return [
        node.value
        for path in package.rglob("*.py")
        if path.relative_to(package).parts[0] not in ("cli", "batch", "gui")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]


def test_no_flag_of_the_core_is_left(texts):
    flagged = [text for text in texts if re.search(r"(?<!`)--[a-z]{3}", text)]
    assert len(flagged) > 30
    assert [text for text in map(in_dock_words, flagged) if re.search(r"(?<!`)--[a-z]", text)] == []


def test_every_phrase_that_is_reworded_is_still_in_the_core(texts):
    assert [phrase for phrase in _PHRASES if not any(re.search(phrase, it) for it in texts)] == []
