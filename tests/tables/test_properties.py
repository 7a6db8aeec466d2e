"""Whatever is written, in whatever dialect, is what is read."""

import csv

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from tests.tables.samples import flipped, read

quick = settings(
    max_examples=100, phases=[Phase.generate], derandomize=True, deadline=None, database=None
)
UNITS = {"time_s": 1, "Time (ms)": 1e-3, "Acq time (min)": 60, "t [h]": 3600, "time/µs": 1e-6}

# The first letter keeps a name from being a number, or a word such as 'time' or 'mean'.
names = st.text("ab1ä细 ,;\"'=<_", max_size=5).map(lambda name: f"ñ{name}".strip())
dialects = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
        "ending": st.sampled_from(["\n", "\r\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "title": st.sampled_from([[], [["Culture 3"]], [["# day 14"], []]]),
    }
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


def write(path, rows, dialect):
    delimiter, mark = dialect["marks"]

    def text(cell):
        return cell if isinstance(cell, str) else f"{cell:.10e}".replace(".", mark)

    with path.open("w", encoding=dialect["encoding"], newline="") as file:
        options = {"lineterminator": dialect["ending"], "quoting": dialect["quoting"]}
        writer = csv.writer(file, delimiter=delimiter, **options)
        writer.writerows([*dialect["title"], *([*map(text, row)] for row in rows)])


@quick
@given(
    ids=st.lists(names, min_size=2, max_size=6, unique=True),
    frames=st.integers(20, 40),
    dropped=st.sets(st.integers(1, 18), max_size=3),
    scale=st.sampled_from([1e-4, 1.0, 3e4]),
    fps=st.sampled_from([0.2, 1, 7.5, 30, 1000]),
    clock=st.sampled_from(list(UNITS)),
    turn=st.sampled_from([list, flipped]),
    dialect=dialects,
)
def test_traces_come_back(path, ids, frames, dropped, scale, fps, clock, turn, dialect):
    values = np.random.default_rng(frames).normal(0, scale, (frames, len(ids)))
    values[frames // 2, 0] = np.nan
    rows = [[t / fps / UNITS[clock], *values[t]] for t in range(frames) if t not in dropped]
    write(path, turn([[clock, *ids], *rows]), dialect)

    table = read(path)

    values[list(dropped)] = np.nan
    np.testing.assert_allclose(table.values, values, rtol=1e-9)
    assert table.cells.ids == tuple(ids)
    assert table.fps == pytest.approx(fps)


@quick
@given(
    spikes=st.lists(st.tuples(st.floats(0, 500), names), min_size=2, max_size=40),
    clock=st.sampled_from(list(UNITS)),
    cell=st.sampled_from(["neuron", "Unit ID", "Electrode", "cluster"]),
    order=st.sampled_from([1, -1]),
    dialect=dialects,
)
def test_spikes_come_back(path, spikes, clock, cell, order, dialect):
    # A semicolon in half of the lines is taken for the delimiter.
    semicolons = sum(";" in name for _, name in spikes)
    assume(dialect["marks"][0] in ";\t" or 2 * semicolons <= len(spikes))
    spikes = sorted((round(time, 4), name) for time, name in spikes)
    rows = [(clock, cell), *((time / UNITS[clock], name) for time, name in spikes[::order])]
    write(path, [row[::order] for row in rows], dialect)

    table = read(path)

    found = zip(table.spikes.times_s.round(4), table.spikes.cell_index, strict=True)
    assert sorted((time, table.cells.ids[index]) for time, index in found) == spikes
