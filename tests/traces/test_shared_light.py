"""Cells that fire together are neither one cell nor each other's light."""

import numpy as np
import pytest

from napari_gml.settings import TraceSettings
from napari_gml.traces.signals import condition
from tests.traces.model_traces import model_dff, sparse_spikes


def conditioned(dff, fps, rng):
    gains = rng.uniform(0.5, 1.5, dff.shape[1])
    raw = 1000 * (1 + gains * dff + rng.normal(0, 0.002, dff.shape))
    return condition(raw, fps, TraceSettings(), [str(cell) for cell in range(len(gains))])


@pytest.mark.parametrize("cells", [2, 4, 30])
def test_cells_that_only_burst_together_are_all_kept(cells):
    rng = np.random.default_rng(cells)
    bursts = model_dff(np.arange(2, 58, 3.3) + rng.uniform(0, 0.5, 17), 60, 5, rise_s=0.2)
    signals = conditioned(np.tile(bursts[:, None], cells), 5, rng)
    assert not signals.empty.any() and signals.shared_light.max() < 0.05


def test_an_ensemble_is_not_one_cell_but_a_pair_of_rois_is():
    rng = np.random.default_rng(0)
    dff = np.transpose(
        [model_dff(rng.choice(sparse_spikes(900, rng), 20), 900, 5) for _ in range(60)]
    )
    dff[:, 1:6], dff[:, 11] = dff[:, :1], dff[:, 10]
    assert np.flatnonzero(conditioned(dff, 5, rng).empty).tolist() in ([10], [11])
