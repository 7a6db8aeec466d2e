"""The couplings that unrecorded cells seem to give to recorded ones.

An unseen cell that drives two others, or relays one to the other, makes one follow the other much
as a link does. But that effect has passed two synapses, so it is weaker. The null therefore gives a
learnt share of the pairs such an effect. Most are too small to stand out, and those teach how many
there are.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, log_ndtr, logit

from napari_gml._utils.arrays import Bools, Floats
from napari_gml.inference.mixture import Estimates

_STRONG_QUANTILE, _CLEAR_LOG_RATIO = 0.9, 6.0
_ROUNDS = 10
# The SD of their half-normal couplings as a share of a strong link's; the share of pairs at which
# EM starts; and how many uncoupled pairs are added to the count.
_USUAL, _FEW_UNSEEN = (0.2, 0.01, 10), (0.17, 0.003, 200)


class UnseenCells:
    """``share`` is that of the unlinked ordered pairs which an unseen cell couples."""

    def __init__(self, few: bool = False) -> None:
        """With ``few``, as a test for hidden drive has shown, weak effects lean towards links."""
        self._size, self.share, self._pseudo_pairs = _FEW_UNSEEN if few else _USUAL

    def measure(self, estimates: Estimates, possible: Bools | bool = True) -> None:
        """Take all pairs' estimates, of which the first hypothesis is the excitatory one."""
        values, variances = estimates.values[0], estimates.variances[0]
        log_weights = estimates.log_weights[0]
        self._estimates, self._pairs = estimates, ~np.eye(len(values), dtype=bool)
        clear = values**2 / variances / 2 + log_weights > _CLEAR_LOG_RATIO
        strong = values[clear & (values > 0) & self._pairs]
        size = self._size * np.quantile(strong, _STRONG_QUANTILE) if len(strong) else 0.0
        shrink = size**2 / (size**2 + variances)
        z = values * np.sqrt(shrink / variances)
        log_ratios = z**2 / 2 + np.log(2) + log_ndtr(z) + np.log1p(-shrink) / 2 + log_weights
        self._log_ratios = np.where(possible, log_ratios, -np.inf)

    def estimates(self, sources: slice) -> Estimates:
        """Those of the links out of these cells, against a null that allows for unseen cells."""
        every, part = self._estimates, np.s_[..., sources]
        null = np.logaddexp(np.log1p(-self.share), np.log(self.share) + self._log_ratios[part])
        return replace(
            every,
            values=every.values[part],
            variances=every.variances[part],
            log_weights=every.log_weights[part] - null,
        )

    def learn(self, absent: Floats) -> None:
        """EM for the share, from each pair's probability of having no link."""
        weights, log_ratios = absent[self._pairs], self._log_ratios[self._pairs]
        for _ in range(_ROUNDS):
            coupled = weights @ expit(log_ratios + logit(self.share))
            self.share = float(coupled / (weights.sum() + self._pseudo_pairs)) + 1e-9
