"""Whatever is given from Python gives a recording or an `InputError`."""

import datetime

import dask.array as da
import numpy as np
import pandas as pd
import pint
import pytest
from scipy.sparse import csr_array

from napari_gml.errors import InputError
from napari_gml.io.arrays import recording_of, rois_of
from napari_gml.settings import Settings
from tests.tables.samples import IDS, SPIKES, TIMES, TRACES, TRAINS, assert_are_the_spikes

MS = [np.round(train * 1000).astype("m8[ms]") for train in TRAINS]


@pytest.mark.parametrize(
    "trains",
    [
        MS,
        [pd.Series(train) for train in MS],
        [pd.to_timedelta(train) for train in MS],
        [[datetime.timedelta(seconds=time) for time in train] for train in TRAINS],
        [pint.Quantity(train * 1000, "ms") for train in TRAINS],
    ],
    ids=["numpy", "series", "index", "datetime", "pint"],
)
def test_spike_times_with_a_unit_become_seconds(trains):
    assert_are_the_spikes(recording_of(trains, Settings()))
    assert_are_the_spikes(recording_of(dict(zip("123", trains, strict=True)), Settings()))


def test_durations_in_a_data_frame_become_seconds():
    times, cells = np.transpose(SPIKES)
    listed = pd.DataFrame({"time": pd.to_timedelta(times, "s"), "neuron": cells + 1})
    assert_are_the_spikes(recording_of(listed, Settings()))
    table = recording_of(pd.DataFrame(TRACES, pd.to_timedelta(TIMES, "s"), IDS), Settings())
    assert (table.fps, table.cells.ids) == (20, IDS)


def test_sparse_nullable_and_interleaved_values_are_read():
    events = TRACES > 1200
    np.testing.assert_array_equal(recording_of(csr_array(events), Settings()).values, events)
    frame = pd.DataFrame(TRACES, columns=IDS).astype("Float64").mask(events)
    expected = np.where(events, np.nan, TRACES)
    np.testing.assert_array_equal(recording_of(frame, Settings()).values, expected)
    table = recording_of(TRACES, Settings().updated(interleaved=2, channel=2))
    assert table.notes == () and np.array_equal(table.values, TRACES[1::2])


ODD = [
    *(None, 3, 1j, b"x", object(), set("ab"), iter([1]), [], {}, (), [[]], [[], []], [None]),
    [[1, 2], [[1], [2, 3]]],
    [[1, [2]], [1, 2]],
    [[10**400, 1], [1]],
    ([0.1, 0.2], [[1], [1]]),
    ([0.1, 0.2, 0.3, 0.4], [{}, {}, {}, {}]),
    ([0.1, 0.2, 0.3, 0.4], [None] * 4),
    {"a": None},
    {"a": "text"},
    {"a": 1.5, "b": [1]},
    {"a": np.array(["2024-01-01"], "M8[s]")},
    {"a": pint.Quantity([1.0], "m")},
    np.zeros(3, "i4,i4"),
    np.zeros((30, 3), "m8[s]"),
    np.array([["a", "b"]]),
    pd.DataFrame(),
    pd.DataFrame(columns=["time_s", "neuron"]),
    pd.DataFrame([[0.5, 1, 1]], columns=["time_s", "neuron", "neuron"]),
    pd.DataFrame({"time": pd.date_range("2024", periods=3), "a": 1.5}),
    pd.DataFrame({"a": ["x", "y"]}),
    da.zeros((10**7, 100)),
    np.broadcast_to(0.0, (10**7, 100)),
    csr_array((10**7, 1000)),
]


@pytest.mark.parametrize("data", ODD, ids=range(len(ODD)))
def test_anything_else_is_refused_with_a_message(data):
    with pytest.raises(InputError):
        recording_of(data, Settings())
    if data is not None:
        with pytest.raises(InputError):
            recording_of(TRACES, Settings(), positions=data)
    with pytest.raises(InputError):
        rois_of(data, recording_of(np.ones((9, 8, 8)), Settings()), Settings())
