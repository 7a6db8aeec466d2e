"""The napari plugin: the only part of the package that imports napari or Qt.

`session` holds all state, and announces each change; everything else follows it. `workspace` wires
the session to the viewer, and `dock` lays out the controls.

- `steps/` has a panel for each heading or tab, built from `widgets/`.
- `layers/` draws the session in the viewer, and reads back what the user draws there.
- `plots/` is the second dock, below the image.
- `work` calls the pipeline. `runner` does so in a thread, and `describing` keeps the bursts up to
  date in another.
- `opening` and `loading` bring a recording in; `snapshot`, `saving` and `history` keep the work.
- `curation` ranks the cells for the user to judge, and `messages` rewords errors for the dock.
- `plugin/`, `window` and `notebook` are the ways in from napari's menus, the command and Python.
"""

from napari_gml.gui.window import launch

__all__ = ["launch"]
