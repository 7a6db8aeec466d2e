"""Files in and out.

Recordings come in through `opening.open_recording` (a path) or `arrays.recording_of` (Python
objects), and leave as a `Movie` or a `Table`:

- `movies/` and `tables/` hold the readers, each of which has a `formats.Format` record.
- `containers/` opens the files that may hold either: HDF5, MAT, NumPy, Zarr, ISXD.
- All readers ask their questions through `choices`, refuse through `limits` and `unread`, and
  convert through `units`.

`positions`, `stimuli` and `truth` read the small tables that go with a recording, and match
their ids with `cell_ids`. `roi_files` reads and writes ROIs, by way of `imagej_rois`,
`imagej_shapes` and `label_images`.

`archive` saves and loads an analysis: `packing` turns it into arrays, `npz` stores those, and
`archive_rules` checks what is read. `result_tables` makes its tables, which `csv_out` and `graphml`
export. Every write goes through `atomic`.
"""
