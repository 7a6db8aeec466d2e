"""The core's messages in the dock's words: they name its controls, never the command's flags."""

import re

from napari_gml.errors import InputError
from napari_gml.settings import all_options

_LABELS = {option.flag: option.label for group in all_options().values() for option in group} | {
    "--rois": "Open ROIs…",
    "--positions": "Positions…",
    "--stimuli": "Stimuli…",
    "--types": "Types file…",
    "--match": "Match cells by",
}
# Phrases that a label alone would not make right.
_PHRASES = {
    r"Give it with --fps, or type it": "Type it",
    r"with --channel or under": "under",
    r"Leave out --motion-correction": "Turn off “Correct motion”",
    r"Use napari-gml run in place of extract, or press Infer": "Press “Infer network” in step 4",
    r"with [`']napari-gml run[`']": "with “Infer network” in step 4",
    r"[`']napari-gml report[`']": "“Open file…”",
}
_FLAG = r"--[a-z]+(?:-[a-z]+)*(?![\w-])"


def in_dock_words(text: str) -> str:
    """A message with each flag, such as --bin-ms, replaced by the label of its control."""
    for phrase, words in _PHRASES.items():
        text = re.sub(phrase, words, text)
    if "--" not in text:
        return text

    def bracketed(found: re.Match[str]) -> str:
        """A flag in brackets often follows its own label."""
        label, rest = _label(found[1]), found[2]
        if text[: found.start()].lower().endswith(label.lower()):
            return f" ({rest[2:]})" if rest else ""
        return found[0]

    text = re.sub(rf" \(({_FLAG})(, [^)]*)?\)", bracketed, text)
    return re.sub(rf"(?<![^\s(])({_FLAG})(?: FILE)?", lambda found: f"“{_label(found[1])}”", text)


def explain(error: Exception) -> str:
    """What to tell the user of an exception."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Use fewer ROIs, or close other programs."
    return (
        f"Something went wrong that should not have ({type(error).__name__}: {error}). "
        "Please report it, with the details from Help > Show logs."
    )


def _label(flag: str) -> str:
    return _LABELS.get(flag) or flag[2:].replace("-", " ").capitalize()
