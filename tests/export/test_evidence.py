from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from napari_gml.figures.evidence import evidence_figure, link_evidence
from napari_gml.model.recording import Spikes
from tests.export import examples
from tests.export.svg import Svg


def calcium(**settings):
    """Cell 0 drives cell 1 two frames later; the others are independent."""
    rng, analysis = np.random.default_rng(0), examples.movie_analysis()
    events = rng.random((6000, 5)) < 0.02
    events[:, 1] |= np.roll(events[:, 0], 2) & (rng.random(6000) < 0.5)
    dff = signal.lfilter([1], [1, -0.8], events, axis=0) + rng.normal(0, 0.1, events.shape)
    dff[100:130, 1] = np.nan
    signals, settings = replace(analysis.signals, dff=dff), analysis.settings.updated(**settings)
    return replace(analysis, events=events, signals=signals, settings=settings)


def spiking(tick_s):
    """The same with a delay of 4 ms; all cells also share slow bursts."""
    rng = np.random.default_rng(0)
    bursts = rng.uniform(1, 599, 300)
    trains = [rng.choice(bursts, 3000) + rng.normal(0, 0.1, 3000) for _ in range(3)]
    trains[1][:300] = trains[0][:300] + 0.004
    times_s = np.round(np.concatenate(trains) / tick_s) * tick_s
    spikes = Spikes(times_s, np.repeat(np.arange(3), 3000), 600.0)
    return replace(examples.spike_analysis(), spikes=spikes)


def outside(response):
    return (response.values > response.high) | (response.values < response.low)


def test_the_average_is_that_of_a_plain_loop_without_gaps_and_excluded_time():
    analysis = calcium(exclude_times="200-300")
    response = link_evidence(analysis, 0, 1).response
    trace, events = analysis.signals.dff[:, 1].copy(), analysis.events.copy()
    trace[2000:3000], events[2000:3000] = np.nan, False
    for found, cells in ((response.values, [0]), (response.others, [2, 3, 4])):
        frames = np.nonzero(events[:, cells])[0]
        expected = [np.nanmean(trace[(frames + lag) % 6000]) for lag in range(-10, 21)]
        np.testing.assert_allclose(found, expected, atol=1e-9)
    np.testing.assert_allclose(response.lags_s, np.arange(-10, 21) / 10)


@pytest.mark.parametrize("traces", [True, False])
def test_a_link_leaves_the_band_at_its_delay_and_other_pairs_stay_in_it(traces):
    analysis = calcium() if traces else replace(calcium(), signals=None)
    response = link_evidence(analysis, 0, 1).response
    assert response.lags_s[response.values.argmax()] == pytest.approx(0.2)
    assert response.values.max() > 2 * response.high[0]
    unlinked = [link_evidence(analysis, a, b).response for a in (0, 2, 3) for b in (2, 4) if a != b]
    assert np.mean([outside(response) for response in unlinked]) < 0.05


@pytest.mark.parametrize("tick_s", [0.00005, 0.0004, 0.002])
def test_a_correlogram_shows_the_synapse_and_not_the_bursts(tick_s):
    analysis = spiking(tick_s)
    response = link_evidence(analysis, 0, 1).response
    assert response.lags_s[response.values.argmax()] == pytest.approx(0.004, abs=0.0007)
    assert response.values.max() > 1.5 * response.high.max()
    assert outside(link_evidence(analysis, 0, 2).response).mean() < 0.05


def test_a_correlogram_counts_every_pair_of_spikes():
    evidence = link_evidence(spiking(0.001), 0, 1)
    source, target = (np.rint(1000 * times).astype(np.int32) for times in evidence.events_s)
    lags = np.subtract.outer(target, source)
    counts = np.bincount(lags[np.abs(lags) <= 75] + 75)
    np.testing.assert_allclose(evidence.response.values * 3, counts[25:-25])
    assert evidence.response.high[50] * 3 == pytest.approx(
        stats.poisson.ppf(0.995, counts[50:101].mean())
    )


def test_sparse_spikes_get_wider_bins_but_none_that_hides_a_links_delay():
    linked, unlinked = (link_evidence(examples.spike_analysis(), 0, cell) for cell in (1, 2))
    assert np.diff(linked.response.lags_s) == pytest.approx(0.002)
    assert np.diff(unlinked.response.lags_s) == pytest.approx(0.004)


def test_the_title_is_what_the_fit_says_of_the_pair():
    titles = [link_evidence(spiking(0.001), *pair).title for pair in ((0, 1), (3, 4), (0, 2))]
    assert titles == [
        "=1+1 → <b>: coupling 0.9, link probability 0.99, delay 2 ms",
        '007 – a,"µ": coupling 0.4, link probability 0.80, delay 2 ms, direction unknown',
        "=1+1 → $x$: no link, link probability 0.00",
    ]


@pytest.mark.parametrize(
    ("make", "pair", "text"),
    [
        (examples.movie_analysis, (0, 1), "Chance (99%): events shifted in time"),
        (examples.spike_analysis, (0, 4), "Chance (99%): spikes jittered by ±24 ms"),
        (examples.spike_analysis, (3, 4), "The source has no events to average around."),
    ],
)
def test_the_figure_names_its_chance(make, pair, text):
    assert text in " ".join(Svg(evidence_figure(link_evidence(make(), *pair))).texts)
