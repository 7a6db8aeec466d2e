"""The plain data that passes between the steps. `analysis.Analysis` holds all of it.

In the order of the steps:

- What is read: `recording`, with a movie's `frames`, and `rois`.
- What is made of the traces: `artefacts` and `signals`.
- What the recording does: `bursts`, `fronts`, `measurements`, and the groups in `modules`.
- Inference takes an `activity`, and gives a `network` and the wiring in `modules`.
- What that is worth: `verdict` and `checks`. `counts` counts links, types and events.

Each array that is saved declares its axes, as ``Annotated[Floats, "frames × cells"]``. Axes of one
name have one length throughout an analysis, except those that start with "own", which belong to
one record. "yx" has the length 2. `napari_gml.io.archive` saves and checks whatever is declared,
under the fields' names: a field may be added with a default, but never renamed or removed.
"""
