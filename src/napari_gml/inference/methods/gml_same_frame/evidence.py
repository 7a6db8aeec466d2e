"""Evidence for couplings where cause and effect may share a frame.

With x the coupling of a link and x' that of the reverse link, a pair's statistics are

    together = x + x' + noise,        lead = lead_ratio · (x − x') + noise.

Each hypothesis on the reverse link therefore gives its own estimate of x.
"""

import numpy as np

from napari_gml._utils.arrays import Floats
from napari_gml._utils.progress import Progress
from napari_gml.inference.methods.gml_same_frame.cofiring import measure_cofiring
from napari_gml.inference.methods.gml_same_frame.null import (
    LEAD_PER_STEP,
    PairNull,
    PairStatistics,
)
from napari_gml.inference.methods.gml_same_frame.series import (
    Series,
    burst_overlap,
)
from napari_gml.inference.mixture import NODE_SHARES, Estimates, Evidence, Mixture
from napari_gml.inference.priors import log_sum
from napari_gml.model.activity import Activity

_MIN_STRENGTHS = np.array([2.0, 1.0])  # median excitatory and inhibitory link, in null SDs
_INHIBITORY_START = 0.3  # inhibition can only remove events that were rare anyway
_MAX_GAIN = 1.5
_EFFICACY_PER_COUPLING = 5.0  # noisy, blurred events correlate far less than the spikes did
_DELAY_SPREAD = 0.4  # the SD of a link's delay, as a share of the usual one
# The hypotheses of a reverse link: weak excitatory, strong excitatory, inhibitory. Each has a sign
# (an index) and takes a part of each of that sign's nodes in the slab.
_REVERSE_SIGNS = [0, 0, 1]
_REVERSE_PARTS = np.array([[1, 1, 1, 0, 0], [0, 0, 0, 1, 1], [1, 1, 1, 1, 1]])


def statistics_of(activity: Activity, series: Series, progress: Progress) -> PairStatistics:
    """Measure every pair of a recording, whose events are ``series``."""
    errors: Floats = np.zeros(activity.raster.shape[1])
    if activity.onset_errors_s is not None and series.step_s is not None:
        errors = activity.onset_errors_s / series.step_s
    return PairStatistics.of(measure_cofiring(series, progress), burst_overlap(series), errors**2)


class SameFrameEvidence(Evidence):
    """The statistics of all pairs, and their null. That stays as given unless ``learns``.

    A sample of the cells takes its ``neighbours`` from the whole recording.
    """

    tolerance = 0.004  # weak evidence makes EM creep

    def __init__(
        self,
        activity: Activity,
        pairs: PairStatistics,
        null: PairNull,
        learns: bool = False,
        neighbours: Floats | None = None,
    ) -> None:
        self.activity, self.pairs, self.null, self._learns = activity, pairs, null, learns
        self._neighbours = neighbours
        if learns:
            strong = np.quantile(null.excess(pairs), 0.95)
            self.first_strengths = strong * np.array([1, _INHIBITORY_START])
            self.min_strengths = _MIN_STRENGTHS * null.resolution(pairs)

    def shared_neighbours(self) -> Floats:
        return self._neighbours if self._neighbours is not None else self.pairs.shared_neighbours()

    def efficacies(self, couplings: Floats) -> Floats:
        return _EFFICACY_PER_COUPLING * couplings

    def gains(self, sources: slice = slice(None)) -> Floats:
        """Targets × sources: a link weighs more in a target that fires more, as J does."""
        spreads = self.pairs.measured.spreads
        return np.clip(spreads[:, None] / spreads[sources], 1 / _MAX_GAIN, _MAX_GAIN)

    def before_e_step(self, mixture: Mixture) -> None:
        # An error in a cell's rise time shifts all its leads at once, so each counts for less.
        slopes = LEAD_PER_STEP * (mixture.couplings + mixture.couplings.T)
        information = (slopes**2 / self.null.lead_variance(self.pairs)).sum(axis=0)
        self._inflation = information * self.pairs.onset_variances
        self._reverse_odds, slab = mixture.odds.copy(), mixture.slab
        parts = _REVERSE_PARTS * NODE_SHARES
        shares, centres = parts.sum(axis=1), slab.means[_REVERSE_SIGNS]
        means = (parts * centres).sum(axis=1) / shares
        squares = (parts * (centres**2 + slab.variances[_REVERSE_SIGNS])).sum(axis=1) / shares
        self._reverse = np.array([shares, means, squares - means**2])[..., None, None]

    def estimates(self, sources: slice, mixture: Mixture) -> Estimates:
        pairs, null, part, gain = self.pairs, self.null, np.s_[:, sources], self.gains(sources)
        shares, means, widths = np.insert(self._reverse, 0, 0, axis=1)  # first: no reverse link
        means, widths, ratio = means / gain, widths / gain**2, null.lead_ratio
        excess = null.excess(pairs, part)
        together, lead = excess - means, pairs.measured.lead[part] + ratio * means
        noise, lead_noise = null.variance(pairs, part), null.lead_variance(pairs, part)
        lead_noise = lead_noise * (1 + self._inflation[:, None] + self._inflation[sources])
        lead_noise += (_DELAY_SPREAD * ratio) ** 2 * np.maximum(excess**2 - noise, 0)
        # Generalised least squares on the two statistics, whose covariance has this determinant.
        spread = lead_noise + ratio**2 * noise
        determinant = noise * lead_noise + widths * spread
        shared = ratio * together + lead  # what the reverse link leaves untouched
        information = spread + 4 * ratio**2 * widths
        score = lead_noise * together + ratio * (noise * lead + 2 * widths * shared)
        distance = lead_noise * together**2 + noise * lead**2 + widths * shared**2
        log_weights = -(distance / determinant + np.log(determinant)) / 2
        odds = self._reverse_odds[:, sources][_REVERSE_SIGNS].transpose(0, 2, 1)
        log_weights[1:] += np.log(shares[1:] * odds + 1e-300)
        return Estimates(
            score / (information * gain),
            determinant / (information * gain**2),
            log_weights - log_sum(log_weights, 0),
        )

    def learn_null(self, absent: Floats) -> None:
        if self._learns:
            self.null = self.null.refitted(self.pairs, absent.astype(float))
            self.min_strengths = _MIN_STRENGTHS * self.null.resolution(self.pairs)
