"""The couplings that unrecorded cells seem to give to recorded ones.

An unseen cell that drives two others, or relays one to the other, makes one follow the other much
as a link does. That effect has passed two synapses, so it is weaker than a link by about the chance
that a synapse fires its target. Where synapses are weak it is lost in the noise, and changes
nothing. Where they are strong, it accounts for the weaker couplings.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from napari_gml._utils.arrays import Floats

EXTRA_LOG_VARIANCE = 0.2  # of ln |J|, beyond that of links: the second synapse varies too
_SIZES = (1e-3, 0.4)  # any stronger, and such effects would be the links themselves
_PSEUDO_LINKS, _ROUNDS = 20.0, 5
# Weak links cannot be told from such effects, so EM alone could hand over all of them.
_MAX_PER_LINK, _MAX_SHARE = 3.0, 0.8


@dataclass(frozen=True)
class UnseenCells:
    """How many pairs are coupled by unseen cells, and how strongly."""

    per_link: float = 0.4  # such pairs for each link
    size: float = 0.02  # their median coupling, as a share of the median excitatory link's

    def share(self, link_rate: float) -> float:
        """Their share of the pairs with no link, where ``link_rate`` of all pairs have one."""
        return min(self.per_link * link_rate, _MAX_SHARE)

    def refitted(self, log_ratios: Floats, absent: Floats, link_rate: float) -> "UnseenCells":
        """The M-step. Most such effects are too small to be called, and those teach their number.

        Per pair, ``log_ratios`` is the ln likelihood ratio of such an effect, and ``absent`` the
        probability of no link.
        """
        # Paths of two steps are rare where a cell has less than one input.
        expected = UnseenCells.per_link * min(link_rate * np.sqrt(len(absent)), 1)
        found, links = self, link_rate * absent.sum()
        for _ in range(_ROUNDS):
            coupled = absent @ expit(log_ratios + logit(found.share(link_rate)))
            per_link = (coupled + _PSEUDO_LINKS * expected) / (links + _PSEUDO_LINKS)
            found = replace(found, per_link=min(float(per_link), _MAX_PER_LINK))
        return found


def unseen_size(efficacies: Floats) -> float:
    """`UnseenCells.size`, from each pair's chance that the source fires the target.

    It is the mean of those chances, in which each counts by the spikes that it passes on.
    """
    chances = np.minimum(efficacies, 1)
    return float(np.clip(np.sum(chances**2) / (chances.sum() + 1e-9), *_SIZES))
