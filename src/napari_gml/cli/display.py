"""Whether a window can open here. Qt aborts the process instead of raising an error."""

import os
import subprocess
import sys
from importlib.util import find_spec

_PROBE = "from qtpy.QtWidgets import QApplication; QApplication([])"


def window_obstacle() -> str | None:
    """Why napari cannot open, and the remedy."""
    linux = sys.platform == "linux"
    if linux and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        return "There is no display to open napari on."
    if not any(find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5")):
        return 'napari needs Qt: in your clone of napari-gml, run pip install ".[gui]".'
    if linux and subprocess.run([sys.executable, "-c", _PROBE], capture_output=True).returncode:
        return (
            "Qt cannot reach the display. Check DISPLAY, and that Qt's system libraries are there "
            "(on Debian or Ubuntu: sudo apt-get install libxcb-cursor0 libegl1 libxkbcommon-x11-0)."
        )
    return None
