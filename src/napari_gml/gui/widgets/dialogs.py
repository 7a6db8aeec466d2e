"""Asking for files and folders, starting where napari last was, or beside the recording."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from napari.utils.history import (
    get_open_history,
    get_save_history,
    update_open_history,
    update_save_history,
)
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from napari_gml.gui.widgets.controls import tooltip

ANY_FILE = "All files (*)"
TABLES = f"Tables (*.csv *.tsv *.txt *.xlsx *.xls);;{ANY_FILE}"
FIGURES = {".svg": "SVG, editable", ".pdf": "PDF", ".png": "PNG"}


def save_beside(source: str) -> None:
    """Start the next save dialog, ours or napari's, in the folder that holds this recording."""
    with suppress(OSError, ValueError):  # a name that this system cannot have
        if source and not source.startswith("\\\\") and Path(source).exists():  # ask no server
            update_save_history(str(Path(source).absolute()))


def ask_file(parent: QWidget, title: str, kinds: str = ANY_FILE) -> Path | None:
    """A file to open, or None after Cancel. ``kinds`` is a filter as Qt takes it."""
    name, _ = QFileDialog.getOpenFileName(parent, title, get_open_history()[0], kinds)
    if name:
        update_open_history(name)
    return Path(name) if name else None


def ask_files(parent: QWidget, title: str, kinds: str) -> list[Path]:
    """Files to open; none after Cancel."""
    names, _ = QFileDialog.getOpenFileNames(parent, title, get_open_history()[0], kinds)
    return [Path(name) for name in names]


def ask_folder(parent: QWidget, title: str) -> Path | None:
    """A folder to read, or None after Cancel."""
    name = QFileDialog.getExistingDirectory(parent, title, get_open_history()[0])
    return Path(name) if name else None


def ask_save(parent: QWidget, title: str, stem: str, kinds: dict[str, str]) -> Path | None:
    """``kinds`` describes each suffix. A name typed without one gets that of the chosen kind."""
    suffixes = {f"{text} (*{suffix})": suffix for suffix, text in kinds.items()}
    start = str(Path(get_save_history()[0]) / stem)
    name, kind = QFileDialog.getSaveFileName(parent, title, start, ";;".join(suffixes))
    if not name:
        return None
    update_save_history(name)
    if Path(name).suffix.lower() in kinds:
        return Path(name)
    path = Path(name + suffixes.get(kind, next(iter(kinds))))
    return path if may_replace(parent, [path]) else None


def ask_results_folder(parent: QWidget, title: str, *names: str) -> Path | None:
    """``names`` are the files by which earlier results in the folder are known."""
    if not (chosen := QFileDialog.getExistingDirectory(parent, title, get_save_history()[0])):
        return None
    return Path(chosen) if may_replace(parent, [Path(chosen, name) for name in names]) else None


def may_replace(parent: QWidget, paths: list[Path]) -> bool:
    """True if none of these files exists, or the user agrees to replace them."""
    taken = [path.name for path in paths if path.exists()]
    if not taken:
        return True
    question = f"That folder already holds {', '.join(taken)}. Replace the earlier results?"
    if "analysis.npz" in taken:
        question += " Their report, figures and comparison go with them."
    return confirm(parent, "Replace files?", question)


def confirm(parent: QWidget, title: str, question: str) -> bool:
    """Whether the user answers Yes."""
    return QMessageBox.question(parent, title, tooltip(question)) == QMessageBox.StandardButton.Yes


def ask_about_unsaved(parent: QWidget, name: str) -> Any:
    """Save, Discard or Cancel."""
    buttons = QMessageBox.StandardButton
    question = tooltip(f"Your work on {name or 'this recording'} has not been saved. Save it?")
    offered = buttons.Save | buttons.Discard | buttons.Cancel
    return QMessageBox.question(parent, "Unsaved work", question, offered, buttons.Save)
