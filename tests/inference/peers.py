"""The peers as their authors ran them, on the traces themselves, and tuned on the truth."""

from itertools import product

import numpy as np
from scipy import sparse

from napari_gml.activity.binning import bin_count, binned
from napari_gml.inference.methods.gte import transfer_entropy
from napari_gml.inference.methods.partial_correlation import partial_correlation
from napari_gml.traces.deconvolution import estimate_noise
from napari_gml.validation.truth import ranking_curves


def best_curves(known, candidates):
    pairs = ~np.eye(len(known.cells), dtype=bool)
    curves = (ranking_curves(known.truth.links[pairs] > 0, scores[pairs]) for scores in candidates)
    return max(curves, key=lambda curve: curve.average_precision)


def _dff(raw):
    dff = raw / 1000 - 1
    return dff, np.array([estimate_noise(trace) for trace in dff.T])


def tuned_partial_correlation(known, raw):
    dff, noise = _dff(raw)

    def scores(frames, threshold):
        rises = dff[frames:] - dff[:-frames]
        return partial_correlation(sparse.csr_array(rises * (rises > threshold * noise)))

    return best_curves(known, (scores(*each) for each in product((2, 3, 4, 6), (3, 4, 5))))


def tuned_transfer_entropy(known, raw):
    dff, noise = _dff(raw)
    rises, level = np.diff(dff, axis=0), dff[1:].mean(axis=1)

    def scores(threshold, share):
        events = sparse.csr_array(rises > threshold * noise).astype(float)
        return transfer_entropy(events, level <= np.quantile(level, share))

    return best_curves(known, (scores(*each) for each in product((2, 3, 4), (0.3, 0.6, 0.9, 1))))


def tuned_spike_entropy(known):
    spikes = known.spikes

    def scores(bin_s, most_active):
        shape = (bin_count(spikes.duration_s, bin_s), len(known.cells))
        events = binned(spikes.times_s, spikes.cell_index, bin_s, shape)
        return transfer_entropy(events, events.sum(axis=1) <= most_active * shape[1])

    return best_curves(known, (scores(*each) for each in product((0.003, 0.005, 0.01), (0.05, 1))))
