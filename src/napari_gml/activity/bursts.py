"""Network bursts: a Schmitt trigger on the number of active cells, after NETCAL."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.special import pdtrc

from napari_gml._utils.arrays import Bools, Floats, Ints
from napari_gml.model.activity import Activity

BURST_BIN_S = 0.05  # shorter than a burst, and long enough to bridge the gaps within one
_ON_SD, _OFF_SD = 1.0, 0.1  # NETCAL's levels, above the mean
_MIN_SHARE, _MIN_CELLS = 0.1, 3  # fewer cells are not the network
_CHANCE_BURSTS = 0.05  # per recording, if the cells were independent


@dataclass(frozen=True, eq=False)
class BurstSpans:
    """One entry per burst, in bins of the raster."""

    starts: Ints
    stops: Ints
    sizes: Floats  # the share of cells that fired in it
    event_share: float  # of all events, in any burst

    def mask(self, bins: int) -> Bools:
        edges = np.bincount(self.starts, minlength=bins + 1)
        return np.cumsum(edges - np.bincount(self.stops, minlength=bins + 1))[:bins] > 0


def burst_spans(activity: Activity) -> BurstSpans:
    """NETCAL's rule alone fires on independent cells too, so a burst must also beat chance."""
    events = activity.events[:, activity.included_cells]
    width = max(1, round(BURST_BIN_S / (activity.bin_s or BURST_BIN_S)))
    bins, cells = events.nonzero()
    valid = activity.valid_bins[::width]
    coarse = sparse.csr_array(
        (np.ones(len(bins)), (bins // width, cells)), (len(valid), events.shape[1])
    )
    counts = np.diff(coarse.indptr) * valid
    found = []
    if counts.any():
        mean, spread = counts[valid].mean(), counts[valid].std()
        on = max(mean + _ON_SD * spread, _chance_level(mean, int(valid.sum()), events.shape[1]))
        min_size = max(_MIN_SHARE * events.shape[1], _MIN_CELLS)
        runs, _ = ndimage.label(counts > mean + _OFF_SD * spread)
        spans = ndimage.find_objects(runs)
        for run in np.unique(runs[counts > on]):
            (span,) = spans[run - 1]
            firing = coarse.indices[coarse.indptr[span.start] : coarse.indptr[span.stop]]
            if (size := len(np.unique(firing))) >= min_size:
                found.append((span.start * width, min(span.stop * width, events.shape[0]), size))
    starts, stops, sizes = np.array(found, int).reshape(-1, 3).T
    inside = (events.indptr[stops] - events.indptr[starts]).sum()
    return BurstSpans(starts, stops, sizes / max(events.shape[1], 1), inside / max(events.nnz, 1))


def _chance_level(mean: float, bins: int, cells: int) -> int:
    """The count that independent cells are unlikely to exceed anywhere in the recording."""
    exceeded = pdtrc(np.arange(cells - 1), mean) * bins
    return int(np.sum(exceeded > _CHANCE_BURSTS))  # at most cells − 1: all at once is a burst
