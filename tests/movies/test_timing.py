"""Dropped frames are found from time stamps, and jitter is not taken for them."""

import numpy as np
import pytest

from napari_gml.io.movies.timing import timing
from napari_gml.io.movies.track import Track, finished
from napari_gml.model.frames import Frames

STEP = 1 / 30


def judged(times, stated=None):
    return timing(times.__getitem__, np.arange(len(times)), stated)


def slots(times):
    dropped = judged(times).dropped
    return np.arange(len(times)) + (0 if dropped is None else np.cumsum(dropped) - dropped)


@pytest.mark.parametrize("jitter", [0, 0.05, 0.1])
@pytest.mark.parametrize("share", [0, 0.0005, 0.02, 0.2])
def test_each_frame_gets_its_true_slot(share, jitter):
    random = np.random.default_rng(0)
    true = np.flatnonzero(random.random(10_000) >= share)
    times = 1.7e9 + STEP * (true + random.normal(0, jitter, len(true)))
    errors = np.abs(slots(times) - (true - true[0]))
    assert errors.max() <= (jitter > 0.05) and errors.mean() < 0.02
    assert judged(times).fps == pytest.approx(30, rel=1e-4)


def clocks():
    random, even = np.random.default_rng(0), STEP * np.arange(3000)
    backlog, stray = even.copy(), even.copy()
    backlog[1000:1020] += STEP * np.linspace(4, 0, 20)
    stray[1500] = 0
    return {
        "jitter": even + random.normal(0, 0.2 * STEP, 3000),
        "late and bunched": np.maximum.accumulate(even + random.exponential(0.4 * STEP, 3000)),
        "a coarse clock": np.ceil(even / 0.015625) * 0.015625,
        "a clock nearly as slow as the frames": np.ceil(even / 0.026) * 0.026,
        "a backlog": backlog,
        "a stray stamp": stray,
        "no stamps at the end": np.where(np.arange(3000) < 2900, even, 0),
    }


@pytest.mark.parametrize("name", clocks())
def test_an_untidy_clock_is_no_loss_and_hides_no_pause(name):
    times = clocks()[name]
    found = judged(times, 30)
    assert (found.fps, found.dropped, found.notes) == (30, None, ())
    times[2000:2900] += 60 * STEP
    assert judged(times[:2900]).dropped.sum() == pytest.approx(60, abs=1)


def test_a_change_of_rate_and_a_stamp_days_later_are_reported_without_gaps():
    changing = judged(np.cumsum(np.linspace(1, 1.3, 500)))
    assert changing.dropped is None and "irregular" in changing.notes[0]
    late = judged(np.append(np.arange(50.0), 1e6))
    assert late.dropped is None and late.fps == 1 and "as consecutive" in late.notes[0]


def numbered(numbers, times):
    def read_into(start, out):
        out[:] = numbers[start : start + len(out), None, None]

    frames = Frames((len(numbers), 2, 2), np.dtype(int), read_into)
    return Track(frames, "a", stamps=times.__getitem__)


def test_a_dropped_frame_does_not_swap_interleaved_channels():
    numbers = np.delete(np.arange(1, 41), 10)
    movie = finished(numbered(numbers, numbers / 20), 0, 2)
    assert movie.frames[:, 0, 0].tolist() == [n * (n != 11) for n in range(1, 41, 2)]
    assert movie.fps == 10


def test_channels_taken_in_quick_pairs_have_the_rate_of_the_pairs():
    numbers = np.arange(1, 41)
    movie = finished(numbered(numbers, np.repeat(np.arange(20), 2) + [0, 0.1] * 20), 1, 2)
    assert movie.frames[:, 0, 0].tolist() == list(range(2, 41, 2))
    assert (movie.fps, movie.notes) == (1, ())
