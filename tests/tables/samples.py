"""One small recording, and ways to write it."""

import numpy as np

from napari_gml.io.tables import read_table
from napari_gml.settings import RecordingSettings

TRACES = (np.random.default_rng(0).random((30, 3)) * 1500 + 300).round(2)
TIMES = np.arange(30) / 20
IDS = ("a", "Zelle ä", "c3")


def rows_of(*columns, header=None):
    rows = [list(row) for row in zip(*(np.asarray(c).tolist() for c in columns), strict=True)]
    return rows if header is None else [list(header), *rows]


def text_of(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def flipped(rows):
    return [list(row) for row in zip(*rows, strict=True)]


CLEAN = rows_of(TIMES, *TRACES.T, header=("time_s", *IDS))


def written(folder, content, name="table.csv"):
    """A file of bytes, text or rows."""
    content = content if isinstance(content, str | bytes) else text_of(content)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(path, **settings):
    return read_table(path, RecordingSettings(**settings))


def assert_is_the_recording(table, ids=IDS, fps=20):
    np.testing.assert_array_equal(table.values, TRACES)
    assert table.cells.ids == ids
    assert table.fps == fps


_RNG = np.random.default_rng(1)
TRAINS = [np.sort(_RNG.choice(np.arange(1, 60_000), count, False)) / 1000 for count in (30, 40, 50)]
SPIKES = sorted((float(time), cell) for cell, train in enumerate(TRAINS) for time in train)


def assert_are_the_spikes(table, ids=("1", "2", "3"), trains=TRAINS):
    assert table.cells.ids == ids
    for cell, train in enumerate(trains):
        np.testing.assert_allclose(table.spikes.times_s[table.spikes.cell_index == cell], train)


def said(table):
    return " ".join((table.origin, *table.notes))
