"""The plain data that passes between the steps. `analysis.Analysis` holds all of it.

Each array that is saved declares its axes, as ``Annotated[Floats, "frames × cells"]``. Axes of one
name have one length throughout an analysis, except those that start with "own", which belong to
one record. "yx" has the length 2. `napari_gml.io.archive` saves and checks whatever is declared,
under the fields' names: a field may be added with a default, but never renamed or removed.
"""
